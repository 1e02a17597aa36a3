//! The results folder of a run. Running more experiments into it adds to it, and rerunning one replaces that one.

use std::{
    fs,
    path::{Path, PathBuf},
};

use eyre::{Result, WrapErr, ensure};
use reprove_analysis::{
    input::TextFile,
    results::{Condition, Note, RESULTS_VERSION, Results, Run, Setting, Trial},
    write_atomically,
};

use super::{Name, lab::Remarks, trials::Texts};

const TEXTS: &str = "texts.jsonl";

pub(super) struct Folder {
    path: PathBuf,
    pub(super) run: Run,
    pub(super) results: Results,
    texts: Vec<Texts>,
}

impl Folder {
    /// Refuses, before any work is done, a folder in which results would be lost or mixed with unlike ones.
    pub(super) fn open(path: &Path, setting: Setting, names: &[Name]) -> Result<Self> {
        let cannot_write = || format!("cannot write results to {}", path.display());
        fs::create_dir_all(path).and_then(|()| tempfile::tempfile_in(path)).wrap_err_with(cannot_write)?;
        let run = Run {
            version: RESULTS_VERSION,
            experiments: Vec::new(),
            setting,
            reported_models: Vec::new(),
            notes: Vec::new(),
        };
        let mut folder = Self { path: path.to_owned(), run, results: Results::default(), texts: Vec::new() };

        let Some(earlier) = Run::read(path)? else {
            for (name, _) in folder.files()? {
                let file = path.join(name);
                ensure!(!file.exists(), "{} is not from a run of reprove; choose another --out", file.display());
            }
            return Ok(folder);
        };
        let is_rerun = |experiment: &&String| names.iter().any(|name| name.to_string() == **experiment);
        let kept: Vec<&str> = earlier.experiments.iter().filter(|name| !is_rerun(name)).map(String::as_str).collect();
        if !kept.is_empty() {
            ensure!(
                earlier.setting == folder.run.setting,
                "{} holds results of {} from another setting (see its run.json); choose another --out",
                path.display(),
                kept.join(", ")
            );
            (folder.run, folder.results, folder.texts) = (earlier, Results::load(path)?, read_texts(path)?);
        }
        Ok(folder)
    }

    pub(super) fn set_trials(&mut self, condition: Condition, trials: Vec<(Trial, Texts)>) {
        self.results.trials.retain(|trial| trial.row.condition != condition);
        self.texts.retain(|texts| texts.condition != condition);
        for (trial, texts) in trials {
            self.results.trials.push(trial);
            self.texts.push(texts);
        }
        self.results.trials.sort_by_key(|trial| trial.row.condition);
        self.texts.sort_by_key(|texts| texts.condition);
    }

    /// Writes everything, now that the experiment `name` has finished.
    pub(super) fn save(&mut self, name: Name, remarks: Remarks) -> Result<()> {
        let (run, name) = (&mut self.run, name.to_string());
        run.experiments.retain(|experiment| *experiment != name);
        run.experiments.push(name.clone());
        run.notes.retain(|note| note.experiment != name);
        run.notes.extend(remarks.notes.into_iter().map(|text| Note { experiment: name.clone(), text }));
        run.reported_models.extend(remarks.reported_models);
        run.reported_models.sort();
        run.reported_models.dedup();
        self.results.run = Some(run.clone());
        Ok(write_atomically(&self.path, &self.files()?)?)
    }

    fn files(&self) -> Result<Vec<(String, Vec<u8>)>> {
        let lines = self.texts.iter().map(|texts| Ok(serde_json::to_string(texts)? + "\n"));
        let mut files = self.results.files()?;
        files.push((TEXTS.to_owned(), lines.collect::<Result<String>>()?.into_bytes()));
        Ok(files)
    }
}

fn read_texts(folder: &Path) -> Result<Vec<Texts>> {
    let path = folder.join(TEXTS);
    let lines = if path.exists() { TextFile::read(&path)?.json_records()? } else { Vec::new() };
    Ok(lines.into_iter().map(|(_, texts)| texts).collect())
}
