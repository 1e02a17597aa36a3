//! The two rules that read facts. Both look early, and draw more only while the claim looks odd.

use super::{Decision, Distances, Rule, RuleError};
use crate::{
    Millionths,
    facts::{Evidence, Panel, Scorer},
};

/// The re-executions of a first look, and of an e-value.
pub const FIRST_LOOK: usize = 3;
/// A score that no look can have, and that therefore stands for "no look has counted yet".
pub(super) const NO_SCORE: Millionths = Millionths(u32::MAX);

/// A claim under a conformal or rank rule, between one re-execution and the next.
#[derive(Clone, Debug)]
pub struct Inquiry {
    panel: Panel,
    /// The claim, and then the samples.
    outputs: Vec<usize>,
    test: Test,
    /// The most re-executions that it may have.
    horizon: usize,
    decision: Decision,
    /// How many of `outputs` there were at the look that gave the decision's score.
    deciding_look: usize,
    evidence: Vec<Evidence>,
    is_accepted: bool,
}

#[derive(Clone, Copy, Debug)]
enum Test {
    Conformal,
    /// Rejects a claim that is among this many oddest.
    Rank {
        oddest: usize,
    },
}

impl Inquiry {
    /// [`Self::with_scorer`] under version 1 of the score.
    ///
    /// # Errors
    /// As [`Self::with_scorer`].
    pub fn new(rule: &Rule, input: &[u8], claim: &[u8], available: usize) -> Result<Self, RuleError> {
        Self::with_scorer(&Scorer::VERSION_1, rule, input, claim, available)
    }

    /// Begins an inquiry that can have up to `available` re-executions. That number must not depend on what they say.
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
            Rule::Conformal { thresholds, .. } => (Test::Conformal, thresholds[later_looks]),
            Rule::Rank { alpha, .. } => {
                let oddest = rejectable(*alpha, horizon);
                (Test::Rank { oddest }, count(horizon - oddest))
            }
            _ => return Err(RuleError::Parameter("this rule reads distances, and not facts".to_owned())),
        };
        let mut panel = scorer.panel(input);
        let outputs = vec![panel.add(claim)];
        let decision = Decision { score: NO_SCORE, threshold };
        Ok(Self { panel, outputs, test, horizon, decision, deciding_look: 0, evidence: Vec::new(), is_accepted: false })
    }

    /// How many more re-executions it needs before its next look. With 0 it is over.
    pub fn wanted(&self) -> usize {
        let drawn = self.outputs.len() - 1;
        if self.is_accepted || drawn >= self.horizon { 0 } else { FIRST_LOOK.saturating_sub(drawn).max(1) }
    }

    /// Takes the next re-execution, and looks if it is time to. One that was not wanted is ignored.
    pub fn add(&mut self, sample: &[u8]) {
        if self.wanted() == 0 {
            return;
        }
        self.outputs.push(self.panel.add(sample));
        let drawn = self.outputs.len() - 1;
        // While the value of a named part has not been seen, only the last look counts.
        if drawn < FIRST_LOOK || (drawn < self.horizon && self.panel.has_an_unseen_part(&self.outputs)) {
            return;
        }
        match self.test {
            Test::Conformal => self.look_at_the_score(),
            Test::Rank { oddest } => self.look_at_the_rank(oddest),
        }
        if self.wanted() == 0 {
            self.evidence = self.panel.evidence(&self.outputs[..self.deciding_look]);
        }
    }

    fn look_at_the_score(&mut self) {
        let score = look(&mut self.panel, &self.outputs);
        if score < self.decision.score {
            self.decision.score = score;
            self.deciding_look = self.outputs.len();
        }
        self.is_accepted = self.decision.score <= self.decision.threshold;
    }

    /// An early look can only accept, so the one test that can reject is at the full sample and keeps its level.
    fn look_at_the_rank(&mut self, oddest: usize) {
        let oddness = self.panel.oddness(&self.outputs);
        let less_odd = oddness.iter().filter(|other| **other < oddness[0]).count();
        self.decision.score = count(less_odd);
        self.deciding_look = self.outputs.len();
        let is_among_the_oddest = self.outputs.len() - less_odd <= oddest;
        self.is_accepted = !is_among_the_oddest && (oddest == 0 || !self.panel.is_striking(oddness[0]));
    }

    /// The decision, once nothing is wanted. Under the conformal rule the score is the lowest of any look. Under the
    /// rank test it is the number of re-executions that are less odd than the claim.
    pub fn decision(&self) -> Decision {
        self.decision
    }

    /// [`Scorer::distances`] among the claim and the re-executions so far, with no second reading of them.
    pub fn distances(&mut self) -> Distances {
        self.panel.distances(&self.outputs)
    }

    /// The signs of forgery behind the score, once nothing is wanted.
    pub fn evidence(&self) -> &[Evidence] {
        &self.evidence
    }

    /// Why the rule could not have rejected any claim, if that is so.
    pub fn caveat(&self) -> Option<String> {
        matches!(self.test, Test::Rank { oddest: 0 }).then(|| {
            let n = self.horizon;
            format!(
                "with {n} samples the rank test's level cannot go below 1/{}, so at this α it rejects nothing",
                n + 1
            )
        })
    }
}

/// The score of the claim, which is the first of `outputs`, at one look.
pub(super) fn look(panel: &mut Panel, outputs: &[usize]) -> Millionths {
    Millionths(u32::try_from(panel.look(outputs)).unwrap_or(NO_SCORE.0 - 1))
}

/// ⌊α(k + 1)⌋: how many of the oddest ranks a test at level α may reject.
pub(crate) fn rejectable(alpha: Millionths, k: usize) -> usize {
    alpha.0 as usize * (k + 1) / Millionths::ONE.0 as usize
}

fn count(number: usize) -> Millionths {
    Millionths(number as u32 * Millionths::ONE.0)
}
