//! Makes the journal's idea of what is anchored agree with the chain.

use alloy::eips::BlockNumberOrTag;

use super::SyncError;
use crate::{
    journal::{Attempt, Inclusion, Journal, Progress},
    ledger::{Block, Ledger, LedgerError, Node},
};

/// How deep a block must lie to count as final on a chain whose nodes do not say.
const ASSUMED_FINALITY_DEPTH: u64 = 128;

/// Afterwards the journal's `anchored` is the recorder's head at `block`.
pub(super) async fn reconcile(journal: &Journal, ledger: &Ledger, block: &Block) -> Result<Progress, SyncError> {
    let head = ledger.head_at(journal.recorder(), block.hash.into()).await?;
    let anchored = head.sequence.get();
    if anchored != 0 && journal.entry(head.id)?.is_none() {
        return Err(SyncError::ForeignHead { id: head.id, sequence: head.sequence });
    }

    if journal.progress()?.anchored > anchored {
        tracing::warn!("the chain has gone back to sequence {anchored}; anchoring the rest again");
        journal.rewind(anchored)?;
    }
    // A block vouches for its ancestors, so the search ends at the first inclusion that still stands.
    while let Some(inclusion) = journal.unfinalized_inclusion(u64::MAX)? {
        if is_canonical(ledger.node(), &inclusion).await? {
            break;
        }
        journal.rewind(inclusion.sequences.start() - 1)?;
    }
    note_inclusions(journal, ledger.node(), block, anchored).await?;
    note_finality(journal, ledger.node(), block).await?;
    Ok(journal.progress()?)
}

async fn is_canonical(node: &Node, inclusion: &Inclusion) -> Result<bool, LedgerError> {
    Ok(node.block(inclusion.block_number.into()).await?.is_some_and(|block| block.hash == inclusion.block_hash))
}

/// Finds out which transaction anchored each commitment up to `anchored` that the journal has not placed.
async fn note_inclusions(journal: &Journal, node: &Node, block: &Block, anchored: u64) -> Result<(), SyncError> {
    let (mut next, mut found) = (journal.progress()?.anchored + 1, Vec::new());
    // A node's receipts can lag behind its state.
    let mut patience = node.pauses().take(6);
    while next <= anchored {
        let attempts = journal.attempts_from(next)?;
        let first_attempted = attempts.first().map_or(u64::MAX, |attempt| *attempt.sequences.start());
        let ours = if first_attempted == next { mined(node, &attempts, anchored).await? } else { None };
        if first_attempted == next
            && ours.is_none()
            && let Some(pause) = patience.next()
        {
            tokio::time::sleep(pause).await;
            continue;
        }
        let inclusion = ours.unwrap_or(Inclusion {
            sequences: next..=(first_attempted - 1).clamp(next, anchored),
            block_number: block.number,
            block_hash: block.hash,
            tx_hash: None,
            gas_used: None,
        });
        next = inclusion.sequences.end() + 1;
        found.push(inclusion);
    }
    if !found.is_empty() {
        journal.add_inclusions(&found)?;
    }
    Ok(())
}

/// The one of `attempts` that succeeded. A replaced transaction can still be the one that is mined.
async fn mined(node: &Node, attempts: &[Attempt], anchored: u64) -> Result<Option<Inclusion>, LedgerError> {
    for attempt in attempts.iter().filter(|attempt| *attempt.sequences.end() <= anchored) {
        if let Some(receipt) = node.receipt(attempt.transaction.hash).await?.filter(|receipt| receipt.succeeded) {
            return Ok(Some(Inclusion {
                sequences: attempt.sequences.clone(),
                block_number: receipt.block_number,
                block_hash: receipt.block_hash,
                tx_hash: Some(receipt.transaction_hash),
                gas_used: Some(receipt.gas_used),
            }));
        }
    }
    Ok(None)
}

async fn note_finality(journal: &Journal, node: &Node, latest: &Block) -> Result<(), SyncError> {
    if journal.unfinalized_inclusion(u64::MAX)?.is_none() {
        return Ok(());
    }
    let finalized = match node.block(BlockNumberOrTag::Finalized).await {
        Ok(Some(block)) => block.number,
        Ok(None) | Err(LedgerError::Refused { .. }) => latest.number.saturating_sub(ASSUMED_FINALITY_DEPTH),
        Err(error) => return Err(error.into()),
    };
    if let Some(inclusion) = journal.unfinalized_inclusion(finalized)?
        && is_canonical(node, &inclusion).await?
    {
        journal.finalize(*inclusion.sequences.end())?;
    }
    Ok(())
}
