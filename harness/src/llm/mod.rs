//! Live models: OpenAI-compatible servers, Anthropic's API and the Claude Code CLI.

mod anthropic;
mod claude_cli;
mod endpoint;
mod error;
mod openai;
mod recorded_request;
mod reply;
mod responses;
mod spec;
mod sse;

use std::{num::NonZeroUsize, path::PathBuf, time::Duration};

use async_trait::async_trait;
use backon::{ExponentialBuilder, Retryable};
pub use claude_cli::parse_transcript;
use endpoint::Endpoint;
pub use error::LlmError;
pub(crate) use reply::ReplyReader;
pub use reply::{Choice, Reply, ToolCall};
pub use spec::{LlmSpec, Provider};
use tokio::sync::Semaphore;

use crate::executor::{Execution, Executor, ExecutorError, Job};

/// Where a model is, and how hard to try. None of it ever comes from an artifact.
#[derive(Clone)]
pub struct LlmOptions {
    /// The API's base URL, as its official client takes it. Without one, the vendor's own.
    pub base_url: Option<String>,
    /// The API key.
    pub api_key: Option<String>,
    /// The Claude Code CLI.
    pub program: PathBuf,
    /// The most calls under way at once.
    pub concurrency: NonZeroUsize,
    /// The time allowed for one attempt.
    pub timeout: Duration,
    /// The pause before the first of five retries. It doubles each time.
    pub first_pause: Duration,
}

impl Default for LlmOptions {
    fn default() -> Self {
        Self {
            base_url: None,
            api_key: None,
            program: "claude".into(),
            concurrency: NonZeroUsize::MIN.saturating_add(3),
            timeout: Duration::from_secs(120),
            first_pause: Duration::from_millis(500),
        }
    }
}

impl LlmOptions {
    /// The defaults, with the URL and key from the variables that the provider's official client reads.
    pub fn from_env(provider: Provider) -> Self {
        let read = |suffix| {
            let value = std::env::var(format!("{}_{suffix}", provider.variable_prefix())).ok()?;
            Some(value.trim().to_owned()).filter(|value| !value.is_empty())
        };
        Self { base_url: read("BASE_URL"), api_key: read("API_KEY"), ..Self::default() }
    }
}

/// A live model as a stage. Its input is the user's message, and its output is the answer. Under a policy that
/// pins an API, they are the bodies of a request and its reply.
///
/// It asks for the model in its own spec, with the system prompt, temperature and length that the policy pins. Each
/// sample is a request of its own, with no `n` and no `seed`: servers ignore the one and differ on the other.
pub struct Llm {
    model: String,
    /// `None` for the CLI.
    endpoint: Option<Endpoint>,
    options: LlmOptions,
    calls: Semaphore,
}

impl Llm {
    /// Prepares a client. Nothing is sent yet.
    ///
    /// # Errors
    /// If the base URL is malformed, or the vendor's own API is meant and there is no key.
    pub fn new(spec: &LlmSpec, options: LlmOptions) -> Result<Self, LlmError> {
        let endpoint =
            (spec.provider != Provider::ClaudeCli).then(|| Endpoint::new(spec.provider, &options)).transpose()?;
        let calls = Semaphore::new(options.concurrency.get().min(Semaphore::MAX_PERMITS));
        Ok(Self { model: spec.model.clone(), endpoint, options, calls })
    }

    async fn ask(&self, job: Job<'_>) -> Result<Execution, LlmError> {
        let prompt = || str::from_utf8(job.input).map_err(|_| LlmError::permanent("the input is not text"));
        match (&self.endpoint, job.environment.api) {
            (Some(endpoint), None) => endpoint.answer(&self.model, prompt()?, job.environment).await,
            (Some(endpoint), Some(api)) => endpoint.repeat(&self.model, api, job.input).await,
            (None, None) => claude_cli::ask(&self.options, &self.model, prompt()?, job.environment).await,
            (None, Some(api)) => Err(endpoint::wrong_provider(api)),
        }
    }
}

#[async_trait]
impl Executor for Llm {
    async fn execute(&self, job: Job<'_>) -> Result<Execution, ExecutorError> {
        // The permit is held through the pauses too, so that a server that is struggling gets fewer calls.
        let _permit = self.calls.acquire().await.map_err(ExecutorError::new)?;
        let backoff =
            ExponentialBuilder::new().with_min_delay(self.options.first_pause).with_max_times(5).with_jitter();
        let attempts = (|| self.ask(job)).retry(backoff).when(LlmError::is_transient);
        let attempts = attempts.adjust(|error, pause| Some(pause?.max(error.retry_after().unwrap_or_default())));
        let attempts = attempts.notify(|error, pause| tracing::warn!("{error}; trying again in {pause:.1?}"));
        attempts.await.map_err(|error| ExecutorError::new(format!("model {}: {error}", self.model)))
    }

    fn concurrency(&self) -> usize {
        self.options.concurrency.get()
    }
}
