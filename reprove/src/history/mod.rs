//! What a recorder has anchored, in whichever mode: one commitment by its id, or all of them.
//!
//! Contract state has a commitment's fields only if `anchor` stored them. Otherwise the fields come from a locator, a
//! log or a checkpoint's list. None of those is trusted: the fields must hash to an id that contract state confirms.

mod checkpoints;
mod find;
mod record;
mod registry;

use futures::{StreamExt, stream::BoxStream};
pub use record::Record;
use reprove_protocol::{
    Address, ArtifactKind, CheckpointProof, Commitment, CommitmentId, CommittedContext, Exhibit, Locator,
};
use serde::{Deserialize, Serialize};

use crate::{
    ledger::{CheckpointHead, Head, Ledger, LedgerError},
    store::{self, FetchLimits, Miss, Store},
};

/// Why a part of what a recorder anchored cannot be read.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Gap {
    /// The part is not served.
    #[error("{0}")]
    Withheld(String),
    /// What is served is not what the recorder anchored.
    #[error("{0}")]
    Broken(String),
    /// A later release wrote the part, in a format that this release cannot read.
    #[error("{0}")]
    Newer(String),
    /// A store or the node failed to answer, which says nothing of the recorder.
    #[error("{0}")]
    Unreachable(String),
}

/// What a searcher knows of a commitment's recorder.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Whose {
    /// The recorder could be anyone.
    Unknown,
    /// The recorder is probably this account, so its chain is worth searching.
    Likely(Address),
    /// The recorder must be this account: a commitment by any other would not count.
    Known(Address),
}

/// The result of a search for one commitment.
#[derive(Clone, Debug)]
pub enum Found {
    /// The commitment is anchored.
    Anchored(Box<Record>),
    /// The commitment is not anchored: every place that could have it has answered.
    Absent,
    /// The commitment may be in a part of its recorder's chain that cannot be read.
    Unknown(Gap),
}

/// A recorder's commitments, newest first, with a gap in the place of those that cannot be read.
pub(crate) type Walk<'a> = BoxStream<'a, Result<Result<Record, Gap>, LedgerError>>;

/// Where a recorder stands in the two registries. Anyone with the recorder's signatures can relay checkpointed
/// commitments into `AnchorRegistryV2`, so a recorder that keeps to one mode may still have both heads.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Heads {
    pub(crate) registry: Head,
    pub(crate) checkpoint: CheckpointHead,
}

impl Heads {
    pub(crate) async fn read(ledger: &Ledger, recorder: Address) -> Result<Self, LedgerError> {
        let (registry, checkpoint) = tokio::try_join!(ledger.head(recorder), ledger.checkpoint_head(recorder))?;
        Ok(Self { registry, checkpoint })
    }

    /// Whether either registry has fewer commitments than it has in `other`.
    pub(crate) fn is_before(&self, other: &Self) -> bool {
        self.registry.sequence < other.registry.sequence || self.checkpoint.sequence < other.checkpoint.sequence
    }

    /// The higher of the two heads' sequence numbers.
    pub(crate) fn sequence(&self) -> u64 {
        self.registry.sequence.max(self.checkpoint.sequence).get()
    }
}

/// Reads anchored commitments from the chain, with the stores' locators and lists as leads.
#[derive(Clone, Copy, Debug)]
pub struct History<'a> {
    /// The contracts.
    pub ledger: &'a Ledger,
    /// Where locators and lists are looked for, in order.
    pub stores: &'a [Store],
    /// The limits on fetching one file from one store.
    pub limits: FetchLimits,
}

impl<'a> History<'a> {
    /// `record` with the time of its block. A walk leaves the time out, since it would take a request for each
    /// commitment.
    pub(crate) async fn with_its_time(self, record: Record) -> Result<Record, LedgerError> {
        let Some(commitment) = record.commitment().filter(|_| record.timestamp == 0) else { return Ok(record) };
        let lost = || self.ledger.node().refused(format!("the recorder's chain is broken at {}", record.id));
        self.confirm(commitment, None).await?.ok_or_else(lost)
    }

    /// Asks contract state whether `commitment` is anchored, in the registry or in `checkpoint`. If it is in both, the
    /// earlier time counts, since anyone can relay a checkpointed commitment later.
    pub(crate) async fn confirm(
        self,
        commitment: Commitment,
        checkpoint: Option<CheckpointProof>,
    ) -> Result<Option<Record>, LedgerError> {
        let id = commitment.id(&self.ledger.domain());
        let in_registry = self.ledger.anchored_at(&commitment).await?;
        if let Some(shown) = checkpoint.filter(|shown| shown.includes(&commitment, id))
            && let Some(timestamp) = self.ledger.checkpointed_at(id, &shown).await?
        {
            let earliest = in_registry.map_or(timestamp, |other| other.min(timestamp));
            return Ok(Some(Record::whole(id, commitment, earliest, Some(shown))));
        }
        Ok(in_registry.map(|timestamp| Record::whole(id, commitment, timestamp, None)))
    }

    /// The locator that `store` has for `id`. A locator whose commitment does not hash to `id` is a miss.
    pub(crate) async fn locator(self, store: &Store, id: CommitmentId) -> Result<Locator, Miss> {
        let locator = Locator::from_bytes(&store.get_locator(id, self.limits.deadline).await?).ok();
        match locator.filter(|locator| locator.commitment.id(&self.ledger.domain()) == id) {
            Some(locator) => Ok(locator),
            None => Err(store.wrong_bytes(&Locator::name(id)).await),
        }
    }

    /// The commitment `id` from the first store that has its locator.
    async fn located(self, id: CommitmentId) -> Option<Commitment> {
        for store in self.stores {
            if let Ok(locator) = self.locator(store, id).await {
                return Some(locator.commitment);
            }
        }
        None
    }

    /// The record's commitment as `Disputes` takes it. `anchor` does not store the execution id, so the id may have to
    /// come from a locator, the context or the log. Gives `None` if none of the three can be had.
    ///
    /// # Errors
    /// If the node fails.
    pub async fn exhibit(self, record: &Record) -> Result<Option<Exhibit>, LedgerError> {
        let mut commitment = record.commitment();
        if commitment.is_none() {
            commitment = self.located(record.id).await;
        }
        if commitment.is_none() {
            let bytes = store::fetch(self.stores, record.digest(ArtifactKind::Context), self.limits).await.ok();
            let context = bytes.and_then(|bytes| CommittedContext::from_bytes(&bytes).ok());
            commitment = context.and_then(|context| record.described_by(&context, &self.ledger.domain()));
        }
        if commitment.is_none() {
            commitment = self.ledger.anchored_in_log(record.id, record.timestamp).await?;
        }
        Ok(commitment.map(|commitment| Exhibit {
            commitment,
            signature: Default::default(),
            checkpoint: record.checkpoint.clone(),
        }))
    }

    /// Every commitment behind `heads`: the registry's chain, and then the checkpoints. A commitment may be in both.
    pub(crate) fn walk(self, recorder: Address, heads: Heads) -> Walk<'a> {
        self.walk_registry(recorder, heads.registry.id)
            .chain(self.walk_checkpoints(recorder, heads.checkpoint.digest, Default::default()))
            .boxed()
    }
}
