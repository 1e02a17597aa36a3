//! Where artifacts are published and fetched. An artifact's name is its digest, and no store is trusted.

mod folder;
#[cfg(feature = "remote-stores")]
mod remote;

use std::{
    fmt, fs,
    path::{Path, PathBuf},
    time::Duration,
};

use bytes::Bytes;
use futures::{TryStreamExt, stream::BoxStream};
#[cfg(feature = "remote-stores")]
pub use remote::cid;
use reprove_protocol::{CommitmentId, Digest, Locator, MAX_ARTIFACT_BYTES};
use url::Url;

use crate::redact;

const KINDS: &str = "expected a folder, s3://BUCKET/PREFIX, http(s)://…, kubo+http(s)://… or ipfs+http(s)://…";

/// The largest block that every version of Kubo takes and passes on.
const MAX_IPFS_BLOCK_BYTES: usize = 1 << 20;

/// Why a store cannot be opened or written.
#[derive(Debug, thiserror::Error)]
#[error("store {store}: {}", refusal.cause)]
pub struct StoreError {
    store: String,
    refusal: Refusal,
}

#[derive(Debug)]
struct Refusal {
    cause: String,
    is_about_size: bool,
}

impl Refusal {
    fn of(error: &(dyn std::error::Error + 'static)) -> Self {
        redact::excerpt(&redact::root_cause(error)).into()
    }
}

impl From<String> for Refusal {
    fn from(cause: String) -> Self {
        Self { cause, is_about_size: false }
    }
}

impl StoreError {
    fn new(store: impl ToString, refusal: impl Into<Refusal>) -> Self {
        Self { store: store.to_string(), refusal: refusal.into() }
    }

    /// Whether the store takes no file of that size, and may well take the next one.
    pub(crate) fn is_about_size(&self) -> bool {
        self.refusal.is_about_size
    }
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

impl Miss {
    /// Whether the store did answer, so that the file is known not to be there.
    fn is_an_answer(&self) -> bool {
        !matches!(self, Self::TimedOut(_) | Self::Failed(_))
    }

    fn failed(error: &(dyn std::error::Error + 'static)) -> Self {
        Self::Failed(redact::excerpt(&redact::root_cause(error)))
    }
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
        Self { deadline: Duration::from_secs(30), max_bytes: MAX_ARTIFACT_BYTES as u64 }
    }
}

/// A place that keeps artifacts. It displays without any credential in its URL.
#[derive(Clone, Debug)]
pub struct Store {
    name: String,
    backend: Backend,
}

#[derive(Clone, Debug)]
enum Backend {
    /// Keeps each artifact in a file that is named by the artifact's digest in hexadecimal.
    Folder(PathBuf),
    #[cfg(feature = "remote-stores")]
    Remote(remote::Remote),
}

impl Backend {
    #[cfg(feature = "remote-stores")]
    fn remote(location: &str, url: &Url) -> Result<Self, String> {
        remote::Remote::open(location, url).map(Self::Remote)
    }

    #[cfg(not(feature = "remote-stores"))]
    fn remote(_location: &str, _url: &Url) -> Result<Self, String> {
        Err("this program was built without the cargo feature `remote-stores`, so a store must be a folder".to_owned())
    }
}

type Chunks = BoxStream<'static, Result<Bytes, Miss>>;

impl Store {
    /// Opens a store by its location. Nothing is sent yet.
    ///
    /// | Location | Store |
    /// |---|---|
    /// | a path | A folder, which must exist |
    /// | `s3://BUCKET/PREFIX` | S3 or a compatible service, set up by the `AWS_*` variables |
    /// | `http(s)://…` | A server that answers GET, and PUT if it is published to |
    /// | `kubo+http(s)://…` | An IPFS node's RPC API |
    /// | `ipfs+http(s)://…` | An IPFS gateway, which can only be read |
    ///
    /// # Errors
    /// If the location is none of those, or is a URL in a build without the cargo feature `remote-stores`.
    pub fn open(location: &str) -> Result<Self, StoreError> {
        let Some(path) = Self::folder_of(location) else {
            let url = Url::parse(location).map_err(|_| StoreError::new("URL", KINDS.to_owned()))?;
            let name = redact::without_credentials(&url);
            return Backend::remote(location, &url)
                .map(|backend| Self { name: name.clone(), backend })
                .map_err(|cause| StoreError::new(name, cause));
        };
        Self::existing_folder(path)
    }

    /// The path that `location` names, unless it is a URL.
    pub(crate) fn folder_of(location: &str) -> Option<&Path> {
        location.strip_prefix("file://").or((!location.contains("://")).then_some(location)).map(Path::new)
    }

    /// The largest artifact that the store at `location` could ever take.
    pub(crate) fn capacity_of(location: &str) -> usize {
        match location.split_once('+') {
            Some(("kubo", _)) => MAX_IPFS_BLOCK_BYTES,
            Some(("ipfs", _)) => 0,
            _ => usize::MAX,
        }
    }

    /// A folder, which is made if it is missing.
    ///
    /// # Errors
    /// If it cannot be.
    pub fn folder(path: &Path) -> Result<Self, StoreError> {
        fs::create_dir_all(path).map_err(|error| StoreError::new(path.display(), error.to_string()))?;
        Self::existing_folder(path)
    }

    fn existing_folder(path: &Path) -> Result<Self, StoreError> {
        let failed = |cause: String| StoreError::new(path.display(), cause);
        let path = fs::read_dir(path).and_then(|_| path.canonicalize()).map_err(|error| failed(error.to_string()))?;
        Ok(Self { name: path.display().to_string(), backend: Backend::Folder(path) })
    }

    /// Whether it is only there to be read.
    pub(crate) fn is_read_only(&self) -> bool {
        match &self.backend {
            Backend::Folder(_) => false,
            #[cfg(feature = "remote-stores")]
            Backend::Remote(remote) => remote.is_read_only(),
        }
    }

    /// Publishes an artifact. Doing so again is harmless, and mends a corrupt copy.
    ///
    /// # Errors
    /// If the store does not take it.
    pub async fn put(&self, artifact: Bytes) -> Result<(), StoreError> {
        let digest = Digest::of(&artifact);
        let put = match &self.backend {
            Backend::Folder(path) => folder::put(path, digest.hex(), artifact).await,
            #[cfg(feature = "remote-stores")]
            Backend::Remote(remote) => remote.put_artifact(digest, artifact).await,
        };
        put.map_err(|refusal| StoreError::new(self, refusal))
    }

    /// Checks that a web server which said that it stored `digest` does not serve something else for it. A sign-on gate
    /// may answer every request with its own page. Credentials may be for writing only, so no other miss counts.
    pub(crate) async fn check_stored(&self, digest: Digest) -> Result<(), StoreError> {
        let is_a_web_server = match &self.backend {
            Backend::Folder(_) => false,
            #[cfg(feature = "remote-stores")]
            Backend::Remote(remote) => remote.is_a_web_server(),
        };
        if is_a_web_server && self.get_and_hash(digest, FetchLimits::default()).await == Err(Miss::Corrupt) {
            let cause = format!(
                "it said that it stored {}, and serves other bytes for it; check its URL and credentials",
                digest.hex()
            );
            return Err(StoreError::new(self, cause));
        }
        Ok(())
    }

    /// Fetches an artifact and checks its hash.
    ///
    /// # Errors
    /// If the store does not serve the right bytes within `limits`.
    pub async fn get(&self, digest: Digest, limits: FetchLimits) -> Result<Vec<u8>, Miss> {
        match self.get_and_hash(digest, limits).await {
            Err(Miss::Corrupt) => Err(self.wrong_bytes(&digest.hex()).await),
            fetched => fetched,
        }
    }

    /// What it means that the store served the wrong bytes for `name`. A gate's page is not the store's own answer.
    #[cfg_attr(not(feature = "remote-stores"), expect(unused_variables))]
    pub(crate) async fn wrong_bytes(&self, name: &str) -> Miss {
        let is_behind_a_gate = match &self.backend {
            Backend::Folder(_) => false,
            #[cfg(feature = "remote-stores")]
            Backend::Remote(remote) => remote.is_behind_a_gate(name).await,
        };
        if is_behind_a_gate {
            Miss::Failed("it answered with a web page or a challenge, as a sign-on gate does".to_owned())
        } else {
            Miss::Corrupt
        }
    }

    async fn get_and_hash(&self, digest: Digest, limits: FetchLimits) -> Result<Vec<u8>, Miss> {
        let chunks = async {
            match &self.backend {
                Backend::Folder(path) => folder::stream(path, digest.hex()).await,
                #[cfg(feature = "remote-stores")]
                Backend::Remote(remote) => remote.stream_artifact(digest).await,
            }
        };
        let bytes = read(chunks, limits).await?;
        if Digest::of(&bytes) == digest { Ok(bytes) } else { Err(Miss::Corrupt) }
    }

    /// Whether it can keep a file under a name that is not the file's digest, as a locator's is.
    pub(crate) fn keeps_locators(&self) -> bool {
        match &self.backend {
            Backend::Folder(_) => true,
            #[cfg(feature = "remote-stores")]
            Backend::Remote(remote) => remote.keeps_names(),
        }
    }

    pub(crate) async fn put_locator(&self, id: CommitmentId, locator: Bytes) -> Result<(), StoreError> {
        let name = Locator::name(id);
        let put = match &self.backend {
            Backend::Folder(path) => folder::put(path, name, locator).await,
            #[cfg(feature = "remote-stores")]
            Backend::Remote(remote) => remote.put_named(name, locator).await,
        };
        put.map_err(|refusal| StoreError::new(self, refusal))
    }

    /// The bytes that it serves as the locator of `id`. Nothing about them is checked.
    pub(crate) async fn get_locator(&self, id: CommitmentId, deadline: Duration) -> Result<Vec<u8>, Miss> {
        read(self.stream(Locator::name(id)), FetchLimits { deadline, max_bytes: Locator::MOST_BYTES }).await
    }

    async fn stream(&self, name: String) -> Result<Chunks, Miss> {
        match &self.backend {
            Backend::Folder(path) => folder::stream(path, name).await,
            #[cfg(feature = "remote-stores")]
            Backend::Remote(remote) => remote.stream_named(name).await,
        }
    }
}

impl fmt::Display for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)
    }
}

async fn read(chunks: impl Future<Output = Result<Chunks, Miss>>, limits: FetchLimits) -> Result<Vec<u8>, Miss> {
    let whole = async {
        let (mut chunks, mut bytes) = (chunks.await?, Vec::new());
        while let Some(chunk) = chunks.try_next().await? {
            if (bytes.len() + chunk.len()) as u64 > limits.max_bytes {
                return Err(Miss::TooLarge(limits.max_bytes));
            }
            bytes.extend_from_slice(&chunk);
        }
        Ok(bytes)
    };
    tokio::time::timeout(limits.deadline, whole).await.unwrap_or(Err(Miss::TimedOut(limits.deadline)))
}

/// Checks that `misses` show `what` to be absent. A store that failed or timed out may well have it.
///
/// # Errors
/// A sentence that names the first such store.
pub(crate) fn check_all_answered(misses: &[(String, Miss)], what: &str) -> Result<(), String> {
    let failure = misses.iter().find(|(_, miss)| !miss.is_an_answer());
    failure.map_or(Ok(()), |(store, miss)| Err(format!("cannot fetch {what} from the store {store}: {miss}")))
}

/// Fetches an artifact from the first of `stores` that serves it, so that one bad mirror decides nothing.
///
/// # Errors
/// Each store's name, and how it failed.
pub async fn fetch(stores: &[Store], digest: Digest, limits: FetchLimits) -> Result<Vec<u8>, Vec<(String, Miss)>> {
    let mut misses = Vec::new();
    for store in stores {
        match store.get(digest, limits).await {
            Ok(bytes) => return Ok(bytes),
            Err(miss) => misses.push((store.to_string(), miss)),
        }
    }
    Err(misses)
}
