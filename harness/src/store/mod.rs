//! Where artifacts are published and fetched. An artifact's name is its digest, and no store is trusted.

use std::{fmt, fs, path::Path, sync::Arc, time::Duration};

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, stream::BoxStream};
use object_store::{ObjectStore, ObjectStoreExt, local::LocalFileSystem};
use reprove_protocol::Digest;

use crate::redact;

/// Why a store cannot be opened or written.
#[derive(Debug, thiserror::Error)]
#[error("store {store}: {cause}")]
pub struct StoreError {
    store: String,
    cause: String,
}

/// Why one store did not serve an artifact.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Miss {
    /// It has no such artifact.
    #[error("not there")]
    Absent,
    /// It served other bytes.
    #[error("served bytes with another hash")]
    Corrupt,
    /// It served more than the size cap.
    #[error("larger than the cap of {0} bytes")]
    TooLarge(u64),
    /// It did not finish before the deadline.
    #[error("no complete answer in {}", humantime::format_duration(*.0))]
    TimedOut(Duration),
    /// It failed in another way.
    #[error("{0}")]
    Failed(String),
}

/// What one store may cost for one artifact.
#[derive(Clone, Copy, Debug)]
pub struct FetchLimits {
    /// The time allowed.
    pub deadline: Duration,
    /// The most bytes that are read.
    pub max_bytes: u64,
}

impl Default for FetchLimits {
    fn default() -> Self {
        Self { deadline: Duration::from_secs(30), max_bytes: 64 << 20 }
    }
}

/// A place that keeps artifacts under the hexadecimal form of their digests.
#[derive(Clone, Debug)]
pub struct Store {
    name: String,
    objects: Arc<dyn ObjectStore>,
}

impl Store {
    /// A folder, which is made if it is missing.
    ///
    /// # Errors
    /// If it cannot be.
    pub fn folder(path: &Path) -> Result<Self, StoreError> {
        let failed = |cause: String| StoreError { store: path.display().to_string(), cause };
        let path = fs::create_dir_all(path).and_then(|()| path.canonicalize()).map_err(|e| failed(e.to_string()))?;
        let objects = LocalFileSystem::new_with_prefix(&path).map_err(|error| failed(error.to_string()))?;
        Ok(Self { name: path.display().to_string(), objects: Arc::new(objects.with_fsync(true)) })
    }

    /// Publishes an artifact. Doing so again is harmless, and mends a corrupt copy.
    ///
    /// # Errors
    /// If the store does not take it.
    pub async fn put(&self, artifact: Bytes) -> Result<(), StoreError> {
        let put = self.objects.put(&Digest::of(&artifact).hex().into(), artifact.into()).await;
        put.map(drop).map_err(|error| StoreError { store: self.name.clone(), cause: redact::root_cause(&error) })
    }

    /// Fetches an artifact and checks its hash.
    ///
    /// # Errors
    /// If the store does not serve the right bytes within `limits`.
    pub async fn get(&self, digest: Digest, limits: FetchLimits) -> Result<Vec<u8>, Miss> {
        let read = async {
            let (mut chunks, mut bytes) = (self.open(digest).await?, Vec::new());
            while let Some(chunk) = chunks.try_next().await? {
                if (bytes.len() + chunk.len()) as u64 > limits.max_bytes {
                    return Err(Miss::TooLarge(limits.max_bytes));
                }
                bytes.extend_from_slice(&chunk);
            }
            if Digest::of(&bytes) == digest { Ok(bytes) } else { Err(Miss::Corrupt) }
        };
        tokio::time::timeout(limits.deadline, read).await.unwrap_or(Err(Miss::TimedOut(limits.deadline)))
    }

    async fn open(&self, digest: Digest) -> Result<BoxStream<'static, Result<Bytes, Miss>>, Miss> {
        let miss = |error| match error {
            object_store::Error::NotFound { .. } => Miss::Absent,
            other => Miss::Failed(redact::excerpt(&redact::root_cause(&other))),
        };
        let object = self.objects.get(&digest.hex().into()).await.map_err(miss)?;
        Ok(object.into_stream().map_err(miss).boxed())
    }
}

impl fmt::Display for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)
    }
}
