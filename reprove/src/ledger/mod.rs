//! The contracts on a chain.

mod adjudicator;
mod anvil;
mod bindings;
mod call;
mod checkpoints;
mod cost;
mod deploy;
mod disputes;
mod error;
mod factory;
mod finality;
mod local;
mod logs;
mod node;
mod reading;
mod registry;
mod reverts;
mod rpc;
pub(crate) mod sender;
mod shared;
mod submit;

use std::{sync::Arc, time::Duration};

pub(crate) use adjudicator::{Ballot, CaseState, CaseStep};
pub use adjudicator::{CaseOutcome, Delivery, EscrowJob, Seat, Vote};
use alloy::primitives::aliases::U48;
pub use alloy::{
    primitives::{B256, Bytes, TxHash, U256},
    rpc::json_rpc::{RpcRecv, RpcSend},
};
pub use anvil::{Anvil, AnvilOptions};
pub use bindings::{Contracts, FACTORY};
pub(crate) use call::ContractCall;
pub(crate) use checkpoints::CheckpointHead;
pub use cost::Cost;
pub use disputes::{Demand, DemandState, Filing, Subject};
pub use error::{LedgerError, Revert};
pub(crate) use local::LocalWriter;
pub(crate) use logs::Scan;
pub use node::{Block, Node, Receipt};
pub use reading::Viewpoint;
pub use registry::Head;
use reprove_protocol::{Address, Domain};
use sender::{Outbox, Transaction};
pub use shared::SharedChain;
pub use submit::Submission;

/// The most that is offered for a unit of gas unless the user says otherwise, in wei: 200 gwei.
pub const MAX_FEE_PER_GAS: u64 = 200_000_000_000;

/// How old a node's newest block may be unless the user says otherwise.
pub const MAX_HEAD_AGE: Duration = Duration::from_secs(10 * 60);

/// The contracts, as one node sees them.
#[derive(Clone, Debug)]
pub struct Ledger {
    node: Node,
    domain: Domain,
    contracts: Contracts,
    /// How old the node's newest block may be. A node with an older one has stopped following its chain, so it is not
    /// used for a verdict against a recorder or to rebuild a journal. The chains 31337 and 1337 are exempt.
    pub max_head_age: Duration,
    /// The block that all reads see. Without one, each read sees the node's newest.
    pin: Option<Arc<reading::PinnedBlock>>,
    /// Where the ledger keeps the transactions that it sends. Without an outbox, they are kept in memory.
    outbox: Option<Arc<dyn Outbox>>,
    /// The node, if it runs only for this ledger.
    anvil: Option<Arc<Anvil>>,
}

impl Ledger {
    /// Connects to the registry's usual address on whatever chain `url` serves.
    ///
    /// # Errors
    /// If the node does not answer.
    pub async fn connect(url: &str) -> Result<Self, LedgerError> {
        let node = Node::new(url)?;
        let contracts = Contracts::default();
        let domain = Domain { chain_id: node.chain_id().await?, registry: contracts.registry };
        Ok(Self { node, domain, contracts, max_head_age: MAX_HEAD_AGE, pin: None, outbox: None, anvil: None })
    }

    /// The registry at another address on the same chain.
    #[must_use]
    pub fn at(self, registry: Address) -> Self {
        Self { domain: Domain { registry, ..self.domain }, contracts: Contracts::of(registry), ..self }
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

    /// The node that the ledger reads from and sends to.
    pub fn node(&self) -> &Node {
        &self.node
    }

    /// The same ledger, which keeps the transactions that it sends in `outbox`.
    pub(crate) fn with_outbox(self, outbox: impl Outbox + 'static) -> Self {
        Self { outbox: Some(Arc::new(outbox)), ..self }
    }

    /// The same ledger, on which a request waits up to `patience` for a node that limits requests.
    pub(crate) fn with_patience(mut self, patience: Duration) -> Self {
        self.node.patience = patience;
        self
    }

    fn is_local(&self) -> bool {
        self.anvil.is_some()
    }
}

/// A time from a contract, in seconds since 1970. Zero, which is a contract's "never", gives `None`.
fn timestamp(seconds: U48) -> Option<u64> {
    (!seconds.is_zero()).then(|| seconds.to())
}
