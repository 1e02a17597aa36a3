//! The results of `adjudicate`.

use std::fmt;

use reprove_protocol::{Address, Brief, Case, CaseId, CaseTerms, CommitmentId, Digest};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Sent;
use crate::{
    adjudication::Duty,
    audit::{Finding, Standing},
    challenge::Defect,
    history::Record,
    ledger::{CaseOutcome, CaseState, CaseStep, Contracts, Delivery, Seat, Vote},
};

/// How far a case has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Phase {
    /// The recorder has not accepted the case.
    Proposed,
    /// The recorder has accepted the case, and not delivered.
    Open,
    /// The dispatcher may contest the delivery.
    Delivered,
    /// The delivery is contested, and the sample is drawn when the contest window ends.
    Contested,
    /// The validators audit the sample, and commit their votes.
    Committing,
    /// The validators reveal their votes.
    Revealing,
    /// Nothing can change the outcome, and anyone can finalise the case.
    Decided,
    /// The outcome is stored in the contract.
    Final,
}

/// A transaction in a case.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
#[expect(missing_docs, reason = "each is the contract's function of that name")]
pub enum Step {
    Open,
    Deliver,
    Contest,
    Commit,
    Reveal,
    Finalize,
    Submit,
    Settle,
}

impl Step {
    pub(crate) fn of(step: &CaseStep) -> Self {
        match step {
            CaseStep::Open(_) => Self::Open,
            CaseStep::Deliver { .. } => Self::Deliver,
            CaseStep::Contest(_) => Self::Contest,
            CaseStep::Commit(_) => Self::Commit,
            CaseStep::Reveal(_) => Self::Reveal,
            CaseStep::Finalize => Self::Finalize,
            CaseStep::Submit(_) => Self::Submit,
            CaseStep::Settle(_) => Self::Settle,
        }
    }
}

/// A step that has just been taken.
#[derive(Clone, Copy, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct SentStep {
    /// Which step it is.
    pub step: Step,
    /// Its transaction.
    #[serde(flatten)]
    pub sent: Sent,
}

/// A case, and where it stands.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct CaseResult {
    /// The case's id.
    pub id: CaseId,
    /// The case's chain.
    pub chain_id: u64,
    /// The address that an ERC-8183 job must name as its evaluator, to be settled by this case.
    pub evaluator: Address,
    /// The part of the case that is on the chain.
    pub terms: CaseTerms,
    /// The part that is not.
    pub brief: Brief,
    /// The time after which anyone can finalise the case, whoever has stayed silent. A job must expire later.
    pub deadline: u64,
    /// The most often that an honest recorder's delivery is not accepted, if every validator is honest and votes.
    pub false_rejection_bound: f64,
    /// How far the case has come.
    pub phase: Phase,
    /// The delivered range and the windows that follow from it, if there is one.
    pub delivery: Option<Delivery>,
    /// Whether the dispatcher has contested the delivery.
    #[serde(rename = "contested")]
    pub is_contested: bool,
    /// What each validator has done. It is empty for a case that has just been proposed.
    pub votes: Vec<Seat>,
    /// The outcome, as soon as nothing can change it.
    pub outcome: Option<CaseOutcome>,
    /// Whether the recorder is to be paid, once the case is finalised.
    #[serde(rename = "accepted")]
    pub is_accepted: Option<bool>,
    /// What is left for the validator to do. Only `validate` says.
    pub duty: Option<Duty>,
    /// The transactions that this command has sent.
    pub sent: Vec<SentStep>,
}

impl CaseResult {
    /// A case that has just been proposed.
    pub fn proposed(case: &Case) -> Self {
        Self::of(case, CaseState::default(), Vec::new())
    }

    pub(crate) fn of(case: &Case, state: CaseState, sent: Vec<SentStep>) -> Self {
        let (id, phase) = (case.id(), phase_of(&state));
        let CaseState { delivery, is_contested, seats, outcome, is_accepted, .. } = state;
        Self {
            id,
            chain_id: case.domain().chain_id,
            evaluator: Contracts::of(case.domain().registry).evaluator_of(id),
            terms: case.terms().clone(),
            brief: case.brief().clone(),
            deadline: case.terms().deadline(),
            false_rejection_bound: case.terms().false_rejection_bound(),
            phase,
            delivery,
            is_contested,
            votes: seats,
            outcome,
            is_accepted,
            duty: None,
            sent,
        }
    }
}

fn phase_of(state: &CaseState) -> Phase {
    match state.delivery {
        _ if state.is_accepted.is_some() => Phase::Final,
        _ if state.outcome.is_some() => Phase::Decided,
        None if state.opened_at.is_none() => Phase::Proposed,
        None => Phase::Open,
        Some(_) if !state.is_contested => Phase::Delivered,
        Some(_) if state.is_committing_over() => Phase::Revealing,
        Some(delivery) if state.now > delivery.contest_end => Phase::Committing,
        Some(_) => Phase::Contested,
    }
}

/// Something in a delivered range for which validators reject it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Fault {
    /// The commitment that is at fault, unless the range as a whole is.
    pub id: Option<CommitmentId>,
    /// `invalid` or `unavailable`.
    pub verdict: Standing,
    /// What is wrong.
    pub detail: String,
}

impl Fault {
    pub(crate) fn new(id: Option<CommitmentId>, verdict: Standing, detail: &str) -> Self {
        let verdict = if verdict == Standing::Invalid { verdict } else { Standing::Unavailable };
        Self { id, verdict, detail: detail.to_owned() }
    }

    pub(crate) fn of_defect(id: Option<CommitmentId>, defect: &Defect) -> Self {
        Self::new(id, defect.verdict().into(), &defect.to_string())
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.id.map_or(Ok(()), |id| write!(f, "{id}: "))?;
        f.write_str(&self.detail)
    }
}

/// One commitment of a delivered range.
#[derive(Clone, Copy, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct DeliveredStage {
    /// The commitment's id.
    pub id: CommitmentId,
    /// The SHA-256 of the stage's input in the clear, if the stage could be read.
    pub input_digest: Option<Digest>,
}

/// Whether a delivered range verifies, holds the agreed work, and holds nothing else.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct DeliveryResult {
    /// `verified`, `unavailable`, `invalid`, or `incomplete` if no fault was found and something could not be checked.
    pub verdict: Standing,
    /// The case's id.
    pub case: CaseId,
    /// The range, and until when it can be contested.
    pub delivery: Delivery,
    /// The range's commitments, oldest first.
    pub stages: Vec<DeliveredStage>,
    /// What is wrong with the range. Validators that find the same reject it.
    pub faults: Vec<Fault>,
    /// What could not be checked.
    pub unchecked: Vec<String>,
}

impl DeliveryResult {
    pub(crate) fn new(
        case: &Case,
        delivery: Delivery,
        stages: &[(Record, Finding)],
        faults: Vec<Fault>,
        unchecked: Vec<String>,
    ) -> Self {
        let otherwise = if unchecked.is_empty() { Standing::Verified } else { Standing::Incomplete };
        let stage = |(record, finding): &(Record, Finding)| DeliveredStage {
            id: record.id,
            input_digest: finding.profile.as_ref().map(|profile| profile.input),
        };
        let verdict = faults.iter().map(|fault| fault.verdict).max().unwrap_or(otherwise);
        Self { verdict, case: case.id(), delivery, stages: stages.iter().map(stage).collect(), faults, unchecked }
    }
}

/// Whether a vote follows from its evidence. The values are ordered from best to worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Support {
    /// The seed's sample and the re-executions in the evidence give the vote.
    Follows,
    /// The vote is a rejection for faults that the validator says it saw in the range. The evidence only lists them.
    Observed,
    /// A store failed, or the evidence is too large or of a newer format. That says nothing of the validator.
    Unchecked,
    /// No store that was asked serves the evidence.
    NotServed,
    /// The evidence gives the other vote, or none.
    Unsupported,
}

/// One validator's vote beside what its evidence gives.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct RecomputedVote {
    /// The validator's account.
    pub validator: Address,
    /// The vote on the chain.
    pub vote: Vote,
    /// The digest of the evidence, which is its name in a store.
    pub evidence: Digest,
    /// Whether the vote follows from the evidence.
    pub support: Support,
    /// Why, in words.
    pub detail: String,
    /// The vote that the evidence gives, if it gives one.
    pub recomputed: Option<Vote>,
    /// How many claims were re-executed.
    pub challenged: usize,
    /// How many re-executions that took.
    pub calls: usize,
    /// The claims that the policy's rule rejected.
    pub diverged: Vec<CommitmentId>,
    /// The faults that the validator says it saw.
    pub faults: Vec<Fault>,
}

impl RecomputedVote {
    pub(crate) fn new(validator: Address, vote: Vote, evidence: Digest) -> Self {
        let (support, detail, recomputed) = (Support::Unchecked, String::new(), None);
        Self {
            validator,
            vote,
            evidence,
            support,
            detail,
            recomputed,
            challenged: 0,
            calls: 0,
            diverged: Vec::new(),
            faults: Vec::new(),
        }
    }

    pub(crate) fn found(self, support: Support, detail: String) -> Self {
        Self { support, detail, ..self }
    }
}

/// Each revealed vote of a case, recomputed from its evidence.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct VotesResult {
    /// The case's id.
    pub case: CaseId,
    /// The worst support of any vote. `None` if no vote has been revealed.
    pub support: Option<Support>,
    /// The revealed votes.
    pub votes: Vec<RecomputedVote>,
}

impl VotesResult {
    pub(crate) fn new(case: &Case, votes: Vec<RecomputedVote>) -> Self {
        Self { case: case.id(), support: votes.iter().map(|vote| vote.support).max(), votes }
    }
}
