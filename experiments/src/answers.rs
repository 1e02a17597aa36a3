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
    /// The run's questions. There is at least one.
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

/// An experiment's trials. They cycle through the questions that have enough answers.
pub(super) struct Schedule {
    /// The questions that have enough answers. There is at least one.
    pub(super) questions: Vec<Question>,
    pub(super) trials: usize,
    /// A note that says how many questions were left out for having too few answers, if any were.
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

        let other_model = read_other_model(plan)?;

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
        let answered = with_answers(questions, &replay);
        // A replay file that goes beyond the built-in data set brings its own questions, which have no paragraphs.
        let uses_replay_questions = plan.dataset.is_none() && answered.len() < replay.recordings().len();
        let questions = if uses_replay_questions { without_paragraphs(&replay) } else { answered };
        let dataset_file = if uses_replay_questions { None } else { dataset_file };
        ensure!(
            !questions.is_empty(),
            "{} has answers to none of the questions in {}; give their answers with --replay, or a model with --llm",
            recorded.name(),
            dataset.name()
        );
        let replay_file = Some(describe(&recorded));
        let source = Source::Replayed { replay, seed: plan.seed };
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

    /// Schedules an experiment's trials. A question with too few recorded answers is left out, since a trial never uses
    /// an answer twice. If `trials` is `None`, each remaining question gets one trial.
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
        let lacking = self.questions.len() - questions.len();
        let left_out = (lacking > 0).then(|| format!("{needs}; {lacking} with fewer were left out"));
        Ok(Schedule { trials: trials.unwrap_or(questions.len()), questions, left_out })
    }

    /// Stage 1 for one trial, or a forger if `forgery` is given.
    ///
    /// `draw` names the trial's sequence of answers, and starts with the experiment's name and a slash, as in `d2/0`.
    /// Trials with different draws get independent answers.
    pub(super) fn stage(&self, forgery: Option<Forgery>, draw: &str) -> AnswerStage<'_> {
        let executor: Box<dyn Executor> = match &self.source {
            Source::Replayed { replay, seed } => Box::new(replay.draws(forgery, format!("{seed}/{draw}"))),
            Source::Live(live) => Box::new(live.draws(forgery, draw)),
        };
        AnswerStage { executor, environment: &self.environment, taken: 0 }
    }

    /// Saves a live run's samples. Call this once `experiments` have all run to their end.
    pub(super) fn finish(&self, experiments: Vec<String>) -> Result<()> {
        self.live().map_or(Ok(()), |live| live.finish(experiments))
    }
}

/// Stage 1 within one trial. The challenger never gets an answer that the recorder has already taken.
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

    /// Takes `most` answers, or all that are left if there are fewer.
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

/// The other model's answers: the file in the plan, or the built-in ones if stage 1's answers are built in too.
fn read_other_model(plan: &Plan) -> Result<Option<(DataFile, Replay)>, InputError> {
    let file = match (&plan.other_replay, &plan.answers) {
        (Some(path), _) => TextFile::read(path)?,
        (None, AnswerSource::Replayed(None)) => pipeline::sample_other_model(),
        (None, _) => return Ok(None),
    };
    let replay = Replay::parse(&file)?;
    Ok(Some((describe(&file), replay)))
}

fn read_or(path: Option<&Path>, built_in: fn() -> TextFile) -> Result<TextFile, InputError> {
    path.map_or_else(|| Ok(built_in()), TextFile::read)
}

/// Drops repeated questions, since one that is asked twice would count as two independent ones.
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

/// Names a file by its hash and the last two parts of its path. The rest is left out because results are shared.
fn describe(file: &TextFile) -> DataFile {
    let parts: Vec<&str> = file.name().split('/').collect();
    DataFile { name: parts[parts.len().saturating_sub(2)..].join("/"), sha256: file.digest().hex() }
}
