//! `Disputes`: marks and demands, and the calls that make and answer them.

use std::fmt;

use alloy::{
    primitives::{B256, U256, keccak256},
    sol_types::SolValue,
};
use futures::{StreamExt, TryStreamExt, stream};
use reprove_protocol::{
    Address, ArtifactKind, Checkpoint, CheckpointProof, Commitment, CommitmentId, DemandId, Digest, ExecutionId,
    Exhibit, Ticket,
};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{ContractCall, Ledger, LedgerError, bindings::Disputes, timestamp};

const READS_AT_ONCE: usize = 8;

/// What a demand asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Subject {
    /// The anchored commitment of an execution.
    Commitment(ExecutionId),
    /// The bytes of one of a commitment's artifacts.
    Artifact(CommitmentId, ArtifactKind),
}

impl Subject {
    /// The id of a demand on `recorder` for this subject, whether or not that demand has been made.
    pub fn demand_id(self, recorder: Address) -> DemandId {
        let (code, key) = match self {
            Self::Artifact(id, kind) => (kind as usize, id.0),
            Self::Commitment(execution) => (ArtifactKind::ALL.len(), execution.0),
        };
        DemandId(keccak256((recorder, U256::from(code), key).abi_encode()))
    }
}

impl fmt::Display for Subject {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Commitment(execution) => write!(f, "the commitment of execution {execution}"),
            Self::Artifact(id, kind) => write!(f, "the {kind} of {id}"),
        }
    }
}

/// How a demand stands, by the chain's own clock.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum DemandState {
    /// The recorder still has time to answer.
    Open,
    /// Someone showed what was asked for.
    Answered,
    /// Nobody answered in time. A default stands for good.
    Default,
}

impl fmt::Display for DemandState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

/// A dispatcher's demand. Times are in seconds since 1970.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Demand {
    /// The demand's id.
    pub id: DemandId,
    /// The dispatcher that made the demand.
    pub dispatcher: Address,
    /// The id of the ticket that the demand was made under.
    pub ticket: B256,
    /// What the demand asks for.
    pub subject: Subject,
    /// The digest of the artifact, if the demand asks for an artifact.
    pub digest: Option<Digest>,
    /// When the demand was made.
    pub opened_at: u64,
    /// The last moment for an answer.
    pub due: u64,
    /// When the demand was answered, if it was.
    pub answered_at: Option<u64>,
    /// The commitment that was shown, if the demand asks for a commitment and was answered.
    pub answer: Option<CommitmentId>,
    /// Whether the demand is open, answered or a default.
    pub state: DemandState,
}

/// A transaction for [`Ledger::file`]. All but the last are for `Disputes`.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Filing<'a> {
    /// Demands the commitment for an accepted ticket. Only the ticket's dispatcher can.
    DemandCommitment(&'a Ticket),
    /// Demands an artifact of the commitment that was made for a ticket. Only the ticket's dispatcher can.
    DemandArtifact(&'a Ticket, &'a Exhibit, ArtifactKind),
    /// Answers a demand with an anchored commitment.
    ShowCommitment(&'a Exhibit),
    /// Answers a demand with an artifact's bytes, which makes them public.
    ServeArtifact(DemandId, &'a [u8]),
    /// Marks the recorder of two commitments that conflict.
    ProveEquivocation(&'a Exhibit, &'a Exhibit),
    /// Calls any other contract with this calldata, such as an escrow to fund a job.
    Call(Address, &'a [u8]),
}

impl Ledger {
    /// When `recorder` was proven to have equivocated, if it was. A chain without `Disputes` has no such marks.
    ///
    /// # Errors
    /// If the node fails.
    pub async fn marked_at(&self, recorder: Address) -> Result<Option<u64>, LedgerError> {
        let call = Disputes::markedAtCall { recorder };
        Ok(self.view_at(self.contracts.disputes, call).await?.and_then(timestamp))
    }

    /// The demand `id`, if it was made. A chain without `Disputes` has no demands.
    ///
    /// # Errors
    /// If the node fails.
    pub async fn demand(&self, id: DemandId) -> Result<Option<Demand>, LedgerError> {
        let contract = self.contracts.disputes;
        let stored = self.view_at(contract, Disputes::demandOfCall { id: id.0 }).await?;
        let Some(stored) = stored.filter(|stored| !stored.due.is_zero()) else { return Ok(None) };
        let kind = ArtifactKind::ALL.get(usize::from(stored.subject)).copied();
        let state = if !stored.answeredAt.is_zero() {
            DemandState::Answered
        } else if self.view_at(contract, Disputes::isDefaultCall { id: id.0 }).await? == Some(true) {
            DemandState::Default
        } else {
            DemandState::Open
        };
        Ok(Some(Demand {
            id,
            dispatcher: stored.dispatcher,
            ticket: stored.ticket,
            subject: kind.map_or(Subject::Commitment(ExecutionId(stored.key)), |kind| {
                Subject::Artifact(CommitmentId(stored.key), kind)
            }),
            digest: kind.map(|_| Digest(stored.expected)),
            opened_at: stored.openedAt.to(),
            due: stored.due.to(),
            answered_at: timestamp(stored.answeredAt),
            answer: (!stored.answer.is_zero()).then_some(CommitmentId(stored.answer)),
            state,
        }))
    }

    /// The demands made of `recorder`, oldest first, less the first `skipped`.
    ///
    /// # Errors
    /// If the node fails.
    pub async fn demands(&self, recorder: Address, skipped: u64) -> Result<Vec<Demand>, LedgerError> {
        let ledger = &self.pinned().await?;
        let indices = stream::iter(skipped..ledger.demand_count(recorder).await?);
        indices.map(|index| ledger.demand_at(recorder, index)).buffered(READS_AT_ONCE).try_collect().await
    }

    async fn demand_at(&self, recorder: Address, index: u64) -> Result<Demand, LedgerError> {
        let call = Disputes::demandAtCall { recorder, _1: U256::from(index) };
        let id = self.view_at(self.contracts.disputes, call).await?.unwrap_or_default();
        self.demand(DemandId(id))
            .await?
            .ok_or_else(|| self.node.refused("the demands changed while they were read".to_owned()))
    }

    pub(crate) async fn demand_count(&self, recorder: Address) -> Result<u64, LedgerError> {
        let count = self.view_at(self.contracts.disputes, Disputes::demandCountCall { recorder });
        Ok(count.await?.unwrap_or_default().saturating_to())
    }

    /// The call that makes `filing`.
    pub(crate) fn filing_call(&self, filing: Filing) -> ContractCall {
        let to = self.contracts.disputes;
        let signed = |ticket: &Ticket| (ticket.terms.to_abi().into(), ticket.acceptance.clone().unwrap_or_default());
        match filing {
            Filing::DemandCommitment(ticket) => {
                let (ticket, acceptance) = signed(ticket);
                ContractCall::new(to, &Disputes::demandCommitmentCall { ticket, acceptance })
            }
            Filing::DemandArtifact(ticket, exhibit, kind) => {
                let (ticket, acceptance) = signed(ticket);
                let exhibit = exhibit_to_abi(exhibit);
                ContractCall::new(
                    to,
                    &Disputes::demandArtifactCall { ticket, acceptance, exhibit, artifact: kind as u8 },
                )
            }
            Filing::ShowCommitment(exhibit) => {
                ContractCall::new(to, &Disputes::answerCommitmentCall { exhibit: exhibit_to_abi(exhibit) })
            }
            Filing::Call(to, data) => ContractCall { to, data: data.to_vec().into() },
            Filing::ServeArtifact(id, bytes) => {
                ContractCall::new(to, &Disputes::answerArtifactCall { id: id.0, artifact: bytes.to_vec().into() })
            }
            Filing::ProveEquivocation(first, second) => ContractCall::new(
                to,
                &Disputes::proveEquivocationCall { first: exhibit_to_abi(first), second: exhibit_to_abi(second) },
            ),
        }
    }
}

fn exhibit_to_abi(Exhibit { commitment, signature, checkpoint }: &Exhibit) -> Disputes::Exhibit {
    let CheckpointProof { header, proof } = checkpoint.clone().unwrap_or_default();
    Disputes::Exhibit {
        commitment: commitment.to_abi().into(),
        signature: signature.clone(),
        checkpoint: header.to_abi().into(),
        proof,
    }
}

pub(super) fn exhibit_from_abi(
    Disputes::Exhibit { commitment, signature, checkpoint, proof }: Disputes::Exhibit,
) -> Exhibit {
    let commitment = Commitment::from_abi(commitment.into());
    let header = Checkpoint::from_abi(checkpoint.into());
    Exhibit {
        commitment,
        signature,
        checkpoint: (header.recorder == commitment.recorder).then_some(CheckpointProof { header, proof }),
    }
}
