//! Syncs a home once: collects countersignatures, publishes artifacts, anchors commitments and answers demands.

use std::{
    collections::BTreeSet,
    fs, io,
    time::{Duration, Instant},
};

use reprove_protocol::{Address, AnchorMode, DemandId};

use super::{Home, HomeError, init};
use crate::{
    clock,
    history::History,
    journal::{Cursor, Progress},
    key::Key,
    lock,
    recorder::Recorder,
    store::{FetchLimits, Store},
    sync::{self, Anchoring, Recovery, SyncOptions, Syncer},
    witness::Client,
};

/// The options of [`Home::sync`] and [`Home::watch`]. By default the recorder pays for its own transactions.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct SyncRequest {
    /// The account that sends and pays for transactions, if not the recorder. With a payer, the recorder's key is
    /// needed only to sign a checkpoint, to commit a failure or to rebuild the journal.
    pub payer: Option<Key>,
    /// Limits on time and fees.
    pub options: SyncOptions,
    /// Whether to add to the journal what the chain has beyond it, as is needed after restoring a backup. A journal
    /// that is missing altogether is rebuilt even if this is `false`, unless that would change a sealed home's readers.
    pub rebuild: bool,
    /// Whether to publish every artifact again, as is needed after a store has lost some.
    pub republish: bool,
}

/// What a sync achieved.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Synced {
    /// How many commitments are recorded, anchored and final after the sync.
    pub progress: Progress,
    /// What was recovered, if the sync rebuilt the journal.
    pub recovery: Option<Recovery>,
    /// The demands that the sync answered.
    pub answered: Vec<DemandId>,
}

impl Home {
    /// Collects countersignatures, answers any open demand, and publishes and anchors every queued commitment.
    /// `observe` is called with the progress along the way.
    ///
    /// # Errors
    /// See [`Syncer::run`]. After an error, what was queued stays queued. Countersignatures are kept even if the chain
    /// is out of reach. A witness that fails causes a warning and no error.
    pub async fn sync(&self, request: &SyncRequest, observe: impl FnMut(Progress) + Send) -> Result<Synced, HomeError> {
        for failure in self.collect_countersignatures(&self.witnesses()?).await? {
            tracing::warn!("{failure}");
        }
        self.wait_for_receipts().await;
        let synced = self.anchor(request, None, observe).await?;
        if let awaited @ 1.. = self.journal()?.receipt_counts()?.awaited {
            tracing::warn!(
                "the receipts of {awaited} of the calls have not come yet; sync again once a proxy has fetched them"
            );
        }
        for store in self.unpurged_stores()? {
            tracing::warn!("the store {store} may still have files of erased stages; erase again to finish");
        }
        Ok(synced)
    }

    /// Gives a proxy a moment to fetch the receipts of the calls that it has just recorded. A commitment that is anchored before
    /// its receipt is published is invalid in the meantime, to a verifier who requires the receipt.
    pub(super) async fn wait_for_receipts(&self) {
        const WAIT: Duration = Duration::from_secs(3);
        let Ok(journal) = self.journal() else { return };
        let (started, recent) = (Instant::now(), clock::now().saturating_sub(WAIT).as_secs());
        while started.elapsed() < WAIT && journal.awaits_receipt_since(recent).unwrap_or(false) {
            tokio::time::sleep(WAIT / 100).await;
        }
    }

    /// Asks `witnesses` to countersign new commitments. Returns a message for each witness that is not up to date.
    pub(super) async fn collect_countersignatures(&self, witnesses: &[Client]) -> Result<BTreeSet<String>, HomeError> {
        if witnesses.is_empty() || self.has_lost_its_journal() {
            return Ok(BTreeSet::new());
        }
        let failures = sync::collect_countersignatures(&self.journal()?, witnesses).await?;
        Ok(failures.iter().map(ToString::to_string).collect())
    }

    /// Does all of a sync but collect countersignatures. `goal` is the last sequence number to anchor, or `None` for
    /// all that is queued.
    pub(super) async fn anchor(
        &self,
        request: &SyncRequest,
        goal: Option<u64>,
        observe: impl FnMut(Progress) + Send,
    ) -> Result<Synced, HomeError> {
        let payer = &match &request.payer {
            Some(payer) => payer.clone(),
            None => self.key()?,
        };
        // An error in the list of readers or in opening the stores is returned only at the end, so that demands are
        // still answered.
        let stores = self.apply_readers().await.and_then(|()| self.writable_stores());
        let recorder_key;
        let anchoring = match self.mode() {
            AnchorMode::Full => Anchoring::Full,
            AnchorMode::Batch => Anchoring::Batch,
            AnchorMode::Checkpoint => {
                recorder_key = self.key()?;
                Anchoring::Checkpoint(&recorder_key)
            }
        };
        let mut chain = self.writable_chain(payer).await?;
        chain.ledger.max_head_age = request.options.max_head_age;
        let ledger = &chain.ledger;
        let mut recovery = None;
        if request.rebuild || self.has_lost_its_journal() {
            let history = History { ledger, stores: &self.writable_stores()?, limits: FetchLimits::default() };
            let rebuilt = self.rebuild(payer.address(), history, request.rebuild).await?;
            if rebuilt.has_other_readers {
                tracing::warn!(
                    "the home's readers are not those that its newest stage was published for, and now replace them"
                );
            }
            recovery = Some(rebuilt);
        }
        let journal = &self.journal()?;
        self.warn_of_clear_text()?;
        if request.republish {
            for name in stores.iter().flatten().map(ToString::to_string) {
                for cursor in Cursor::of_store(&name) {
                    journal.set_cursor(cursor, 0)?;
                }
            }
        }

        // Finality is never waited for on the local chain, which makes no blocks of its own and is never reorganised.
        let options =
            SyncOptions { wait_for_finality: request.options.wait_for_finality && !self.is_local(), ..request.options };
        let syncer =
            Syncer { journal, ledger, anchoring, payer, stores: stores.as_deref().unwrap_or_default(), options };
        let recorder = || self.recorder().inspect_err(|error| tracing::warn!("cannot commit a failure: {error}")).ok();
        // If the stores cannot be opened, only commitments that are demanded are anchored.
        let goal = if stores.is_ok() { goal } else { Some(0) };
        let outcome = syncer.answer_and_run(goal, &recorder, observe).await;
        chain.save().await?;
        if self.is_local() {
            journal.finalize(journal.progress()?.anchored)?;
        }
        stores?;
        Ok(Synced { answered: outcome?, progress: journal.progress()?, recovery })
    }

    /// All of the home's stores, provided that at least one can be written to.
    fn writable_stores(&self) -> Result<Vec<Store>, HomeError> {
        let stores = self.stores()?;
        if self.is_sealed() {
            init::check_stores_for_wraps(&self.config.stores)?;
        }
        if stores.iter().all(Store::is_read_only) { Err(HomeError::NoStore) } else { Ok(stores) }
    }

    /// Adds to the journal what the chain and the witnesses have beyond it. A lost journal is rebuilt in a scratch
    /// folder and then moved into place, so that nothing can be recorded on top of half a chain.
    ///
    /// Unless the user has asked for the rebuild, it is refused if it would change who can open the sealed stages.
    async fn rebuild(&self, payer: Address, history: History<'_>, is_asked_for: bool) -> Result<Recovery, HomeError> {
        let unwritable = |cause| HomeError::Unwritable { path: self.path.clone(), cause };
        let _lock = lock::exclusive(&self.path.join("home.lock")).await.map_err(unwritable)?;
        let witnesses = &self.witnesses()?;
        let identity = self.identity()?;
        if !self.has_lost_its_journal() {
            return Ok(sync::rebuild(&self.recorder()?, payer, history, witnesses, identity.as_ref()).await?);
        }
        let scratch = tempfile::tempdir_in(&self.path).map_err(unwritable)?;
        let rebuilt = scratch.path().join("journal.sqlite");
        let journal = self.journal_path();
        let recorder = Recorder::new(self.journal_at(&rebuilt)?, self.key()?);
        let recovery = sync::rebuild(&recorder, payer, history, witnesses, identity.as_ref()).await?;
        if recovery.has_other_readers && !is_asked_for {
            return Err(HomeError::OtherReaders);
        }
        recorder.journal().flush_log()?;
        drop(recorder);

        // The lost journal's write-ahead log is moved aside, or SQLite would replay it into the new journal.
        for extension in ["sqlite-wal", "sqlite-shm"] {
            match fs::rename(journal.with_extension(extension), journal.with_extension(format!("lost-{extension}"))) {
                Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(unwritable(error)),
                _ => {}
            }
        }
        fs::rename(rebuilt, journal).map_err(unwritable)?;
        fs::File::open(&self.path).and_then(|folder| folder.sync_all()).map_err(unwritable)?;
        Ok(recovery)
    }

    /// Deletes the copies of a journal's contents that [`Self::rebuild`] leaves in the home: a lost journal's
    /// write-ahead log, and the scratch folder of a rebuild that was killed.
    pub(super) async fn remove_leftovers_of_rebuilds(&self) -> io::Result<()> {
        let _lock = lock::exclusive(&self.path.join("home.lock")).await?;
        for entry in fs::read_dir(&self.path)? {
            let path = entry?.path();
            let name = path.file_name().unwrap_or_default().to_string_lossy();
            if name.starts_with("journal.lost-") {
                fs::remove_file(&path)?;
            } else if name.starts_with(".tmp") && path.join("journal.sqlite").exists() {
                fs::remove_dir_all(&path)?;
            }
        }
        Ok(())
    }
}
