//! The stores that are reached over a network: S3, a web server and IPFS.

mod connector;
mod ipfs;
mod s3;
mod web;

use std::{error::Error, iter, sync::Arc};

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, stream};
pub use ipfs::cid;
use object_store::{ObjectStore, ObjectStoreExt};
use reprove_protocol::Digest;
use url::Url;

use self::{connector::NotStored, ipfs::Ipfs, web::HttpReader};
use super::{Chunks, FetchLimits, KINDS, Miss, Refusal, StoredFile};

const DELETIONS_AT_ONCE: usize = 8;

#[derive(Clone, Debug)]
pub(super) enum Remote {
    S3(Arc<dyn ObjectStore>),
    Web { writer: Arc<dyn ObjectStore>, reader: HttpReader },
    Ipfs(Ipfs),
}

impl Remote {
    /// Opens a store by its URL's scheme. `location` is the text that `url` was parsed from.
    pub(super) fn open(location: &str, url: &Url) -> Result<Self, String> {
        match url.scheme().split_once('+').map_or(url.scheme(), |(kind, _)| kind) {
            "s3" => s3::open(url).map(Self::S3),
            "http" | "https" => web::open(url).map(|(writer, reader)| Self::Web { writer, reader }),
            "kubo" | "ipfs" => Ipfs::new(location).map(Self::Ipfs),
            _ => Err(KINDS.to_owned()),
        }
    }

    pub(super) fn is_read_only(&self) -> bool {
        matches!(self, Self::Ipfs(ipfs) if ipfs.is_gateway)
    }

    pub(super) fn is_a_web_server(&self) -> bool {
        matches!(self, Self::Web { .. })
    }

    /// Whether the store can keep a file under any name. IPFS cannot, since it finds a file only by the file's digest.
    pub(super) fn keeps_names(&self) -> bool {
        !matches!(self, Self::Ipfs(_))
    }

    /// Whether a sign-on gate or a firewall answers for the file `name`, in place of the store.
    pub(super) async fn is_behind_a_gate(&self, name: &str) -> bool {
        matches!(self, Self::Web { reader, .. } if reader.is_behind_a_gate(name).await)
    }

    pub(super) async fn put_artifact(&self, digest: Digest, artifact: Bytes) -> Result<(), Refusal> {
        match self {
            Self::Ipfs(ipfs) => ipfs.put(digest, artifact).await,
            _ => self.put_named(digest.hex(), artifact).await,
        }
    }

    /// Writes the file `name`. Does nothing on a store that [keeps no names](Self::keeps_names).
    pub(super) async fn put_named(&self, name: String, bytes: Bytes) -> Result<(), Refusal> {
        let (Self::S3(writer) | Self::Web { writer, .. }) = self else { return Ok(()) };
        writer.put(&name.into(), bytes.into()).await.map(drop).map_err(|error| {
            let mut causes = iter::successors(Some::<&(dyn Error + 'static)>(&error), |&error| error.source());
            let is_about_size = causes.any(|cause| matches!(cause.downcast_ref(), Some(NotStored::TooLarge(_))));
            Refusal { is_about_size, ..Refusal::of(&error) }
        })
    }

    pub(super) async fn delete(&self, files: Vec<StoredFile>) -> Result<(), Refusal> {
        stream::iter(files).map(|file| self.delete_one(file)).buffer_unordered(DELETIONS_AT_ONCE).try_collect().await
    }

    /// Deletes `file`, and then asks for it. A gate or a cache in front of a server may answer a deletion, or go on
    /// serving the file. Credentials may be for writing only, so it is no error if the asking fails.
    async fn delete_one(&self, file: StoredFile) -> Result<(), Refusal> {
        let writer = match (self, file) {
            (Self::S3(writer) | Self::Web { writer, .. }, _) => writer,
            (Self::Ipfs(ipfs), StoredFile::Artifact(digest)) => return ipfs.delete(digest).await,
            (Self::Ipfs(_), StoredFile::Wrap(_) | StoredFile::Receipt(_)) => return Ok(()),
        };
        let name = file.name();
        let deleted = writer.delete(&name.as_str().into()).await;
        let served = tokio::time::timeout(FetchLimits::default().deadline, self.stream_named(name.clone())).await;
        match (deleted, served) {
            (_, Ok(Err(Miss::Absent))) => Ok(()),
            (Err(error), _) => Err(Refusal::of(&error)),
            (Ok(()), Ok(Ok(_))) => Err(format!("it said that it deleted {name}, and still serves that file").into()),
            (Ok(()), _) => Ok(()),
        }
    }

    pub(super) async fn stream_artifact(&self, digest: Digest) -> Result<Chunks, Miss> {
        match self {
            Self::Ipfs(ipfs) => ipfs.stream(digest).await,
            _ => self.stream_named(digest.hex()).await,
        }
    }

    pub(super) async fn stream_named(&self, name: String) -> Result<Chunks, Miss> {
        match self {
            Self::S3(bucket) => {
                let miss = |error| match error {
                    object_store::Error::NotFound { .. } => Miss::Absent,
                    other => Miss::failed(&other),
                };
                Ok(bucket.get(&name.into()).await.map_err(miss)?.into_stream().map_err(miss).boxed())
            }
            Self::Web { reader, .. } => reader.stream(&name).await,
            Self::Ipfs(_) => Err(Miss::Absent),
        }
    }
}
