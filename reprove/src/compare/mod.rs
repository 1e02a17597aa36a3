//! Tests whether one endpoint answers like another, with no key, home or chain.
//!
//! The *candidate* answers each prompt once. That answer is then tested as an [audit](crate::audit) tests a recorder's
//! claim, with the *reference* making the re-executions.

mod plan;
mod prompts;
mod run;
mod side;
mod state;

use std::{
    io,
    path::{Path, PathBuf},
};

pub use prompts::Prompts;
use reprove_protocol::{
    Environment, Millionths,
    rule::{FIRST_LOOK, RuleError},
};
pub use side::{Role, Side};

use crate::{audit::Audit, challenge::LikelihoodTest, executor::ExecutorError, resume::StateError};

/// Why a comparison came to no result. An error says nothing of the candidate's answers.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each message documents its variant")]
pub enum CompareError {
    #[error("the {role} gives no answer: {cause}")]
    NoAnswer { role: Role, cause: ExecutorError },
    #[error("no prompt can be put to both sides: {0}")]
    NoUsablePrompt(String),
    #[error(
        "even a wholly different candidate would pass on so few prompts; at this α and budget it takes at least {needed}, \
         and there would be {planned}"
    )]
    TooFewPrompts { planned: usize, needed: usize },
    #[error("the budget must allow at least {FIRST_LOOK} answers from the reference to each prompt")]
    SmallBudget,
    #[error("a request body has its own system prompt, temperature and length, so none can be given beside it")]
    SettingsBesideRequests,
    #[error("there is no cache folder to keep the comparison's state in; name a file for it")]
    NoPlaceForState,
    #[error("cannot keep the comparison's state in {}: {cause}", path.display())]
    State { path: PathBuf, cause: io::Error },
    #[error(transparent)]
    Rule(#[from] RuleError),
}

impl From<StateError> for CompareError {
    fn from(StateError { path, cause }: StateError) -> Self {
        Self::State { path, cause }
    }
}

/// A comparison of two endpoints. [`CompareResult::of`](crate::results::CompareResult::of) runs it.
#[derive(Clone)]
#[non_exhaustive]
pub struct Comparison<'a> {
    /// The endpoint that is trusted to be the model.
    pub reference: Side<'a>,
    /// The endpoint that is tested.
    pub candidate: Side<'a>,
    /// What to ask.
    pub prompts: &'a Prompts,
    /// The system prompt, temperature and length that both sides get with a plain prompt.
    pub environment: Environment,
    /// How many prompts to ask. `None` asks 30, and goes on to as many as 100 while the evidence leans towards a difference.
    pub sample: Option<usize>,
    /// The accepted chance of finding a difference where there is none.
    pub alpha: Millionths,
    /// The most answers to one prompt that the reference is asked for.
    pub budget: usize,
    /// If set, the reference says how likely it was to write the candidate's answer, and gives no answers of its own.
    pub likelihood: Option<LikelihoodTest>,
    /// The seed that picks the prompts and their order. `None` draws a random seed.
    pub seed: Option<u64>,
    /// The file in which answers are kept until the comparison is over. `None` means a file in the cache folder.
    pub state: Option<&'a Path>,
}

impl<'a> Comparison<'a> {
    /// The default of [`Self::budget`]. It is below an audit's, since an endpoint that is another model differs on many
    /// prompts, and more prompts then tell more than a long look at one.
    pub const DEFAULT_BUDGET: usize = 39;

    /// A comparison on `prompts` at α = 0.01.
    pub fn new(reference: Side<'a>, candidate: Side<'a>, prompts: &'a Prompts) -> Self {
        Self {
            reference,
            candidate,
            prompts,
            environment: Environment::default(),
            sample: None,
            alpha: Millionths(10_000),
            budget: Self::DEFAULT_BUDGET,
            likelihood: None,
            seed: None,
            state: None,
        }
    }

    /// After how many prompts the comparison may clear the candidate, and the most that it asks.
    fn sample_range(&self) -> (usize, usize) {
        const MOST_BY_DEFAULT: usize = 100;
        self.sample.map_or((Audit::DEFAULT_SAMPLE, MOST_BY_DEFAULT), |sample| (sample, sample))
    }

    fn side(&self, role: Role) -> Side<'a> {
        match role {
            Role::Reference => self.reference,
            Role::Candidate => self.candidate,
        }
    }
}
