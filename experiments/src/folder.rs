//! The results folder of a run. A new experiment adds its rows, and a repeated experiment replaces its earlier rows.

use std::{
    fs,
    path::{Path, PathBuf},
};

use eyre::{Result, WrapErr, ensure};
use reprove::protocol::{Environment, metric::EmbeddingModel};
use reprove_analysis::{
    Report,
    input::TextFile,
    results::{Decimal, Embedding, Note, RESULTS_VERSION, Results, Run, Setting, Trial},
    write_atomically,
};

use super::{Name, Plan, answers::Answers, chain::ChainConnection, lab::Remarks, trials::Texts};

const TEXTS: &str = "texts.jsonl";

pub(super) struct Folder {
    path: PathBuf,
    run: Run,
    pub(super) results: Results,
    texts: Vec<Texts>,
}

impl Folder {
    /// Opens the folder before any work is done. Refuses a folder whose files would be lost, or whose results come from
    /// another setting and would be mixed with this run's.
    pub(super) fn open(plan: &Plan, answers: &Answers, chain: &ChainConnection) -> Result<Self> {
        let path = plan.out.as_path();
        let names = plan.experiments();
        let setting = setting(plan, answers, chain);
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
            folder.run = earlier;
            folder.results = Results::load(path)?;
            folder.texts = read_texts(path)?;
        }
        Ok(folder)
    }

    /// Drops an earlier run's results of the experiment `name`.
    pub(super) fn clear(&mut self, name: Name) {
        self.results.trials.retain(|trial| Some(trial.row.condition) != name.condition());
        self.texts.retain(|texts| Some(texts.condition) != name.condition());
        self.results.cheats.retain(|row| row.experiment != name.to_string());
        match name {
            Name::Overhead => self.results.overhead.clear(),
            Name::Fidelity => self.results.fidelity.clear(),
            Name::Withholding => self.results.withholding.clear(),
            Name::Partition => self.results.partition.clear(),
            Name::Gas => self.results.gas.clear(),
            Name::Rules => self.results.rules.clear(),
            Name::Seeded => self.results.seeded.clear(),
            Name::Receipts => self.results.repeated_cheats.clear(),
            Name::Adjudication => self.results.adjudication.clear(),
            _ => {}
        }
    }

    pub(super) fn add_trials(&mut self, trials: Vec<(Trial, Texts)>) {
        for (trial, texts) in trials {
            self.results.trials.push(trial);
            self.texts.push(texts);
        }
        self.results.trials.sort_by_key(|trial| trial.row.condition);
        self.texts.sort_by_key(|texts| texts.condition);
    }

    /// Marks the experiment `name` as finished, and writes all the folder's files.
    pub(super) fn save(&mut self, name: Name, remarks: Remarks) -> Result<()> {
        let run = &mut self.run;
        let name = name.to_string();
        run.experiments.retain(|experiment| *experiment != name);
        run.experiments.push(name.clone());
        run.notes.retain(|note| note.experiment != name);
        run.notes.extend(remarks.notes.into_iter().map(|text| Note { experiment: name.clone(), text }));
        run.reported_models.extend(remarks.reported_models);
        run.reported_models.sort();
        run.reported_models.dedup();
        self.results.run = Some(run.clone());
        write_atomically(&self.path, &self.files()?)?;
        // An existing report would otherwise disagree with the new CSV files.
        if Report::exists(&self.path) {
            Report::write(&self.path)?;
        }
        Ok(())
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

fn setting(plan: &Plan, answers: &Answers, chain: &ChainConnection) -> Setting {
    let EmbeddingModel { model, weights_sha256, .. } = EmbeddingModel::minilm();
    let Environment { temperature, max_tokens, .. } = answers.environment;
    Setting {
        reprove_version: env!("CARGO_PKG_VERSION").to_owned(),
        answers: answers.origin().to_string(),
        model: answers.environment.model.clone(),
        system_prompt: answers.environment.system_prompt.clone(),
        temperature: temperature.map(Decimal),
        max_tokens,
        dataset: answers.dataset_file.clone(),
        replay: answers.replay_file.clone(),
        other_replay: answers.other_model.as_ref().map(|(file, _)| file.clone()),
        seed: plan.seed,
        entropy: plan.entropy.name().to_owned(),
        embedding: Embedding { model, weights_sha256: weights_sha256.hex(), engine: plan.engine.to_string() },
        chain: chain.description.clone(),
        build: if cfg!(debug_assertions) { "debug" } else { "release" }.to_owned(),
    }
}
