//! A recorder's folder: its key, journal and settings. This is where a program that records starts.

mod chain;
mod config;
mod error;
mod idle;
mod init;
mod sync;
mod watch;

use std::{
    path::{Path, PathBuf},
    sync::{Arc, OnceLock},
    time::Duration,
};

pub use chain::WritableChain;
pub use error::HomeError;
pub use init::Setup;
use reprove_protocol::{Address, AnchorMode, ArtifactKind, Bundle, CommitmentId, Domain};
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

/// An open home. Any number of processes may use one at once.
#[derive(Clone)]
pub struct Home {
    path: PathBuf,
    config: Config,
    /// A node to use in place of the configured chain's.
    rpc_url: Option<String>,
    /// Decrypting a keystore is slow by design, so it is done once.
    key: Arc<OnceLock<Key>>,
}

impl Home {
    /// Opens the home at `path`. This reads its settings, and neither its key nor its journal.
    ///
    /// # Errors
    /// If there is none, or it is of a newer version.
    pub fn open(path: &Path) -> Result<Self, HomeError> {
        Ok(Self { path: path.to_owned(), config: Config::read(path)?, rpc_url: None, key: Arc::default() })
    }

    /// The same home, reaching its chain through `rpc_url` if that is given.
    #[must_use]
    pub fn through(self, rpc_url: Option<String>) -> Self {
        Self { rpc_url, ..self }
    }

    /// The same home, with more stores for as long as this value lives.
    ///
    /// # Errors
    /// If a location is malformed.
    pub fn with_stores(mut self, locations: &[String]) -> Result<Self, HomeError> {
        self.config.stores.extend(init::absolute(locations)?);
        Ok(self)
    }

    /// The same home, with more witnesses for as long as this value lives.
    #[must_use]
    pub fn with_witnesses(mut self, urls: &[String]) -> Self {
        self.config.witnesses.extend_from_slice(urls);
        self
    }

    /// Its folder.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The recorder's account.
    pub fn address(&self) -> Address {
        self.config.recorder
    }

    /// The chain and registry that it signs for.
    pub fn domain(&self) -> Domain {
        self.config.domain()
    }

    /// How it anchors.
    pub fn mode(&self) -> AnchorMode {
        self.config.mode
    }

    /// The witnesses that it shows its commitments to.
    ///
    /// # Errors
    /// If one's URL is malformed.
    pub fn witnesses(&self) -> Result<Vec<Client>, HomeError> {
        Ok(self.config.witnesses.iter().map(|url| Client::new(url)).collect::<Result<_, _>>()?)
    }

    /// The recorder's key: that in `REPROVE_PRIVATE_KEY` if it is the one, or else the home's keystore.
    ///
    /// # Errors
    /// If neither has it.
    pub fn key(&self) -> Result<Key, HomeError> {
        if let Some(key) = self.key.get() {
            return Ok(key.clone());
        }
        let (expected, keystore) = (self.address(), self.path.join(KEYSTORE));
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

    /// The journal, to read. It takes no key.
    ///
    /// # Errors
    /// If it is missing or damaged. It is never started afresh, since that would sign a second branch.
    pub fn journal(&self) -> Result<Journal, HomeError> {
        let path = self.journal_path();
        if self.has_lost_its_journal() {
            return Err(HomeError::JournalLost(path));
        }
        Ok(Journal::open(&path, self.address(), self.domain())?)
    }

    /// How many commitments are recorded, anchored and final, as of the last sync.
    ///
    /// # Errors
    /// As [`Self::journal`].
    pub fn progress(&self) -> Result<Progress, HomeError> {
        let progress = self.journal()?.progress()?;
        // What a running sync has mined on the local chain is not there for anyone else until it is saved.
        Ok(if self.is_local() { Progress { anchored: progress.finalized, ..progress } } else { progress })
    }

    /// SQLite would take an empty file for a new database.
    fn has_lost_its_journal(&self) -> bool {
        self.journal_path()
            .metadata()
            .map_or_else(|error| error.kind() == std::io::ErrorKind::NotFound, |file| file.len() == 0)
    }

    /// The recorder. It never touches a network.
    ///
    /// # Errors
    /// As [`Self::journal`] and [`Self::key`].
    pub fn recorder(&self) -> Result<Recorder, HomeError> {
        let mut recorder = Recorder::new(self.journal()?, self.key()?);
        recorder.min_response_window = Duration::from_secs(self.config.min_response_window_seconds);
        recorder.publishable_bytes =
            self.config.stores.iter().map(|location| Store::capacity_of(location)).max().unwrap_or(usize::MAX);
        Ok(recorder)
    }

    /// The stores that it publishes to. Folders are made if they are missing.
    ///
    /// # Errors
    /// If one's location is malformed.
    pub fn stores(&self) -> Result<Vec<Store>, HomeError> {
        let open = |location: &String| match Store::folder_of(location) {
            Some(folder) => Store::folder(&self.path.join(folder)),
            None => Store::open(location),
        };
        Ok(self.config.stores.iter().map(open).collect::<Result<_, _>>()?)
    }

    /// A challenger on its chain and stores. It is given nothing from the journal.
    ///
    /// # Errors
    /// As [`Self::ledger`] and [`Self::stores`].
    pub async fn challenger(&self) -> Result<Challenger, HomeError> {
        let mut challenger = Challenger::new(self.ledger().await?, self.stores()?);
        challenger.likely_recorder = Some(self.address());
        Ok(challenger)
    }

    /// One of its commitments.
    ///
    /// # Errors
    /// If the journal does not have it.
    pub fn entry(&self, id: CommitmentId) -> Result<Entry, HomeError> {
        self.journal()?.entry(id)?.ok_or(HomeError::UnknownCommitment(id))
    }

    /// A commitment with its artifacts, to hand over. It takes no network, and verifies once it is anchored.
    ///
    /// # Errors
    /// If the journal does not have all of it, or it is to be in a checkpoint that no sync has made yet.
    pub fn export(&self, id: CommitmentId) -> Result<Bundle, HomeError> {
        let (journal, Entry { signed, .. }) = (self.journal()?, self.entry(id)?);
        let [input, output, context, policy] = ArtifactKind::ALL
            .map(|kind| journal.artifact(signed.commitment.digest(kind))?.ok_or(HomeError::Incomplete(id)));
        let (sequence, artifacts) = (signed.commitment.sequence.get(), [input?, output?, context?, policy?].into());
        let checkpoint = journal.proof_at(sequence, &mut None)?;
        if checkpoint.is_none() && self.mode() == AnchorMode::Checkpoint {
            return Err(HomeError::Unsealed(id));
        }
        let countersignatures = journal.countersignatures(sequence)?;
        Ok(Bundle { domain: self.domain(), id, signed, checkpoint, countersignatures, artifacts })
    }
}
