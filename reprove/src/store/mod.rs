//! Where artifacts are published and fetched. An artifact's name is its digest, and no store is trusted.

mod delete;
mod folder;
#[cfg(feature = "remote-stores")]
mod remote;

use std::{
    fmt, fs,
    path::{Path, PathBuf},
    time::Duration,
};

pub use bytes::Bytes;
pub(crate) use delete::StoredFile;
use futures::{TryStreamExt, stream::BoxStream};
#[cfg(feature = "remote-stores")]
pub use remote::cid;
use reprove_protocol::{CommitmentId, Digest, FormatError, Locator, MAX_ARTIFACT_BYTES, SealedContext};
use url::Url;

use crate::{
    receipt::{self, Receipt},
    redact,
    seal::wrap,
};

const KINDS: &str = "expected a folder, s3://BUCKET/PREFIX, http(s)://…, kubo+http(s)://… or ipfs+http(s)://…";

/// The largest IPFS block that every version of Kubo accepts and passes on.
const MAX_IPFS_BLOCK_BYTES: usize = 1 << 20;

/// Why a store cannot be opened or written.
#[derive(Debug, thiserror::Error)]
#[error("store {store}: {}", refusal.cause)]
pub struct StoreError {
    store: String,
    refusal: Refusal,
}

/// Why a store could not be opened, or did not take a file.
#[derive(Debug)]
struct Refusal {
    cause: String,
    /// Whether the file was refused as too large.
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

    /// The store's name, without any credentials.
    pub(crate) fn store(&self) -> &str {
        &self.store
    }

    /// What went wrong, without the store's name.
    pub(crate) fn cause(&self) -> &str {
        &self.refusal.cause
    }

    /// Whether the store refused the file as too large, and so may well take a smaller one.
    pub(crate) fn is_about_size(&self) -> bool {
        self.refusal.is_about_size
    }
}

/// Why one store did not serve an artifact.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Miss {
    /// The store has no such artifact.
    #[error("not there")]
    Absent,
    /// The store served bytes with another hash.
    #[error("served bytes with another hash")]
    Corrupt,
    /// The store served more than this many bytes, the cap in [`FetchLimits::max_bytes`].
    #[error("larger than the cap of {0} bytes")]
    TooLarge(u64),
    /// The store did not finish within this time, the cap in [`FetchLimits::deadline`].
    #[error("no complete answer in {}", humantime::format_duration(*.0))]
    TimedOut(Duration),
    /// The store failed in another way.
    #[error("{0}")]
    Failed(String),
}

impl Miss {
    /// Whether the store did answer, so that it is known not to have the right file.
    fn is_an_answer(&self) -> bool {
        !matches!(self, Self::TimedOut(_) | Self::Failed(_))
    }

    fn failed(error: &(dyn std::error::Error + 'static)) -> Self {
        Self::Failed(redact::excerpt(&redact::root_cause(error)))
    }
}

/// Limits on fetching one artifact from one store.
#[derive(Clone, Copy, Debug)]
pub struct FetchLimits {
    /// How long the whole fetch may take.
    pub deadline: Duration,
    /// The most bytes that are read.
    pub max_bytes: u64,
}

impl Default for FetchLimits {
    fn default() -> Self {
        Self { deadline: Duration::from_secs(30), max_bytes: MAX_ARTIFACT_BYTES as u64 }
    }
}

/// A place that keeps artifacts: a folder, an S3 bucket, a web server or IPFS. Its `Display` output leaves out any
/// credential in its URL.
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
    /// If the location has none of these forms, names a folder that cannot be read, or is a URL in a build without the
    /// cargo feature `remote-stores`.
    pub fn open(location: &str) -> Result<Self, StoreError> {
        if let Some(path) = Self::folder_of(location) {
            return Self::existing_folder(path);
        }
        let url = Url::parse(location).map_err(|_| StoreError::new("URL", KINDS.to_owned()))?;
        let name = redact::without_credentials(&url);
        match Backend::remote(location, &url) {
            Ok(backend) => Ok(Self { name, backend }),
            Err(cause) => Err(StoreError::new(name, cause)),
        }
    }

    /// The folder that `location` names, as a plain path or a `file://` URL. Any other URL gives `None`.
    pub(crate) fn folder_of(location: &str) -> Option<&Path> {
        match location.strip_prefix("file://") {
            Some(path) => Some(Path::new(path)),
            None if location.contains("://") => None,
            None => Some(Path::new(location)),
        }
    }

    /// The largest artifact that the store at `location` could ever take.
    pub(crate) fn capacity_of(location: &str) -> usize {
        match location.split_once('+') {
            Some(("kubo", _)) => MAX_IPFS_BLOCK_BYTES,
            Some(("ipfs", _)) => 0,
            _ => usize::MAX,
        }
    }

    /// Whether `location` is that of an IPFS node or gateway.
    pub(crate) fn is_ipfs(location: &str) -> bool {
        matches!(location.split_once('+'), Some(("kubo" | "ipfs", _)))
    }

    /// Opens the folder at `path` as a store, and creates the folder if it is missing.
    ///
    /// # Errors
    /// If the folder cannot be created or read.
    pub fn folder(path: &Path) -> Result<Self, StoreError> {
        folder::create(path).map_err(|error| StoreError::new(path.display(), error.to_string()))?;
        Self::existing_folder(path)
    }

    fn existing_folder(path: &Path) -> Result<Self, StoreError> {
        let failed = |cause: String| StoreError::new(path.display(), cause);
        let path = fs::read_dir(path).and_then(|_| path.canonicalize()).map_err(|error| failed(error.to_string()))?;
        Ok(Self { name: path.display().to_string(), backend: Backend::Folder(path) })
    }

    /// Whether the store can only be read, as an IPFS gateway can.
    pub(crate) fn is_read_only(&self) -> bool {
        match &self.backend {
            Backend::Folder(_) => false,
            #[cfg(feature = "remote-stores")]
            Backend::Remote(remote) => remote.is_read_only(),
        }
    }

    /// Publishes an artifact. Publishing it again is harmless, and replaces a corrupt copy.
    ///
    /// # Errors
    /// If the store does not take the artifact.
    pub async fn put(&self, artifact: Bytes) -> Result<(), StoreError> {
        let digest = Digest::of(&artifact);
        let put = match &self.backend {
            Backend::Folder(path) => folder::put(path, digest.hex(), artifact).await,
            #[cfg(feature = "remote-stores")]
            Backend::Remote(remote) => remote.put_artifact(digest, artifact).await,
        };
        put.map_err(|refusal| StoreError::new(self, refusal))
    }

    /// Checks that a web server which accepted the artifact `digest` does not serve other bytes for it. A sign-on gate
    /// in front of the server may answer every request, writes included, with its own page.
    ///
    /// No other failure to fetch is an error here, since the credentials may be for writing only.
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

    /// Classifies wrong bytes that were served for the file `name`: [`Miss::Corrupt`] if the store served them, and
    /// [`Miss::Failed`] if a sign-on gate answered in the store's place.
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

    /// Whether the store can keep locators, wraps and receipts. Their names are not their digests, which rules out IPFS.
    pub(crate) fn keeps_locators(&self) -> bool {
        match &self.backend {
            Backend::Folder(_) => true,
            #[cfg(feature = "remote-stores")]
            Backend::Remote(remote) => remote.keeps_names(),
        }
    }

    /// The id of each commitment whose locator the store has, if the store is a folder.
    pub(crate) fn located_ids(&self) -> Vec<CommitmentId> {
        let files = match &self.backend {
            Backend::Folder(path) => fs::read_dir(path).ok(),
            #[cfg(feature = "remote-stores")]
            Backend::Remote(_) => None,
        };
        let id_of = |file: fs::DirEntry| file.file_name().to_str()?.strip_suffix(".json")?.parse().ok();
        files.into_iter().flatten().flatten().filter_map(id_of).collect()
    }

    pub(crate) async fn put_locator(&self, id: CommitmentId, locator: Bytes) -> Result<(), StoreError> {
        self.put_named(Locator::name(id), locator).await
    }

    pub(crate) async fn put_wrap(&self, id: CommitmentId, wrap: Bytes) -> Result<(), StoreError> {
        self.put_named(SealedContext::wrap_name(id), wrap).await
    }

    pub(crate) async fn put_receipt(&self, id: CommitmentId, file: Bytes) -> Result<(), StoreError> {
        self.put_named(Receipt::name(id), file).await
    }

    async fn put_named(&self, name: String, bytes: Bytes) -> Result<(), StoreError> {
        let put = match &self.backend {
            Backend::Folder(path) => folder::put(path, name, bytes).await,
            #[cfg(feature = "remote-stores")]
            Backend::Remote(remote) => remote.put_named(name, bytes).await,
        };
        put.map_err(|refusal| StoreError::new(self, refusal))
    }

    /// The bytes that the store serves as the locator of the commitment `id`. Nothing about them is checked.
    pub(crate) async fn get_locator(&self, id: CommitmentId, deadline: Duration) -> Result<Vec<u8>, Miss> {
        read(self.stream(Locator::name(id)), FetchLimits { deadline, max_bytes: Locator::MOST_BYTES }).await
    }

    /// The wrap of the commitment `id`. Bytes that do not have the form of a wrap are a miss.
    pub(crate) async fn get_wrap(&self, id: CommitmentId, deadline: Duration) -> Result<Vec<u8>, Miss> {
        let name = SealedContext::wrap_name(id);
        let bytes = read(self.stream(name.clone()), FetchLimits { deadline, max_bytes: wrap::MOST_BYTES }).await?;
        if wrap::is_well_formed(&bytes) { Ok(bytes) } else { Err(self.wrong_bytes(&name).await) }
    }

    /// The file of the receipt of the commitment `id`. Bytes that are neither a receipt nor encrypted are a miss.
    pub(crate) async fn get_receipt(&self, id: CommitmentId, deadline: Duration) -> Result<Vec<u8>, Miss> {
        let name = Receipt::name(id);
        let bytes = read(self.stream(name.clone()), FetchLimits { deadline, max_bytes: receipt::MOST_BYTES }).await?;
        let is_malformed = matches!(Receipt::from_bytes(&bytes), Err(FormatError::Malformed { .. }));
        if is_malformed && !bytes.starts_with(b"age-encryption.org/") {
            Err(self.wrong_bytes(&name).await)
        } else {
            Ok(bytes)
        }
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

/// Opens a stream of chunks and reads it to its end, all within `limits`.
async fn read(chunks: impl Future<Output = Result<Chunks, Miss>>, limits: FetchLimits) -> Result<Vec<u8>, Miss> {
    let whole = async {
        let mut chunks = chunks.await?;
        let mut bytes = Vec::new();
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

/// Checks that every store in `misses` answered, so that the file is known to be absent. A store that failed or timed
/// out may well have the file. `what` describes the file in the error.
///
/// # Errors
/// A sentence that names the first store that failed or timed out.
pub(crate) fn check_all_answered(misses: &[(String, Miss)], what: &str) -> Result<(), String> {
    match misses.iter().find(|(_, miss)| !miss.is_an_answer()) {
        Some((store, miss)) => Err(format!("cannot fetch {what} from the store {store}: {miss}")),
        None => Ok(()),
    }
}

/// Fetches an artifact from the first of `stores` that serves it, so that one bad mirror decides nothing.
///
/// # Errors
/// If no store serves the artifact. The error has each store's name and how that store failed.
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
