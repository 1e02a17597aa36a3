//! Syncs a home for as long as the process lives.

use std::{
    collections::BTreeSet,
    convert::Infallible,
    time::{Duration, Instant},
};

use super::{
    Home, HomeError, SyncRequest, Synced,
    idle::{LOOK_EVERY, Lookout},
};
use crate::{ledger::LedgerError, sync::SyncError};

/// The longest that it waits after a failure. Contacts can be short, so this is too.
const LONGEST_PAUSE: Duration = Duration::from_secs(10);
/// How long it leaves the queue alone when the node has stalled.
const STALL_PAUSE: Duration = Duration::from_secs(600);
/// How long it leaves the queue alone after trouble that another try would only repeat, perhaps at a price.
const HOLD: Duration = Duration::from_secs(3600);

impl Home {
    /// Syncs whenever there is something to do, and tells `report` of each sync. It waits out gaps of any length, an
    /// empty wallet and a store that is down. New commitments are anchored at most once in each `interval`, unless one
    /// is demanded.
    ///
    /// # Errors
    /// Only what waiting cannot mend, such as a head that the journal does not know.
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
        let (mut pause, mut obstacle, mut goal, mut anchored_at) = (LOOK_EVERY, String::new(), None, Instant::now());
        let (mut held_until, mut lookout, age) = (anchored_at, Lookout::new(self), request.options.max_head_age);
        loop {
            match self.anchor(&request, goal, |_| {}).await {
                Ok(synced) => {
                    report(&synced);
                    (request.rebuild, request.republish, pause, obstacle) = (false, false, LOOK_EVERY, String::new());
                    anchored_at = if goal.is_none() { Instant::now() } else { anchored_at };
                    goal = lookout.wait_for_work(held_until.max(anchored_at + interval), age).await?;
                }
                Err(error) if self.must_go_on(&error) => {
                    if std::mem::replace(&mut obstacle, error.to_string()) != obstacle {
                        tracing::warn!("{obstacle}; for the next hour this only answers demands");
                    }
                    held_until = Instant::now() + HOLD;
                    goal = lookout.wait_for_work(held_until, age).await?;
                }
                // The sync has warned of it. More tries will not make the node follow its chain.
                Err(HomeError::Ledger(LedgerError::StaleHead { .. }))
                    if !request.rebuild && !self.has_lost_its_journal() =>
                {
                    goal = lookout.wait_for_work(Instant::now() + STALL_PAUSE, age).await?;
                }
                Err(error) if error.may_pass() => {
                    if std::mem::replace(&mut obstacle, error.to_string()) != obstacle {
                        tracing::warn!("{obstacle}; waiting");
                    }
                    pause = back_off(pause).await;
                }
                Err(error) => return Err(error),
            }
        }
    }

    /// Trouble that only its user can mend does not end the watch of a recorder that has demands to answer.
    fn must_go_on(&self, error: &HomeError) -> bool {
        matches!(
            error,
            HomeError::NoStore
                | HomeError::Sync(
                    SyncError::Unpublishable { .. } | SyncError::KeepsFailing(_) | SyncError::AnswerKeepsFailing(_)
                )
        ) && self.journal().is_ok_and(|journal| journal.has_tickets().unwrap_or(true))
    }

    /// It goes on by itself, since a witness may be in reach while the chain is not, or is slow.
    async fn watch_witnesses(&self) -> Result<Infallible, HomeError> {
        if self.config.witnesses.is_empty() {
            return std::future::pending().await;
        }
        let (witnesses, mut pause, mut reported) = (self.witnesses()?, LOOK_EVERY, BTreeSet::new());
        loop {
            let failures = match self.collect_countersignatures(&witnesses).await {
                Err(error) if error.may_pass() => BTreeSet::from([error.to_string()]),
                other => other?,
            };
            failures.difference(&reported).for_each(|failure| tracing::warn!("{failure}"));
            pause = back_off(if failures.is_empty() { LOOK_EVERY } else { pause }).await;
            reported = failures;
        }
    }
}

/// Waits for about `pause`, and gives the next one.
async fn back_off(pause: Duration) -> Duration {
    let jittered = pause.mul_f64(rand::random_range(0.5..1.0));
    tokio::time::sleep(jittered).await;
    (pause * 2).min(LONGEST_PAUSE)
}
