//! The results of tickets, demands and proofs of a fork.

use alloy::primitives::{B256, TxHash};
use reprove_protocol::{Address, CommitmentId, DemandId, ExecutionId, Seed, Terms, Ticket};
use schemars::JsonSchema;
use serde::{Serialize, Serializer};

use crate::ledger::{Demand, DemandState, Ledger, LedgerError, Receipt, Subject};

/// A ticket, by which a dispatcher fixes a stage's input and policy before the stage runs.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct TicketResult {
    /// The ticket's id, which the dispatcher and the recorder sign.
    pub id: B256,
    /// Whether the recorder has countersigned the ticket.
    #[serde(rename = "accepted")]
    pub is_accepted: bool,
    /// The chain that the ticket is for.
    pub chain_id: u64,
    /// The execution that the recorder must commit.
    pub execution_id: ExecutionId,
    /// The name of the pipeline's run, which a sealed ticket's terms hide.
    pub workflow: String,
    /// Whether the ticket is for a sealed stage.
    #[serde(rename = "sealed")]
    pub is_sealed: bool,
    /// The seed that the stage must run with, if its policy is seeded and its input names no seed.
    pub seed: Seed,
    /// What the dispatcher asks for.
    pub terms: Terms,
}

impl From<&Ticket> for TicketResult {
    fn from(ticket: &Ticket) -> Self {
        Self {
            id: ticket.id(),
            is_accepted: ticket.acceptance.is_some(),
            chain_id: ticket.chain_id,
            execution_id: ticket.terms.execution_id(),
            workflow: ticket.workflow().to_owned(),
            is_sealed: ticket.seal().is_some(),
            seed: Seed::of_ticket(ticket),
            terms: ticket.terms.clone(),
        }
    }
}

/// A dispatcher's demand, on the chain, that a recorder show a commitment or an artifact.
#[derive(Clone, Copy, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct DemandDetails {
    /// The demand's id.
    pub id: DemandId,
    /// Whether the demand is open, answered, or was left unanswered.
    pub state: DemandState,
    /// The account that made the demand.
    pub dispatcher: Address,
    /// The ticket that the demand was made under.
    pub ticket_id: B256,
    /// What is demanded: the commitment, or one of its four artifacts.
    #[serde(serialize_with = "name_of_subject")]
    #[schemars(with = "String", extend("enum" = ["commitment", "input", "output", "context", "policy"]))]
    pub subject: Subject,
    /// The execution whose commitment is demanded. Null if an artifact is demanded.
    pub execution_id: Option<ExecutionId>,
    /// The commitment whose artifact is demanded, or the commitment that answered the demand.
    pub commitment_id: Option<CommitmentId>,
    /// When the demand was made.
    pub opened_at: u64,
    /// The last moment for an answer.
    pub due: u64,
    /// When the demand was answered, if it was.
    pub answered_at: Option<u64>,
}

fn name_of_subject<S: Serializer>(subject: &Subject, serializer: S) -> Result<S::Ok, S::Error> {
    match subject {
        Subject::Commitment(_) => serializer.serialize_str("commitment"),
        Subject::Artifact(_, kind) => kind.serialize(serializer),
    }
}

impl From<&Demand> for DemandDetails {
    fn from(demand: &Demand) -> Self {
        let Demand { id, state, dispatcher, ticket: ticket_id, subject, opened_at, due, answered_at, .. } = *demand;
        let (execution_id, commitment_id) = match subject {
            Subject::Commitment(execution) => (Some(execution), demand.answer),
            Subject::Artifact(commitment, _) => (None, Some(commitment)),
        };
        Self { id, state, dispatcher, ticket_id, subject, execution_id, commitment_id, opened_at, due, answered_at }
    }
}

/// A transaction that has been mined.
#[derive(Clone, Copy, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Sent {
    /// The transaction's hash.
    pub tx_hash: TxHash,
    /// The gas that the transaction used.
    pub gas_used: u64,
}

impl From<&Receipt> for Sent {
    fn from(receipt: &Receipt) -> Self {
        Self { tx_hash: receipt.transaction_hash, gas_used: receipt.gas_used }
    }
}

/// A demand that has just been made or answered.
#[derive(Clone, Copy, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct DemandResult {
    /// The demand as it stands after the transaction.
    #[serde(flatten)]
    pub demand: DemandDetails,
    /// The transaction that made or answered the demand.
    #[serde(flatten)]
    pub sent: Sent,
}

impl DemandResult {
    /// Reads the demand `id` as of the transaction of `receipt`. Gives `None` if the node shows no such demand.
    ///
    /// # Errors
    /// If the node fails.
    pub async fn after(ledger: &Ledger, receipt: &Receipt, id: DemandId) -> Result<Option<Self>, LedgerError> {
        let demand = ledger.after(receipt).await?.demand(id).await?;
        Ok(demand.map(|demand| Self { demand: (&demand).into(), sent: receipt.into() }))
    }
}

/// A recorder that has just been proven to have signed two branches.
#[derive(Clone, Copy, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct ForkResult {
    /// The recorder.
    pub recorder: Address,
    /// When the contract marked the recorder.
    pub marked_at: Option<u64>,
    /// The transaction that carried the proof.
    #[serde(flatten)]
    pub sent: Sent,
}

impl ForkResult {
    /// Reads the mark of `recorder` as of the transaction of `receipt`.
    ///
    /// # Errors
    /// If the node fails.
    pub async fn after(ledger: &Ledger, receipt: &Receipt, recorder: Address) -> Result<Self, LedgerError> {
        let marked_at = ledger.after(receipt).await?.marked_at(recorder).await?;
        Ok(Self { recorder, marked_at, sent: receipt.into() })
    }
}

/// A recorder's public record: any mark, and every demand.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct DisputesResult {
    /// The recorder.
    pub recorder: Address,
    /// When the recorder was proven to have signed two branches, if it was.
    pub marked_at: Option<u64>,
    /// Every demand that was made of the recorder, oldest first.
    pub demands: Vec<DemandDetails>,
}

impl DisputesResult {
    /// Reads the record of `recorder`.
    ///
    /// # Errors
    /// If the node fails or has stalled, or the chain has no registry. A clean record must not come from such a node.
    pub async fn of(ledger: &Ledger, recorder: Address) -> Result<Self, LedgerError> {
        ledger.head(recorder).await?;
        ledger.check_fresh().await?;
        let marked_at = ledger.marked_at(recorder).await?;
        let demands = ledger.demands(recorder, 0).await?.iter().map(DemandDetails::from).collect();
        Ok(Self { recorder, marked_at, demands })
    }
}
