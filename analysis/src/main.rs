//! `reprove report` on its own, for a reviewer who does not want to build the chain and model code.

use std::{
    io::{self, Write},
    path::PathBuf,
    process::ExitCode,
};

use clap::Parser;
use reprove_analysis::{Report, render::one_line};

/// Write the tables and report.html from a results folder's CSV files, with no model and no chain
#[derive(Parser)]
#[command(version, after_help = "Example:\n  cargo run -p reprove-analysis -- analysis/results/sample")]
struct Arguments {
    /// The results folder
    #[arg(value_name = "DIR")]
    folder: PathBuf,
}

fn main() -> ExitCode {
    // The files are the result, so a closed pipe is no failure.
    match Report::write(&Arguments::parse().folder) {
        Ok(report) => {
            let _ = writeln!(io::stdout(), "{report}");
            ExitCode::SUCCESS
        }
        Err(error) => {
            let _ = writeln!(io::stderr(), "error: {}", one_line(&error.to_string()));
            ExitCode::from(2)
        }
    }
}
