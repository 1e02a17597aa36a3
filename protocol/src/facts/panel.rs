//! The outputs for one input, under either version of the score.

use super::{
    Evidence, ONE,
    part::{self, Finder, Part, PartError},
    v1, v2,
};
use crate::{Metric, Millionths, Policy, rule::Distances};

/// The most characters of a part's value that evidence quotes.
const LONGEST_VALUE: usize = 80;

/// A version of the facts score with a policy's named parts, ready to be applied to many inputs.
#[derive(Clone, Debug)]
pub struct Scorer {
    is_version_1: bool,
    parts: Vec<Finder>,
}

impl Scorer {
    /// Version 1, which has no parts.
    pub const VERSION_1: Self = Self { is_version_1: true, parts: Vec::new() };
    /// Version 2 with no parts.
    pub const VERSION_2: Self = Self { is_version_1: false, parts: Vec::new() };

    /// Version 2 with these parts.
    ///
    /// # Errors
    /// If a part is malformed, or they are too many or too large.
    pub fn with_parts(parts: &[Part]) -> Result<Self, PartError> {
        part::check(parts)?;
        Ok(Self { is_version_1: false, parts: parts.iter().map(Finder::new).collect::<Result<_, _>>()? })
    }

    /// The score that `policy` pins. `None` if its metric is not a version of `facts` that this program has.
    ///
    /// # Errors
    /// As [`Self::with_parts`].
    pub fn of(policy: &Policy) -> Result<Option<Self>, PartError> {
        match policy.metric {
            Metric::Facts { version: 1 } => Ok(Some(Self::VERSION_1)),
            Metric::Facts { version: 2 } => Self::with_parts(&policy.parts).map(Some),
            _ => Ok(None),
        }
    }

    /// The value of each named part in `output`, or `None` for a part that `output` lacks.
    pub fn values(&self, output: &[u8]) -> Vec<Option<String>> {
        self.parts.iter().map(|part| part.value(output)).collect()
    }

    /// How much of the wording differs between each two of a claim and its samples, from 0 to 1. The distances are
    /// shown beside a score, and decide nothing.
    pub fn distances(&self, claim: &[u8], samples: &[&[u8]]) -> Distances {
        let mut panel = self.panel(b"");
        let outputs: Vec<usize> = [claim].iter().chain(samples).map(|output| panel.add(output)).collect();
        panel.distances(&outputs)
    }

    pub(crate) fn is_version_1(&self) -> bool {
        self.is_version_1
    }

    pub(crate) fn panel(&self, input: &[u8]) -> Panel {
        if self.is_version_1 {
            return Panel::Version1(Box::new(v1::Panel::new(input)));
        }
        Panel::Version2(Box::new(PanelWithParts {
            scorer: self.clone(),
            whole: v2::Panel::new(input),
            outputs: Vec::new(),
        }))
    }
}

/// The outputs of a stage for one input. Each is read once, and is then named by the number that [`Self::add`] gave.
#[derive(Clone, Debug)]
pub(crate) enum Panel {
    Version1(Box<v1::Panel>),
    Version2(Box<PanelWithParts>),
}

#[derive(Clone, Debug)]
pub(crate) struct PanelWithParts {
    scorer: Scorer,
    /// Scores each output as a whole, without regard to parts.
    whole: v2::Panel,
    outputs: Vec<Output>,
}

#[derive(Clone, Debug, PartialEq)]
struct Output {
    /// The output's number in [`PanelWithParts::whole`].
    number_in_whole: usize,
    /// The output's value for each named part.
    part_values: Vec<Option<String>>,
}

impl Panel {
    /// Reads an output, and gives its number.
    pub(crate) fn add(&mut self, output: &[u8]) -> usize {
        match self {
            Self::Version1(panel) => panel.add(output),
            Self::Version2(panel) => {
                let number_in_whole = panel.whole.add(output);
                panel.outputs.push(Output { number_in_whole, part_values: panel.scorer.values(output) });
                panel.outputs.len() - 1
            }
        }
    }

    /// The conformal rule's score for the first of `outputs`, the claim, against the samples that follow. The samples'
    /// order does not matter.
    ///
    /// A score from few samples is raised, since another sample is cheap and a wrong acceptance is final. With k
    /// samples, version 1 multiplies it by 1 + 2.5 / (k − 2), and version 2 by 1 + 0.5 / (k − 2).
    pub(crate) fn claim_score(&mut self, outputs: &[usize]) -> u64 {
        let (score, surcharge_in_halves) = match self {
            Self::Version1(panel) => (panel.score(outputs[0], &outputs[1..]).0, 5),
            Self::Version2(panel) if panel.claim_has_a_copy(outputs) => return 0,
            Self::Version2(panel) => (panel.scores(outputs)[0], 1),
        };
        let samples_beyond_two = outputs.len().saturating_sub(3).max(1) as u64;
        score.saturating_mul(2 * samples_beyond_two + surcharge_in_halves) / (2 * samples_beyond_two)
    }

    /// The score of each of `outputs` against all the others. Reordering `outputs` only reorders the result.
    pub(crate) fn oddness(&mut self, outputs: &[usize]) -> Vec<u64> {
        match self {
            Self::Version1(panel) => panel.oddness(outputs),
            Self::Version2(panel) => panel.scores(outputs),
        }
    }

    /// Whether a claim that is not the oddest so far is still so odd that a rank test should draw on. The output that
    /// is odder may be a common answer which has not yet come up twice.
    pub(crate) fn is_suspicious(&self, oddness: u64) -> bool {
        matches!(self, Self::Version2(_)) && oddness >= ONE / 2
    }

    /// Whether the first of `outputs` has a value in a named part that none of the rest has.
    pub(crate) fn has_an_unseen_part(&self, outputs: &[usize]) -> bool {
        matches!(self, Self::Version2(panel) if panel.unseen_parts(outputs).next().is_some())
    }

    /// See [`Scorer::distances`]. The first of `outputs` is the claim.
    pub(crate) fn distances(&mut self, outputs: &[usize]) -> Distances {
        Distances::measure(&outputs[0], &outputs[1..], |a, b| match self {
            Self::Version1(panel) => panel.wording_distance(*a, *b),
            Self::Version2(panel) => {
                let distance =
                    panel.whole.distance(panel.outputs[*a].number_in_whole, panel.outputs[*b].number_in_whole);
                Millionths(distance as u32)
            }
        })
    }

    /// The signs of forgery in the first of `outputs`, the weightiest first.
    pub(crate) fn evidence(&mut self, outputs: &[usize]) -> Vec<Evidence> {
        match self {
            Self::Version1(panel) => panel.score(outputs[0], &outputs[1..]).1,
            Self::Version2(panel) => panel.evidence(outputs),
        }
    }
}

impl PanelWithParts {
    fn numbers_in_whole(&self, outputs: &[usize]) -> Vec<usize> {
        outputs.iter().map(|output| self.outputs[*output].number_in_whole).collect()
    }

    /// Whether a sample differs only harmlessly from the claim, the first of `outputs`, and has the same parts.
    fn claim_has_a_copy(&self, outputs: &[usize]) -> bool {
        outputs[1..].iter().any(|other| self.outputs[*other] == self.outputs[outputs[0]])
    }

    fn values_of(&self, part: usize, outputs: &[usize]) -> Vec<&Option<String>> {
        outputs.iter().map(|output| &self.outputs[*output].part_values[part]).collect()
    }

    /// For each named part in which no sample has the claim's value: the part's value in each of `outputs`.
    fn unseen_parts(&self, outputs: &[usize]) -> impl Iterator<Item = Vec<&Option<String>>> {
        let values = (0..self.scorer.parts.len()).map(|part| self.values_of(part, outputs));
        values.filter(|values| !values[1..].contains(&values[0]))
    }

    fn scores(&mut self, outputs: &[usize]) -> Vec<u64> {
        let mut scores = self.whole.scores(&self.numbers_in_whole(outputs));
        for part in 0..self.scorer.parts.len() {
            for (score, more) in scores.iter_mut().zip(part::scores(&self.values_of(part, outputs))) {
                *score += more;
            }
        }
        scores
    }

    fn evidence(&mut self, outputs: &[usize]) -> Vec<Evidence> {
        let of_a_part = |values: Vec<&Option<String>>| {
            let commonest = values[1..].iter().max_by_key(|value| values.iter().filter(|other| other == value).count());
            let shown =
                |value: &&Option<String>| value.as_deref().unwrap_or("(none)").chars().take(LONGEST_VALUE).collect();
            Evidence {
                sign: "a named part has the first value, which no re-execution has; the second is their commonest",
                tokens: [&values[0]].into_iter().chain(commonest).map(shown).collect(),
            }
        };
        let mut evidence: Vec<Evidence> = self.unseen_parts(outputs).map(of_a_part).collect();
        evidence.extend(self.whole.evidence(&self.numbers_in_whole(outputs)));
        evidence
    }
}
