//! Copies artifacts from the journal to the stores.

use std::collections::BTreeSet;

use futures::{StreamExt, TryStreamExt, stream};
use reprove_protocol::{ArtifactKind, Digest};

use super::SyncError;
use crate::{journal::Journal, store::Store};

/// The commitments between two saves of a store's cursor.
const STEP: u64 = 256;
const UPLOADS_AT_ONCE: usize = 8;

/// Gives each store the artifacts that it lacks of the commitments up to `through`.
pub(super) async fn publish(journal: &Journal, stores: &[Store], through: u64) -> Result<(), SyncError> {
    for store in stores.iter().filter(|store| !store.is_read_only()) {
        let mut published = journal.published(store)?;
        while published < through {
            let last = through.min(published + STEP);
            let entries = journal.entries(published + 1..=last)?;
            let commitments = entries.iter().map(|entry| entry.signed.commitment);
            let digests: BTreeSet<Digest> =
                commitments.flat_map(|c| ArtifactKind::ALL.map(|kind| c.digest(kind))).collect();
            let uploads = stream::iter(digests).map(|digest| upload(journal, stores, store, digest));
            uploads.buffer_unordered(UPLOADS_AT_ONCE).try_collect::<()>().await?;
            journal.set_published(store, last)?;
            published = last;
        }
    }
    Ok(())
}

async fn upload(journal: &Journal, stores: &[Store], store: &Store, digest: Digest) -> Result<(), SyncError> {
    // Only a rebuilt journal lacks an artifact, and the rebuild has said so.
    let Some(bytes) = journal.artifact(digest)? else { return Ok(()) };
    match store.admits(bytes.len()) {
        Ok(()) => Ok(store.put(bytes.into()).await?),
        // One artifact must not hold up the queue for ever while another store can serve it.
        Err(refusal) if stores.iter().any(|other| other.admits(bytes.len()).is_ok()) => {
            tracing::warn!("{refusal}; {} goes only to the other stores", digest.hex());
            Ok(())
        }
        Err(refusal) => Err(SyncError::Unpublishable { digest, refusal }),
    }
}
