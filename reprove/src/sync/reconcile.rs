//! Makes the journal's idea of what is anchored agree with the chain.

use std::ops::RangeInclusive;

use alloy::primitives::TxHash;

use super::{SyncError, Syncer};
use crate::{
    journal::{Cursor, Inclusion, Journal, Progress},
    ledger::{Block, Ledger, LedgerError, Node},
};

/// Updates the journal's inclusions, so that its `anchored` is the recorder's head at the block that `syncer` reads.
pub(super) async fn reconcile(syncer: &Syncer<'_>) -> Result<Progress, SyncError> {
    let Syncer { journal, ledger, anchoring, .. } = *syncer;
    let block = &ledger.block().await?;
    let anchored = syncer.anchored_count().await?;
    journal.follow(anchoring.is_by_checkpoint())?;
    if journal.progress()?.anchored > anchored {
        tracing::warn!("the chain has gone back to sequence {anchored}; anchoring the rest again");
        journal.rewind(anchored)?;
    }
    // A block vouches for its ancestors, so the search ends at the first inclusion that still stands.
    while let Some(inclusion) = journal.unfinalized_inclusion(u64::MAX)? {
        if inclusion.block_number <= block.number && is_canonical(ledger.node(), &inclusion).await? {
            break;
        }
        journal.rewind(inclusion.sequences.start() - 1)?;
    }
    note_inclusions(journal, ledger.node(), block, anchored).await?;
    note_finality(journal, ledger).await?;
    Ok(journal.progress()?)
}

/// Whether the block of `inclusion` is still on the node's chain.
async fn is_canonical(node: &Node, inclusion: &Inclusion) -> Result<bool, LedgerError> {
    let number = inclusion.block_number;
    // The block is at or below the head, so only a machine that lags can lack it.
    let lacking =
        || LedgerError::Behind { endpoint: node.endpoint.clone(), number, message: "it has no such block".to_owned() };
    Ok(node.block(number.into()).await?.ok_or_else(lacking)?.hash == inclusion.block_hash)
}

/// Notes which transaction anchored each commitment up to `anchored` that has no inclusion yet. A commitment that none
/// of the journal's transactions anchored is noted at `block`, with no transaction.
async fn note_inclusions(journal: &Journal, node: &Node, block: &Block, anchored: u64) -> Result<(), SyncError> {
    let mut next = journal.progress()?.anchored + 1;
    let mut found = Vec::new();
    // A node's receipts can lag behind its state.
    let mut receipt_pauses = node.pauses().take(6);
    while next <= anchored {
        let mut attempts = journal.attempts_over(next)?;
        attempts.retain(|(_, run)| *run.end() <= anchored);
        let ours = successful_attempt(node, &attempts, next).await?;
        if !attempts.is_empty()
            && ours.is_none()
            && let Some(pause) = receipt_pauses.next()
        {
            tokio::time::sleep(pause).await;
            continue;
        }
        let inclusion = match ours {
            Some(inclusion) => inclusion,
            None => Inclusion {
                sequences: next..=journal.next_attempted(next)?.map_or(anchored, |first| anchored.min(first - 1)),
                block_number: block.number,
                block_hash: block.hash,
                tx_hash: None,
                gas_used: None,
            },
        };
        next = inclusion.sequences.end() + 1;
        found.push(inclusion);
    }
    if !found.is_empty() {
        journal.add_inclusions(&found)?;
    }
    Ok(())
}

/// The inclusion, starting at `from`, of whichever of `attempts` was mined and succeeded. A replaced transaction can
/// still be the one that is mined.
async fn successful_attempt(
    node: &Node,
    attempts: &[(TxHash, RangeInclusive<u64>)],
    from: u64,
) -> Result<Option<Inclusion>, LedgerError> {
    for (hash, run) in attempts {
        if let Some(receipt) = node.receipt(*hash).await?.filter(|receipt| receipt.succeeded) {
            return Ok(Some(Inclusion {
                sequences: from..=*run.end(),
                block_number: receipt.block_number,
                block_hash: receipt.block_hash,
                tx_hash: Some(receipt.transaction_hash),
                gas_used: Some(receipt.gas_used),
            }));
        }
    }
    Ok(None)
}

/// Marks the inclusions in final blocks as final, and remembers across runs whether the node names its final block.
async fn note_finality(journal: &Journal, ledger: &Ledger) -> Result<(), SyncError> {
    if journal.unfinalized_inclusion(u64::MAX)?.is_none() {
        return Ok(());
    }
    let node = ledger.node();
    let knows_finality = Cursor::KnowsFinality(&node.endpoint);
    let knew_before = journal.cursor(knows_finality)? == 1;
    if knew_before {
        node.assume_finality_is_known();
    }
    let finalized = ledger.finalized().await.map_or(0, |block| block.number);
    if node.knows_finality() && !knew_before {
        journal.set_cursor(knows_finality, 1)?;
    }
    if let Some(inclusion) = journal.unfinalized_inclusion(finalized)?
        && is_canonical(node, &inclusion).await?
    {
        journal.finalize(*inclusion.sequences.end())?;
    }
    Ok(())
}
