//! Syncs a home: once, or for as long as the process lives.

use std::{
    convert::Infallible,
    fs, io,
    time::{Duration, Instant},
};

use reprove_protocol::Address;

use super::{Home, HomeError};
use crate::{
    journal::Progress,
    key::Key,
    ledger::{Ledger, LocalWriter},
    lock,
    recorder::Recorder,
    store::Store,
    sync::{self, Recovery, SyncOptions, Syncer},
};

/// How often a watch looks for new commitments.
const LOOK_EVERY: Duration = Duration::from_millis(200);
/// How often it checks on blocks that are not final.
const RECHECK_EVERY: Duration = Duration::from_secs(5);
/// The longest that it waits after a failure. Contacts can be short, so this is too.
const LONGEST_PAUSE: Duration = Duration::from_secs(10);

/// How to sync.
#[derive(Clone, Debug, Default)]
pub struct SyncRequest {
    /// Who sends and pays. With one, the recorder's key is not needed.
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
pub struct Synced {
    /// The journal's counts afterwards.
    pub progress: Progress,
    /// What a rebuild brought back, if there was one.
    pub recovery: Option<Recovery>,
}

impl Home {
    /// Publishes and anchors all that is queued, and tells `observe` how far it is on the way.
    ///
    /// # Errors
    /// See [`Syncer::run`]. What was queued stays queued.
    pub async fn sync(&self, request: &SyncRequest, observe: impl FnMut(Progress) + Send) -> Result<Synced, HomeError> {
        let payer = request.payer.clone().map_or_else(|| self.key(), Ok)?;
        let stores = self.stores()?;
        if stores.iter().all(Store::is_read_only) {
            return Err(HomeError::NoStore);
        }
        let local = if self.is_local() { Some(LocalWriter::open(&self.path, self.domain()).await?) } else { None };
        let ledger = match &local {
            Some(local) => local.ledger.node().fund(payer.address()).await.map(|()| local.ledger.clone())?,
            None => self.ledger().await?,
        };

        let needs_rebuild = request.rebuild || self.has_lost_its_journal();
        let recovery = if needs_rebuild { Some(self.rebuild(payer.address(), &ledger, &stores).await?) } else { None };
        let journal = self.journal()?;
        if request.republish {
            stores.iter().try_for_each(|store| journal.set_published(store, 0))?;
        }
        // The local chain makes no blocks of its own, and nothing reorganises it.
        let options =
            SyncOptions { wait_for_finality: request.options.wait_for_finality && local.is_none(), ..request.options };
        let synced =
            Syncer { journal: &journal, ledger: &ledger, payer: &payer, stores: &stores, options }.run(observe).await;
        if let Some(local) = local {
            local.save().await?;
            journal.finalize(journal.progress()?.anchored)?;
        }
        synced?;
        Ok(Synced { progress: journal.progress()?, recovery })
    }

    /// Syncs whenever there is something to do, and tells `report` of each sync. It waits out gaps of any length, an
    /// empty wallet and a store that is down.
    ///
    /// # Errors
    /// Only what waiting cannot mend, such as a head that the journal does not know.
    pub async fn watch(
        &self,
        mut request: SyncRequest,
        mut report: impl FnMut(&Synced) + Send,
    ) -> Result<Infallible, HomeError> {
        request.payer = Some(request.payer.take().map_or_else(|| self.key(), Ok)?);
        request.options.wait_for_finality = false;
        let (mut pause, mut obstacle) = (LOOK_EVERY, String::new());
        loop {
            match self.sync(&request, |_| {}).await {
                Ok(synced) => {
                    report(&synced);
                    (request.rebuild, request.republish, pause, obstacle) = (false, false, LOOK_EVERY, String::new());
                    self.wait_for_work().await?;
                }
                Err(error) if error.may_pass() => {
                    if obstacle != error.to_string() {
                        obstacle = error.to_string();
                        tracing::warn!("{obstacle}; waiting");
                    }
                    tokio::time::sleep(pause.mul_f64(rand::random_range(0.5..1.0))).await;
                    pause = (pause * 2).min(LONGEST_PAUSE);
                }
                Err(error) => return Err(error),
            }
        }
    }

    async fn wait_for_work(&self) -> Result<(), HomeError> {
        let (journal, since) = (self.journal()?, Instant::now());
        loop {
            let progress = journal.progress()?;
            let is_due = progress.finalized < progress.anchored && since.elapsed() > RECHECK_EVERY;
            if progress.queued() > 0 || is_due || self.has_lost_its_journal() {
                return Ok(());
            }
            tokio::time::sleep(LOOK_EVERY).await;
        }
    }

    /// A lost journal is rebuilt under another name, so that nothing can be recorded on top of half a chain.
    async fn rebuild(&self, payer: Address, ledger: &Ledger, stores: &[Store]) -> Result<Recovery, HomeError> {
        let unwritable = |cause| HomeError::Unwritable { path: self.path.clone(), cause };
        let _turn = lock::exclusive(&self.path.join("home.lock")).await.map_err(unwritable)?;
        if !self.has_lost_its_journal() {
            return Ok(sync::rebuild(&self.recorder()?, payer, ledger, stores).await?);
        }
        let scratch = tempfile::tempdir_in(&self.path).map_err(unwritable)?;
        let (rebuilt, journal) = (scratch.path().join("journal.sqlite"), self.journal_path());
        let recorder = Recorder::open(&rebuilt, self.key()?, self.domain())?;
        let recovery = sync::rebuild(&recorder, payer, ledger, stores).await?;
        recorder.journal().checkpoint()?;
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
