//! The two rules that read facts. Both look early, and draw more only while the claim looks odd.

use super::{Decision, Rule, RuleError};
use crate::{
    Millionths,
    facts::{Evidence, Panel},
};

/// The re-executions of a first look, and of an e-value.
pub const FIRST_LOOK: usize = 3;

/// A claim under a conformal or rank rule, between one re-execution and the next.
#[derive(Clone, Debug)]
pub struct Inquiry {
    panel: Panel,
    /// The claim, and then the samples.
    outputs: Vec<usize>,
    test: Test,
    horizon: usize,
    decision: Decision,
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
    /// Begins an inquiry that can have up to `available` re-executions. That number must not depend on what they say.
    ///
    /// # Errors
    /// If the rule is invalid or is one of the paper's, or too few re-executions are available for a first look.
    pub fn new(rule: &Rule, input: &[u8], claim: &[u8], available: usize) -> Result<Self, RuleError> {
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
        let mut panel = Panel::new(input);
        let (outputs, decision) = (vec![panel.add(claim)], Decision { score: Millionths(u32::MAX), threshold });
        Ok(Self { panel, outputs, test, horizon, decision, evidence: Vec::new(), is_accepted: false })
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
        let (claim, samples) = (self.outputs[0], &self.outputs[1..]);
        if samples.len() < FIRST_LOOK {
            return;
        }
        let (score, evidence) = look(&mut self.panel, claim, samples);
        match self.test {
            Test::Conformal if score < self.decision.score => (self.decision.score, self.evidence) = (score, evidence),
            Test::Conformal => {}
            // An early look can only accept, so the one test that can reject is at the full sample and keeps its level.
            Test::Rank { oddest } => {
                let oddness = self.panel.oddness(&self.outputs);
                let less_odd = oddness.iter().filter(|other| **other < oddness[0]).count();
                (self.decision.score, self.evidence) = (count(less_odd), evidence);
                return self.is_accepted = self.outputs.len() - less_odd > oddest;
            }
        }
        self.is_accepted = self.decision.score <= self.decision.threshold;
    }

    /// The decision, once nothing is wanted. Under the conformal rule the score is the lowest of any look. Under the
    /// rank test it is the number of re-executions that are less odd than the claim.
    pub fn decision(&self) -> Decision {
        self.decision
    }

    /// The signs of forgery behind the score.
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

/// A claim's score at one look. An early look has to clear a higher bar, since another sample is cheap and a wrong
/// acceptance is final: the score is multiplied by 1 + 2.5 / (k − 2).
pub(super) fn look(panel: &mut Panel, claim: usize, samples: &[usize]) -> (Millionths, Vec<Evidence>) {
    let ((score, evidence), beyond_two) = (panel.score(claim, samples), samples.len().saturating_sub(2).max(1) as u64);
    (Millionths(u32::try_from(score * (2 * beyond_two + 5) / (2 * beyond_two)).unwrap_or(u32::MAX - 1)), evidence)
}

/// ⌊α(k + 1)⌋: how many of the oddest ranks a test at level α may reject.
pub(crate) fn rejectable(alpha: Millionths, k: usize) -> usize {
    alpha.0 as usize * (k + 1) / Millionths::ONE.0 as usize
}

fn count(number: usize) -> Millionths {
    Millionths(number as u32 * Millionths::ONE.0)
}
