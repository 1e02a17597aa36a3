//! Copies from the journal to the stores: artifacts, wraps, receipts, locators, and checkpoints with their lists.

use std::{collections::BTreeSet, pin::pin, time::Duration};

use bytes::Bytes;
use futures::{FutureExt, StreamExt, TryStreamExt, future::BoxFuture, stream};
use reprove_protocol::{ArtifactKind, Digest, Locator};

use super::{SyncError, Syncer};
use crate::{
    journal::{Cursor, Entry, Journal, JournalError, Proofs},
    seal::wrap,
    store::Store,
};

/// How many commitments are published between two saves of a store's cursor.
const COMMITMENTS_IN_A_STEP: u64 = 256;
const UPLOADS_AT_ONCE: usize = 8;

/// Fills the stores while the rounds of a sync go on.
pub(super) struct Publisher<'a> {
    syncer: Syncer<'a>,
    /// The publishing that is under way. Its result is how many commitments every store then has.
    task: Option<BoxFuture<'a, Result<u64, SyncError>>>,
    published: Option<u64>,
    has_failed: bool,
    failure: Option<SyncError>,
}

impl<'a> Publisher<'a> {
    pub(super) fn new(syncer: Syncer<'a>) -> Self {
        Self { syncer, task: None, published: None, has_failed: false, failure: None }
    }

    /// How many commitments every store has, once that is known.
    pub(super) fn published(&self) -> Option<u64> {
        self.published
    }

    pub(super) fn is_busy(&self) -> bool {
        self.task.is_some()
    }

    /// Why a store could not be filled, given only once. Nothing more is published after a failure.
    pub(super) fn take_failure(&mut self) -> Option<SyncError> {
        self.failure.take()
    }

    /// Starts to publish the commitments up to `through`, unless the publisher is busy, has failed or is that far
    /// already.
    pub(super) fn aim_at(&mut self, through: u64) {
        if !self.is_busy() && !self.has_failed && self.published < Some(through) {
            self.task = Some(publish(self.syncer, through).boxed());
        }
    }

    /// Publishes for as long as `other` runs.
    pub(super) async fn during<T>(&mut self, other: impl Future<Output = T>) -> T {
        let mut other = pin!(other);
        tokio::select! {
            outcome = &mut other => outcome,
            () = self.finish() => other.await,
        }
    }

    /// Publishes for `pause`, or until the work under way is done.
    pub(super) async fn rest(&mut self, pause: Duration) {
        let _ = tokio::time::timeout(pause, self.finish()).await;
    }

    /// Drives the work under way to its end, and notes the outcome. Never returns if there is no such work.
    async fn finish(&mut self) {
        let Some(task) = &mut self.task else { return std::future::pending().await };
        match task.await {
            Ok(through) => self.published = Some(through),
            Err(error) => {
                self.has_failed = true;
                self.failure = Some(error);
            }
        }
        self.task = None;
    }
}

/// Gives each writable store what it lacks of the commitments up to `through`, and returns `through`.
async fn publish(Syncer { journal, stores, .. }: Syncer<'_>, through: u64) -> Result<u64, SyncError> {
    let mut proofs = None;
    for store in stores.iter().filter(|store| !store.is_read_only()) {
        publish_artifacts(journal, stores, store, through).await?;
        if store.keeps_locators() {
            publish_wraps(journal, store, through).await?;
            publish_receipts(journal, store).await?;
            publish_locators(journal, store, through, &mut proofs).await?;
        }
        publish_checkpoints(journal, stores, store).await?;
    }
    Ok(through)
}

async fn publish_artifacts(journal: &Journal, stores: &[Store], store: &Store, through: u64) -> Result<(), SyncError> {
    let name = &store.to_string();
    while let Some((entries, last)) = next_step(journal, Cursor::Published(name), through)? {
        let _publishing = journal.start_publishing().await?;
        // An erasure must know of these files even if the sync is killed before the step ends.
        journal.set_cursor(Cursor::Offered(name), journal.reach_of(name)?.max(last))?;
        let commitments = entries.iter().map(|entry| entry.signed.commitment);
        let digests: BTreeSet<Digest> =
            commitments.flat_map(|c| ArtifactKind::ALL.map(|kind| c.digest(kind))).collect();
        let uploads = stream::iter(digests).map(|digest| upload(journal, stores, store, digest));
        uploads.buffer_unordered(UPLOADS_AT_ONCE).try_collect::<()>().await?;
        if let Some(newest) = entries.last() {
            store.check_stored(newest.signed.commitment.context_digest).await?;
        }
        journal.set_cursor(Cursor::Published(name), last)?;
    }
    Ok(())
}

/// Gives `store` the key of each sealed stage, wrapped for the journal's readers.
async fn publish_wraps(journal: &Journal, store: &Store, through: u64) -> Result<(), SyncError> {
    let name = &store.to_string();
    while journal.is_sealed() {
        // A change of readers moves the cursor back, so the cursor too is read under the lock.
        let _publishing = journal.start_publishing().await?;
        let Some((entries, last)) = next_step(journal, Cursor::Wrapped(name), through)? else { break };
        let readers = &journal.readers()?;
        let upload = |entry: Entry| async move {
            let Some(key) = journal.stage_key(entry.signed.commitment.sequence)? else { return Ok(()) };
            let wrap = wrap::make(&key, readers).map_err(JournalError::from)?;
            Ok::<_, SyncError>(store.put_wrap(entry.id, wrap.into()).await?)
        };
        stream::iter(entries).map(upload).buffer_unordered(UPLOADS_AT_ONCE).try_collect::<()>().await?;
        journal.set_cursor(Cursor::Wrapped(name), last)?;
    }
    Ok(())
}

/// Gives `store` each receipt that it lacks. A receipt may come long after its commitment was published.
async fn publish_receipts(journal: &Journal, store: &Store) -> Result<(), SyncError> {
    let name = &store.to_string();
    while journal.knows_receipts()? {
        let _publishing = journal.start_publishing().await?;
        let receipts = journal.unpublished_receipts(name, COMMITMENTS_IN_A_STEP)?;
        let Some(last) = receipts.last().map(|receipt| receipt.number) else { break };
        let reach = receipts.iter().map(|receipt| receipt.sequence).fold(journal.reach_of(name)?, u64::max);
        journal.set_cursor(Cursor::Offered(name), reach)?;
        let uploads = stream::iter(receipts).map(|receipt| store.put_receipt(receipt.id, receipt.file.into()));
        uploads.buffer_unordered(UPLOADS_AT_ONCE).try_collect::<()>().await?;
        journal.set_cursor(Cursor::Receipted(name), last)?;
    }
    Ok(())
}

async fn publish_locators(
    journal: &Journal,
    store: &Store,
    through: u64,
    proofs: &mut Option<Proofs>,
) -> Result<(), SyncError> {
    let name = &store.to_string();
    while let Some((entries, last)) = next_step(journal, Cursor::Located(name), through)? {
        let sequences = last + 1 - entries.len() as u64..=last;
        let counted = journal.countersignature_count(&sequences)?;
        let mut locators = Vec::new();
        // A rebuilt entry with no signature has no execution id either.
        for entry in entries.iter().filter(|entry| !entry.signed.signature.is_empty()) {
            locators.push((entry.id, locator(journal, entry, proofs)?));
        }
        let uploads = stream::iter(locators).map(|(id, bytes)| store.put_locator(id, bytes.into()));
        uploads.buffer_unordered(UPLOADS_AT_ONCE).try_collect::<()>().await?;
        journal.note_located(name, &sequences, counted)?;
    }
    Ok(())
}

/// Gives `store` each checkpoint that it lacks: the pages of the list, and then the header.
async fn publish_checkpoints(journal: &Journal, stores: &[Store], store: &Store) -> Result<(), SyncError> {
    let name = &store.to_string();
    while let Some(checkpoint) = journal.checkpoint_at(journal.cursor(Cursor::Listed(name))? + 1)? {
        for page in journal.pages(checkpoint.sequences.clone()) {
            put(stores, store, page?.into()).await?;
        }
        store.put(checkpoint.header.to_bytes().into()).await?;
        journal.set_cursor(Cursor::Listed(name), *checkpoint.sequences.end())?;
    }
    Ok(())
}

/// The next entries after `cursor` and up to `through`, with the position of the last. `None` if there are no more.
fn next_step(journal: &Journal, cursor: Cursor, through: u64) -> Result<Option<(Vec<Entry>, u64)>, JournalError> {
    let done = journal.cursor(cursor)?;
    if done >= through {
        return Ok(None);
    }
    let last = through.min(done + COMMITMENTS_IN_A_STEP);
    Ok(Some((journal.entries(done + 1..=last)?, last)))
}

/// The bytes of the locator of `entry`. `proofs` keeps a checkpoint's tree from one call to the next.
fn locator(journal: &Journal, entry: &Entry, proofs: &mut Option<Proofs>) -> Result<Vec<u8>, JournalError> {
    let commitment = entry.signed.commitment;
    let sequence = commitment.sequence.get();
    let proof = journal.proof_at(sequence, proofs)?;
    Ok(Locator::new(commitment, proof, journal.countersignatures(sequence)?).to_bytes()?)
}

async fn upload(journal: &Journal, stores: &[Store], store: &Store, digest: Digest) -> Result<(), SyncError> {
    // The journal lacks an artifact only if it is erased, or if a rebuild has said that it is lost.
    let Some(bytes) = journal.artifact(digest)? else { return Ok(()) };
    put(stores, store, bytes.into()).await
}

/// Puts `bytes` in `store`, or in another of `stores` if they are too large for `store`. One large file must not hold
/// up the queue for ever while another store can serve it.
async fn put(stores: &[Store], store: &Store, bytes: Bytes) -> Result<(), SyncError> {
    let refusal = match store.put(bytes.clone()).await {
        Err(refusal) if refusal.is_about_size() => refusal,
        put => return Ok(put?),
    };
    let digest = Digest::of(&bytes);
    for other in stores.iter().filter(|other| !other.is_read_only() && !std::ptr::eq(*other, store)) {
        match other.put(bytes.clone()).await {
            Err(refusal) if refusal.is_about_size() => {}
            Err(error) => return Err(error.into()),
            Ok(()) => {
                tracing::warn!("{refusal}; {} is in {other} instead", digest.hex());
                return Ok(());
            }
        }
    }
    Err(SyncError::Unpublishable { digest, refusal })
}
