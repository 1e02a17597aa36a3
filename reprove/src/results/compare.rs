//! The results of a comparison of two endpoints.

use std::{
    collections::{BTreeMap, BTreeSet},
    fmt,
};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Answers;
use crate::{
    audit::Power,
    challenge::Basis,
    compare::{CompareError, Comparison},
    executor::Origin,
};

/// Whether a candidate endpoint answers like a reference.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct CompareResult {
    /// What the comparison found.
    pub verdict: CompareVerdict,
    /// The endpoint that is trusted to be the model.
    pub reference: ComparedSide,
    /// The endpoint that was tested.
    pub candidate: ComparedSide,
    /// The kind of test that the verdict rests on.
    pub basis: Basis,
    /// The evidence of a difference, over all the compared prompts. It starts at 1, and 1/`alpha` is enough.
    pub e_value: f64,
    /// The most often that a candidate which answers exactly like the reference is said to differ.
    pub alpha: f64,
    /// The seed that picked the prompts and their order.
    pub seed: u64,
    /// What the comparison would probably have caught. Null unless it found no difference by re-execution.
    pub power: Option<Power>,
    /// The prompts that were compared, in order.
    pub prompts: Vec<ComparedPrompt>,
    /// How many prompts were left out through no fault of the candidate, by reason.
    pub left_out: BTreeMap<String, usize>,
    /// How many prompts could not be compared, by reason. With any, no candidate is cleared.
    pub failures: BTreeMap<String, usize>,
    /// How many of the compared prompts each warning applies to.
    pub warnings: BTreeMap<String, usize>,
    /// How many of the answers an interrupted comparison had got already.
    pub resumed: usize,
    /// Whether the same comparison, run again, goes on from here and tries the failed prompts again.
    pub can_resume: bool,
    /// What the comparison set out to do.
    pub plan: ComparePlan,
}

/// What a comparison found.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum CompareVerdict {
    /// The candidate does not answer like the reference.
    Differs,
    /// The candidate's answers were as the reference might have given them.
    NoDifferenceFound,
    /// No difference was found, but some prompts failed, or too few were compared to find one.
    Incomplete,
}

/// One endpoint of a comparison.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct ComparedSide {
    /// The model that was asked for, and the host that was asked.
    pub name: String,
    /// Whether the answers were live or replayed from a file.
    pub origin: Origin,
    /// The models that answered, as they named themselves.
    pub models: BTreeSet<String>,
    /// How many calls the endpoint answered, those of an interrupted comparison included.
    pub calls: usize,
}

/// The candidate's answer to one prompt, held against the reference.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct ComparedPrompt {
    /// The line of the file on which the prompt starts. In a list of strings, its position from 1.
    pub line: usize,
    /// Whether the candidate's answer was unusual among the reference's. Now and then that happens by chance.
    pub stands_out: bool,
    /// The evidence of this prompt alone.
    pub e_value: f64,
    /// The evidence of this prompt and of those before it.
    pub e_value_so_far: f64,
    /// How often the reference was called for this prompt.
    pub calls: usize,
    /// The candidate's answer as the claim, and the reference's answers as the samples.
    pub answers: Answers,
}

/// The most that a comparison will ask. A call that fails and is tried again counts once.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct ComparePlan {
    /// Where the prompts come from.
    pub source: String,
    /// How many of the prompts can be put to both sides.
    pub usable: usize,
    /// The most prompts that will be asked.
    pub most_prompts: usize,
    /// The most calls to the candidate.
    pub most_candidate_calls: usize,
    /// The most calls to the reference. Null under the likelihood test, where that depends on the answers.
    pub most_reference_calls: Option<usize>,
    /// How many prompts cannot be used, by reason.
    pub left_out: BTreeMap<String, usize>,
}

impl CompareResult {
    /// Whether no difference was found although the evidence is at least halfway there, as a power of ten. More prompts
    /// may well show a difference.
    pub fn is_in_doubt(&self) -> bool {
        self.verdict == CompareVerdict::NoDifferenceFound && self.e_value * self.e_value * self.alpha >= 1.0
    }

    /// Runs `comparison`, or the rest of an interrupted one, and tells `observe` of each prompt that has been compared.
    ///
    /// # Errors
    /// As [`Comparison::plan`], or if a side fails its first call or the state cannot be kept.
    pub async fn of(comparison: &Comparison<'_>, observe: impl FnMut(&ComparedPrompt)) -> Result<Self, CompareError> {
        comparison.run(observe).await
    }
}

impl fmt::Display for CompareVerdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Differs => "differs",
            Self::NoDifferenceFound => "no difference found",
            Self::Incomplete => "incomplete",
        })
    }
}
