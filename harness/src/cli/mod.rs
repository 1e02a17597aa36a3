//! Parses arguments and prints results. Results go to stdout, and progress to stderr.

mod console;
mod experiment;
mod options;
mod report;

use std::process::ExitCode;

use clap::{Parser, Subcommand};
use eyre::Result;
use tokio::signal::unix::{SignalKind, signal};

use self::console::Console;

/// The exit code of any error. 1 is a verdict.
const ERROR: u8 = 2;

/// Record the stages of an AI pipeline, anchor them on an EVM chain, and challenge them.
#[derive(Parser)]
#[command(name = "reprove", version, max_term_width = 100)]
struct Arguments {
    /// Print results as JSON
    #[arg(long, global = true)]
    json: bool,

    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Experiment(Box<experiment::Experiment>),
    Report(report::Report),
}

pub(crate) fn main() -> ExitCode {
    let arguments = Arguments::parse();
    let console = Console::start(arguments.json);
    let outcome = tokio::runtime::Runtime::new().map_err(Into::into).and_then(|runtime| {
        let outcome = runtime.block_on(until_interrupted(arguments.command.run(&console)));
        // A blocking task that was abandoned, such as a read of stdin, must not hold up the exit.
        runtime.shutdown_background();
        outcome
    });
    outcome.unwrap_or_else(|error| {
        console.error(&error);
        ExitCode::from(ERROR)
    })
}

impl Command {
    async fn run(self, console: &Console) -> Result<ExitCode> {
        match self {
            Self::Experiment(command) => command.run(console).await,
            Self::Report(command) => command.run(console),
        }
    }
}

/// A signal drops the command, which stops its child processes and removes its temporary files.
async fn until_interrupted(command: impl Future<Output = Result<ExitCode>>) -> Result<ExitCode> {
    let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    tokio::select! {
        biased;
        _ = interrupt.recv() => Ok(ExitCode::from(130)),
        _ = terminate.recv() => Ok(ExitCode::from(143)),
        outcome = command => outcome,
    }
}
