//! A home is the folder that holds a recorder's key, journal and settings. A program that records starts here.

mod chain;
mod config;
mod erase;
mod error;
mod export;
mod idle;
mod init;
mod purge;
mod sealing;
mod sync;
mod watch;

use std::{
    path::{Path, PathBuf},
    sync::{Arc, OnceLock},
    time::Duration,
};

pub use chain::WritableChain;
pub use erase::{ErasePlan, Selection};
pub use error::HomeError;
pub use init::Setup;
use reprove_protocol::{Address, AnchorMode, CommitmentId, Domain};
pub use sync::{SyncRequest, Synced};

use self::config::Config;
use crate::{
    challenge::Challenger,
    journal::{Entry, Journal, Progress},
    key::{KEY_VARIABLE, Key},
    recorder::Recorder,
    store::Store,
    witness::Client,
};

const KEYSTORE: &str = "keystore.json";

/// An open home: the folder that holds one recorder's key, journal and settings.
///
/// Make a home with [`Home::init`], and open it later with [`Home::open`]. Record stages offline with
/// [`Home::recorder`], publish and anchor them with [`Home::sync`], and check them with [`Home::challenger`].
///
/// Any number of processes may use one home at once.
#[derive(Clone)]
pub struct Home {
    path: PathBuf,
    config: Config,
    /// The URL of a node that overrides the one in `config`.
    rpc_url: Option<String>,
    /// The recorder's key, kept after its first use because decrypting a keystore is slow by design.
    key: Arc<OnceLock<Key>>,
}

impl Home {
    /// Opens the home at `path`. Only the settings are read now, and not the key or the journal.
    ///
    /// # Errors
    /// If there is no home at `path`, or its settings are malformed or of a newer version.
    pub fn open(path: &Path) -> Result<Self, HomeError> {
        Ok(Self { path: path.to_owned(), config: Config::read(path)?, rpc_url: None, key: Arc::default() })
    }

    /// Makes this value reach the chain through the node at `rpc_url`, or through the configured node if `rpc_url` is
    /// `None`. The settings on disk do not change.
    #[must_use]
    pub fn through(self, rpc_url: Option<String>) -> Self {
        Self { rpc_url, ..self }
    }

    /// Adds stores for as long as this value lives. The settings on disk do not change.
    ///
    /// # Errors
    /// If a location is malformed.
    pub fn with_stores(mut self, locations: &[String]) -> Result<Self, HomeError> {
        self.config.stores.extend(init::absolute(locations)?);
        Ok(self)
    }

    /// Adds witnesses for as long as this value lives. The settings on disk do not change.
    #[must_use]
    pub fn with_witnesses(mut self, urls: &[String]) -> Self {
        self.config.witnesses.extend_from_slice(urls);
        self
    }

    /// The shortest window that the home accepts in a ticket or a case.
    pub(crate) fn min_response_window_seconds(&self) -> u64 {
        self.config.min_response_window_seconds
    }

    /// The home's folder.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The recorder's account.
    pub fn address(&self) -> Address {
        self.config.recorder
    }

    /// The chain and registry that the home's commitments are signed for.
    pub fn domain(&self) -> Domain {
        self.config.domain()
    }

    /// How the home's commitments are anchored: one by one, in batches or in checkpoints.
    pub fn mode(&self) -> AnchorMode {
        self.config.mode
    }

    /// A client for each witness that is asked to countersign the home's commitments.
    ///
    /// # Errors
    /// If a witness's URL is malformed.
    pub fn witnesses(&self) -> Result<Vec<Client>, HomeError> {
        Ok(self.config.witnesses.iter().map(|url| Client::new(url)).collect::<Result<_, _>>()?)
    }

    /// The recorder's key. It is read from `REPROVE_PRIVATE_KEY` if that variable holds the key of [`Self::address`],
    /// and otherwise from the home's keystore.
    ///
    /// # Errors
    /// If neither the variable nor the keystore gives the recorder's key, or the variable is malformed.
    pub fn key(&self) -> Result<Key, HomeError> {
        if let Some(key) = self.key.get() {
            return Ok(key.clone());
        }
        let expected = self.address();
        let keystore = self.path.join(KEYSTORE);
        let key = match Key::from_env(KEY_VARIABLE)? {
            Some(key) if key.address() == expected || !keystore.exists() => key,
            None if !keystore.exists() => return Err(HomeError::NoKey(expected)),
            _ => Key::from_keystore(&keystore)?,
        };
        if key.address() != expected {
            return Err(HomeError::OtherKey { expected, found: key.address() });
        }
        Ok(self.key.get_or_init(|| key).clone())
    }

    fn journal_path(&self) -> PathBuf {
        self.path.join("journal.sqlite")
    }

    /// Opens the home's journal, to read what was recorded. The recorder's key is not needed.
    ///
    /// # Errors
    /// If the journal is missing or damaged. A missing journal is never replaced with an empty one, since the recorder
    /// would then sign a second branch.
    pub fn journal(&self) -> Result<Journal, HomeError> {
        let path = self.journal_path();
        if self.has_lost_its_journal() {
            return Err(HomeError::JournalLost(path));
        }
        self.journal_at(&path)
    }

    /// Opens or creates a journal of this home. In a sealed home it is sealed, even if it is a backup that was not.
    fn journal_at(&self, path: &Path) -> Result<Journal, HomeError> {
        let mut journal = Journal::open(path, self.address(), self.domain())?;
        if self.is_sealed() && !journal.is_sealed() {
            journal.start_sealing(&self.all_readers()?)?;
        }
        Ok(journal)
    }

    /// How many commitments are recorded, anchored and final, as of the last sync.
    ///
    /// # Errors
    /// As [`Self::journal`].
    pub fn progress(&self) -> Result<Progress, HomeError> {
        let progress = self.journal()?.progress()?;
        // Other processes cannot see a block of the local chain until the sync that mined it saves the chain, which is
        // also when the block becomes final.
        Ok(if self.is_local() { Progress { anchored: progress.finalized, ..progress } } else { progress })
    }

    /// Whether the journal's file is missing or empty. SQLite would treat an empty file as a new database.
    fn has_lost_its_journal(&self) -> bool {
        match self.journal_path().metadata() {
            Ok(file) => file.len() == 0,
            Err(error) => error.kind() == std::io::ErrorKind::NotFound,
        }
    }

    /// A [`Recorder`] that commits stages to the home's journal. Recording never touches a network.
    ///
    /// # Errors
    /// As [`Self::journal`] and [`Self::key`].
    pub fn recorder(&self) -> Result<Recorder, HomeError> {
        let mut recorder = Recorder::new(self.journal()?, self.key()?);
        recorder.min_response_window = Duration::from_secs(self.min_response_window_seconds());
        recorder.publishable_bytes =
            self.config.stores.iter().map(|location| Store::capacity_of(location)).max().unwrap_or(usize::MAX);
        Ok(recorder)
    }

    /// The stores that the home publishes artifacts to. A store that is a folder is created if it is missing.
    ///
    /// # Errors
    /// If a store's location is malformed, or its folder cannot be created.
    pub fn stores(&self) -> Result<Vec<Store>, HomeError> {
        let open = |location: &String| match Store::folder_of(location) {
            Some(folder) => Store::folder(&self.path.join(folder)),
            None => Store::open(location),
        };
        Ok(self.config.stores.iter().map(open).collect::<Result<_, _>>()?)
    }

    /// A [`Challenger`] that reads the home's chain and stores. It is given nothing from the journal, so it checks only
    /// what was anchored and published. It has a sealed home's identity.
    ///
    /// # Errors
    /// As [`Self::ledger`], [`Self::stores`] and [`Self::identity`].
    pub async fn challenger(&self) -> Result<Challenger, HomeError> {
        let mut challenger = Challenger::new(self.ledger().await?, self.stores()?);
        challenger.likely_recorder = Some(self.address());
        challenger.identities.extend(self.identity()?);
        Ok(challenger)
    }

    /// The journal's entry for the commitment `id`.
    ///
    /// # Errors
    /// If the journal has no such commitment.
    pub fn entry(&self, id: CommitmentId) -> Result<Entry, HomeError> {
        self.journal()?.entry(id)?.ok_or(HomeError::UnknownCommitment(id))
    }
}
