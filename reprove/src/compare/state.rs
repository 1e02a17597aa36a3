//! Keeps each answer of a comparison as it comes, so that an interrupted comparison pays for none of them again.

use std::{
    collections::{BTreeSet, HashMap},
    sync::{Mutex, MutexGuard, PoisonError},
};

use async_trait::async_trait;
use reprove_protocol::{Digest, likelihood::Sampler, rule::Bets};
use serde::{Deserialize, Serialize};

use super::{CompareError, Comparison, Role};
use crate::{
    audit::IfEdited,
    executor::{Execution, Executor, ExecutorError, Job, Origin, Scored},
    provision,
    results::ComparedPrompt,
    resume::{Header, StateError, StateFile, seed_or_random},
};

#[derive(Serialize, Deserialize)]
struct Start {
    version: u32,
    /// A digest of the comparison's settings and prompts. The name tells this file from an audit's.
    comparison: String,
    seed: u64,
}

impl Header for Start {
    const FORMAT: &'static str = "comparison state";
    const NAME: &'static str = "a comparison's state";
    const VERSION: u32 = 1;

    fn terms(&self) -> &str {
        &self.comparison
    }
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Line {
    Answer(Answer),
    Judged(Box<Judged>),
}

/// The side that was asked, the question, and the number of the answer from 0.
type Call = (Role, Digest, usize);

#[derive(Clone, Serialize, Deserialize)]
struct Answer {
    call: Call,
    /// Each byte of the output as the character with that number, which keeps any bytes and leaves ASCII readable.
    output: String,
    model: Option<String>,
    warnings: Vec<String>,
}

/// What the test of one prompt gave.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Judged {
    pub(super) question: Digest,
    pub(super) prompt: ComparedPrompt,
    pub(super) bets: Bets,
    pub(super) if_edited: Option<IfEdited>,
    pub(super) warnings: BTreeSet<String>,
}

/// The answers that a comparison has had, in this process or an earlier one.
pub(super) struct Notebook(Mutex<Pages>);

struct Pages {
    file: StateFile,
    answers: HashMap<Call, Answer>,
    /// The first failure to write, which must not pass for a side's failure to answer.
    unwritten: Option<StateError>,
}

/// A comparison at its start, or where it was interrupted.
pub(super) struct Opened {
    pub(super) notebook: Notebook,
    pub(super) seed: u64,
    /// The prompts that have been judged, in order.
    pub(super) judged: Vec<Judged>,
}

impl Comparison<'_> {
    pub(super) fn open_state(&self) -> Result<Opened, CompareError> {
        let terms = self.terms();
        let in_the_cache = || Some(provision::cache()?.join("comparisons").join(format!("{terms}.jsonl")));
        let path = self.state.map(Into::into).or_else(in_the_cache).ok_or(CompareError::NoPlaceForState)?;
        let (mut file, interrupted) = StateFile::open::<Start, Line>(&path, &terms)?;
        let (seed, lines) = match interrupted {
            Some((start, lines)) => (start.seed, lines),
            None => {
                let seed = seed_or_random(self.seed);
                file.append(&Start { version: Start::VERSION, comparison: terms, seed })?;
                (seed, Vec::new())
            }
        };
        let mut answers = HashMap::new();
        let mut judged = Vec::new();
        for line in lines {
            match line {
                Line::Answer(answer) => _ = answers.insert(answer.call, answer),
                Line::Judged(prompt) => judged.push(*prompt),
            }
        }
        Ok(Opened { notebook: Notebook(Mutex::new(Pages { file, answers, unwritten: None })), seed, judged })
    }

    fn terms(&self) -> String {
        let Self { reference, candidate, environment, sample, alpha, budget, likelihood, seed, .. } = self;
        let questions = Vec::from_iter(self.prompts.distinct.iter().map(|prompt| prompt.question));
        let likelihood = likelihood.map(|test| (test.defaults.to_string(), test.alpha));
        let sides = [reference.identity, candidate.identity];
        let terms = serde_json::json!([sides, questions, environment, sample, alpha, budget, likelihood, seed]);
        Digest::of(terms.to_string().as_bytes()).hex()
    }
}

impl Notebook {
    fn pages(&self) -> MutexGuard<'_, Pages> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// How many answers the side `role` has given, and the names of the models that gave them.
    pub(super) fn answers_of(&self, role: Role) -> (usize, BTreeSet<String>) {
        let pages = self.pages();
        let answers = Vec::from_iter(pages.answers.values().filter(|answer| answer.call.0 == role));
        (answers.len(), answers.into_iter().filter_map(|answer| answer.model.clone()).collect())
    }

    pub(super) fn add_judged(&self, judged: &Judged) -> Result<(), StateError> {
        self.pages().file.append(&Line::Judged(Box::new(judged.clone())))
    }

    /// Fails if an answer could not be saved.
    pub(super) fn check_written(&self) -> Result<(), StateError> {
        self.pages().unwritten.take().map_or(Ok(()), Err)
    }

    pub(super) fn remove(self) -> Result<(), StateError> {
        self.0.into_inner().unwrap_or_else(PoisonError::into_inner).file.remove()
    }
}

/// One side's executor for one question, which asks only for the answers that the notebook lacks.
///
/// It reports no departure from a request, since the same fields are left out for both sides.
pub(super) struct Noted<'a> {
    pub(super) executor: &'a dyn Executor,
    pub(super) role: Role,
    pub(super) question: Digest,
    pub(super) notebook: &'a Notebook,
}

#[async_trait]
impl Executor for Noted<'_> {
    async fn execute(&self, job: Job<'_>) -> Result<Execution, ExecutorError> {
        let call = (self.role, self.question, job.index);
        let noted = self.notebook.pages().answers.get(&call).cloned();
        if let Some(Answer { output, model, warnings, .. }) = noted {
            let output = output.chars().map(|character| character as u8).collect();
            return Ok(Execution { output, model, warnings, entropy: None });
        }
        let execution = self.executor.execute(job).await?;
        let output = execution.output.iter().copied().map(char::from).collect();
        let answer = Answer { call, output, model: execution.model.clone(), warnings: execution.warnings.clone() };
        let mut pages = self.notebook.pages();
        if let Err(error) = pages.file.append(&Line::Answer(answer.clone())) {
            pages.unwritten.get_or_insert(error);
        }
        pages.answers.insert(call, answer);
        Ok(execution)
    }

    async fn score(&self, job: Job<'_>, answer: &str, defaults: Sampler) -> Result<Scored, ExecutorError> {
        self.executor.score(job, answer, defaults).await
    }

    fn model(&self) -> Option<&str> {
        self.executor.model()
    }

    fn origin(&self) -> Origin {
        self.executor.origin()
    }

    fn available(&self, job: Job<'_>) -> Option<usize> {
        self.executor.available(job)
    }

    fn concurrency(&self) -> usize {
        self.executor.concurrency()
    }
}
