//! The questions of a run, and where stage 1's answers to them come from.

use std::{collections::HashMap, path::Path};

use async_trait::async_trait;
use eyre::{Result, ensure};
use harness::{
    executor::{
        Execution, Executor, ExecutorError, Job, Origin,
        replay::{Forgery, Replay},
    },
    pipeline::{self, Question},
    protocol::{Environment, Policy},
};
use reprove_analysis::{
    input::{InputError, TextFile},
    results::DataFile,
};

use super::Plan;

pub(super) struct Answers {
    /// Never empty.
    pub(super) questions: Vec<Question>,
    pub(super) dataset_file: Option<DataFile>,
    pub(super) replay_file: Option<DataFile>,
    pub(super) environment: Environment,
    replay: Replay,
    seed: u64,
}

impl Answers {
    pub(super) fn open(plan: &Plan) -> Result<Self> {
        let dataset = read_or(plan.dataset.as_deref(), pipeline::sample_dataset)?;
        let recorded = read_or(plan.replay.as_deref(), pipeline::sample_replay)?;
        let replay = Replay::parse(&recorded)?;
        ensure!(!replay.recordings().is_empty(), "{} has no questions", recorded.name());

        let mut questions = with_answers(pipeline::parse_dataset(&dataset)?, &replay);
        let mut dataset_file = Some(describe(&dataset));
        if plan.dataset.is_none() && questions.len() < replay.recordings().len() {
            let without_paragraphs = replay.recordings().iter().map(|recording| Question {
                id: recording.id.clone(),
                text: recording.input.clone(),
                paragraphs: Vec::new(),
            });
            (questions, dataset_file) = (without_paragraphs.collect(), None);
        }
        ensure!(
            !questions.is_empty(),
            "{} has answers to none of the questions in {}; give their answers with --replay",
            recorded.name(),
            dataset.name()
        );
        let (replay_file, environment) = (Some(describe(&recorded)), Environment::default());
        Ok(Self { questions, dataset_file, replay_file, environment, replay, seed: plan.seed })
    }

    pub(super) fn origin(&self) -> Origin {
        Origin::Replayed
    }

    /// `policy` with stage 1's environment pinned.
    pub(super) fn pin(&self, mut policy: Policy) -> Policy {
        policy.environment = self.environment.clone();
        policy
    }

    /// Whether `count` honest answers to `question`, or forgeries of it, are to be had in one trial.
    pub(super) fn has(&self, question: &Question, forgery: Option<Forgery>, count: usize) -> bool {
        let recording = self.replay.find(question.text.as_bytes());
        recording.map_or(0, |recording| recording.outputs(forgery).len()) >= count
    }

    /// Stage 1, or a forger, for one trial. Trials with different `draw` names get independent answers.
    pub(super) fn stage(&self, forgery: Option<Forgery>, draw: &str) -> AnswerStage<'_> {
        let executor = Box::new(self.replay.draws(forgery, format!("{}/{draw}", self.seed)));
        AnswerStage { executor, environment: &self.environment, taken: 0 }
    }
}

/// Stage 1 within one trial. What the recorder has taken, the challenger does not get again.
pub(super) struct AnswerStage<'a> {
    executor: Box<dyn Executor + 'a>,
    environment: &'a Environment,
    taken: usize,
}

impl AnswerStage<'_> {
    pub(super) async fn take(&mut self, input: &str, count: usize) -> Result<Vec<Execution>, ExecutorError> {
        let executions = self.sample(Job::new(input.as_bytes(), self.environment), count).await?;
        self.taken += count;
        Ok(executions)
    }

    pub(super) async fn take_one(&mut self, input: &str) -> Result<Execution, ExecutorError> {
        Ok(self.take(input, 1).await?.pop().unwrap_or_default())
    }
}

#[async_trait]
impl Executor for AnswerStage<'_> {
    async fn execute(&self, job: Job<'_>) -> Result<Execution, ExecutorError> {
        self.executor.execute(Job { index: self.taken + job.index, ..job }).await
    }

    fn origin(&self) -> Origin {
        self.executor.origin()
    }

    fn concurrency(&self) -> usize {
        self.executor.concurrency()
    }
}

fn read_or(path: Option<&Path>, built_in: fn() -> TextFile) -> Result<TextFile, InputError> {
    path.map_or_else(|| Ok(built_in()), TextFile::read)
}

/// The questions that `replay` has answers to, in the data set's order and once each.
fn with_answers(questions: Vec<Question>, replay: &Replay) -> Vec<Question> {
    let mut unmatched: HashMap<&str, &str> = replay.recordings().iter().map(|r| (r.input.trim(), &*r.input)).collect();
    let answered = questions.into_iter().filter_map(|question| {
        let text = unmatched.remove(question.text.trim())?.to_owned();
        Some(Question { text, ..question })
    });
    answered.collect()
}

/// A file by its hash and the last two parts of its path, since results are shared and a user's folders are not.
fn describe(file: &TextFile) -> DataFile {
    let parts: Vec<&str> = file.name().split('/').collect();
    DataFile { name: parts[parts.len().saturating_sub(2)..].join("/"), sha256: file.digest().hex() }
}
