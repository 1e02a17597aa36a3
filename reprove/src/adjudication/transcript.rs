//! Keeps all that an executor says during an audit, so that the audit can be repeated with no executor.

use std::{
    collections::{BTreeMap, HashMap},
    path::Path,
    sync::{Mutex, MutexGuard, PoisonError},
};

use reprove_protocol::{Api, Digest, Seed, canonical, canonical::Base64};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::AdjudicationError;
use crate::{
    executor::{Execution, Executor, ExecutorError, Fidelity, Job, Origin, async_trait},
    resume::{Header, StateFile},
};

/// What an executor is, and what it has said. A reply is under the digest of its question.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Transcript {
    model: Option<String>,
    #[serde(rename = "replayed")]
    is_replayed: bool,
    apis: Vec<Api>,
    replies: BTreeMap<Digest, Reply>,
}

/// An executor's reply. An error is not kept: it leaves its question unanswered.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "lowercase", deny_unknown_fields)]
enum Reply {
    Outputs(Vec<Base64>),
    Fingerprint(Digest),
    Fidelity { left_out: Vec<String>, has_seed: bool },
    Available(usize),
}

/// The first line of the file in which a validator keeps each reply as it comes.
#[derive(Serialize, Deserialize)]
struct Start {
    version: u32,
    terms: String,
}

impl Header for Start {
    const FORMAT: &'static str = "transcript";
    const NAME: &'static str = "a validator's transcript";
    const VERSION: u32 = 1;

    fn terms(&self) -> &str {
        &self.terms
    }
}

/// An executor that answers from a transcript, and asks any live executor what the transcript lacks.
///
/// So a validator that is interrupted pays for no call twice, and gets no second chance to accuse.
pub(super) struct Scribe<'a> {
    live: Option<&'a dyn Executor>,
    model: Option<String>,
    pages: Mutex<Pages>,
}

struct Pages {
    transcript: Transcript,
    /// How often each question has been asked. A seeded test asks one twice, to see if the answers differ.
    asked: HashMap<Digest, u32>,
    file: Option<StateFile>,
}

impl<'a> Scribe<'a> {
    /// Answers from `transcript` alone.
    pub(super) fn replaying(transcript: Transcript) -> Self {
        let model = transcript.model.clone();
        Self { live: None, model, pages: Mutex::new(Pages { transcript, asked: HashMap::new(), file: None }) }
    }

    /// Asks `live`, and keeps its replies in the file at `path`. Takes up what an earlier run has left there.
    pub(super) fn recording(live: &'a dyn Executor, path: &Path) -> Result<Self, AdjudicationError> {
        let (mut file, earlier) = StateFile::open::<Start, (Digest, Reply)>(path, "")?;
        if earlier.is_none() {
            file.append(&Start { version: Start::VERSION, terms: String::new() })?;
        }
        let transcript = Transcript {
            model: live.model().map(str::to_owned),
            is_replayed: live.origin() == Origin::Replayed,
            apis: Api::ALL.into_iter().filter(|api| live.speaks(*api)).collect(),
            replies: earlier.into_iter().flat_map(|(_, replies)| replies).collect(),
        };
        let scribe = Self { live: Some(live), ..Self::replaying(transcript) };
        scribe.pages().file = Some(file);
        Ok(scribe)
    }

    pub(super) fn transcript(&self) -> Transcript {
        self.pages().transcript.clone()
    }

    fn pages(&self) -> MutexGuard<'_, Pages> {
        self.pages.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The digest of `question`, as it is asked this time.
    fn next_key(&self, question: &Value) -> Digest {
        let mut pages = self.pages();
        let count = pages.asked.entry(digest_of(question)).or_default();
        *count += 1;
        digest_of(&json!([question, count]))
    }

    fn kept(&self, key: Digest) -> Option<Reply> {
        self.pages().transcript.replies.get(&key).cloned()
    }

    fn keep(&self, key: Digest, reply: Reply) -> Result<Reply, ExecutorError> {
        let mut pages = self.pages();
        if let Some(Err(failure)) = pages.file.as_mut().map(|file| file.append(&(key, &reply))) {
            return Err(ExecutorError::new(AdjudicationError::from(failure)));
        }
        pages.transcript.replies.insert(key, reply.clone());
        Ok(reply)
    }

    fn live(&self) -> Result<&'a dyn Executor, ExecutorError> {
        self.live.ok_or_else(not_kept)
    }

    /// The kept outputs for `question`, or else those that `run` gives.
    async fn outputs(
        &self,
        question: Value,
        run: impl Future<Output = Result<Vec<Execution>, ExecutorError>>,
    ) -> Result<Vec<Execution>, ExecutorError> {
        let key = self.next_key(&question);
        let reply = match self.kept(key) {
            Some(reply) => reply,
            None => {
                let executions = run.await?;
                for warning in executions.iter().flat_map(|execution| &execution.warnings) {
                    tracing::warn!("{warning}");
                }
                self.keep(
                    key,
                    Reply::Outputs(executions.into_iter().map(|execution| Base64(execution.output)).collect()),
                )?
            }
        };
        let Reply::Outputs(outputs) = reply else { return Err(not_kept()) };
        Ok(outputs.into_iter().map(|Base64(output)| Execution::of(output)).collect())
    }

    async fn output(
        &self,
        question: Value,
        run: impl Future<Output = Result<Execution, ExecutorError>>,
    ) -> Result<Execution, ExecutorError> {
        self.outputs(question, async { Ok(vec![run.await?]) }).await?.pop().ok_or_else(not_kept)
    }
}

fn not_kept() -> ExecutorError {
    ExecutorError::for_this_input("the evidence does not have that re-execution")
}

fn digest_of(question: &Value) -> Digest {
    Digest::of(&canonical::to_vec(Start::FORMAT, question).unwrap_or_default())
}

fn question(method: &str, job: Job<'_>, seed: Option<Seed>) -> Value {
    json!([method, Digest::of(job.input), job.environment, job.committed, job.index, seed.map(|seed| seed.to_string())])
}

#[async_trait]
impl Executor for Scribe<'_> {
    async fn execute(&self, job: Job<'_>) -> Result<Execution, ExecutorError> {
        self.output(question("execute", job, None), async { self.live()?.execute(job).await }).await
    }

    async fn execute_with_seed(&self, job: Job<'_>) -> Result<Execution, ExecutorError> {
        self.output(question("with its seed", job, None), async { self.live()?.execute_with_seed(job).await }).await
    }

    async fn execute_seeded(&self, job: Job<'_>, seed: Seed) -> Result<Execution, ExecutorError> {
        self.output(question("seeded", job, Some(seed)), async { self.live()?.execute_seeded(job, seed).await }).await
    }

    async fn execute_rebatched(&self, job: Job<'_>, seed: Seed) -> Result<Vec<Execution>, ExecutorError> {
        self.outputs(question("rebatched", job, Some(seed)), async { self.live()?.execute_rebatched(job, seed).await })
            .await
    }

    async fn fingerprint(&self, prompt: &str, seed: Seed) -> Result<Digest, ExecutorError> {
        let key = self.next_key(&json!(["fingerprint", prompt, seed.to_string()]));
        let reply = match self.kept(key) {
            Some(reply) => reply,
            None => self.keep(key, Reply::Fingerprint(self.live()?.fingerprint(prompt, seed).await?))?,
        };
        if let Reply::Fingerprint(digest) = reply { Ok(digest) } else { Err(not_kept()) }
    }

    fn fidelity(&self, job: Job<'_>) -> Result<Fidelity, ExecutorError> {
        let key = digest_of(&question("fidelity", job, None));
        let reply = match self.kept(key) {
            Some(reply) => reply,
            None => {
                let Fidelity { left_out, has_seed } = self.live()?.fidelity(job)?;
                self.keep(key, Reply::Fidelity { left_out, has_seed })?
            }
        };
        if let Reply::Fidelity { left_out, has_seed } = reply {
            Ok(Fidelity { left_out, has_seed })
        } else {
            Err(not_kept())
        }
    }

    fn available(&self, job: Job<'_>) -> Option<usize> {
        let key = digest_of(&question("available", job, None));
        let reply = self.kept(key).or_else(|| self.keep(key, Reply::Available(self.live?.available(job)?)).ok());
        if let Reply::Available(count) = reply? { Some(count) } else { None }
    }

    fn model(&self) -> Option<&str> {
        self.model.as_deref()
    }

    fn speaks(&self, api: Api) -> bool {
        self.pages().transcript.apis.contains(&api)
    }

    fn origin(&self) -> Origin {
        if self.pages().transcript.is_replayed { Origin::Replayed } else { Origin::Live }
    }

    fn concurrency(&self) -> usize {
        self.live.map_or(1, Executor::concurrency)
    }
}
