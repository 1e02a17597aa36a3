//! The questions of a run, and where stage 1's answers to them come from.

use std::{
    collections::{HashMap, HashSet},
    path::Path,
};

use async_trait::async_trait;
use eyre::{Result, ensure};
use reprove::{
    executor::{
        Execution, Executor, ExecutorError, Job, Origin,
        replay::{Forgery, Replay},
    },
    protocol::{Environment, Policy},
};
use reprove_analysis::{
    input::{InputError, TextFile},
    results::DataFile,
};

use super::{AnswerSource, Plan, live::Live};
use crate::pipeline::{self, Question};

pub(super) struct Answers {
    /// Never empty.
    pub(super) questions: Vec<Question>,
    pub(super) dataset_file: Option<DataFile>,
    pub(super) replay_file: Option<DataFile>,
    /// Another model's recorded answers to the same questions.
    pub(super) other_model: Option<(DataFile, Replay)>,
    pub(super) environment: Environment,
    source: Source,
}

enum Source {
    Replayed { replay: Replay, seed: u64 },
    Live(Box<Live>),
}

/// What one trial draws for its question.
#[derive(Clone, Copy)]
pub(super) struct Needs {
    pub(super) samples: usize,
    pub(super) forgeries: Option<(Forgery, usize)>,
}

/// An experiment's trials, which go round the questions that can support them.
pub(super) struct Schedule {
    /// Never empty.
    pub(super) questions: Vec<Question>,
    pub(super) trials: usize,
    /// A note on the questions that cannot.
    pub(super) left_out: Option<String>,
}

impl Schedule {
    pub(super) fn question(&self, trial: usize) -> &Question {
        &self.questions[trial % self.questions.len()]
    }

    /// How often a trial's question has come up before.
    pub(super) fn round(&self, trial: usize) -> usize {
        trial / self.questions.len()
    }
}

impl Answers {
    pub(super) fn open(plan: &Plan) -> Result<Self> {
        let dataset = read_or(plan.dataset.as_deref(), pipeline::sample_dataset)?;
        let questions = pipeline::parse_dataset(&dataset)?;
        ensure!(!questions.is_empty(), "{} has no questions", dataset.name());
        let dataset_file = Some(describe(&dataset));

        let has_other = plan.other_replay.is_some() || matches!(plan.answers, AnswerSource::Replayed(None));
        let other =
            has_other.then(|| read_or(plan.other_replay.as_deref(), pipeline::sample_other_model)).transpose()?;
        let other_model = other.map(|file| Replay::parse(&file).map(|replay| (describe(&file), replay))).transpose()?;

        let path = match &plan.answers {
            AnswerSource::Replayed(path) => path,
            AnswerSource::Live { spec, options, environment } => {
                let environment = Environment { model: Some(spec.to_string()), ..environment.clone() };
                let live = Live::open(spec, (**options).clone(), &environment, &questions, &plan.out)?;
                let source = Source::Live(Box::new(live));
                return Ok(Self {
                    questions: distinct(questions),
                    dataset_file,
                    replay_file: None,
                    other_model,
                    environment,
                    source,
                });
            }
        };
        let recorded = read_or(path.as_deref(), pipeline::sample_replay)?;
        let replay = Replay::parse(&recorded)?;
        ensure!(!replay.recordings().is_empty(), "{} has no questions", recorded.name());
        let (questions, dataset_file) = match with_answers(questions, &replay) {
            some if plan.dataset.is_none() && some.len() < replay.recordings().len() => {
                (without_paragraphs(&replay), None)
            }
            answered => (answered, dataset_file),
        };
        ensure!(
            !questions.is_empty(),
            "{} has answers to none of the questions in {}; give their answers with --replay, or a model with --llm",
            recorded.name(),
            dataset.name()
        );
        let (replay_file, source) = (Some(describe(&recorded)), Source::Replayed { replay, seed: plan.seed });
        Ok(Self { questions, dataset_file, replay_file, other_model, environment: Environment::default(), source })
    }

    pub(super) fn origin(&self) -> Origin {
        if self.live().is_some() { Origin::Live } else { Origin::Replayed }
    }

    pub(super) fn live(&self) -> Option<&Live> {
        if let Source::Live(live) = &self.source { Some(live) } else { None }
    }

    pub(super) fn of_other_model(&self, question: &Question) -> &[String] {
        let recording = self.other_model.as_ref().and_then(|(_, replay)| replay.find(question.text.as_bytes()));
        recording.map_or(&[], |recording| &recording.samples)
    }

    /// `policy` with stage 1's environment pinned.
    pub(super) fn pin(&self, mut policy: Policy) -> Policy {
        policy.environment = self.environment.clone();
        policy
    }

    /// Leaves out the questions with too few recorded answers, since none is ever used twice in a trial. Without a
    /// number of `trials`, there is one for each of the rest.
    pub(super) fn schedule(&self, experiment: &str, needs: Needs, trials: Option<usize>) -> Result<Schedule> {
        let Needs { samples, forgeries } = needs;
        let has_enough = |question: &&Question| match &self.source {
            Source::Live(_) => true,
            Source::Replayed { replay, .. } => replay.find(question.text.as_bytes()).is_some_and(|recording| {
                recording.samples.len() >= samples
                    && forgeries.is_none_or(|(forgery, count)| recording.outputs(Some(forgery)).len() >= count)
            }),
        };
        let questions: Vec<Question> = self.questions.iter().filter(has_enough).cloned().collect();

        let forgeries = forgeries.map(|(forgery, count)| format!(" and {count} of kind {forgery}")).unwrap_or_default();
        let needs = format!("{experiment} needs {samples} honest samples{forgeries} for each question");
        ensure!(!questions.is_empty(), "{needs}, and no question has that many");
        let left_out = self.questions.len() - questions.len();
        let left_out = (left_out > 0).then(|| format!("{needs}; {left_out} with fewer were left out"));
        Ok(Schedule { trials: trials.unwrap_or(questions.len()), questions, left_out })
    }

    /// Stage 1, or a forger, for one trial. `draw` starts with the experiment's name and a slash, and trials with
    /// different ones get independent answers.
    pub(super) fn stage(&self, forgery: Option<Forgery>, draw: &str) -> AnswerStage<'_> {
        let executor: Box<dyn Executor> = match &self.source {
            Source::Replayed { replay, seed } => Box::new(replay.draws(forgery, format!("{seed}/{draw}"))),
            Source::Live(live) => Box::new(live.draws(forgery, draw)),
        };
        AnswerStage { executor, environment: &self.environment, taken: 0 }
    }

    /// Saves a live run's samples, now that `experiments` have all run to their end.
    pub(super) fn finish(&self, experiments: Vec<String>) -> Result<()> {
        self.live().map_or(Ok(()), |live| live.finish(experiments))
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

    /// As many as there are, if that is fewer than `most`.
    pub(super) async fn take_up_to(&mut self, input: &str, most: usize) -> Result<Vec<Execution>, ExecutorError> {
        let available = self.available(Job::new(input.as_bytes(), self.environment));
        self.take(input, available.unwrap_or(most).min(most)).await
    }

    /// Sets aside the first answer, for a caller that executes the stage itself.
    pub(super) fn skip_one(mut self) -> Self {
        self.taken += 1;
        self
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

    fn available(&self, job: Job<'_>) -> Option<usize> {
        self.executor.available(Job { index: self.taken + job.index, ..job })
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

/// A question that is asked twice would count as two independent ones.
fn distinct(mut questions: Vec<Question>) -> Vec<Question> {
    let mut seen = HashSet::new();
    questions.retain(|question| seen.insert(question.text.clone()));
    questions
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

fn without_paragraphs(replay: &Replay) -> Vec<Question> {
    let recordings = replay.recordings().iter();
    recordings.map(|r| Question { id: r.id.clone(), text: r.input.clone(), paragraphs: Vec::new() }).collect()
}

/// A file by its hash and the last two parts of its path, since results are shared and a user's folders are not.
fn describe(file: &TextFile) -> DataFile {
    let parts: Vec<&str> = file.name().split('/').collect();
    DataFile { name: parts[parts.len().saturating_sub(2)..].join("/"), sha256: file.digest().hex() }
}
