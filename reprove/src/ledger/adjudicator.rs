//! `Adjudicator` and `Evaluators`: where a case stands, and the calls that move it on.

use alloy::primitives::{B256, Bytes, U256, aliases::U48};
use reprove_protocol::{Address, Case, CommitmentId, Digest, Exhibit, Sequence};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{
    ContractCall, Ledger, LedgerError,
    bindings::{Adjudicator, Escrow, Evaluators},
    timestamp,
};
use crate::clock;

/// How a case ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum CaseOutcome {
    /// Nobody contested the delivery, or a quorum approved it.
    Approved,
    /// A quorum rejected the delivery.
    Rejected,
    /// The validators reached no quorum, or nothing was delivered.
    Inconclusive,
}

impl CaseOutcome {
    fn from_abi(code: u8) -> Option<Self> {
        [Self::Approved, Self::Rejected, Self::Inconclusive].get(usize::from(code).checked_sub(1)?).copied()
    }
}

/// A validator's vote. A validator abstains by giving none.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Vote {
    /// The range holds the work, and the sample gave no verdict against the recorder.
    Approve,
    /// The range is at fault, or the sample flagged the recorder.
    Reject,
}

/// A range of its chain that a recorder has delivered.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Delivery {
    /// When the range was delivered.
    pub delivered_at: u64,
    /// The sequence number of the range's first commitment.
    pub first_sequence: u64,
    /// The range's last commitment.
    pub last: CommitmentId,
    /// The last moment to contest. The validators' sample is drawn after it.
    pub contest_end: u64,
    /// The last moment to commit a vote.
    pub commit_end: u64,
    /// The last moment to reveal a vote.
    pub reveal_end: u64,
}

/// What one validator has done in a case.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Seat {
    /// The validator's account.
    pub validator: Address,
    /// Whether the validator has committed a vote.
    #[serde(rename = "committed")]
    pub has_committed: bool,
    /// The vote, once it is revealed.
    pub vote: Option<Vote>,
    /// The digest of the vote's evidence, once that is revealed.
    pub evidence: Option<Digest>,
}

/// Where a case stands at one block.
#[derive(Clone, Debug, Default)]
pub(crate) struct CaseState {
    /// The block's time.
    pub(crate) now: u64,
    pub(crate) opened_at: Option<u64>,
    pub(crate) delivery: Option<Delivery>,
    pub(crate) is_contested: bool,
    pub(crate) seats: Vec<Seat>,
    /// The outcome, as soon as no step can change it. It may not be finalised yet.
    pub(crate) outcome: Option<CaseOutcome>,
    /// Whether the recorder is to be paid, once the case is finalised.
    pub(crate) is_accepted: Option<bool>,
}

impl CaseState {
    /// Whether no more votes can be committed, so that those that are can be revealed.
    pub(crate) fn is_committing_over(&self) -> bool {
        self.seats.iter().all(|seat| seat.has_committed)
            || self.delivery.is_some_and(|delivery| self.now > delivery.commit_end)
    }
}

/// A vote with what hides it until it is revealed.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Ballot {
    pub(crate) vote: Vote,
    pub(crate) evidence: Digest,
    pub(crate) salt: B256,
}

/// A transaction about a case.
pub(crate) enum CaseStep<'a> {
    /// With the recorder's signature.
    Open(Bytes),
    Deliver {
        first: Sequence,
        last: &'a Exhibit,
        salt: B256,
        signature: Bytes,
    },
    /// With the dispatcher's secret.
    Contest(B256),
    /// With the result of [`Ledger::ballot_hash`].
    Commit(B256),
    Reveal(Ballot),
    Finalize,
    /// Tells an escrow that the work of its job has been delivered.
    Submit(EscrowJob),
    Settle(EscrowJob),
}

/// A job in an ERC-8183 escrow.
#[derive(Clone, Copy, Debug)]
pub struct EscrowJob {
    /// The escrow's address.
    pub escrow: Address,
    /// The job's id there.
    pub id: U256,
}

impl Ledger {
    /// Where `case` stands. The ledger must be pinned.
    pub(crate) async fn case_state(&self, case: &Case) -> Result<CaseState, LedgerError> {
        let id = case.id().0;
        let stored = self.ask_adjudicator(Adjudicator::caseOfCall { id }).await?;
        let outcome = self.ask_adjudicator(Adjudicator::outcomeOfCall { terms: case.to_abi().into() }).await?;
        let mut seats = Vec::new();
        for (index, validator) in case.terms().validators.iter().copied().enumerate() {
            let is_in = |set: u16| set >> index & 1 == 1;
            let sets = [(stored.approving, Vote::Approve), (stored.rejecting, Vote::Reject)];
            let vote = sets.into_iter().find(|(set, _)| is_in(*set)).map(|(_, vote)| vote);
            let evidence = match vote {
                Some(_) => Some(Digest(self.ask_adjudicator(Adjudicator::ballotsCall { id, validator }).await?)),
                None => None,
            };
            seats.push(Seat { validator, has_committed: is_in(stored.committed), vote, evidence });
        }
        let delivery = timestamp(stored.deliveredAt).map(|delivered_at| {
            let [contest_end, commit_end, reveal_end] = case.terms().window_ends(delivered_at);
            let (first_sequence, last) = (stored.firstSequence.to(), CommitmentId(stored.last));
            Delivery { delivered_at, first_sequence, last, contest_end, commit_end, reveal_end }
        });
        Ok(CaseState {
            now: self.block().await?.timestamp,
            opened_at: timestamp(stored.openedAt),
            delivery,
            is_contested: stored.isContested,
            seats,
            outcome: CaseOutcome::from_abi(outcome),
            is_accepted: CaseOutcome::from_abi(stored.outcome).map(|_| stored.isAccepted),
        })
    }

    /// The seed of the sample in a contested case, whose contest window ended at `contest_end`, before the ledger's block.
    pub(crate) async fn case_seed(&self, case: &Case, contest_end: u64) -> Result<B256, LedgerError> {
        let number = self.first_block_at(contest_end.saturating_add(1)).await?;
        let (before, first) =
            (self.node.block(number.saturating_sub(1).into()).await?, self.node.block(number.into()).await?);
        // The search takes a block that is not served for an early one, and a wrong block would give another sample.
        match before
            .zip(first)
            .filter(|(before, first)| before.timestamp <= contest_end && contest_end < first.timestamp)
        {
            Some((_, first)) => {
                self.ask_adjudicator(Adjudicator::seedOfCall { id: case.id().0, randomness: first.randomness }).await
            }
            None => Err(self.node.refused("it does not serve the block that seeds the sample".to_owned())),
        }
    }

    /// Whether a recorder that learnt the dispatcher's secret now could still choose its sample, by having its delivery at
    /// `delivered_at` undone and delivering with another salt. The ledger must be pinned.
    pub(crate) async fn could_redraw_sample(&self, delivered_at: u64) -> Result<bool, LedgerError> {
        let newest = self.block().await?;
        let parent = self.node.block(newest.number.saturating_sub(1).into()).await?;
        let is_constant = parent.is_none_or(|parent| parent.randomness == newest.randomness);
        Ok(is_constant && self.finalized().await.is_none_or(|block| block.timestamp <= delivered_at))
    }

    async fn ask_adjudicator<C: alloy::sol_types::SolCall>(&self, call: C) -> Result<C::Return, LedgerError> {
        self.view_at(self.contracts.adjudicator, call).await?.ok_or(LedgerError::NoAdjudicator(self.domain.chain_id))
    }

    /// What `validator` commits for `ballot`. It is computed here, since a node that was asked would learn the vote.
    pub(crate) fn ballot_hash(case: &Case, validator: Address, Ballot { vote, evidence, salt }: Ballot) -> B256 {
        let fields = (case.id().0, validator, vote == Vote::Approve, evidence.0, salt);
        alloy::primitives::keccak256(alloy::sol_types::SolValue::abi_encode(&fields))
    }

    /// Has a development chain make a block. Such a chain makes none unasked, so a case's windows would never end.
    pub(crate) async fn wind_clock(&self) -> Result<(), LedgerError> {
        if self.is_for_development() && self.node.latest().await?.timestamp != clock::now().as_secs() {
            // A node without the method makes blocks in some other way.
            let _ = self.node.request::<_, serde_json::Value>("evm_mine", [(); 0]).await;
        }
        Ok(())
    }

    /// The call that takes `step`.
    pub(crate) fn case_call(&self, case: &Case, step: CaseStep) -> ContractCall {
        let (to, terms, id) = (self.contracts.adjudicator, case.to_abi().into(), case.id().0);
        match step {
            CaseStep::Open(signature) => ContractCall::new(
                to,
                &Adjudicator::openCall {
                    terms,
                    dispatcherSignature: case.signature.clone(),
                    recorderSignature: signature,
                },
            ),
            CaseStep::Deliver { first, last, salt, signature } => {
                let shown = last.checkpoint.clone().unwrap_or_default();
                let last =
                    (last.commitment.to_abi().into(), Bytes::new(), shown.header.to_abi().into(), shown.proof).into();
                let call = Adjudicator::deliverCall {
                    terms,
                    firstSequence: U48::saturating_from(first.get()),
                    last,
                    salt,
                    signature,
                };
                ContractCall::new(to, &call)
            }
            CaseStep::Contest(secret) => ContractCall::new(to, &Adjudicator::contestCall { terms, secret }),
            CaseStep::Commit(ballot) => ContractCall::new(to, &Adjudicator::commitCall { terms, ballot }),
            CaseStep::Reveal(Ballot { vote, evidence, salt }) => ContractCall::new(
                to,
                &Adjudicator::revealCall { terms, approves: vote == Vote::Approve, evidence: evidence.0, salt },
            ),
            CaseStep::Finalize => ContractCall::new(to, &Adjudicator::finalizeCall { terms }),
            CaseStep::Submit(job) => ContractCall::new(
                job.escrow,
                &Escrow::submitCall { jobId: job.id, deliverable: id, optParams: Bytes::new() },
            ),
            CaseStep::Settle(job) => ContractCall::new(
                self.contracts.evaluators,
                &Evaluators::settleCall { id, escrow: job.escrow, jobId: job.id },
            ),
        }
    }
}
