//! Fills a journal that is empty or behind from the chain, the witnesses and the stores.

use std::collections::BTreeMap;

use futures::{TryStreamExt, future::join_all};
use reprove_protocol::{Address, ArtifactKind, CommitmentId, Digest, ExecutionId, SignedCommitment};

use super::{SyncError, restore::Restorer};
use crate::{
    history::{Heads, History, Record},
    journal::{Journal, StoredCheckpoint},
    recorder::Recorder,
    seal::Identity,
    witness::Client,
};

pub(super) const FETCHES_AT_ONCE: usize = 8;

/// What a rebuild brought back. What was neither anchored nor shown to a witness is gone.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Recovery {
    /// How many commitments were added to the journal.
    pub commitments: u64,
    /// The artifacts that the journal still lacks because no store served them.
    pub missing: Vec<(CommitmentId, ArtifactKind)>,
    /// The added commitments whose execution id is in no locator, context or log. The journal cannot refuse a second
    /// claim for the same execution.
    pub unidentified: Vec<CommitmentId>,
    /// The sealed commitments whose key is in no store, as after an erasure. The journal cannot read such a stage, give
    /// it to a new reader, or refuse a second claim for its execution.
    pub unopened: Vec<CommitmentId>,
    /// Whether the home's readers do not fit those that its newest sealed stage was published for.
    pub(crate) has_other_readers: bool,
}

/// Appends the commitments that the chain has after the journal's last, and then any later ones that a witness holds.
/// To record on without the witnesses' commitments would sign a second branch, which a witness could prove. `identity` is a sealed home's own.
///
/// # Errors
/// If the chain does not extend the journal. That is a fork, which a rebuild never hides.
pub(crate) async fn rebuild(
    recorder: &Recorder,
    payer: Address,
    history: History<'_>,
    witnesses: &[Client],
    identity: Option<&Identity>,
) -> Result<Recovery, SyncError> {
    // New commitments will follow the head that is read here, so an old or lagging head would lead to a second branch.
    let ledger = &history.ledger.pinned().await?;
    ledger.catch_up().await?;
    let journal = recorder.journal();
    let history = History { ledger, ..history };
    // A transaction that lands after the rebuild would be a head that the new journal does not know.
    for account in [journal.recorder(), payer] {
        if ledger.node().pending_nonce(account).await > Some(ledger.nonce(account).await?) {
            return Err(SyncError::InFlight(account));
        }
    }
    let heads = Heads::read(ledger, journal.recorder()).await?;
    let mut restorer = Restorer::new(journal, history, identity);
    restorer.complete_earlier().await?;
    for records in newer_records(journal, history, heads).await?.chunks(FETCHES_AT_ONCE) {
        let signed = join_all(records.iter().map(|record| sign_again(recorder, history, record))).await;
        restorer.append(signed.into_iter().collect::<Result<_, _>>()?).await?;
    }
    restore_checkpoints(journal, history, heads).await?;

    for witness in witnesses {
        loop {
            let held = witness.successors(journal.recorder(), last_id(journal)?, &ledger.domain()).await?;
            if held.is_empty() {
                break;
            }
            let held = held.into_iter().map(|signed| (signed.commitment.id(&ledger.domain()), signed));
            restorer.append(held.collect()).await?;
        }
    }
    Ok(restorer.recovery)
}

/// The id of the journal's last commitment, or zero for an empty journal.
fn last_id(journal: &Journal) -> Result<CommitmentId, SyncError> {
    let recorded = journal.progress()?.recorded;
    Ok(journal.entries(recorded..=recorded)?.pop().map(|entry| entry.id).unwrap_or_default())
}

/// What is anchored beyond the journal's end, oldest first.
async fn newer_records(journal: &Journal, history: History<'_>, heads: Heads) -> Result<Vec<Record>, SyncError> {
    let recorder = journal.recorder();
    let recorded = journal.progress()?.recorded;
    let mut newer = BTreeMap::new();
    let foreign = |record: &Record| SyncError::ForeignHead { head: record.id.0, sequence: record.sequence() };
    let walks = [
        (heads.registry.sequence, history.walk_registry(recorder, heads.registry.id)),
        (heads.checkpoint.sequence, history.walk_checkpoints(recorder, heads.checkpoint.digest, Default::default())),
    ];
    for (head, mut walk) in walks {
        let mut wanted = head.get();
        while wanted > recorded
            && let Some(step) = walk.try_next().await?
        {
            let mut record = step?;
            record.checkpoint = None;
            wanted = record.sequence().get().saturating_sub(1);
            // A position that both registries have must hold the same commitment in both.
            let first_found = newer.entry(record.sequence()).or_insert_with(|| record.clone());
            if first_found.id != record.id {
                return Err(foreign(&record));
            }
        }
    }
    // The records must carry on from the journal's last commitment, with none left out.
    let mut last = last_id(journal)?;
    for (record, sequence) in newer.values().zip(recorded + 1..) {
        if record.predecessor() != last || record.sequence().get() != sequence {
            return Err(foreign(record));
        }
        last = record.id;
    }
    Ok(newer.into_values().collect())
}

/// The signed commitment for `record`. The signature is empty if the execution id cannot be found.
async fn sign_again(
    recorder: &Recorder,
    history: History<'_>,
    record: &Record,
) -> Result<(CommitmentId, SignedCommitment), SyncError> {
    let signed = match history.exhibit(record).await? {
        // Signing is deterministic, so this is the signature that was lost.
        Some(exhibit) => recorder.key().sign(exhibit.commitment, &history.ledger.domain())?,
        // The execution id is lost, but the entry is needed to link the chain. The commitment's id stands in for the
        // execution id, since no execution has that one.
        None => SignedCommitment {
            commitment: record.with_execution_id(ExecutionId(record.id.0)),
            signature: Default::default(),
        },
    };
    Ok((record.id, signed))
}

/// Adds the anchored checkpoints that the journal lacks. Fails if one is not over the journal's own commitments.
async fn restore_checkpoints(journal: &Journal, history: History<'_>, heads: Heads) -> Result<(), SyncError> {
    let mut digest = heads.checkpoint.digest;
    let mut lacking = Vec::new();
    while digest != Digest::default() && journal.checkpoint_named(digest)?.is_none() {
        let header = history.header(digest).await?;
        digest = header.previous;
        lacking.push(header);
    }
    let mut covered = journal.checkpoint_named(digest)?.map_or(0, |known| *known.sequences.end());
    for header in lacking.into_iter().rev() {
        let sequences = covered + 1..=header.sequence.get();
        if journal.tree(&sequences)?.root() != header.root {
            return Err(SyncError::ForeignHead { head: header.digest().0, sequence: header.sequence });
        }
        covered = *sequences.end();
        journal.add_checkpoint(&StoredCheckpoint { header, sequences })?;
    }
    Ok(())
}
