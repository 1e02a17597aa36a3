//! A program as a stage: the input on its stdin, and the output on its stdout.

use std::{env, ffi::OsString, num::NonZeroUsize, path::Path, time::Duration};

use async_trait::async_trait;
use reprove_protocol::Entropy;
use tokio::process::Command;

use super::{Execution, Executor, ExecutorError, Job};
use crate::process::{self, Placement};

/// The environment variable in which a program gets the entropy that it must use.
pub const ENTROPY_VARIABLE: &str = "REPROVE_ENTROPY";

/// A program that the user named. Artifacts reach the program only on stdin and in [`ENTROPY_VARIABLE`].
#[derive(Clone, Debug)]
pub struct Program {
    name: OsString,
    arguments: Vec<OsString>,
    /// The entropy for an original execution. A re-execution gets the committed entropy instead.
    pub entropy: Option<Entropy>,
    /// The time allowed for one run.
    pub timeout: Duration,
    /// The most runs at once.
    pub concurrency: NonZeroUsize,
}

impl Program {
    /// A program with its arguments, run one at a time with no deadline.
    pub fn new(name: impl Into<OsString>, arguments: impl IntoIterator<Item = impl Into<OsString>>) -> Self {
        let name = name.into();
        let arguments = arguments.into_iter().map(Into::into).collect();
        Self { name, arguments, entropy: None, timeout: Duration::MAX, concurrency: NonZeroUsize::MIN }
    }

    /// Whether the program exists, at its path or on `PATH`. If `PATH` is not set, the program is assumed to exist.
    pub fn exists(&self) -> bool {
        let name = Path::new(&self.name);
        let Some(folders) = env::var_os("PATH") else { return true };
        let is_a_path = self.name.as_encoded_bytes().contains(&b'/');
        if is_a_path { name.is_file() } else { env::split_paths(&folders).any(|folder| folder.join(name).is_file()) }
    }

    /// A program that runs `command` with `sh -c`.
    pub fn shell(command: &str) -> Self {
        Self::new("sh", ["-c", command])
    }
}

#[async_trait]
impl Executor for Program {
    async fn execute(&self, job: Job<'_>) -> Result<Execution, ExecutorError> {
        let entropy = job.committed.map_or(&self.entropy, |context| &context.entropy);
        let mut command = Command::new(&self.name);
        command.args(&self.arguments).env_remove(ENTROPY_VARIABLE);
        if let Some(entropy) = entropy {
            command.env(ENTROPY_VARIABLE, &entropy.value);
        }
        // A re-execution's stderr may quote a hostile input, so it does not go straight to the terminal.
        let placement = if job.committed.is_some() { Placement::Contained } else { Placement::Foreground };

        let failed = |cause: String| ExecutorError::new(format!("the command {}: {cause}", self.name.display()));
        let finished =
            process::run(command, job.input, self.timeout, placement).await.map_err(|e| failed(e.to_string()))?;
        if !finished.status.success() {
            let cause = format!("it ended with {} {}", finished.status, finished.complaint);
            return Err(failed(cause.trim_end().to_owned()));
        }
        Ok(Execution { entropy: entropy.clone(), ..Execution::of(finished.stdout) })
    }

    fn concurrency(&self) -> usize {
        self.concurrency.get()
    }
}
