//! Fills a journal that is empty or behind from the chain and the stores.

use alloy::eips::BlockId;
use futures::{StreamExt, TryStreamExt, future::join_all, stream};
use reprove_protocol::{Address, ArtifactKind, CommitmentId, Context, Digest, ExecutionId, SignedCommitment};

use super::SyncError;
use crate::{
    journal::Entry,
    ledger::{Ledger, Record},
    recorder::Recorder,
    store::{self, FetchLimits, Store},
};

const FETCHES_AT_ONCE: usize = 8;

/// What a rebuild brought back. What was recorded and never anchored is not on the chain, and is gone.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Recovery {
    /// The commitments that were added to the journal.
    pub commitments: u64,
    /// The artifacts of those that no store served.
    pub missing: Vec<(CommitmentId, ArtifactKind)>,
    /// Those whose execution id is in no context and no log. The journal cannot refuse a second claim for them.
    pub unidentified: Vec<CommitmentId>,
}

/// Appends the commitments that the chain has after the journal's last.
///
/// # Errors
/// If the chain does not extend the journal: that is a fork, and is never papered over.
pub(crate) async fn rebuild(
    recorder: &Recorder,
    payer: Address,
    ledger: &Ledger,
    stores: &[Store],
) -> Result<Recovery, SyncError> {
    let (journal, node) = (recorder.journal(), ledger.node());
    // One that lands after the rebuild would be a head that the new journal does not know.
    for account in [journal.recorder(), payer] {
        if node.nonce(account, BlockId::pending()).await? > node.nonce(account, BlockId::latest()).await? {
            return Err(SyncError::InFlight(account));
        }
    }
    let (head, recorded) = (ledger.head(journal.recorder()).await?, journal.progress()?.recorded);
    if head.sequence.get() == 0 || journal.entry(head.id)?.is_some() {
        return Ok(Recovery::default());
    }
    let is_newer = |(_, record): &(_, Record)| std::future::ready(Ok(record.sequence().get() > recorded));
    let newer: Vec<_> = ledger.walk_back(head.id).try_take_while(is_newer).try_collect().await?;
    let last = journal.entries(recorded..=recorded)?.pop().map(|entry| entry.id).unwrap_or_default();
    if newer.last().is_none_or(|(_, oldest)| oldest.predecessor() != last) {
        return Err(SyncError::ForeignHead { id: head.id, sequence: head.sequence });
    }

    let mut recovery = Recovery::default();
    let recovered =
        stream::iter(newer.into_iter().rev()).map(|(id, record)| recover(recorder, ledger, stores, id, record));
    let mut batches = recovered.buffered(FETCHES_AT_ONCE).try_ready_chunks(FETCHES_AT_ONCE);
    while let Some(batch) = batches.try_next().await.map_err(|error| error.1)? {
        journal.append(|journal| {
            for (entry, artifacts) in &batch {
                for (kind, artifact) in ArtifactKind::ALL.into_iter().zip(artifacts) {
                    match artifact {
                        Some(bytes) => journal.add_artifact(Digest::of(bytes), bytes)?,
                        None => recovery.missing.push((entry.id, kind)),
                    }
                }
                journal.add_entry(entry)?;
                recovery.unidentified.extend(entry.signed.signature.is_empty().then_some(entry.id));
                recovery.commitments += 1;
            }
            Ok::<_, SyncError>(())
        })?;
    }
    Ok(recovery)
}

async fn recover(
    recorder: &Recorder,
    ledger: &Ledger,
    stores: &[Store],
    id: CommitmentId,
    record: Record,
) -> Result<(Entry, Vec<Option<Vec<u8>>>), SyncError> {
    let fetch = async |kind| store::fetch(stores, record.digest(kind), FetchLimits::default()).await.ok();
    let artifacts = join_all(ArtifactKind::ALL.map(fetch)).await;
    let context = artifacts[ArtifactKind::Context as usize].as_ref().and_then(|bytes| Context::from_bytes(bytes).ok());
    let execution_id = match context.as_ref().map(|context| context.execution_id(record.digest(ArtifactKind::Input))) {
        Some(derived) if record.commitment(derived).id(&ledger.domain()) == id => Some(derived),
        _ => ledger.execution_id_from_log(id, &record).await?,
    };
    let signed = match execution_id {
        // Signing is deterministic, so this is the signature that was lost.
        Some(execution_id) => recorder.key().sign(record.commitment(execution_id), &ledger.domain())?,
        // The entry still holds the chain together. Its own id is a stand-in that no execution has.
        None => SignedCommitment { commitment: record.commitment(ExecutionId(id.0)), signature: Default::default() },
    };
    let position = context.map(|context| (context.workflow, context.stage));
    Ok((Entry { id, signed, position, recorded_at: None }, artifacts))
}
