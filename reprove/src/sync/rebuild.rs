//! Fills a journal that is empty or behind from the chain, the witnesses and the stores.

use std::collections::BTreeMap;

use futures::{StreamExt, TryStreamExt, future::join_all, stream};
use reprove_protocol::{Address, ArtifactKind, CommitmentId, Context, Digest, ExecutionId, SignedCommitment};

use super::SyncError;
use crate::{
    history::{Gap, Heads, History, Record},
    journal::{Entry, Journal, Sealed},
    recorder::Recorder,
    store,
    witness::Client,
};

const FETCHES_AT_ONCE: usize = 8;

/// What a rebuild brought back. What was neither anchored nor shown to a witness is gone.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Recovery {
    /// The commitments that were added to the journal.
    pub commitments: u64,
    /// The artifacts of those that no store served.
    pub missing: Vec<(CommitmentId, ArtifactKind)>,
    /// Those whose execution id is in no context and no log. The journal cannot refuse a second claim for them.
    pub unidentified: Vec<CommitmentId>,
}

/// Appends the commitments that the chain has after the journal's last, and then those that a witness has after that.
/// Recording on without the second would sign a branch that the witness can prove.
///
/// # Errors
/// If the chain does not extend the journal: that is a fork, and is never papered over.
pub(crate) async fn rebuild(
    recorder: &Recorder,
    payer: Address,
    history: History<'_>,
    witnesses: &[Client],
) -> Result<Recovery, SyncError> {
    // The journal will sign on from the head that is read here, so an old or lagging head would lead to a second branch.
    let (journal, ledger) = (recorder.journal(), &history.ledger.pinned().await?);
    ledger.catch_up().await?;
    let history = History { ledger, ..history };
    // A transaction that lands after the rebuild would be a head that the new journal does not know.
    for account in [journal.recorder(), payer] {
        if ledger.node().pending_nonce(account).await > Some(ledger.nonce(account).await?) {
            return Err(SyncError::InFlight(account));
        }
    }
    let (heads, mut recovery) = (Heads::read(ledger, journal.recorder()).await?, Recovery::default());
    refill(journal, history, &mut recovery).await?;
    for records in newer_records(journal, history, heads).await?.chunks(FETCHES_AT_ONCE) {
        let signed = join_all(records.iter().map(|record| sign_again(recorder, history, record))).await;
        append(journal, history, signed.into_iter().collect::<Result<_, _>>()?, &mut recovery).await?;
    }
    restore_checkpoints(journal, history, heads).await?;

    for witness in witnesses {
        while let held @ [_, ..] =
            &witness.successors(journal.recorder(), last_id(journal)?, &ledger.domain()).await?[..]
        {
            let held = held.iter().map(|signed| (signed.commitment.id(&ledger.domain()), signed.clone()));
            append(journal, history, held.collect(), &mut recovery).await?;
        }
    }
    Ok(recovery)
}

/// Fetches the artifacts that an earlier rebuild did not get, and takes up the tickets in them.
async fn refill(journal: &Journal, history: History<'_>, recovery: &mut Recovery) -> Result<(), SyncError> {
    for Entry { id, signed, .. } in journal.entries_lacking_artifacts()? {
        for kind in ArtifactKind::ALL {
            let digest = signed.commitment.digest(kind);
            if journal.artifact(digest)?.is_some() {
                continue;
            }
            let Ok(bytes) = store::fetch(history.stores, digest, history.limits).await else {
                recovery.missing.push((id, kind));
                continue;
            };
            let context = Context::from_bytes(&bytes).ok().filter(|_| kind == ArtifactKind::Context);
            journal.append(|journal| {
                context.iter().flat_map(|context| &context.ticket).try_for_each(|ticket| journal.add_ticket(ticket))?;
                journal.add_artifact(digest, &bytes)
            })?;
        }
    }
    Ok(())
}

fn last_id(journal: &Journal) -> Result<CommitmentId, SyncError> {
    let recorded = journal.progress()?.recorded;
    Ok(journal.entries(recorded..=recorded)?.pop().map(|entry| entry.id).unwrap_or_default())
}

/// What is anchored beyond the journal's end, oldest first.
async fn newer_records(journal: &Journal, history: History<'_>, heads: Heads) -> Result<Vec<Record>, SyncError> {
    let (recorder, recorded, mut newer) = (journal.recorder(), journal.progress()?.recorded, BTreeMap::new());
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
            (wanted, record.checkpoint) = (record.sequence().get().saturating_sub(1), None);
            if newer.entry(record.sequence()).or_insert_with(|| record.clone()).id != record.id {
                return Err(foreign(&record));
            }
        }
    }
    let mut last = last_id(journal)?;
    for (record, sequence) in newer.values().zip(recorded + 1..) {
        if (std::mem::replace(&mut last, record.id), sequence) != (record.predecessor(), record.sequence().get()) {
            return Err(foreign(record));
        }
    }
    Ok(newer.into_values().collect())
}

async fn sign_again(
    recorder: &Recorder,
    history: History<'_>,
    record: &Record,
) -> Result<(CommitmentId, SignedCommitment), SyncError> {
    let signed = match history.exhibit(record).await? {
        // Signing is deterministic, so this is the signature that was lost.
        Some(exhibit) => recorder.key().sign(exhibit.commitment, &history.ledger.domain())?,
        // The entry still holds the chain together. Its own id is a stand-in that no execution has.
        None => SignedCommitment { commitment: record.with(ExecutionId(record.id.0)), signature: Default::default() },
    };
    Ok((record.id, signed))
}

/// Adds `commitments` with those of their artifacts that a store serves.
async fn append(
    journal: &Journal,
    history: History<'_>,
    commitments: Vec<(CommitmentId, SignedCommitment)>,
    recovery: &mut Recovery,
) -> Result<(), SyncError> {
    let with_artifacts = |(id, signed): (CommitmentId, SignedCommitment)| async move {
        let fetches =
            ArtifactKind::ALL.map(|kind| store::fetch(history.stores, signed.commitment.digest(kind), history.limits));
        (id, join_all(fetches).await, signed)
    };
    let mut batches = stream::iter(commitments).map(with_artifacts).buffered(FETCHES_AT_ONCE).chunks(FETCHES_AT_ONCE);
    while let Some(batch) = batches.next().await {
        journal.append(|journal| {
            for (id, artifacts, signed) in batch {
                for (kind, artifact) in ArtifactKind::ALL.into_iter().zip(&artifacts) {
                    match artifact {
                        Ok(bytes) => journal.add_artifact(Digest::of(bytes), bytes)?,
                        Err(misses) => {
                            // A store that is down may well have it, and a later rebuild would not fetch it.
                            store::check_all_answered(misses, &format!("the {kind} of {id}"))
                                .map_err(Gap::Unreachable)?;
                            recovery.missing.push((id, kind));
                        }
                    }
                }
                let context = artifacts[ArtifactKind::Context as usize].as_ref().ok();
                let context = context.and_then(|bytes| Context::from_bytes(bytes).ok());
                context.iter().flat_map(|context| &context.ticket).try_for_each(|ticket| journal.add_ticket(ticket))?;
                recovery.unidentified.extend(signed.signature.is_empty().then_some(id));
                recovery.commitments += 1;
                let position = context.map(|context| (context.workflow, context.stage));
                journal.add_entry(&Entry { id, signed, position, recorded_at: None })?;
            }
            Ok::<_, SyncError>(())
        })?;
    }
    Ok(())
}

/// Adds the anchored checkpoints that the journal lacks, if they are over its own commitments.
async fn restore_checkpoints(journal: &Journal, history: History<'_>, heads: Heads) -> Result<(), SyncError> {
    let (mut digest, mut lacking) = (heads.checkpoint.digest, Vec::new());
    while digest != Digest::default() && journal.checkpoint_named(digest)?.is_none() {
        let header = history.header(digest).await?;
        digest = header.previous;
        lacking.push(header);
    }
    let mut sealed = journal.checkpoint_named(digest)?.map_or(0, |known| *known.sequences.end());
    for header in lacking.into_iter().rev() {
        let sequences = sealed + 1..=header.sequence.get();
        if journal.tree(&sequences)?.root() != header.root {
            return Err(SyncError::ForeignHead { head: header.digest().0, sequence: header.sequence });
        }
        sealed = *sequences.end();
        journal.add_checkpoint(&Sealed { header, sequences })?;
    }
    Ok(())
}
