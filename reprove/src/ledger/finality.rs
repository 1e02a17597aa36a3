//! Which blocks no reorganisation can undo.

use std::{
    sync::{
        Mutex, PoisonError,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use alloy::eips::BlockNumberOrTag;
use reprove_protocol::Commitment;

use super::{Block, Ledger, LedgerError, Node};

/// How deep a block must lie to count as final on a node that does not know the tag `finalized`.
const FALLBACK_DEPTH: u64 = 128;
/// A node is taken not to know the tag once it has refused the tag after each of these pauses, in milliseconds.
const PAUSES: [u64; 6] = [0, 100, 200, 400, 800, 1600];

/// Words with which a node calls the tag malformed.
const MALFORMED_TAG_WORDS: [&str; 6] = ["invalid", "unsupported", "not supported", "hex", "tag", "argument"];

/// Whether a node knows the tag `finalized`, once that has been found out.
#[derive(Debug, Default)]
pub(super) struct FinalitySupport {
    knows: Mutex<Option<bool>>,
    /// Whether the node has called the tag malformed, which a passing fault never makes it do.
    has_called_tag_malformed: AtomicBool,
}

impl FinalitySupport {
    fn get(&self) -> Option<bool> {
        *self.knows.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Notes whether the node knows the tag. A node that has named a final block once counts as knowing it for good.
    fn learn(&self, knows: bool) {
        let mut known = self.knows.lock().unwrap_or_else(PoisonError::into_inner);
        *known = Some(knows).max(*known);
    }
}

impl Node {
    /// Whether the node has ever named its final block.
    pub(crate) fn knows_finality(&self) -> bool {
        self.finality.get() == Some(true)
    }

    /// Notes that the node named its final block in an earlier run.
    pub(crate) fn assume_finality_is_known(&self) {
        self.finality.learn(true);
    }

    /// The newest block that no reorganisation can undo, or `None` if that cannot be told just now.
    ///
    /// Only a node that has never named a final block gets the fall-back of 128 blocks. On some chains 128 blocks are
    /// half a minute, so a passing fault must not lead to the fall-back.
    pub(crate) async fn finalized(&self, latest: &Block) -> Result<Option<Block>, LedgerError> {
        let tries = if self.finality.get().is_some() { 1 } else { PAUSES.len() };
        for pause in PAUSES.into_iter().take(tries) {
            tokio::time::sleep(Duration::from_millis(pause)).await;
            match self.block(BlockNumberOrTag::Finalized).await {
                Ok(Some(block)) => {
                    self.finality.learn(true);
                    return Ok(Some(block));
                }
                Ok(None) => {}
                Err(refusal @ LedgerError::Refused { .. }) => {
                    if refusal.mentions(&MALFORMED_TAG_WORDS) {
                        self.finality.has_called_tag_malformed.store(true, Ordering::Relaxed);
                    }
                }
                Err(error) => return Err(error),
            }
        }
        self.finality.learn(false);
        match latest.number.checked_sub(FALLBACK_DEPTH) {
            Some(number) if !self.knows_finality() => self.block(number.into()).await,
            _ => Ok(None),
        }
    }
}

impl Ledger {
    /// Whether the block that the ledger reads is final. `None` if the node does not say.
    pub(super) async fn is_final(&self) -> Option<bool> {
        // The local chain holds only what has been saved, and nothing reorganises it.
        if self.is_local() {
            return Some(true);
        }
        // A verdict does not know how the node answered in earlier runs. So the fall-back counts only if the node has
        // called the tag malformed, and not after a few seconds of other refusals.
        let finalized = self.finalized().await?;
        let is_sure = self.node.knows_finality() || self.node.finality.has_called_tag_malformed.load(Ordering::Relaxed);
        let block = self.block().await.ok()?;
        is_sure.then_some(finalized.number >= block.number)
    }

    /// Whether `commitment`, which was anchored at `timestamp`, is in a final block. `None` if the node does not say.
    pub(crate) async fn has_finalized(&self, commitment: &Commitment, timestamp: u64) -> Option<bool> {
        if self.is_final().await? {
            return Some(true);
        }
        let finalized = self.finalized().await?;
        if finalized.timestamp != timestamp || finalized.number == 0 {
            return Some(finalized.timestamp > timestamp);
        }
        // Fast chains make several blocks in a second, so only the final block's own state can tell.
        let at_final = self.fixed_at(finalized);
        let is_checkpointed = at_final.checkpoint_head(commitment.recorder).await.ok()?.sequence >= commitment.sequence;
        match at_final.anchored_at(commitment).await {
            Err(LedgerError::NotDeployed(_)) => Some(false),
            anchored => Some(is_checkpointed || anchored.ok()?.is_some()),
        }
    }
}
