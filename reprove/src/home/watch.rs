//! Syncs a home for as long as the process lives.

use std::{
    collections::BTreeSet,
    convert::Infallible,
    time::{Duration, Instant},
};

use super::{
    Home, HomeError, SyncRequest, Synced,
    idle::{JOURNAL_POLL_INTERVAL, Poller},
};
use crate::{journal::Cursor, ledger::LedgerError, sync::SyncError};

/// The longest pause before a watch tries again after a failure. It is short because a recorder may be online only
/// briefly.
const LONGEST_PAUSE: Duration = Duration::from_secs(10);
/// How long a watch stops anchoring new commitments when the node has stalled.
const STALL_PAUSE: Duration = Duration::from_secs(600);
/// How long a watch stops anchoring new commitments after an error that another try would only repeat, perhaps paying
/// fees again.
const HOLD_PAUSE: Duration = Duration::from_secs(3600);
/// The longest that new commitments wait for their countersignatures before they are anchored without.
const WITNESS_WAIT: Duration = Duration::from_secs(3);

impl Home {
    /// Syncs whenever there is something to do, and calls `report` after each sync that succeeds. New commitments are
    /// anchored at most once in each `interval`, unless one is demanded.
    ///
    /// The watch waits out an empty wallet, a store that is down, and any length of time without a network.
    ///
    /// # Errors
    /// Returns only with an error that waiting cannot mend, such as a head on the chain that the journal does not have.
    pub async fn watch(
        &self,
        request: SyncRequest,
        interval: Duration,
        report: impl FnMut(&Synced) + Send,
    ) -> Result<Infallible, HomeError> {
        tokio::select! {
            ended = self.watch_chain(request, interval, report) => ended,
            ended = self.watch_witnesses() => ended,
        }
    }

    async fn watch_chain(
        &self,
        mut request: SyncRequest,
        interval: Duration,
        mut report: impl FnMut(&Synced) + Send,
    ) -> Result<Infallible, HomeError> {
        request.options.wait_for_finality = false;
        let max_head_age = request.options.max_head_age;
        let mut poller = Poller::new(self);
        let mut retry_pause = JOURNAL_POLL_INTERVAL;
        // The error that was last warned of, so that a lasting one is reported once.
        let mut last_obstacle = String::new();
        // The last sequence number that the next sync anchors, or `None` for all that is queued.
        let mut goal = None;
        let mut anchored_at = Instant::now();
        let mut held_until = anchored_at;
        loop {
            self.wait_for_receipts().await;
            let reach = if goal.is_some() || request.rebuild { goal } else { self.wait_for_witnesses().await };
            match self.anchor(&request, reach, |_| {}).await {
                Ok(synced) => {
                    report(&synced);
                    request.rebuild = false;
                    request.republish = false;
                    retry_pause = JOURNAL_POLL_INTERVAL;
                    last_obstacle.clear();
                    if goal.is_none() {
                        anchored_at = Instant::now();
                    }
                    goal = poller.wait_for_work(held_until.max(anchored_at + interval), max_head_age).await?;
                }
                Err(error) if self.must_keep_answering(&error) => {
                    let obstacle = error.to_string();
                    if obstacle != last_obstacle {
                        tracing::warn!("{obstacle}; for the next hour this only answers demands");
                        last_obstacle = obstacle;
                    }
                    held_until = Instant::now() + HOLD_PAUSE;
                    goal = poller.wait_for_work(held_until, max_head_age).await?;
                }
                // The sync has already warned that the node has stalled, and retrying soon would not help.
                Err(HomeError::Ledger(LedgerError::StaleHead { .. }))
                    if !request.rebuild && !self.has_lost_its_journal() =>
                {
                    goal = poller.wait_for_work(Instant::now() + STALL_PAUSE, max_head_age).await?;
                }
                Err(error) if error.is_transient() => {
                    let obstacle = error.to_string();
                    if obstacle != last_obstacle {
                        tracing::warn!("{obstacle}; waiting");
                        last_obstacle = obstacle;
                    }
                    retry_pause = back_off(retry_pause).await;
                }
                Err(error) => return Err(error),
            }
        }
    }

    /// Gives the witnesses a moment to countersign what is recorded so far, and returns the last sequence number of
    /// that. Returns `None` at once if there are no witnesses, or if the sync that follows has an error to report.
    ///
    /// A commitment that is anchored before its locator has the countersignatures is invalid in the meantime, to a
    /// verifier who requires those witnesses.
    async fn wait_for_witnesses(&self) -> Option<u64> {
        if self.config.witnesses.is_empty() || self.has_lost_its_journal() {
            return None;
        }
        let journal = self.journal().ok()?;
        let recorded = journal.progress().ok()?.recorded;
        let names = Vec::from_iter(self.witnesses().ok()?.iter().map(ToString::to_string));
        let is_behind = |name: &String| journal.cursor(Cursor::Witnessed(name)).is_ok_and(|known| known < recorded);
        let deadline = Instant::now() + WITNESS_WAIT;
        while names.iter().any(is_behind) && Instant::now() < deadline {
            tokio::time::sleep(JOURNAL_POLL_INTERVAL / 4).await;
        }
        Some(recorded)
    }

    /// Whether the watch goes on after an error that only the user can mend. It does if the recorder has tickets, since
    /// a demand may then need an answer.
    fn must_keep_answering(&self, error: &HomeError) -> bool {
        let needs_the_user = matches!(
            error,
            HomeError::NoStore
                | HomeError::NoStoreForWraps
                | HomeError::Sync(
                    SyncError::Unpublishable { .. } | SyncError::KeepsFailing(_) | SyncError::AnswerKeepsFailing(_)
                )
        );
        needs_the_user && self.journal().is_ok_and(|journal| journal.has_tickets().unwrap_or(true))
    }

    /// Collects countersignatures in a loop of its own, since a witness may be in reach while the chain is slow or out
    /// of reach.
    async fn watch_witnesses(&self) -> Result<Infallible, HomeError> {
        if self.config.witnesses.is_empty() {
            return std::future::pending().await;
        }
        let witnesses = self.witnesses()?;
        let mut pause = JOURNAL_POLL_INTERVAL;
        let mut reported = BTreeSet::new();
        loop {
            let failures = match self.collect_countersignatures(&witnesses).await {
                Err(error) if error.is_transient() => BTreeSet::from([error.to_string()]),
                other => other?,
            };
            for failure in failures.difference(&reported) {
                tracing::warn!("{failure}");
            }
            pause = back_off(if failures.is_empty() { JOURNAL_POLL_INTERVAL } else { pause }).await;
            reported = failures;
        }
    }
}

/// Sleeps for between half of `pause` and all of it, and returns the next, longer pause.
async fn back_off(pause: Duration) -> Duration {
    let jittered = pause.mul_f64(rand::random_range(0.5..1.0));
    tokio::time::sleep(jittered).await;
    (pause * 2).min(LONGEST_PAUSE)
}
