//! Makes a home.

use std::{
    fs::{self, DirBuilder, File},
    io::{self, Write},
    os::unix::fs::DirBuilderExt,
    path::{self, Path, PathBuf},
    time::Duration,
};

use reprove_protocol::{AnchorMode, Domain};

use super::{
    Home, HomeError, KEYSTORE,
    config::{self, Config},
    sealing,
};
use crate::{
    history::Heads,
    key::{KEY_VARIABLE, Key},
    ledger::{Anvil, Contracts, Ledger, LedgerError, Node},
    lock,
    recorder::Recorder,
    seal::{Identity, Recipient},
    store::Store,
    witness::Client,
};

/// The settings of a new home, for [`Home::init`].
///
/// The default is a local chain, a folder of artifacts and a new key, all inside the home. For others to check the
/// recorder, start from the default and set [`rpc_url`](Self::rpc_url) and [`stores`](Self::stores).
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Setup {
    /// The URL of the node to anchor through. If `rpc_url` and `chain_id` are both `None`, the home uses a local chain.
    pub rpc_url: Option<String>,
    /// The chain's id. If it is given, the home can be made without a node. Otherwise the node at `rpc_url` is asked.
    pub chain_id: Option<u64>,
    /// Where to publish artifacts, such as `s3://BUCKET/PREFIX`: see [`Store::open`]. If the list is empty, they go to
    /// the folder `artifacts` in the home.
    pub stores: Vec<String>,
    /// A keystore with the recorder's key, to copy into the home. Without one, the home uses the key in
    /// `REPROVE_PRIVATE_KEY` and does not store it. If that variable is unset too, a new key is made and stored.
    pub keystore: Option<PathBuf>,
    /// How commitments are anchored: one by one, in batches or in checkpoints.
    pub mode: AnchorMode,
    /// The URLs of the witnesses that are asked to countersign each commitment.
    pub witnesses: Vec<String>,
    /// The recorder refuses a ticket that leaves less time than this to answer a demand. The default is
    /// [`Recorder::DEFAULT_MIN_RESPONSE_WINDOW`].
    pub min_response_window: Option<Duration>,
    /// Whether to [seal](crate::seal) every stage, so that stores, witnesses and the chain get only ciphertext.
    pub seal: bool,
    /// Who may open the sealed stages, besides the home itself. [`Home::add_readers`] adds more later.
    pub readers: Vec<Recipient>,
    /// The identity with which a sealed home opens its own stages. The default is a new one.
    pub identity: Option<Identity>,
}

impl Home {
    /// Makes a home at `path`. The folder counts as a home only after the last write, so an interrupted call can be
    /// repeated.
    ///
    /// If the node shows that the key has anchored before, the home is left without a journal, and the first sync
    /// rebuilds one.
    ///
    /// # Errors
    /// If `path` is a home already, the node is needed and does not answer, or a URL or a store's location is
    /// malformed.
    pub async fn init(path: &Path, setup: Setup) -> Result<Self, HomeError> {
        let unwritable = |cause| HomeError::Unwritable { path: path.to_owned(), cause };
        // Malformed URLs are refused before anything is written.
        if let Some(url) = &setup.rpc_url {
            Node::new(url)?;
        }
        for url in &setup.witnesses {
            Client::new(url)?;
        }
        if setup.seal {
            // This fails in a build that cannot seal.
            Identity::generate()?;
            check_stores_for_wraps(&setup.stores)?;
        } else if !setup.readers.is_empty() || setup.identity.is_some() {
            return Err(HomeError::NotSealed);
        }
        let ledger = match (&setup.rpc_url, setup.chain_id) {
            (Some(url), None) => Some(Ledger::connect(url).await?),
            _ => None,
        };
        let chain_id = setup.chain_id.or(ledger.as_ref().map(|ledger| ledger.domain().chain_id));
        let domain = Domain { chain_id: chain_id.unwrap_or(Anvil::CHAIN_ID), registry: Contracts::default().registry };
        let mut stores = absolute(&setup.stores)?;
        if stores.is_empty() {
            stores.push("artifacts".to_owned());
        }

        DirBuilder::new().recursive(true).mode(0o700).create(path).map_err(unwritable)?;
        let _lock = lock::exclusive(&path.join("home.lock")).await.map_err(unwritable)?;
        if path.join(config::FILE).exists() {
            return Err(HomeError::Exists(path.to_owned()));
        }
        let recorder = import_or_create_key(path, setup.keystore.as_deref())?.address();
        let min_response_window = setup.min_response_window.unwrap_or(Recorder::DEFAULT_MIN_RESPONSE_WINDOW);
        let recipient = setup.seal.then(|| sealing::set_up(path, setup.identity, &setup.readers)).transpose()?;
        let config = Config {
            version: if setup.seal { config::SEALED_VERSION } else { config::CLEAR_VERSION },
            recorder,
            chain_id: domain.chain_id,
            registry: domain.registry,
            local: chain_id.is_none(),
            rpc_url: setup.rpc_url,
            stores,
            mode: setup.mode,
            witnesses: setup.witnesses,
            min_response_window_seconds: min_response_window.as_secs(),
            recipient,
        };
        let home = Self { path: path.to_owned(), config, rpc_url: None, key: Default::default() };
        // Opening the stores creates those that are folders.
        home.stores()?;

        let is_new_key = setup.keystore.is_none() && Key::from_env(KEY_VARIABLE)?.is_none();
        if !is_new_key && !home.is_local() && home.is_known_to_have_anchored().await? {
            tracing::warn!("{recorder} has anchored before; sync to rebuild its journal, and retire its other home");
        } else {
            home.journal_at(&home.journal_path())?;
        }
        let text = toml::to_string(&home.config).map_err(io::Error::other).map_err(unwritable)?;
        write_private(&path.join(config::FILE), text.as_bytes()).map_err(unwritable)?;
        home.warn_of_clear_text()?;
        Ok(home)
    }

    /// As [`Self::has_anchored`], but with no node to ask, this warns and returns `false`.
    async fn is_known_to_have_anchored(&self) -> Result<bool, HomeError> {
        match self.has_anchored().await {
            Err(HomeError::NoNode(_) | HomeError::Ledger(LedgerError::Unreachable { .. })) => {
                let recorder = self.address();
                tracing::warn!(
                    "no node could say whether {recorder} has anchored before; if it has, rebuild its journal with a sync before recording"
                );
                Ok(false)
            }
            other => other,
        }
    }

    /// Whether the chain has any commitment of this recorder.
    async fn has_anchored(&self) -> Result<bool, HomeError> {
        match Heads::read(&self.ledger().await?, self.address()).await {
            Err(LedgerError::NotDeployed(_)) => Ok(false),
            heads => Ok(heads?.sequence() > 0),
        }
    }
}

/// Refuses a sealed home whose stores are all on IPFS.
pub(super) fn check_stores_for_wraps(locations: &[String]) -> Result<(), HomeError> {
    let are_all_ipfs = !locations.is_empty() && locations.iter().all(|location| Store::is_ipfs(location));
    if are_all_ipfs { Err(HomeError::NoStoreForWraps) } else { Ok(()) }
}

/// Checks stores' locations and makes each folder's path absolute. In the configuration, a relative path would start
/// from the home and not from the working directory.
pub(super) fn absolute(locations: &[String]) -> Result<Vec<String>, HomeError> {
    let resolve = |location: &String| match Store::folder_of(location) {
        Some(folder) => {
            let absolute = path::absolute(folder).map(|path| path.display().to_string());
            absolute.map_err(|cause| HomeError::Unwritable { path: folder.to_owned(), cause })
        }
        None => Ok(Store::open(location).map(|_| location.clone())?),
    };
    locations.iter().map(resolve).collect()
}

/// The key of a new home: the one in the keystore `import`, or else in `REPROVE_PRIVATE_KEY`, or else a new one. An
/// imported or new key is written to the home's keystore.
///
/// A keystore that an interrupted `init` left is used in place of a new key, and is never replaced: its account may
/// have been funded.
fn import_or_create_key(home: &Path, import: Option<&Path>) -> Result<Key, HomeError> {
    let path = home.join(KEYSTORE);
    let (key, keystore) = match (import, Key::from_env(KEY_VARIABLE)?) {
        (Some(import), _) => (Key::from_keystore(import)?, fs::read(import)),
        (None, Some(key)) => return Ok(key),
        (None, None) if path.exists() => return Ok(Key::from_keystore(&path)?),
        (None, None) => {
            let key = Key::random();
            let keystore = key.to_keystore();
            (key, keystore)
        }
    };
    if !path.exists() || Key::from_keystore(&path)?.address() != key.address() {
        keystore
            .and_then(|bytes| write_private(&path, &bytes))
            .map_err(|cause| HomeError::Unwritable { path, cause })?;
    }
    Ok(key)
}

/// Writes a new file that only its owner can read, durably and whole or not at all.
pub(super) fn write_private(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let folder = path.parent().unwrap_or(path);
    let mut file = tempfile::NamedTempFile::new_in(folder)?;
    file.write_all(bytes)?;
    file.as_file().sync_all()?;
    file.persist_noclobber(path)?;
    File::open(folder)?.sync_all()
}
