//! Runs stages, for a recorder and for a challenger alike.

mod command;
mod in_hand;
pub mod replay;
mod scored;
mod shared;

use std::fmt;

pub use async_trait::async_trait;
pub use command::{ENTROPY_VARIABLE, Program};
use futures::{StreamExt, TryStreamExt, stream};
pub use in_hand::InHand;
use reprove_protocol::{Api, Context, Digest, Entropy, Environment, Seed, Seeding, likelihood::Sampler};
use schemars::JsonSchema;
pub use scored::Scored;
use serde::Serialize;
pub use shared::Shared;

/// One execution to make.
///
/// In a challenge every field but `index` comes from the recorder. An executor may pass those fields to the stage as
/// data, and must not let them choose a command, a URL, a path or where a credential goes.
#[derive(Clone, Copy, Debug)]
pub struct Job<'a> {
    /// The stage's input.
    pub input: &'a [u8],
    /// The environment that the policy pins.
    pub environment: &'a Environment,
    /// The committed context, if this is a re-execution. The context's entropy takes the place of a new draw.
    pub committed: Option<&'a Context>,
    /// Which of several independent executions this is, from 0.
    pub index: usize,
}

impl<'a> Job<'a> {
    /// A stage's original execution.
    pub fn new(input: &'a [u8], environment: &'a Environment) -> Self {
        Self { input, environment, committed: None, index: 0 }
    }
}

/// What a stage returned.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Execution {
    /// The stage's output.
    pub output: Vec<u8>,
    /// The model that answered, as it named itself.
    pub model: Option<String>,
    /// The outside value that the stage drew or was given.
    pub entropy: Option<Entropy>,
    /// Reasons to doubt that the execution is an independent sample.
    pub warnings: Vec<String>,
}

impl Execution {
    /// An execution that gave `output` and depended on nothing but its input.
    pub fn of(output: impl Into<Vec<u8>>) -> Self {
        Self { output: output.into(), ..Self::default() }
    }

    /// The context for committing this execution as `stage` of `workflow`.
    pub fn context(&self, workflow: &str, stage: u32) -> Context {
        let mut context = Context::new(workflow, stage);
        context.model = self.model.clone();
        context.entropy = self.entropy.clone();
        context
    }
}

/// Whether outputs are made now or read from a recording.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Origin {
    /// The stage really runs.
    Live,
    /// The stage's outputs were recorded earlier.
    Replayed,
}

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(if *self == Self::Live { "live" } else { "replayed" })
    }
}

/// Why a stage did not run. In a challenge this is the challenger's trouble, and no verdict on the recorder.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct ExecutorError {
    message: String,
    is_for_this_input: bool,
}

impl ExecutorError {
    /// An error that says `cause`.
    pub fn new(cause: impl ToString) -> Self {
        Self { message: cause.to_string(), is_for_this_input: false }
    }

    /// An error that is due to one input, such as a request that the server refuses. An audit goes on to other inputs.
    pub fn for_this_input(cause: impl ToString) -> Self {
        Self { is_for_this_input: true, ..Self::new(cause) }
    }

    /// Whether the executor may well succeed on another input.
    pub fn is_for_this_input(&self) -> bool {
        self.is_for_this_input
    }
}

/// How a re-execution would depart from the recorded execution. The default value means no departure.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Fidelity {
    /// The parts of the input that are left out and may shape the output. If there are any, a claim cannot be rejected.
    pub left_out: Vec<String>,
    /// Whether the input names a seed, which only [`Executor::execute_with_seed`] passes on.
    pub has_seed: bool,
}

/// A way to run one stage. Only [`Self::execute`] is required, and the `impl` needs the attribute that is re-exported here:
///
/// ```
/// use reprove::executor::{Execution, Executor, ExecutorError, Job, async_trait};
///
/// struct Shout;
///
/// #[async_trait]
/// impl Executor for Shout {
///     async fn execute(&self, job: Job<'_>) -> Result<Execution, ExecutorError> {
///         Ok(Execution::of(job.input.to_ascii_uppercase()))
///     }
/// }
/// ```
#[async_trait]
pub trait Executor: Send + Sync {
    /// Runs the stage once.
    async fn execute(&self, job: Job<'_>) -> Result<Execution, ExecutorError>;

    /// Runs the stage once with the seed that the input names. [`Self::execute`] leaves the seed out, to get a new
    /// sample.
    async fn execute_with_seed(&self, job: Job<'_>) -> Result<Execution, ExecutorError> {
        self.execute(job).await
    }

    /// Runs the stage once with `seed`, for a seeded policy. By default the stage gets the seed as the entropy of
    /// [`Job::committed`].
    async fn execute_seeded(&self, job: Job<'_>, seed: Seed) -> Result<Execution, ExecutorError> {
        let mut context = job.committed.cloned().unwrap_or_else(|| Context::new("reference", 1));
        context.entropy = Some(Seeding::by_recorder(seed).to_entropy());
        self.execute_with_seed(Job { committed: Some(&context), ..job }).await
    }

    /// Runs the stage with `seed` as servers with other batch sizes would, if this job is one on which reference prompts
    /// can miss such a difference. By default it is not, and nothing is run.
    async fn execute_rebatched(&self, _job: Job<'_>, _seed: Seed) -> Result<Vec<Execution>, ExecutorError> {
        Ok(Vec::new())
    }

    /// Runs `prompt` with `seed`, and gives a digest that two executors share only if they compute alike. By default
    /// that is the digest of the output.
    async fn fingerprint(&self, prompt: &str, seed: Seed) -> Result<Digest, ExecutorError> {
        let environment = Environment::default();
        Ok(Digest::of(&self.execute_seeded(Job::new(prompt.as_bytes(), &environment), seed).await?.output))
    }

    /// Has the model say how likely it was to write each token of `answer` for `job`, for the likelihood test.
    /// `defaults` are the settings of the recorder's sampler, as far as they are known, where the job states none.
    ///
    /// # Errors
    /// By default always, since only a model's own server can do this.
    async fn score(&self, _job: Job<'_>, _answer: &str, _defaults: Sampler) -> Result<Scored, ExecutorError> {
        Err(ExecutorError::new("the likelihood test takes a live model on llama.cpp's or vLLM's server"))
    }

    /// Says, without running anything, how faithfully the executor would run `job`.
    ///
    /// # Errors
    /// If the executor would not run `job` at all.
    fn fidelity(&self, _job: Job<'_>) -> Result<Fidelity, ExecutorError> {
        Ok(Fidelity::default())
    }

    /// The name of the model that the executor calls, if the executor is one live model.
    fn model(&self) -> Option<&str> {
        None
    }

    /// Whether the executor can repeat a call to `api`.
    fn speaks(&self, _api: Api) -> bool {
        true
    }

    /// Whether the executor really runs the stage, or replays recorded outputs.
    fn origin(&self) -> Origin {
        Origin::Live
    }

    /// How many executions the executor can give from the job's index on, if there is a limit, as in a replay file.
    fn available(&self, _job: Job<'_>) -> Option<usize> {
        None
    }

    /// How many executions may be under way at once.
    fn concurrency(&self) -> usize {
        1
    }

    /// Runs the stage `count` times, numbered from the job's index.
    async fn sample(&self, job: Job<'_>, count: usize) -> Result<Vec<Execution>, ExecutorError> {
        let executions = stream::iter(job.index..job.index + count).map(|index| self.execute(Job { index, ..job }));
        executions.buffered(self.concurrency().max(1)).try_collect().await
    }
}
