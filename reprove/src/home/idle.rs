//! What a watch does between syncs: it looks at the journal often, and at the chain as seldom as is safe.

use std::time::{Duration, Instant};

use alloy::primitives::B256;

use super::{Home, HomeError};
use crate::{
    clock,
    journal::{Cursor, Journal},
    ledger::Ledger,
};

/// How often a watch looks for new commitments.
pub(super) const LOOK_EVERY: Duration = Duration::from_millis(200);
/// The first look at the chain after a sync comes after this long, and each later one after twice as long.
const FIRST_PAUSE: Duration = Duration::from_secs(10);
/// A look takes under three requests on average, so this makes fewer than 5,000 a day.
const LONGEST_PAUSE: Duration = Duration::from_secs(50);
/// One look in this many also asks for the newest and the final block.
const THOROUGH_EVERY: u32 = 4;
/// A demand is noticed within this share of its response window.
const LOOKS_IN_A_WINDOW: u32 = 20;

/// What a watch remembers of its looks at the chain.
pub(super) struct Lookout<'a> {
    home: &'a Home,
    ledger: Option<Ledger>,
    pause: Duration,
    /// The looks since the last sync of new commitments.
    looks: u32,
    /// How many demands had been made, and which block was the newest, when a sync was last started for them.
    demands: (u64, Option<B256>),
    is_stale: bool,
    /// How many tickets the journal had, and the shortest response window among those that were still running.
    window: (u64, Option<Duration>),
}

impl<'a> Lookout<'a> {
    pub(super) fn new(home: &'a Home) -> Self {
        Self {
            home,
            ledger: None,
            pause: FIRST_PAUSE,
            looks: 0,
            demands: (0, None),
            is_stale: false,
            window: (0, None),
        }
    }

    /// Waits until a sync has something to do. Gives how far that sync is to anchor, or `None` for all that is queued.
    pub(super) async fn wait_for_work(
        &mut self,
        gather_until: Instant,
        max_head_age: Duration,
    ) -> Result<Option<u64>, HomeError> {
        let (journal, mut looked_at) = (self.home.journal()?, Instant::now());
        self.window.0 = 0;
        loop {
            let progress = journal.progress()?;
            if (progress.queued() > 0 && Instant::now() >= gather_until) || self.home.has_lost_its_journal() {
                (self.pause, self.looks) = (FIRST_PAUSE, 0);
                return Ok(None);
            }
            if looked_at.elapsed() > self.pause_for(&journal)? {
                (looked_at, self.pause) = (Instant::now(), LONGEST_PAUSE.min(self.pause * 2));
                // The sync that follows a failed look reports the failure, and waits it out.
                if self.has_stale_locators(&journal, progress.anchored)?
                    || self.has_news(&journal, max_head_age).await.unwrap_or(true)
                {
                    return Ok(Some(progress.anchored));
                }
            }
            tokio::time::sleep(LOOK_EVERY).await;
        }
    }

    fn pause_for(&mut self, journal: &Journal) -> Result<Duration, HomeError> {
        let count = journal.ticket_count()?;
        if count != self.window.0 {
            self.window = (count, journal.shortest_response_window(clock::now().as_secs())?);
        }
        Ok(self.window.1.map_or(self.pause, |window| self.pause.min(window / LOOKS_IN_A_WINDOW)))
    }

    /// Whether the chain may have a demand or a reorganisation that the journal does not know of.
    async fn has_news(&mut self, journal: &Journal, max_head_age: Duration) -> Result<bool, HomeError> {
        let (progress, has_tickets) = (journal.progress()?, journal.has_tickets()?);
        let is_all_final = progress.finalized >= progress.anchored;
        // A local chain is a copy from when it was opened.
        if self.home.is_local() || (is_all_final && !has_tickets) {
            return Ok(has_tickets || !is_all_final);
        }
        let ledger = match &mut self.ledger {
            Some(ledger) => ledger,
            none => none.insert(self.home.ledger().await?),
        };
        ledger.max_head_age = max_head_age;
        let (count, node) =
            (if has_tickets { ledger.demand_count(journal.recorder()).await? } else { 0 }, ledger.node());
        let is_thorough = self.looks.is_multiple_of(THOROUGH_EVERY);
        self.looks = self.looks.wrapping_add(1);
        let is_unsettled = count > journal.cursor(Cursor::Settled)?;
        if std::mem::replace(&mut self.demands.0, count) != count && is_unsettled {
            return Ok(true);
        }
        if let Some(newest) = journal.unfinalized_inclusion(u64::MAX)?
            && node.block(newest.block_number.into()).await?.is_none_or(|block| block.hash != newest.block_hash)
        {
            return Ok(true);
        }
        if !is_thorough {
            return Ok(false);
        }

        let head = node.latest().await?;
        let stale = ledger.check_age(&head).err();
        stale.iter().filter(|_| !self.is_stale).for_each(|stale| tracing::warn!("{stale}"));
        self.is_stale = stale.is_some();
        // An answer that is not final yet may have been reorganised away.
        if is_unsettled && self.demands.1.replace(head.hash) != Some(head.hash) {
            return Ok(true);
        }
        let finalized = if is_all_final { None } else { node.finalized(&head).await? };
        Ok(finalized.map(|block| journal.unfinalized_inclusion(block.number)).transpose()?.flatten().is_some())
    }

    /// A countersignature that comes after its commitment was published has to go into the locator too.
    fn has_stale_locators(&self, journal: &Journal, anchored: u64) -> Result<bool, HomeError> {
        if self.home.config.witnesses.is_empty() {
            return Ok(false);
        }
        for store in self.home.stores().iter().flatten().filter(|store| store.keeps_locators()) {
            if journal.cursor(Cursor::Located(&store.to_string()))? < anchored {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
