//! `reprove experiment`.

use std::{num::NonZeroUsize, path::PathBuf, process::ExitCode};

use clap::Args;
use eyre::Result;
use reprove_analysis::render::Table;
use serde_json::json;

use super::Console;
use crate::experiment::{self, Name, Plan};

/// Run the paper's experiments and write their results as CSV
#[derive(Args)]
#[command(after_help = "Example:\n  reprove experiment d4 --out results/d4")]
pub(super) struct Experiment {
    /// Which to run
    #[arg(required = true, value_name = "NAME")]
    names: Vec<Name>,

    /// The results folder [default: results/NAME]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,

    /// Questions in either of HotpotQA's schemas [default: the 60 built in]
    #[arg(long, value_name = "FILE")]
    dataset: Option<PathBuf>,

    /// Recorded answers to replay [default: those for the built-in questions]
    #[arg(long, value_name = "FILE")]
    replay: Option<PathBuf>,

    /// Trials of each experiment; past the last question they go round again [default: one for each question]
    #[arg(long, value_name = "N")]
    trials: Option<NonZeroUsize>,

    /// Fixes the order in which recorded answers are drawn
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
}

impl Experiment {
    pub(super) async fn run(self, console: &Console) -> Result<ExitCode> {
        let names: Vec<String> = self.names.iter().map(Name::to_string).collect();
        let out = self.out.unwrap_or_else(|| PathBuf::from("results").join(names.join("-")));
        let plan = Plan {
            names: self.names,
            out: out.clone(),
            dataset: self.dataset,
            replay: self.replay,
            trials: self.trials.map(NonZeroUsize::get),
            seed: self.seed,
        };
        let bars = console.clone();
        let summary = experiment::run(plan, Box::new(move |label, length| bars.bar(label, length))).await?;

        let tables: String = summary.tables.iter().map(|table| table.to_text() + "\n").collect();
        let text = format!("{}\n\n{tables}Results are in {}", summary.run.setting.summary(), out.display());
        let as_json = |table: &Table| json!({"name": table.name, "header": table.header, "rows": table.rows});
        let tables: Vec<_> = summary.tables.iter().map(as_json).collect();
        console.result(&json!({"out": out.to_string_lossy(), "run": summary.run, "tables": tables}), text)?;
        Ok(ExitCode::SUCCESS)
    }
}
