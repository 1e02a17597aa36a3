//! An audit's [`Finding`] on each commitment, and the [`Standing`] that sums a finding up.

use std::{collections::BTreeSet, fmt};

use reprove_protocol::{CommitmentId, Digest, ExecutionId, Millionths, Verdict, rule::Bets};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{
    Exclusion, Tested,
    evidence::IfEdited,
    left_out::Reason,
    scope::{Profile, ReceiptUse},
};
use crate::{
    challenge::{Basis, Defect},
    results::Answers,
};

/// The result for a commitment, a workflow or a recorder, in one word. The words are ordered from mildest to gravest.
///
/// A standing is one of the four [`Verdict`]s, or a word for why no rule was applied. Each [`Finding`] of an audit has
/// a standing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Standing {
    /// The commitment is in its recorder's chain, and its artifacts are served and agree with it. The stage was not
    /// re-executed.
    Verified,
    /// The commitment verified, the stage was re-executed, and the rule accepted the claim.
    Reproduced,
    /// The recorder committed that a ticketed stage failed, so there is no claim to challenge.
    Failed,
    /// An artifact is not served, and its retention has ended.
    Expired,
    /// The auditor could not check the commitment, or could not re-execute its stage.
    Unchecked,
    /// Only for a whole audit: the audit found no fault, but left a commitment unchecked or challenged no claim.
    Incomplete,
    /// An artifact is not served, and still should be.
    Unavailable,
    /// The stage was re-executed, and the rule rejected the claim.
    Diverged,
    /// The commitment is at odds with its artifacts, with the three bindings or with what the auditor requires.
    Invalid,
}

impl Standing {
    /// The standing of a commitment, or of a part of a chain, that has `defect`.
    pub(super) fn of_defect(defect: &Defect) -> Self {
        if defect.is_excused() { Self::Expired } else { defect.verdict().into() }
    }
}

impl From<Verdict> for Standing {
    fn from(verdict: Verdict) -> Self {
        match verdict {
            Verdict::Reproduced => Self::Reproduced,
            Verdict::Diverged => Self::Diverged,
            Verdict::Unavailable => Self::Unavailable,
            Verdict::Invalid => Self::Invalid,
        }
    }
}

impl fmt::Display for Standing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

/// What an audit found of one commitment.
///
/// An audit makes one finding for each commitment. The finding's [`Standing`] is a [`Verdict`], or a word for why no
/// rule was applied.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Finding {
    /// The commitment's id.
    pub id: CommitmentId,
    /// The commitment's position in the recorder's chain.
    pub sequence: u64,
    /// The stage's position in its workflow, if the commitment verified.
    pub stage: Option<u32>,
    /// The commitment's policy in words, if the commitment verified.
    pub policy: Option<String>,
    /// The result for the commitment, in one word.
    pub standing: Standing,
    /// The claim's score and threshold, or what is wrong with the commitment.
    pub detail: String,
    /// The evidence of this claim alone, as an e-value, if it was re-executed.
    pub e_value: Option<Millionths>,
    /// The audit's bets against the claim, if it was re-executed. `e_value` is their mean.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub bets: Option<Bets>,
    /// The kind of test that the claim was put to, if any.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub basis: Option<Basis>,
    /// How often the stage was re-executed.
    #[serde(default)]
    pub calls: usize,
    /// What the audit would have made of the claim after a small edit.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) if_edited: Option<IfEdited>,
    /// The chance that the applied rule rejects an honest claim, if the stage was re-executed under a rule that states
    /// that chance.
    pub allowance: Option<Millionths>,
    /// Whether the claim failed the auditor's test while the recorder's own threshold could not be applied. That
    /// threshold might have settled the audit, so the audit cannot clear the recorder.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(super) is_partly_tested: bool,
    /// Reasons to doubt the claim's re-execution, such as a part of the reply that was not compared.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub warnings: BTreeSet<String>,
    /// Whether the commitment was found to be sealed.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_sealed: bool,
    /// Whether the stage was read, and has a ticket.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(super) has_ticket: bool,
    /// The id that the commitment's execution has in the clear, if the stage was read.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) execution: Option<ExecutionId>,
    /// If receipts are required, a digest of the commitment's input and output, as far as those could be read.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) exchange: Option<Digest>,
    /// What the audit needs to choose its sample, if the commitment verified.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) profile: Option<Box<Profile>>,
    /// Why the claim could not be in the sample. This is not saved: a resumed audit works it out again.
    #[serde(skip)]
    pub(super) exclusion: Option<Exclusion>,
    /// Claims are challenged, and their evidence is added up, in the order of this digest. It is not saved either.
    #[serde(skip)]
    pub(super) turn: Digest,
    /// The claim beside its re-executions, if it was tested.
    #[serde(default, skip_serializing_if = "Shown::is_never_saved")]
    pub(crate) shown: Option<Box<Shown>>,
}

/// The texts of a tested claim.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Shown {
    #[serde(flatten)]
    pub(crate) answers: Answers,
    #[serde(skip)]
    is_sealed: bool,
}

impl Shown {
    /// A sealed stage's plaintext goes into no state file, and into no shard's result.
    fn is_never_saved(shown: &Option<Box<Self>>) -> bool {
        shown.as_ref().is_none_or(|shown| shown.is_sealed)
    }
}

/// An audit with this `seed` challenges claims in the order of these digests.
pub(crate) fn turn(seed: u64, id: CommitmentId) -> Digest {
    Digest::of(&[&seed.to_be_bytes(), id.0.as_slice()].concat())
}

/// A commitment's sequence number and id. Keys sort in the order of the recorder's chain.
pub(super) type FindingKey = (u64, CommitmentId);

impl Finding {
    pub(super) fn new(id: CommitmentId, sequence: u64, standing: Standing, detail: String) -> Self {
        Self {
            id,
            sequence,
            stage: None,
            policy: None,
            standing,
            detail,
            e_value: None,
            bets: None,
            basis: None,
            calls: 0,
            if_edited: None,
            allowance: None,
            is_partly_tested: false,
            warnings: BTreeSet::new(),
            is_sealed: false,
            has_ticket: false,
            execution: None,
            exchange: None,
            profile: None,
            exclusion: None,
            turn: Digest::default(),
            shown: None,
        }
    }

    /// A copy of this finding, for a commitment that has `defect`.
    pub(super) fn with_defect(&self, defect: &Defect) -> Self {
        let is_sealed = self.is_sealed || matches!(defect, Defect::KeyWithheld { .. });
        Self { is_sealed, ..self.revised(Standing::of_defect(defect), defect.to_string()) }
    }

    /// A copy of this finding with a new standing and detail.
    pub(super) fn revised(&self, standing: Standing, detail: String) -> Self {
        Self { standing, detail, ..self.clone() }
    }

    /// A copy of this finding, with what testing its claim gave.
    pub(super) fn after(&self, tested: Tested) -> Self {
        let Tested { bets, if_edited, calls, allowance, is_partly_tested, warnings, answers, .. } = tested;
        Self {
            e_value: bets.map(|bets| bets.mean()),
            bets,
            basis: bets.map(|_| tested.basis),
            calls,
            if_edited,
            allowance,
            is_partly_tested,
            warnings,
            shown: Some(Box::new(Shown { answers, is_sealed: self.is_sealed })),
            ..self.revised(tested.standing, tested.detail)
        }
    }

    /// The commitment's receipt, if one is required of it, and nothing is wrong with the commitment.
    pub(crate) fn receipt(&self) -> Option<&ReceiptUse> {
        self.profile.as_ref()?.receipt.as_ref().filter(|_| self.standing != Standing::Invalid && !self.is_outside())
    }

    /// Whether the commitment is outside the stage, the workflow or the ids that the auditor named.
    pub(crate) fn is_outside(&self) -> bool {
        let reason = self.exclusion.as_ref().map(|exclusion| exclusion.reason);
        matches!(reason, Some(Reason::NotListed | Reason::OtherWorkflow | Reason::OtherStage))
    }

    /// Whether the commitment verified, and a test of its claim was begun.
    pub(super) fn was_tried(&self) -> bool {
        self.profile.is_some()
            && matches!(self.standing, Standing::Reproduced | Standing::Diverged | Standing::Unchecked)
    }

    /// This finding without anything that a test of its claim added, but for the count of calls.
    pub(super) fn without_evidence(self) -> Self {
        let warnings = BTreeSet::new();
        Self {
            e_value: None,
            bets: None,
            basis: None,
            if_edited: None,
            allowance: None,
            is_partly_tested: false,
            warnings,
            shown: None,
            ..self
        }
    }

    /// This finding as it was when its commitment had only been verified.
    pub(super) fn untested(self) -> Self {
        Self { standing: Standing::Verified, detail: String::new(), ..self.without_evidence() }
    }

    /// Sets [`Self::turn`] as the audit's `seed` picks it.
    pub(super) fn take_turn(&mut self, seed: u64) {
        self.turn = turn(seed, self.id);
    }

    /// Whether nothing keeps the claim out of the sample.
    pub(crate) fn can_be_challenged(&self) -> bool {
        self.profile.is_some() && self.exclusion.is_none()
    }

    /// Whether the commitment is sealed and in order, as far as can be told without opening it.
    pub fn is_unopened(&self) -> bool {
        self.is_sealed && self.execution.is_none() && matches!(self.standing, Standing::Verified | Standing::Unchecked)
    }

    pub(super) fn key(&self) -> FindingKey {
        (self.sequence, self.id)
    }
}
