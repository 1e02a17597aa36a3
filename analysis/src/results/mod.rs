//! A results folder: what the experiments write and the tables read.

mod adjudication;
mod cells;
mod cheat;
mod contest;
mod csv_file;
mod gas;
mod rows;
mod run;
mod seeded;
mod trial;

use std::{
    collections::{BTreeMap, BTreeSet},
    io,
    iter::zip,
    path::Path,
};

pub use adjudication::{AdjudicationRow, CasePlay, Payee};
pub use cells::{Decimal, Seconds, Text};
use cheat::TrialCell;
pub use cheat::{Cheat, CheatRow, Play};
pub use contest::{Contender, RulesRow};
pub use csv_file::read_csv;
pub(crate) use csv_file::write_csv;
pub use gas::{GasRow, Sender};
pub use rows::*;
pub use run::{Chain, DataFile, Embedding, Note, RESULTS_VERSION, Run, Setting};
pub use seeded::{SeededRecorder, SeededRow, TestResult};
use serde::Serialize;
use trial::DistanceIndex;
pub(crate) use trial::correct;
pub use trial::{PaperRule, Trial, rejected};

use crate::input::{InputError, TextFile};

/// The numbers in a results folder. An experiment that was not run has no rows.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Results {
    /// `run.json`. The tables can be made without that file.
    pub run: Option<Run>,
    /// `trials.csv` and `distances.csv`.
    pub trials: Vec<Trial>,
    /// `stages.csv`.
    pub stages: Vec<StageRow>,
    /// `overhead.csv`.
    pub overhead: Vec<OverheadRow>,
    /// `fidelity.csv`.
    pub fidelity: Vec<FidelityRow>,
    /// `withholding.csv`.
    pub withholding: Vec<WithholdingRow>,
    /// `partition.csv`.
    pub partition: Vec<PartitionRow>,
    /// `rules.csv`.
    pub rules: Vec<RulesRow>,
    /// The rows of `cheats.csv` for the cheats that are played once.
    pub cheats: Vec<CheatRow>,
    /// The rows of `cheats.csv` for the cheats that are played many times, each after the number of its trial.
    pub repeated_cheats: Vec<(usize, CheatRow)>,
    /// `gas.csv`.
    pub gas: Vec<GasRow>,
    /// `seeded.csv`.
    pub seeded: Vec<SeededRow>,
    /// `adjudication.csv`.
    pub adjudication: Vec<AdjudicationRow>,
}

impl Results {
    /// Reads a folder, and checks every stored verdict against the distances.
    ///
    /// # Errors
    /// Names the file and line of anything that is malformed, repeated, or at odds with another file.
    pub fn load(folder: &Path) -> Result<Self, InputError> {
        let mut results = Self {
            run: Run::read(folder)?,
            trials: load_trials(folder)?,
            stages: load_rows(folder)?,
            overhead: load_rows(folder)?,
            fidelity: load_rows(folder)?,
            withholding: load_rows(folder)?,
            partition: load_rows(folder)?,
            rules: load_rows(folder)?,
            gas: load_rows(folder)?,
            seeded: load_rows(folder)?,
            adjudication: load_rows(folder)?,
            ..Self::default()
        };
        for (row, TrialCell { trial }) in load_cheats(folder)? {
            match trial {
                None => results.cheats.push(row),
                Some(trial) => results.repeated_cheats.push((trial, row)),
            }
        }
        Ok(results)
    }

    /// The name and content of each file. A file with no rows has empty content, so that
    /// [`crate::write_atomically`] removes the file.
    ///
    /// # Errors
    /// If a row cannot be serialised.
    pub fn files(&self) -> io::Result<Vec<(String, Vec<u8>)>> {
        let run = self.run.as_ref().map(serde_json::to_string_pretty).transpose()?;
        Ok(vec![
            (TrialRow::FILE.to_owned(), write_csv(self.trials.iter().map(|trial| &trial.row))?),
            (DistanceRow::FILE.to_owned(), write_csv(self.trials.iter().flat_map(Trial::distance_rows))?),
            file(&self.stages)?,
            file(&self.overhead)?,
            file(&self.fidelity)?,
            file(&self.withholding)?,
            file(&self.partition)?,
            file(&self.rules)?,
            (CheatRow::FILE.to_owned(), write_csv(self.all_cheats().map(|(trial, row)| (row, TrialCell { trial })))?),
            file(&self.gas)?,
            file(&self.seeded)?,
            file(&self.adjudication)?,
            (Run::FILE.to_owned(), run.map(|json| json + "\n").unwrap_or_default().into_bytes()),
        ])
    }

    /// Whether the answers were live or replayed, and where the claims were anchored, in one sentence.
    pub fn provenance(&self) -> String {
        if let Some(run) = &self.run {
            return run.setting.summary();
        }
        let origins: BTreeSet<&str> = self.trials.iter().filter_map(|trial| trial.row.answers.as_deref()).collect();
        let origins =
            if origins.is_empty() { "of unknown origin".to_owned() } else { Vec::from_iter(origins).join(" and ") };
        format!("Answers {origins}; the folder has no run.json to say more.")
    }

    /// Every row of `cheats.csv`, after the number of its trial if it has one.
    pub(crate) fn all_cheats(&self) -> impl Iterator<Item = (Option<usize>, &CheatRow)> {
        let repeated = self.repeated_cheats.iter().map(|(trial, row)| (Some(*trial), row));
        self.cheats.iter().map(|row| (None, row)).chain(repeated)
    }

    /// The trials of one condition.
    pub(crate) fn trials_of(&self, condition: Condition) -> Vec<&Trial> {
        self.trials.iter().filter(|trial| trial.row.condition == condition).collect()
    }

    /// The trials of each condition that has any.
    pub(crate) fn by_condition(&self) -> BTreeMap<Condition, Vec<&Trial>> {
        let mut conditions = BTreeMap::<_, Vec<_>>::new();
        for trial in &self.trials {
            conditions.entry(trial.row.condition).or_default().push(trial);
        }
        conditions
    }
}

fn file<R: Row>(rows: &[R]) -> io::Result<(String, Vec<u8>)> {
    Ok((R::FILE.to_owned(), write_csv(rows)?))
}

fn read_if_present(folder: &Path, name: &str) -> Result<Option<TextFile>, InputError> {
    let path = folder.join(name);
    path.exists().then(|| TextFile::read(&path)).transpose()
}

fn load_rows<R: Row>(folder: &Path) -> Result<Vec<R>, InputError> {
    let Some(file) = read_if_present(folder, R::FILE)? else { return Ok(Vec::new()) };
    checked(&file, read_csv(&file)?, R::fault)
}

fn load_cheats(folder: &Path) -> Result<Vec<(CheatRow, TrialCell)>, InputError> {
    let Some(file) = read_if_present(folder, CheatRow::FILE)? else { return Ok(Vec::new()) };
    let lines = zip(read_csv::<CheatRow>(&file)?, read_csv::<TrialCell>(&file)?);
    checked(&file, lines.map(|((line, row), (_, trial))| (line, (row, trial))), |(row, _)| row.fault())
}

/// The rows of `file` without their line numbers, or an error for the first that is repeated or has a fault.
fn checked<R: Serialize>(
    file: &TextFile,
    lines: impl IntoIterator<Item = (usize, R)>,
    fault_of: impl Fn(&R) -> Option<&'static str>,
) -> Result<Vec<R>, InputError> {
    let mut seen = BTreeSet::new();
    let mut rows = Vec::new();
    for (line, row) in lines {
        if !seen.insert(serde_json::to_string(&row).unwrap_or_default()) {
            return Err(file.error_at(line, "this row is given twice"));
        }
        if let Some(fault) = fault_of(&row) {
            return Err(file.error_at(line, fault));
        }
        rows.push(row);
    }
    Ok(rows)
}

fn load_trials(folder: &Path) -> Result<Vec<Trial>, InputError> {
    let Some(trials_file) = read_if_present(folder, TrialRow::FILE)? else { return Ok(Vec::new()) };
    let distances_file = TextFile::read(&folder.join(DistanceRow::FILE))?;
    let mut index = DistanceIndex::new();
    for (line, DistanceRow { condition, trial, a, b, distance }) in read_csv(&distances_file)? {
        if index.insert((condition, trial, a, b), distance.0).is_some() {
            return Err(distances_file.error_at(line, "this distance is given twice"));
        }
    }
    // The trials are kept sorted, so that sorting the file in a spreadsheet changes no table.
    let mut trials = BTreeMap::new();
    for (line, row) in read_csv::<TrialRow>(&trials_file)? {
        let trial = Trial::join(row, &index).map_err(|cause| trials_file.error_at(line, cause))?;
        if trials.insert((trial.row.condition, trial.row.trial), trial).is_some() {
            return Err(trials_file.error_at(line, "this trial is given twice"));
        }
    }
    let measured = index.keys().map(|(condition, trial, ..)| (*condition, *trial));
    if let Some((condition, trial)) = measured.filter(|key| !trials.contains_key(key)).min() {
        return Err(InputError::new(
            trials_file.name(),
            format!("it lacks {condition} trial {trial}, which distances.csv has"),
        ));
    }
    Ok(trials.into_values().collect())
}
