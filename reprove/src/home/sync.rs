//! Syncs a home once: its witnesses, its stores, its chain, and any demand.

use std::{collections::BTreeSet, fs, io};

use reprove_protocol::{Address, AnchorMode, DemandId};

use super::{Home, HomeError};
use crate::{
    history::History,
    journal::{Cursor, Progress},
    key::Key,
    lock,
    recorder::Recorder,
    store::{FetchLimits, Store},
    sync::{self, Anchoring, Recovery, SyncOptions, Syncer},
    witness::Client,
};

/// How to sync.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct SyncRequest {
    /// Who sends and pays. With one, the recorder's key is needed only for a checkpoint or a failure.
    pub payer: Option<Key>,
    /// Limits on time and fees.
    pub options: SyncOptions,
    /// Catch up with a chain that is ahead of the journal, as after restoring a backup. A journal that is missing
    /// altogether is rebuilt without this.
    pub rebuild: bool,
    /// Publish every artifact again, as after a store has lost some.
    pub republish: bool,
}

/// What a sync achieved.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Synced {
    /// The journal's counts afterwards.
    pub progress: Progress,
    /// What a rebuild brought back, if there was one.
    pub recovery: Option<Recovery>,
    /// The demands that it answered.
    pub answered: Vec<DemandId>,
}

impl Home {
    /// Collects countersignatures, answers any open demand, and publishes and anchors all that is queued. It tells
    /// `observe` how far it is on the way.
    ///
    /// # Errors
    /// See [`Syncer::run`]. What was queued stays queued, and countersignatures are kept even if the chain is out of
    /// reach. A witness that fails is only warned of.
    pub async fn sync(&self, request: &SyncRequest, observe: impl FnMut(Progress) + Send) -> Result<Synced, HomeError> {
        self.collect_countersignatures(&self.witnesses()?)
            .await?
            .iter()
            .for_each(|failure| tracing::warn!("{failure}"));
        self.anchor(request, None, observe).await
    }

    /// Gives why any of `witnesses` is not up to date.
    pub(super) async fn collect_countersignatures(&self, witnesses: &[Client]) -> Result<BTreeSet<String>, HomeError> {
        if witnesses.is_empty() || self.has_lost_its_journal() {
            return Ok(BTreeSet::new());
        }
        Ok(sync::collect_countersignatures(&self.journal()?, witnesses)
            .await?
            .iter()
            .map(ToString::to_string)
            .collect())
    }

    /// A sync without the witnesses, of the commitments up to `goal` if there is one.
    pub(super) async fn anchor(
        &self,
        request: &SyncRequest,
        goal: Option<u64>,
        observe: impl FnMut(Progress) + Send,
    ) -> Result<Synced, HomeError> {
        let payer = &request.payer.clone().map_or_else(|| self.key(), Ok)?;
        let recorder_key;
        let anchoring = match self.mode() {
            AnchorMode::Full => Anchoring::Full,
            AnchorMode::Batch => Anchoring::Batch,
            AnchorMode::Checkpoint => {
                recorder_key = self.key()?;
                Anchoring::Checkpoint(&recorder_key)
            }
        };
        let (mut chain, mut synced) = (self.writable_chain(payer).await?, Synced::default());
        chain.ledger.max_head_age = request.options.max_head_age;
        let (ledger, stores) = (&chain.ledger, self.writable_stores());
        if request.rebuild || self.has_lost_its_journal() {
            let history = History { ledger, stores: &self.writable_stores()?, limits: FetchLimits::default() };
            synced.recovery = Some(self.rebuild(payer.address(), history).await?);
        }
        let journal = &self.journal()?;
        for name in stores.iter().flatten().filter(|_| request.republish).map(ToString::to_string) {
            let cursors = [Cursor::Published(&name), Cursor::Located(&name), Cursor::Listed(&name)];
            cursors.into_iter().try_for_each(|cursor| journal.set_cursor(cursor, 0))?;
        }

        // The local chain makes no blocks of its own, and nothing reorganises it.
        let options =
            SyncOptions { wait_for_finality: request.options.wait_for_finality && !self.is_local(), ..request.options };
        let syncer =
            Syncer { journal, ledger, anchoring, payer, stores: stores.as_deref().unwrap_or_default(), options };
        let recorder = || self.recorder().inspect_err(|error| tracing::warn!("cannot commit a failure: {error}")).ok();
        // Without its stores it anchors only what is demanded.
        let goal = if stores.is_ok() { goal } else { Some(0) };
        let outcome = syncer.answer_and_run(goal, &recorder, observe).await;
        chain.save().await?;
        if self.is_local() {
            journal.finalize(journal.progress()?.anchored)?;
        }
        stores?;
        Ok(Synced { answered: outcome?, progress: journal.progress()?, ..synced })
    }

    fn writable_stores(&self) -> Result<Vec<Store>, HomeError> {
        Some(self.stores()?).filter(|stores| !stores.iter().all(Store::is_read_only)).ok_or(HomeError::NoStore)
    }

    /// A lost journal is rebuilt under another name, so that nothing can be recorded on top of half a chain.
    async fn rebuild(&self, payer: Address, history: History<'_>) -> Result<Recovery, HomeError> {
        let unwritable = |cause| HomeError::Unwritable { path: self.path.clone(), cause };
        let _turn = lock::exclusive(&self.path.join("home.lock")).await.map_err(unwritable)?;
        if !self.has_lost_its_journal() {
            return Ok(sync::rebuild(&self.recorder()?, payer, history, &self.witnesses()?).await?);
        }
        let scratch = tempfile::tempdir_in(&self.path).map_err(unwritable)?;
        let (rebuilt, journal) = (scratch.path().join("journal.sqlite"), self.journal_path());
        let recorder = Recorder::open(&rebuilt, self.key()?, self.domain())?;
        let recovery = sync::rebuild(&recorder, payer, history, &self.witnesses()?).await?;
        recorder.journal().flush_log()?;
        drop(recorder);

        // SQLite would replay the lost journal's log into the new one.
        for extension in ["sqlite-wal", "sqlite-shm"] {
            match fs::rename(journal.with_extension(extension), journal.with_extension(format!("lost-{extension}"))) {
                Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(unwritable(error)),
                _ => {}
            }
        }
        fs::rename(rebuilt, journal).and_then(|()| fs::File::open(&self.path)?.sync_all()).map_err(unwritable)?;
        Ok(recovery)
    }
}
