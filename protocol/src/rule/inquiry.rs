//! Applies the conformal rule or the rank test to one claim. [`Inquiry`] defines the terms and lists the steps.

use super::{Decision, Distances, Rule, RuleError};
use crate::{
    Millionths,
    facts::{Evidence, Panel, Scorer},
};

/// How many re-executions are drawn before a claim is first scored. An e-value reads as many.
pub const FIRST_LOOK: usize = 3;
/// The score of a claim before any look at the claim has counted. No real score is this high.
pub(super) const NO_SCORE: Millionths = Millionths(u32::MAX);

/// The test of one claim under the conformal rule or the rank test, which both read the facts score.
///
/// Re-execute the stage [`Self::wanted`] times and pass each output to [`Self::add`]. Repeat until nothing is wanted,
/// and then read [`Self::decision`].
///
/// # Terms
///
/// - A *look* compares the claim with the re-executions drawn so far. The first look comes after [`FIRST_LOOK`]
///   re-executions, and another look after each further one.
/// - The *horizon* is the most re-executions that the inquiry may draw: the rule's k, or fewer if fewer are available.
///   A look before the horizon can accept the claim, but only the look at the horizon can reject it.
/// - An output's *oddness* is its facts score against all the other outputs. Among "Paris", "Paris", "Paris" and
///   "Lyon", "Lyon" is the oddest.
///
/// # The conformal rule
///
/// 1. Take the threshold that was calibrated for the horizon.
/// 2. At each look, score the claim, and keep the lowest score so far.
/// 3. Accept as soon as the lowest score is at most the threshold.
/// 4. Reject if the lowest score is still above the threshold at the horizon.
///
/// # The rank test
///
/// 1. Work out how many ranks to reject: ⌊α(horizon + 1)⌋. With α = 0.05 and a horizon of 19, that is only rank 1.
/// 2. At each look, rank the claim and the re-executions by oddness. The oddest has rank 1, and ties favour the claim.
/// 3. Accept early if the claim's rank is not a rejected one. Under version 2 of the score, a test that rejects any
///    rank also needs the claim's oddness to be below 0.5.
/// 4. At the horizon, reject if the claim's rank is a rejected one, and otherwise accept.
#[derive(Clone, Debug)]
pub struct Inquiry {
    /// Holds the outputs and scores them.
    panel: Panel,
    /// The numbers that `panel` gave to the claim and then to each re-execution.
    outputs: Vec<usize>,
    test: Test,
    /// The most re-executions that the inquiry may draw.
    horizon: usize,
    /// The threshold, and the claim's score so far.
    decision: Decision,
    /// How many of `outputs` there were at the look that gave the decision's score.
    deciding_outputs: usize,
    /// The signs of forgery at the look that gave the decision's score. Empty until the inquiry is over.
    evidence: Vec<Evidence>,
    /// Whether a look has accepted the claim, so that no further re-execution is needed.
    is_accepted: bool,
}

#[derive(Clone, Copy, Debug)]
enum Test {
    /// Holds the claim's lowest score against a calibrated threshold.
    Conformal,
    /// Rejects a claim whose rank by oddness is from 1 to `rejected_ranks`.
    Rank { rejected_ranks: usize },
}

impl Inquiry {
    /// [`Self::with_scorer`] under version 1 of the score.
    ///
    /// # Errors
    /// As [`Self::with_scorer`].
    pub fn new(rule: &Rule, input: &[u8], claim: &[u8], available: usize) -> Result<Self, RuleError> {
        Self::with_scorer(&Scorer::VERSION_1, rule, input, claim, available)
    }

    /// Begins an inquiry that can draw up to `available` re-executions. `available` must not depend on their outputs.
    ///
    /// # Errors
    /// If the rule is invalid or is one of the paper's, or too few re-executions are available for a first look.
    pub fn with_scorer(
        scorer: &Scorer,
        rule: &Rule,
        input: &[u8],
        claim: &[u8],
        available: usize,
    ) -> Result<Self, RuleError> {
        rule.validate()?;
        let horizon = rule.k().min(available);
        let later_looks =
            horizon.checked_sub(FIRST_LOOK).ok_or(RuleError::TooFewSamples { needed: FIRST_LOOK, got: available })?;
        let (test, threshold) = match rule {
            // There is a threshold for each horizon, and the first is for a horizon of `FIRST_LOOK`.
            Rule::Conformal { thresholds, .. } => (Test::Conformal, thresholds[later_looks]),
            Rule::Rank { alpha, .. } => {
                let rejected_ranks = rejected_ranks(*alpha, horizon);
                // The score counts the re-executions that are less odd than the claim. A claim of rank 1 scores
                // `horizon`, a claim of rank 2 scores one less, and so on.
                (Test::Rank { rejected_ranks }, count_as_score(horizon - rejected_ranks))
            }
            _ => return Err(RuleError::Parameter("this rule reads distances, and not facts".to_owned())),
        };
        let mut panel = scorer.panel(input);
        let outputs = vec![panel.add(claim)];
        let decision = Decision { score: NO_SCORE, threshold };
        Ok(Self {
            panel,
            outputs,
            test,
            horizon,
            decision,
            deciding_outputs: 0,
            evidence: Vec::new(),
            is_accepted: false,
        })
    }

    /// How many more re-executions to add before the claim can next be scored. 0 means that the inquiry is over.
    pub fn wanted(&self) -> usize {
        if self.is_over() { 0 } else { FIRST_LOOK.saturating_sub(self.drawn()).max(1) }
    }

    /// Takes the output of the next re-execution, and scores the claim if a look is due. Once the inquiry is over,
    /// `sample` is ignored.
    pub fn add(&mut self, sample: &[u8]) {
        if self.is_over() {
            return;
        }
        self.outputs.push(self.panel.add(sample));
        if !self.is_look_due() {
            return;
        }
        match self.test {
            Test::Conformal => self.apply_conformal_rule(),
            Test::Rank { rejected_ranks } => self.apply_rank_test(rejected_ranks),
        }
        if self.is_over() {
            self.evidence = self.panel.evidence(&self.outputs[..self.deciding_outputs]);
        }
    }

    /// How many re-executions have been added.
    fn drawn(&self) -> usize {
        self.outputs.len() - 1
    }

    fn is_over(&self) -> bool {
        self.is_accepted || self.drawn() >= self.horizon
    }

    /// Whether to score the claim after the latest re-execution. While a named part of the claim has a value that
    /// no re-execution has, the inquiry draws on without a look, up to the horizon.
    fn is_look_due(&self) -> bool {
        if self.drawn() < FIRST_LOOK {
            return false;
        }
        self.drawn() >= self.horizon || !self.panel.has_an_unseen_part(&self.outputs)
    }

    /// One look under the conformal rule: keeps the claim's lowest score, and accepts if that is within the
    /// threshold.
    fn apply_conformal_rule(&mut self) {
        let score = conformal_score(&mut self.panel, &self.outputs);
        if score < self.decision.score {
            self.decision.score = score;
            self.deciding_outputs = self.outputs.len();
        }
        self.is_accepted = self.decision.score <= self.decision.threshold;
    }

    /// One look under the rank test: ranks the claim by oddness, and accepts if the rank is not a rejected one.
    ///
    /// Only the look at the horizon can reject, so the earlier looks do not raise the rate of false accusation.
    fn apply_rank_test(&mut self, rejected_ranks: usize) {
        let oddness = self.panel.oddness(&self.outputs);
        let claim_oddness = oddness[0];
        let less_odd = oddness.iter().filter(|other| **other < claim_oddness).count();
        self.decision.score = count_as_score(less_odd);
        self.deciding_outputs = self.outputs.len();

        let claim_rank = self.outputs.len() - less_odd;
        let may_be_rejected_later = rejected_ranks > 0 && self.panel.is_suspicious(claim_oddness);
        self.is_accepted = claim_rank > rejected_ranks && !may_be_rejected_later;
    }

    /// The decision, once [`Self::wanted`] is 0. Under the conformal rule the score is the claim's lowest at any
    /// look. Under the rank test the score is the number of re-executions that are less odd than the claim.
    pub fn decision(&self) -> Decision {
        self.decision
    }

    /// [`Scorer::distances`] among the claim and the re-executions so far, without parsing the outputs again.
    pub fn distances(&mut self) -> Distances {
        self.panel.distances(&self.outputs)
    }

    /// The signs of forgery behind the decision's score, once [`Self::wanted`] is 0.
    pub fn evidence(&self) -> &[Evidence] {
        &self.evidence
    }

    /// A warning, if this is a rank test whose horizon is too short to reject any claim at the rule's α.
    pub fn caveat(&self) -> Option<String> {
        matches!(self.test, Test::Rank { rejected_ranks: 0 }).then(|| {
            let n = self.horizon;
            format!(
                "with {n} samples the rank test's level cannot go below 1/{}, so at this α it rejects nothing",
                n + 1
            )
        })
    }
}

/// The conformal rule's score at one look. `outputs` are the claim and then the re-executions so far.
pub(super) fn conformal_score(panel: &mut Panel, outputs: &[usize]) -> Millionths {
    Millionths(u32::try_from(panel.claim_score(outputs)).unwrap_or(NO_SCORE.0 - 1))
}

/// ⌊α(k + 1)⌋: how many ranks, from the oddest down, a test at level α may reject among a claim and k re-executions.
pub(crate) fn rejected_ranks(alpha: Millionths, k: usize) -> usize {
    alpha.0 as usize * (k + 1) / Millionths::ONE.0 as usize
}

/// A number of re-executions in the unit of a [`Decision`]: 3 becomes 3.000000.
fn count_as_score(number: usize) -> Millionths {
    Millionths(number as u32 * Millionths::ONE.0)
}
