//! Live models, and the requests and replies of their APIs: OpenAI's, Anthropic's, Gemini's and the Claude Code CLI.

mod claude_cli;
mod endpoint;
mod error;
mod fingerprint;
pub(crate) mod json;
mod options;
mod prompt;
mod reading;
mod reply;
mod request;
mod route;
mod scoring;
mod spec;

use std::collections::BTreeSet;

use async_trait::async_trait;
use backon::{ExponentialBuilder, Retryable};
pub use claude_cli::parse_transcript;
use endpoint::Endpoint;
pub use error::LlmError;
pub use options::LlmOptions;
pub(crate) use reading::{PlainAnswer, Reading, StreamProgress, is_document};
pub use reply::{Choice, Reply, ToolCall};
use reprove_protocol::{Api, Digest, Seed, likelihood::Sampler};
pub(crate) use request::{
    Conversation, Quotable, Quote, Request, behaviour_headers, reply_without_credentials, request_without_credentials,
    with_seed,
};
use request::{Resend, with_seed_and_cache};
pub(crate) use route::Route;
pub use spec::{LlmSpec, Provider};
use tokio::sync::{OnceCell, Semaphore};

use crate::executor::{Execution, Executor, ExecutorError, Fidelity, Job, Scored};

/// A live model as a stage. The stage's input is the user's message, and its output is the model's answer. Under a
/// policy that pins an API, the input is the body of a request and the output is the body of the reply.
///
/// An `Llm` asks for the model named in its [`LlmSpec`], with the system prompt, temperature and length that the policy
/// pins. Each sample is a separate request. A sample has no `seed`, since one seed would make all samples identical.
/// Seeded policies and the likelihood test take a server with OpenAI's API.
pub struct Llm {
    spec: LlmSpec,
    /// The model's HTTP API, or `None` for the Claude Code CLI.
    endpoint: Option<Endpoint>,
    options: LlmOptions,
    /// The unknown fields of a recorded request that the user has chosen to send.
    extra_fields: BTreeSet<String>,
    /// Limits how many calls are under way at once.
    calls: Semaphore,
    /// What kind of server scores claims, once it has been asked.
    scoring_server: OnceCell<scoring::Server>,
}

/// Which seed a call is sent with.
#[derive(Clone, Copy, PartialEq, Eq)]
enum SeedToSend {
    None,
    /// The seed in the recorded request.
    AsRecorded,
    /// The seed of a stage under a seeded policy.
    This(Seed),
    /// As `This`, with llama.cpp's prompt cache on.
    ThisWithCache(Seed),
}

impl Llm {
    /// Prepares a client. Nothing is sent yet.
    ///
    /// # Errors
    /// If the base URL is malformed, or the vendor's own API is meant and there is no API key.
    pub fn new(spec: &LlmSpec, options: LlmOptions) -> Result<Self, LlmError> {
        let endpoint =
            (spec.provider != Provider::ClaudeCli).then(|| Endpoint::new(spec.provider, &options)).transpose()?;
        let calls = Semaphore::new(options.concurrency.get().min(Semaphore::MAX_PERMITS));
        let extra_fields = BTreeSet::new();
        Ok(Self { spec: spec.clone(), endpoint, options, extra_fields, calls, scoring_server: OnceCell::new() })
    }

    /// Makes this client also send the named `fields` of a recorded request. By default a field that this library does
    /// not know is left out, because a gateway may take a URL or a key from such a field.
    #[must_use]
    pub fn sending(self, fields: impl IntoIterator<Item = String>) -> Self {
        Self { extra_fields: fields.into_iter().collect(), ..self }
    }

    /// The request to send in place of the recorded one in `job`.
    fn resend(&self, api: Api, job: Job<'_>, with_seed: bool) -> Result<Resend, LlmError> {
        if !self.speaks(api) {
            let provider = Provider::of(api).name();
            let cause = format!("the stage is a call to the API {api}; re-execute it with {provider}:MODEL");
            return Err(LlmError::permanent(cause));
        }
        let request = Request::parse(api, job.input);
        let request = request.map_err(|error| LlmError::permanent(format!("the recorded request {error}")))?;
        request
            .resend(&self.spec.model, with_seed, &self.extra_fields, job.committed)
            .map_err(|obstacle| LlmError::permanent(format!("the recorded request {obstacle}, so it is not sent")))
    }

    /// The request that runs `job` on `endpoint`: the recorded request, or one made from a plain prompt.
    fn request(&self, endpoint: &Endpoint, job: Job<'_>, seed: SeedToSend) -> Result<Resend, LlmError> {
        let mut request = match job.environment.api {
            Some(api) => self.resend(api, job, seed == SeedToSend::AsRecorded)?,
            None => endpoint.plain_request(&self.spec.model, prompt_of(job)?, job.environment),
        };
        if let SeedToSend::This(value) | SeedToSend::ThisWithCache(value) = seed {
            request.body = with_seed_and_cache(&request.body, value, seed != SeedToSend::This(value))?;
        }
        Ok(request)
    }

    async fn ask(&self, job: Job<'_>, seed: SeedToSend) -> Result<Execution, LlmError> {
        let model = &self.spec.model;
        let Some(endpoint) = &self.endpoint else {
            // No recorded call can be sent to the CLI, and this gives the error that says so.
            job.environment.api.map(|api| self.resend(api, job, false)).transpose()?;
            return claude_cli::ask(&self.options, model, prompt_of(job)?, job.environment).await;
        };
        let (answer, body) = endpoint.post(model, self.request(endpoint, job, seed)?).await?;
        Ok(if job.environment.api.is_some() { Execution { output: body, ..answer } } else { answer })
    }

    /// The model's endpoint, provided that it has the API of the servers that run open weights.
    fn open_server(&self, purpose: &str) -> Result<&Endpoint, ExecutorError> {
        let refusal = || {
            let provider = self.spec.provider.name();
            ExecutorError::new(format!(
                "{purpose} takes open weights on a server with OpenAI's API, and not {provider}"
            ))
        };
        self.endpoint.as_ref().filter(|_| self.spec.provider == Provider::OpenAi).ok_or_else(refusal)
    }

    async fn with_retries<T, F>(&self, attempt: impl FnMut() -> F) -> Result<T, ExecutorError>
    where
        F: Future<Output = Result<T, LlmError>>,
    {
        // The permit is held through the pauses too, so that a server that is struggling gets fewer calls.
        let _permit = self.calls.acquire().await.map_err(ExecutorError::new)?;
        let backoff =
            ExponentialBuilder::new().with_min_delay(self.options.first_pause).with_max_times(5).with_jitter();
        let attempts = attempt
            .retry(backoff)
            .when(LlmError::is_transient)
            // Pause for at least as long as the server's `Retry-After` asks.
            .adjust(|error, pause| Some(pause?.max(error.retry_after().unwrap_or_default())))
            .notify(|error, pause| tracing::warn!("{error}; trying again in {pause:.1?}"));
        attempts.await.map_err(|error| {
            let cause = format!("model {}: {error}", self.spec.model);
            if error.is_about_the_request() { ExecutorError::for_this_input(cause) } else { ExecutorError::new(cause) }
        })
    }
}

fn prompt_of(job: Job<'_>) -> Result<&str, LlmError> {
    str::from_utf8(job.input).map_err(|_| LlmError::permanent("the input is not text"))
}

#[async_trait]
impl Executor for Llm {
    async fn execute(&self, job: Job<'_>) -> Result<Execution, ExecutorError> {
        self.with_retries(|| self.ask(job, SeedToSend::None)).await
    }

    async fn execute_with_seed(&self, job: Job<'_>) -> Result<Execution, ExecutorError> {
        self.with_retries(|| self.ask(job, SeedToSend::AsRecorded)).await
    }

    async fn execute_seeded(&self, job: Job<'_>, seed: Seed) -> Result<Execution, ExecutorError> {
        self.open_server("a seeded policy")?;
        self.with_retries(|| self.ask(job, SeedToSend::This(seed))).await
    }

    /// On some CPUs, llama.cpp's batch sizes matter only if they leave a prompt's last token in a batch by itself. The
    /// prompt cache shows both cases: after another prompt it shifts the batches, and after the same one it leaves only the
    /// last token to compute.
    async fn execute_rebatched(&self, job: Job<'_>, seed: Seed) -> Result<Vec<Execution>, ExecutorError> {
        /// Every usual batch size is a multiple of this.
        const SMALLEST_BATCH: usize = 32;
        let (endpoint, model) = (self.open_server("a seeded policy")?, &self.spec.model);
        let ask_length = async || {
            let server = self.scoring_server.get_or_try_init(|| scoring::Server::detect(endpoint, model)).await?;
            let request = self.request(endpoint, job, SeedToSend::None)?;
            scoring::Scorer { endpoint, model, server }.prompt_length(&request).await
        };
        let length_if_told = || async {
            match ask_length().await {
                // A server that does not tell a prompt's length is left to the references.
                Err(error) if error.is_about_the_route() => Ok(None),
                length => length.map(Some),
            }
        };
        let mut executions = Vec::new();
        if self.with_retries(length_if_told).await?.is_some_and(|length| length % SMALLEST_BATCH == 1) {
            for _ in 0..2 {
                executions.push(self.with_retries(|| self.ask(job, SeedToSend::ThisWithCache(seed))).await?);
            }
        }
        Ok(executions)
    }

    async fn fingerprint(&self, prompt: &str, seed: Seed) -> Result<Digest, ExecutorError> {
        let endpoint = self.open_server("a seeded policy")?;
        self.with_retries(|| fingerprint::take(endpoint, &self.spec.model, prompt, seed)).await
    }

    async fn score(&self, job: Job<'_>, answer: &str, defaults: Sampler) -> Result<Scored, ExecutorError> {
        let endpoint = self.open_server("the likelihood test")?;
        let model = &self.spec.model;
        let server =
            self.scoring_server.get_or_try_init(|| self.with_retries(|| scoring::Server::detect(endpoint, model)));
        let scorer = scoring::Scorer { endpoint, model, server: server.await? };
        let request = self.request(endpoint, job, SeedToSend::None).map_err(ExecutorError::for_this_input)?;
        self.with_retries(|| scorer.score(&request, answer, defaults)).await
    }

    fn fidelity(&self, job: Job<'_>) -> Result<Fidelity, ExecutorError> {
        let fidelity = match job.environment.api {
            Some(api) => self.resend(api, job, false).map(|resend| resend.fidelity),
            None => prompt_of(job).map(|_| Fidelity::default()),
        };
        fidelity.map_err(ExecutorError::for_this_input)
    }

    fn model(&self) -> Option<&str> {
        Some(&self.spec.model)
    }

    fn speaks(&self, api: Api) -> bool {
        Provider::of(api) == self.spec.provider
    }

    fn concurrency(&self) -> usize {
        self.options.concurrency.get()
    }
}
