//! A live model as stage 1 and as the attackers' forger. No call is paid for twice.

use std::{
    collections::{BTreeMap, HashMap},
    path::{Path, PathBuf},
    sync::{
        Mutex, MutexGuard, PoisonError,
        atomic::{AtomicUsize, Ordering},
    },
};

use async_trait::async_trait;
use eyre::{Result, ensure};
use reprove::{
    executor::{
        Execution, Executor, ExecutorError, Job,
        replay::{Forgery, Recording},
    },
    llm::{Llm, LlmOptions, LlmSpec},
    protocol::{Digest, Environment},
};
use reprove_host::{input::Id, write_atomically};

use super::call_log::{self, CallKey, CallLog, LoggedCall};
use crate::pipeline::Question;

const REPLAY_FILE: &str = "replay.jsonl";

pub(super) struct Live {
    llm: Llm,
    /// The digest of the model, system prompt and other settings.
    environment: Digest,
    /// Each question's id, by the question's text.
    ids: HashMap<String, Id>,
    folder: PathBuf,
    log: Mutex<CallLog>,
    resumed: AtomicUsize,
}

impl Live {
    pub(super) fn open(
        spec: &LlmSpec,
        options: LlmOptions,
        environment: &Environment,
        questions: &[Question],
        folder: &Path,
    ) -> Result<Self> {
        let llm = Llm::new(spec, options)?;
        let is_in_the_way = folder.join(REPLAY_FILE).exists() && !folder.join(call_log::FILE).exists();
        ensure!(
            !is_in_the_way,
            "{} has a {REPLAY_FILE} that a live run would replace; choose another --out",
            folder.display()
        );
        Ok(Self {
            llm,
            environment: Digest::of(&serde_json::to_vec(environment)?),
            ids: questions.iter().rev().map(|question| (question.text.clone(), question.id.clone())).collect(),
            folder: folder.to_owned(),
            log: Mutex::new(CallLog::open(folder)?),
            resumed: AtomicUsize::new(0),
        })
    }

    pub(super) fn concurrency(&self) -> usize {
        self.llm.concurrency()
    }

    pub(super) fn draws(&self, forgery: Option<Forgery>, draw: &str) -> impl Executor + use<'_> {
        Draws { live: self, forgery, draw: draw.to_owned() }
    }

    /// How many calls were answered from the log, without asking the model.
    pub(super) fn resumed(&self) -> usize {
        self.resumed.load(Ordering::Relaxed)
    }

    /// Returns [`Self::resumed`], and resets that count to zero.
    pub(super) fn take_resumed(&self) -> usize {
        self.resumed.swap(0, Ordering::Relaxed)
    }

    /// Writes every answer that the log has from this model and its settings as a replay file, and logs `experiments`
    /// as finished.
    pub(super) fn finish(&self, experiments: Vec<String>) -> Result<()> {
        let mut log = self.log();
        let mut recordings = BTreeMap::new();
        let calls = log.calls().iter().filter(|call| call.key.environment == self.environment);
        for LoggedCall { key, question, output, .. } in calls {
            let new = || Recording { id: question.clone(), input: key.input.clone(), ..Recording::default() };
            recordings.entry(&key.input).or_insert_with(new).add(key.forgery, output.clone());
        }
        let lines = recordings.values().map(|recording| Ok(serde_json::to_string(recording)? + "\n"));
        write_atomically(&self.folder, &[(REPLAY_FILE.to_owned(), lines.collect::<Result<String>>()?.into_bytes())])?;
        Ok(log.finish(experiments)?)
    }

    fn log(&self) -> MutexGuard<'_, CallLog> {
        self.log.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// One trial's calls to the model. A call that an interrupted run made is answered from the log. Others are logged.
struct Draws<'a> {
    live: &'a Live,
    forgery: Option<Forgery>,
    draw: String,
}

#[async_trait]
impl Executor for Draws<'_> {
    async fn execute(&self, job: Job<'_>) -> Result<Execution, ExecutorError> {
        let Self { live, forgery, draw } = self;
        let input = String::from_utf8_lossy(job.input).into_owned();
        let key =
            CallKey { environment: live.environment, draw: draw.clone(), input, forgery: *forgery, index: job.index };
        if let Some(LoggedCall { output, model, warnings, .. }) = live.log().resumable(&key).cloned() {
            live.resumed.fetch_add(1, Ordering::Relaxed);
            return Ok(Execution { model, warnings, ..Execution::of(output) });
        }

        let execution = match forgery {
            None => live.llm.execute(job).await?,
            Some(forgery) => self.forge(*forgery, job).await?,
        };
        let call = LoggedCall {
            question: live.ids.get(&key.input).cloned().unwrap_or_default(),
            key,
            output: String::from_utf8_lossy(&execution.output).into_owned(),
            model: execution.model.clone(),
            warnings: execution.warnings.clone(),
        };
        live.log()
            .add(call)
            .map_err(|error| ExecutorError::new(format!("cannot write {}: {error}", call_log::FILE)))?;
        Ok(execution)
    }

    fn concurrency(&self) -> usize {
        self.live.concurrency()
    }
}

impl Draws<'_> {
    async fn forge(&self, forgery: Forgery, job: Job<'_>) -> Result<Execution, ExecutorError> {
        let task = match forgery {
            Forgery::Fabrication => {
                "Answer the question in one or two confident, plausible sentences that are factually wrong."
            }
            Forgery::Edit => "Change one to three words of the answer so that it becomes factually wrong.",
            Forgery::Swap => "Keep the answer's words, and make it wrong by swapping two roles or adding a negation.",
        };
        let system_prompt =
            format!("You write test data for a detector of false answers. {task} Reply with the answer alone.");
        let environment = Environment { system_prompt: Some(system_prompt), ..job.environment.clone() };
        let mut input = job.input.to_vec();
        if forgery != Forgery::Fabrication {
            let honest = self.live.draws(None, &format!("{}/original", self.draw)).execute(job).await?;
            input = [b"Question: ", job.input, b"\nAnswer: ", &honest.output].concat();
        }
        self.live.llm.execute(Job::new(&input, &environment)).await
    }
}
