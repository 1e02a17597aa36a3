//! The registry on a chain.

mod anvil;
mod bindings;
mod cost;
mod error;
mod history;
mod local;
mod node;
mod submit;
mod transaction;

use std::sync::Arc;

use alloy::{eips::BlockId, sol_types::SolCall};
pub use anvil::{Anvil, AnvilOptions};
use bindings::Registry;
pub use bindings::registry_address;
pub use cost::Cost;
pub use error::{LedgerError, Revert, ether};
pub(crate) use local::LocalWriter;
pub(crate) use node::Broadcast;
pub use node::{Block, Node, Receipt};
use reprove_protocol::{Address, Commitment, CommitmentId, Digest, Domain, ExecutionId, Sequence, SignedCommitment};
pub use submit::Submission;
pub(crate) use transaction::{Call, Fees, Transaction, gas_limit};

/// A recorder's latest commitment. The default is that of a recorder with none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Head {
    /// Its id.
    pub id: CommitmentId,
    /// Its position.
    pub sequence: Sequence,
}

/// The eight fields that the registry stores for a commitment.
#[derive(Clone, Copy, Debug)]
pub struct Record {
    /// All but the execution id, which is not stored.
    fields: Commitment,
    /// The time of the block that anchored it, in seconds since 1970.
    pub timestamp: u64,
}

impl Record {
    /// The account that made the commitment.
    pub fn recorder(&self) -> Address {
        self.fields.recorder
    }

    /// Its position in that account's chain.
    pub fn sequence(&self) -> Sequence {
        self.fields.sequence
    }

    /// The commitment before it, or zero.
    pub fn predecessor(&self) -> CommitmentId {
        self.fields.predecessor
    }

    /// The record of a commitment that is known to have been anchored at `timestamp`.
    pub(crate) fn of(commitment: Commitment, timestamp: u64) -> Self {
        Self { fields: commitment, timestamp }
    }

    /// The commitment, given its execution id. If that is the right one, the commitment hashes to the record's id.
    pub fn commitment(&self, execution_id: ExecutionId) -> Commitment {
        Commitment { execution_id, ..self.fields }
    }

    /// The digest of one of its artifacts.
    pub fn digest(&self, kind: reprove_protocol::ArtifactKind) -> Digest {
        self.fields.digest(kind)
    }
}

/// The registry, as one node sees it. Every read is of contract state, since nodes prune logs.
#[derive(Clone, Debug)]
pub struct Ledger {
    node: Node,
    domain: Domain,
    /// The node, if it runs only for this ledger.
    _anvil: Option<Arc<Anvil>>,
}

impl Ledger {
    /// Connects to the registry's usual address on whatever chain `url` serves.
    ///
    /// # Errors
    /// If the node does not answer.
    pub async fn connect(url: &str) -> Result<Self, LedgerError> {
        let node = Node::new(url)?;
        let domain = Domain { chain_id: node.chain_id().await?, registry: registry_address() };
        Ok(Self { node, domain, _anvil: None })
    }

    /// The registry at another address on the same chain.
    #[must_use]
    pub fn at(self, registry: Address) -> Self {
        Self { domain: Domain { registry, ..self.domain }, ..self }
    }

    /// Connects to the registry of `domain`.
    ///
    /// # Errors
    /// If the node does not answer, or serves another chain.
    pub async fn connect_to(url: &str, domain: Domain) -> Result<Self, LedgerError> {
        let ledger = Self::connect(url).await?;
        if ledger.domain.chain_id != domain.chain_id {
            return Err(LedgerError::WrongChain { expected: domain.chain_id, found: ledger.domain.chain_id });
        }
        Ok(ledger.at(domain.registry))
    }

    /// The chain and the registry's address.
    pub fn domain(&self) -> Domain {
        self.domain
    }

    /// The node behind it.
    pub fn node(&self) -> &Node {
        &self.node
    }

    /// Whether the registry exists on this chain.
    ///
    /// # Errors
    /// This and the reads below fail when the node does. Those also fail when there is no registry.
    pub async fn is_deployed(&self) -> Result<bool, LedgerError> {
        self.node.has_code(self.domain.registry).await
    }

    /// A recorder's latest commitment.
    pub async fn head(&self, recorder: Address) -> Result<Head, LedgerError> {
        self.head_at(recorder, BlockId::latest()).await
    }

    pub(crate) async fn head_at(&self, recorder: Address, at: BlockId) -> Result<Head, LedgerError> {
        let head = self.view(Registry::headOfCall { recorder }, at).await?;
        Ok(Head { id: CommitmentId(head.id), sequence: Sequence(head.sequence) })
    }

    /// The fields stored under `id`, if it is anchored.
    pub async fn record(&self, id: CommitmentId) -> Result<Option<Record>, LedgerError> {
        let stored = self.view(Registry::recordOfCall { id: id.0 }, BlockId::latest()).await?;
        let fields = Commitment {
            recorder: stored.recorder,
            sequence: Sequence(stored.sequence),
            predecessor: CommitmentId(stored.predecessor),
            execution_id: ExecutionId::default(),
            input_digest: Digest(stored.inputDigest),
            output_digest: Digest(stored.outputDigest),
            context_digest: Digest(stored.contextDigest),
            policy_digest: Digest(stored.policyDigest),
        };
        Ok((!stored.timestamp.is_zero()).then(|| Record { fields, timestamp: stored.timestamp.to() }))
    }

    /// The time of the block that anchored `commitment`, if one did.
    pub async fn anchored_at(&self, commitment: &Commitment) -> Result<Option<u64>, LedgerError> {
        let call = Registry::anchoredAtCall { commitment: bindings::to_abi(commitment) };
        let timestamp = self.view(call, BlockId::latest()).await?;
        Ok((!timestamp.is_zero()).then(|| timestamp.to()))
    }

    pub(crate) fn anchoring(&self, signed: &SignedCommitment, sender: Address) -> Call {
        bindings::anchoring(self.domain.registry, signed, sender)
    }

    async fn view<C: SolCall>(&self, call: C, at: BlockId) -> Result<C::Return, LedgerError> {
        let call = Call { to: self.domain.registry, data: call.abi_encode().into() };
        let reply = self.node.call(&call, Address::ZERO, at).await?;
        C::abi_decode_returns_validate(&reply).map_err(|_| LedgerError::NotDeployed(self.domain))
    }
}
