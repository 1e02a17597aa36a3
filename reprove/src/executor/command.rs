//! A program as a stage: the input on its stdin, and the output on its stdout.

use std::{env, ffi::OsString, num::NonZeroUsize, path::Path, time::Duration};

use async_trait::async_trait;
use reprove_protocol::Entropy;
use tokio::process::Command;

use super::{Execution, Executor, ExecutorError, Job};
use crate::process::{self, Placement};

/// The variable in which a program gets the entropy that it must use.
pub const ENTROPY_VARIABLE: &str = "REPROVE_ENTROPY";

/// A program that the user named. An artifact reaches it only as stdin and as the value of [`ENTROPY_VARIABLE`].
#[derive(Clone, Debug)]
pub struct Program {
    name: OsString,
    arguments: Vec<OsString>,
    /// The entropy of an original execution. A re-execution gets the committed one.
    pub entropy: Option<Entropy>,
    /// The time allowed for one run.
    pub timeout: Duration,
    /// The most runs at once.
    pub concurrency: NonZeroUsize,
}

impl Program {
    /// A program with its arguments, run one at a time with no deadline.
    pub fn new(name: impl Into<OsString>, arguments: impl IntoIterator<Item = impl Into<OsString>>) -> Self {
        let (name, arguments) = (name.into(), arguments.into_iter().map(Into::into).collect());
        Self { name, arguments, entropy: None, timeout: Duration::MAX, concurrency: NonZeroUsize::MIN }
    }

    /// Whether there is such a program, by its path or on `PATH`.
    pub fn exists(&self) -> bool {
        let name = Path::new(&self.name);
        let search = env::var_os("PATH").filter(|_| !self.name.as_encoded_bytes().contains(&b'/'));
        search.map_or_else(
            || name.is_file() || env::var_os("PATH").is_none(),
            |folders| env::split_paths(&folders).any(|folder| folder.join(name).is_file()),
        )
    }

    /// A command line for `sh -c`.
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
        command.envs(entropy.as_ref().map(|entropy| (ENTROPY_VARIABLE, &entropy.value)));
        // A re-execution's complaints may quote a hostile input, so they do not go to the terminal as they are.
        let placement = if job.committed.is_some() { Placement::Contained } else { Placement::Foreground };

        let failed = |cause: String| ExecutorError::new(format!("the command {}: {cause}", self.name.display()));
        let finished =
            process::run(command, job.input, self.timeout, placement).await.map_err(|e| failed(e.to_string()))?;
        if !finished.status.success() {
            return Err(failed(
                format!("it ended with {} {}", finished.status, finished.complaint).trim_end().to_owned(),
            ));
        }
        Ok(Execution { entropy: entropy.clone(), ..Execution::of(finished.stdout) })
    }

    fn concurrency(&self) -> usize {
        self.concurrency.get()
    }
}
