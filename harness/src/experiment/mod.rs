//! The paper's experiments. Each is a client of the library: it records, syncs and challenges as any user would.

mod answers;
mod attack;
mod chain;
mod folder;
mod lab;
mod pipeline;
mod trials;

use std::{fmt, path::PathBuf};

use clap::ValueEnum;
use eyre::Result;
use indicatif::ProgressBar;
use reprove_analysis::{
    render::Table,
    results::{Condition, Run},
    tables,
};

use self::{answers::Answers, chain::Chain, folder::Folder, lab::Lab};

/// An experiment.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, ValueEnum)]
pub(crate) enum Name {
    /// An attacker that aims at the per-execution rule with 5 probes and 4 fabrications (section 6.3)
    D4,
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.to_possible_value().map_or(Ok(()), |value| f.write_str(value.get_name()))
    }
}

/// What to run, and on what.
pub(crate) struct Plan {
    pub(crate) names: Vec<Name>,
    pub(crate) out: PathBuf,
    pub(crate) dataset: Option<PathBuf>,
    pub(crate) replay: Option<PathBuf>,
    pub(crate) trials: Option<usize>,
    pub(crate) seed: u64,
}

/// What a run has to show.
pub(crate) struct Summary {
    pub(crate) run: Run,
    pub(crate) tables: Vec<Table>,
}

/// Makes a progress bar from a label and a length.
pub(crate) type Bars = Box<dyn Fn(&str, usize) -> ProgressBar + Send + Sync>;

/// Runs one honest pass of the pipeline, and then each experiment.
pub(crate) async fn run(plan: Plan, bars: Bars) -> Result<Summary> {
    let answers = Answers::open(&plan)?;
    let schedule = trials::Schedule::new(&answers, Condition::D4, plan.trials)?;
    let lab = Lab::open(answers, Chain::start().await?, bars)?;
    let mut folder = Folder::open(&plan.out, lab.setting(plan.seed), &plan.names)?;
    lab.prepare().await?;

    folder.results.stages = pipeline::run(&lab).await?;
    folder.set_trials(Condition::D4, trials::run(&lab, &schedule).await?);
    folder.save(Name::D4, lab.take_remarks())?;
    let tables = [tables::pipeline, tables::rates].iter().filter_map(|table| table(&folder.results)).collect();
    Ok(Summary { run: folder.run, tables })
}
