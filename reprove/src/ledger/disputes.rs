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
use serde::Serialize;

use super::{Call, Ledger, LedgerError, bindings::Disputes, timestamp};

const READS_AT_ONCE: usize = 8;

/// What a demand asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Subject {
    /// The anchored commitment of an execution.
    Commitment(ExecutionId),
    /// The bytes of one of a commitment's artifacts.
    Artifact(CommitmentId, ArtifactKind),
}

impl Subject {
    /// The id that a demand of `recorder` for it has, made or not.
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
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum DemandState {
    /// The recorder still has time.
    Open,
    /// Someone showed what was asked for.
    Answered,
    /// Nobody did in time. That stands for good.
    Default,
}

impl fmt::Display for DemandState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

/// A dispatcher's demand. Times are in seconds since 1970.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Demand {
    /// Its id.
    pub id: DemandId,
    /// Who made it.
    pub dispatcher: Address,
    /// The id of the ticket that it was made under.
    pub ticket: B256,
    /// What it asks for.
    pub subject: Subject,
    /// The digest of the artifact, if it asks for one.
    pub digest: Option<Digest>,
    /// When it was made.
    pub opened_at: u64,
    /// The last moment for an answer.
    pub due: u64,
    /// When it was answered.
    pub answered_at: Option<u64>,
    /// The commitment that answered, if it asks for one.
    pub answer: Option<CommitmentId>,
    /// How it stands.
    pub state: DemandState,
}

/// A transaction that `Disputes` takes.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Filing<'a> {
    /// Demands the commitment for an accepted ticket. Only its dispatcher can.
    DemandCommitment(&'a Ticket),
    /// Demands an artifact of that commitment. Only its dispatcher can.
    DemandArtifact(&'a Ticket, &'a Exhibit, ArtifactKind),
    /// Answers a demand with an anchored commitment.
    ShowCommitment(&'a Exhibit),
    /// Answers a demand with an artifact's bytes, which makes them public.
    ServeArtifact(DemandId, &'a [u8]),
    /// Marks the recorder of two commitments that conflict.
    ProveEquivocation(&'a Exhibit, &'a Exhibit),
}

impl Ledger {
    /// When `recorder` was proven to have equivocated, if it was.
    ///
    /// # Errors
    /// This and the reads below fail when the node does. A chain without `Disputes` has no marks and no demands.
    pub async fn marked_at(&self, recorder: Address) -> Result<Option<u64>, LedgerError> {
        let call = Disputes::markedAtCall { recorder };
        Ok(self.view_at(self.contracts.disputes, call).await?.and_then(timestamp))
    }

    /// The demand `id`, if it was made.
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

    pub(crate) fn filing(&self, filing: Filing) -> Call {
        let to = self.contracts.disputes;
        let signed = |ticket: &Ticket| (ticket.terms.to_abi().into(), ticket.acceptance.clone().unwrap_or_default());
        match filing {
            Filing::DemandCommitment(ticket) => {
                let (ticket, acceptance) = signed(ticket);
                Call::new(to, &Disputes::demandCommitmentCall { ticket, acceptance })
            }
            Filing::DemandArtifact(ticket, exhibit, kind) => {
                let ((ticket, acceptance), exhibit) = (signed(ticket), exhibit_to_abi(exhibit));
                Call::new(to, &Disputes::demandArtifactCall { ticket, acceptance, exhibit, artifact: kind as u8 })
            }
            Filing::ShowCommitment(exhibit) => {
                Call::new(to, &Disputes::answerCommitmentCall { exhibit: exhibit_to_abi(exhibit) })
            }
            Filing::ServeArtifact(id, bytes) => {
                Call::new(to, &Disputes::answerArtifactCall { id: id.0, artifact: bytes.to_vec().into() })
            }
            Filing::ProveEquivocation(first, second) => Call::new(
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
    let (commitment, header) = (Commitment::from_abi(commitment.into()), Checkpoint::from_abi(checkpoint.into()));
    Exhibit {
        commitment,
        signature,
        checkpoint: (header.recorder == commitment.recorder).then_some(CheckpointProof { header, proof }),
    }
}
