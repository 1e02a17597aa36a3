//! From an audit's findings to a verdict on the recorder.

use reprove_protocol::{Address, CommitmentId, Millionths, Verdict, rule::EProcess};

use super::{Finding, LeftOut, Power, Standing, left_out, merge::Conduct};
use crate::{
    challenge::Uniqueness,
    ledger::{Demand, DemandState, Viewpoint},
};

/// The result of an audit: a [`Finding`] for each commitment, and what the findings say of the recorder.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct AuditReport {
    /// The recorder that was audited.
    pub recorder: Address,
    /// The newest commitment that the audit covers.
    pub head: CommitmentId,
    /// The block at which the chain was read.
    pub block: Viewpoint,
    /// The seed that picked the sample.
    pub seed: u64,
    /// The chance of flagging an honest recorder that the auditor accepts.
    pub alpha: Millionths,
    /// How many findings an interrupted audit had made already.
    pub resumed: usize,
    /// Whether the auditor asked for any re-execution.
    pub was_to_challenge: bool,
    /// A finding for each commitment of the shard, and for any other that breaks a binding, oldest first.
    pub findings: Vec<Finding>,
    /// The standing of each part of the chain that could not be read, and the reason.
    pub gaps: Vec<(Standing, String)>,
    /// Who checked the three bindings: the registry alone, or for checkpoints and sealed stages this audit.
    pub uniqueness: Uniqueness,
    /// When the recorder was proven to have equivocated, if it was.
    pub marked_at: Option<u64>,
    /// Every demand that was made of the recorder.
    pub demands: Vec<Demand>,
    /// Set if this is the report of one shard among several.
    pub(super) as_shard: Option<Conduct>,
}

impl AuditReport {
    /// The evidence of the claims that were challenged, up to the claim that flagged the recorder if one did.
    pub fn e_process(&self) -> EProcess {
        self.trail().pop().map(|(_, process)| process).unwrap_or_default()
    }

    /// The challenged claims in the order that they were drawn, each with the evidence so far. The list ends at the
    /// claim that flagged the recorder, if one did.
    pub(crate) fn trail(&self) -> Vec<(CommitmentId, EProcess)> {
        let mut tested = Vec::from_iter(self.findings.iter().filter_map(|finding| Some((finding, finding.bets?))));
        tested.sort_by_key(|(finding, _)| finding.turn);
        let mut process = EProcess::default();
        let mut trail = Vec::new();
        for (finding, bets) in tested {
            process.add_bets(&bets);
            trail.push((finding.id, process));
            if process.flags(self.alpha) {
                break;
            }
        }
        trail
    }

    /// Whether the challenged claims' evidence reached 1/α, which means that some claims do not come from the stage
    /// that the auditor re-executed.
    pub fn is_flagged(&self) -> bool {
        self.e_process().flags(self.alpha)
    }

    /// Whether each claim that diverged did so under a rule that states a rate of false accusation.
    ///
    /// An honest recorder must expect some such divergences in a large sample, so they count only through the evidence.
    /// Under a rule that states no rate, one divergence is too many.
    pub fn explains_divergences(&self) -> bool {
        let mut diverged = self.findings.iter().filter(|finding| finding.standing == Standing::Diverged);
        diverged.all(|finding| finding.allowance.is_some())
    }

    /// How many re-executions the challenged claims took.
    pub fn calls(&self) -> usize {
        self.findings.iter().map(|finding| finding.calls).sum()
    }

    /// An estimate of what this audit would have caught. `None` if the audit challenged nothing, or found forged
    /// claims.
    pub fn power(&self) -> Option<Power> {
        let has_caught = self.is_flagged() || !self.explains_divergences();
        let claims = Vec::from_iter(self.findings.iter().filter_map(|finding| finding.bets.zip(finding.if_edited)));
        if has_caught { None } else { Power::estimate(&claims, self.alpha) }
    }

    /// The gravest verdict against the recorder, if there is any.
    pub fn verdict(&self) -> Option<Verdict> {
        let verdicts = [
            (Verdict::Invalid, self.has(Standing::Invalid) || self.marked_at.is_some()),
            (Verdict::Diverged, self.is_flagged() || !self.explains_divergences()),
            (Verdict::Unavailable, self.has(Standing::Unavailable) || self.defaults().next().is_some()),
        ];
        verdicts.into_iter().find(|(_, applies)| *applies).map(|(verdict, _)| verdict)
    }

    /// The audit in one word: [`Self::verdict`] if there is one, and otherwise `Incomplete`, `Reproduced` if any claim
    /// was challenged, or `Verified`.
    pub fn standing(&self) -> Standing {
        match self.verdict() {
            Some(verdict) => verdict.into(),
            None if !self.is_complete() => Standing::Incomplete,
            None if self.challenged() > 0 => Standing::Reproduced,
            None => Standing::Verified,
        }
    }

    /// How many claims were re-executed and judged.
    pub fn challenged(&self) -> usize {
        self.findings
            .iter()
            .filter(|finding| matches!(finding.standing, Standing::Reproduced | Standing::Diverged))
            .count()
    }

    /// Whether the audit did what was asked: it left nothing unchecked, and challenged a claim if it was to challenge
    /// any. An audit clears the recorder only if it is complete and has no [`Self::verdict`].
    pub fn is_complete(&self) -> bool {
        let is_all_checked =
            !self.has(Standing::Unchecked) && !self.findings.iter().any(|finding| finding.is_partly_tested);
        is_all_checked && (!self.was_to_challenge || self.challenged() > 0)
    }

    /// The claims that were not challenged, by reason. The list is empty if no re-execution was asked for.
    pub fn left_out(&self) -> Vec<LeftOut> {
        if self.was_to_challenge { left_out::tally(&self.findings) } else { Vec::new() }
    }

    /// The demands that went unanswered.
    pub fn defaults(&self) -> impl Iterator<Item = &Demand> {
        self.demands.iter().filter(|demand| demand.state == DemandState::Default)
    }

    /// Whether any finding or gap has `standing`.
    pub fn has(&self, standing: Standing) -> bool {
        self.findings.iter().any(|finding| finding.standing == standing)
            || self.gaps.iter().any(|(of_gap, _)| *of_gap == standing)
    }
}
