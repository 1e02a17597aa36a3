//! Deletes an erased stage's files from a store.

use reprove_protocol::{CommitmentId, Digest, SealedContext};

use super::{Backend, Store, StoreError, folder};
use crate::receipt::Receipt;

/// A file that an erasure deletes.
#[derive(Clone, Copy, Debug)]
pub(crate) enum StoredFile {
    /// The artifact with this digest.
    Artifact(Digest),
    /// The wrap of this commitment.
    Wrap(CommitmentId),
    /// The receipt of this commitment.
    Receipt(CommitmentId),
}

impl StoredFile {
    pub(super) fn name(self) -> String {
        match self {
            Self::Artifact(digest) => digest.hex(),
            Self::Wrap(id) => SealedContext::wrap_name(id),
            Self::Receipt(id) => Receipt::name(id),
        }
    }
}

impl Store {
    pub(crate) fn is_an_empty_folder(&self) -> bool {
        matches!(&self.backend, Backend::Folder(path) if path.read_dir().is_ok_and(|mut files| files.next().is_none()))
    }

    /// Deletes `files`. A file that the store does not have counts as deleted.
    pub(crate) async fn delete(&self, files: Vec<StoredFile>) -> Result<(), StoreError> {
        let deleted = match &self.backend {
            Backend::Folder(path) => folder::delete(path, files.into_iter().map(StoredFile::name).collect()).await,
            #[cfg(feature = "remote-stores")]
            Backend::Remote(remote) => remote.delete(files).await,
        };
        deleted.map_err(|refusal| StoreError::new(self, refusal))
    }
}
