//! Runs an asynchronous command, and stops it on Ctrl-C or SIGTERM.

use eyre::Result;
use tokio::signal::unix::{Signal, SignalKind, signal};

use super::exit::ExitCode;

/// The signals that ask the program to stop.
pub(super) struct Signals {
    interrupt: Signal,
    terminate: Signal,
}

impl Signals {
    /// Waits for the next signal, and gives the exit code that a shell expects for it.
    pub(super) async fn next(&mut self) -> ExitCode {
        tokio::select! {
            _ = self.interrupt.recv() => 130,
            _ = self.terminate.recv() => 143,
        }
    }
}

/// Runs a command that handles Ctrl-C and SIGTERM itself.
pub(super) fn with_signals(command: impl AsyncFnOnce(Signals) -> Result<ExitCode>) -> Result<ExitCode> {
    let runtime = tokio::runtime::Runtime::new()?;
    let outcome = runtime.block_on(async {
        command(Signals { interrupt: signal(SignalKind::interrupt())?, terminate: signal(SignalKind::terminate())? })
            .await
    });
    // A blocking task that was abandoned, such as a read of stdin, must not hold up the exit.
    runtime.shutdown_background();
    outcome
}

/// Runs a command until it ends or a signal comes. A signal drops the command, which stops its child processes and removes its temporary files.
pub(super) fn until_interrupted(command: impl Future<Output = Result<ExitCode>>) -> Result<ExitCode> {
    with_signals(async |mut signals| {
        tokio::select! {
            biased;
            exit_code = signals.next() => Ok(exit_code),
            outcome = command => outcome,
        }
    })
}
