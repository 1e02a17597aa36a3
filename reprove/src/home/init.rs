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
};
use crate::{
    history::Heads,
    journal::Journal,
    key::{KEY_VARIABLE, Key},
    ledger::{Anvil, Contracts, Ledger, LedgerError, Node},
    lock,
    recorder::Recorder,
    store::Store,
    witness::Client,
};

/// What a new home is for. The default is a local chain, a folder of artifacts and a new key, all inside the home.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Setup {
    /// The node to anchor through.
    pub rpc_url: Option<String>,
    /// The chain's id. With it, no node is needed.
    pub chain_id: Option<u64>,
    /// Where to publish artifacts: see [`Store::open`].
    pub stores: Vec<String>,
    /// A keystore to copy. Without one the key is that in `REPROVE_PRIVATE_KEY`, which is not stored, or a new one.
    pub keystore: Option<PathBuf>,
    /// How it anchors.
    pub mode: AnchorMode,
    /// The URLs of the witnesses that it shows its commitments to.
    pub witnesses: Vec<String>,
    /// The least time to answer a demand that a ticket must leave it, if not the default.
    pub min_response_window: Option<Duration>,
}

impl Home {
    /// Makes a home at `path`. It becomes one only with the last write, so an interrupted call can be repeated.
    ///
    /// If the node shows that the key has anchored before, the home is left without a journal, and the first sync
    /// rebuilds one.
    ///
    /// # Errors
    /// If there is a home already, the node is needed and does not answer, or a store's location is malformed.
    pub async fn init(path: &Path, setup: Setup) -> Result<Self, HomeError> {
        let unwritable = |cause| HomeError::Unwritable { path: path.to_owned(), cause };
        setup.rpc_url.as_deref().map(Node::new).transpose()?;
        setup.witnesses.iter().try_for_each(|url| Client::new(url).map(drop))?;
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
        let _turn = lock::exclusive(&path.join("home.lock")).await.map_err(unwritable)?;
        if path.join(config::FILE).exists() {
            return Err(HomeError::Exists(path.to_owned()));
        }
        let recorder = provide_key(path, setup.keystore.as_deref())?.address();
        let (chain_id, local, rpc_url) = (domain.chain_id, chain_id.is_none(), setup.rpc_url);
        let config = Config {
            version: config::VERSION,
            recorder,
            chain_id,
            registry: domain.registry,
            local,
            rpc_url,
            stores,
            mode: setup.mode,
            witnesses: setup.witnesses,
            min_response_window_seconds: setup
                .min_response_window
                .unwrap_or(Recorder::DEFAULT_MIN_RESPONSE_WINDOW)
                .as_secs(),
        };
        let home = Self { path: path.to_owned(), config, rpc_url: None, key: Default::default() };
        home.stores()?;

        let is_new_key = setup.keystore.is_none() && Key::from_env(KEY_VARIABLE)?.is_none();
        let has_history = !(is_new_key || home.is_local())
            && match home.has_anchored().await {
                Ok(has_anchored) => has_anchored,
                Err(HomeError::NoNode(_) | HomeError::Ledger(LedgerError::Unreachable { .. })) => {
                    tracing::warn!(
                        "no node could say whether {recorder} has anchored before; if it has, rebuild its journal with a sync before recording"
                    );
                    false
                }
                Err(error) => return Err(error),
            };
        if has_history {
            tracing::warn!("{recorder} has anchored before; sync to rebuild its journal, and retire its other home");
        } else {
            Journal::open(&home.journal_path(), recorder, domain)?;
        }
        let text = toml::to_string(&home.config).map_err(io::Error::other);
        text.and_then(|text| write_private(&path.join(config::FILE), text.as_bytes())).map_err(unwritable)?;
        Ok(home)
    }

    async fn has_anchored(&self) -> Result<bool, HomeError> {
        match Heads::read(&self.ledger().await?, self.address()).await {
            Err(LedgerError::NotDeployed(_)) => Ok(false),
            heads => Ok(heads?.sequence() > 0),
        }
    }
}

/// Stores' locations as they go into the configuration, where a relative path would be from the home.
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

/// A keystore that an interrupted call left is kept, and never replaced: its account may have been funded.
fn provide_key(home: &Path, import: Option<&Path>) -> Result<Key, HomeError> {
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
fn write_private(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let folder = path.parent().unwrap_or(path);
    let mut file = tempfile::NamedTempFile::new_in(folder)?;
    file.write_all(bytes)?;
    file.as_file().sync_all()?;
    file.persist_noclobber(path)?;
    File::open(folder)?.sync_all()
}
