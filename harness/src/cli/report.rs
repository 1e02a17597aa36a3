//! `reprove report`.

use std::path::PathBuf;

use clap::Args;
use eyre::Result;

use super::Console;

/// Write the tables and report.html from a results folder's CSV files, with no model and no chain
#[derive(Args)]
#[command(after_help = "Example:\n  reprove report results/all")]
pub(super) struct Report {
    /// The results folder
    #[arg(value_name = "DIR")]
    folder: PathBuf,
}

impl Report {
    pub(super) fn run(self, console: &Console) -> Result<()> {
        let report = reprove_analysis::Report::write(&self.folder)?;
        console.result(&report)
    }
}
