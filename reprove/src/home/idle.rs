//! What a watch does between syncs: it polls the journal often, and the chain as seldom as is safe.

use std::{
    mem,
    time::{Duration, Instant},
};

use alloy::primitives::B256;

use super::{Home, HomeError};
use crate::{
    clock,
    journal::{Cursor, Journal},
    ledger::Ledger,
};

/// How often a watch polls the journal for new commitments.
pub(super) const JOURNAL_POLL_INTERVAL: Duration = Duration::from_millis(200);
/// The pause before the first poll of the chain after new commitments were synced. Each later pause is twice as long.
const FIRST_PAUSE: Duration = Duration::from_secs(10);
/// The longest pause between polls of the chain. A poll takes under three requests on average, so an idle watch makes
/// fewer than 5,000 requests a day.
const LONGEST_PAUSE: Duration = Duration::from_secs(50);
/// One poll of the chain in this many also asks for the newest and the final block.
const THOROUGH_EVERY: u32 = 4;
/// The chain is polled at least this many times in a ticket's response window, so that a demand is noticed early.
const POLLS_IN_A_WINDOW: u32 = 20;

/// Polls a home's journal and chain between the syncs of a watch.
pub(super) struct Poller<'a> {
    home: &'a Home,
    /// The connection to the chain, made when it is first needed.
    ledger: Option<Ledger>,
    /// The pause before the next poll of the chain, unless a ticket needs a shorter one.
    pause: Duration,
    /// How many times the chain was polled since the last sync of new commitments.
    chain_polls: u32,
    /// How many demands had been made of the recorder, as of the last poll.
    demand_count: u64,
    /// The newest block when a sync was last started to check on unsettled demands.
    demands_checked_at: Option<B256>,
    /// Whether the node's newest block was too old when last read. A stalled node is warned of only once.
    is_node_stale: bool,
    /// How many tickets the journal had when `shortest_window` was read.
    ticket_count: u64,
    /// The shortest response window among the tickets under which a demand can still be made.
    shortest_window: Option<Duration>,
    /// The result of [`first_stale_locator`] at the last poll of the journal.
    stale_from: Option<u64>,
    /// The result of [`first_late_receipt`] at the last poll of the journal.
    late_receipt: Option<u64>,
}

impl<'a> Poller<'a> {
    pub(super) fn new(home: &'a Home) -> Self {
        Self {
            home,
            ledger: None,
            pause: FIRST_PAUSE,
            chain_polls: 0,
            demand_count: 0,
            demands_checked_at: None,
            is_node_stale: false,
            ticket_count: 0,
            shortest_window: None,
            stale_from: None,
            late_receipt: None,
        }
    }

    /// Waits until a sync has something to do. Queued commitments count only from `gather_until` on.
    ///
    /// Returns the last sequence number that the sync should anchor, or `None` for all that is queued.
    pub(super) async fn wait_for_work(
        &mut self,
        gather_until: Instant,
        max_head_age: Duration,
    ) -> Result<Option<u64>, HomeError> {
        let journal = self.home.journal()?;
        let mut polled_at = Instant::now();
        // A ticket may have expired. Forgetting the count makes the next poll read the shortest response window again.
        self.ticket_count = 0;
        let stores = self.stores_that_keep_names();
        let with_countersignatures = if self.home.config.witnesses.is_empty() { &[] } else { &stores[..] };
        loop {
            let progress = journal.progress()?;
            if (progress.queued() > 0 && Instant::now() >= gather_until) || self.home.has_lost_its_journal() {
                self.pause = FIRST_PAUSE;
                self.chain_polls = 0;
                return Ok(None);
            }
            // A countersignature that comes after its commitment was published has to go into the locator too.
            let stale_from = first_stale_locator(&journal, with_countersignatures, progress.anchored)?;
            // If a sync has just failed to mend the same locator, the next try waits for a poll of the chain.
            if mem::replace(&mut self.stale_from, stale_from) != stale_from && stale_from.is_some() {
                return Ok(Some(progress.anchored));
            }
            // The same goes for a receipt that comes after its commitment was anchored.
            let late_receipt = first_late_receipt(&journal, &stores, progress.anchored)?;
            if mem::replace(&mut self.late_receipt, late_receipt) != late_receipt && late_receipt.is_some() {
                return Ok(Some(progress.anchored));
            }
            if polled_at.elapsed() > self.chain_poll_interval(&journal)? {
                polled_at = Instant::now();
                self.pause = LONGEST_PAUSE.min(self.pause * 2);
                // A failed poll also starts a sync, which reports the failure and waits it out.
                if stale_from.or(late_receipt).is_some()
                    || self.chain_needs_sync(&journal, max_head_age).await.unwrap_or(true)
                {
                    return Ok(Some(progress.anchored));
                }
            }
            tokio::time::sleep(JOURNAL_POLL_INTERVAL).await;
        }
    }

    /// The current pause, shortened if a ticket's response window needs that.
    fn chain_poll_interval(&mut self, journal: &Journal) -> Result<Duration, HomeError> {
        let ticket_count = journal.ticket_count()?;
        if ticket_count != self.ticket_count {
            self.shortest_window = journal.shortest_response_window(clock::now().as_secs())?;
            self.ticket_count = ticket_count;
        }
        Ok(self.shortest_window.map_or(self.pause, |window| self.pause.min(window / POLLS_IN_A_WINDOW)))
    }

    /// Whether the chain may have a demand, a reorganisation or a final block that the journal does not know of.
    async fn chain_needs_sync(&mut self, journal: &Journal, max_head_age: Duration) -> Result<bool, HomeError> {
        let progress = journal.progress()?;
        let has_tickets = journal.has_tickets()?;
        let is_all_final = progress.finalized >= progress.anchored;
        if is_all_final && !has_tickets {
            return Ok(false);
        }
        // An open local chain is a copy that never sees later changes, so only a sync can tell.
        if self.home.is_local() {
            return Ok(true);
        }
        let ledger = match &mut self.ledger {
            Some(ledger) => ledger,
            none => none.insert(self.home.ledger().await?),
        };
        ledger.max_head_age = max_head_age;
        let demand_count = if has_tickets { ledger.demand_count(journal.recorder()).await? } else { 0 };
        let is_thorough = self.chain_polls.is_multiple_of(THOROUGH_EVERY);
        self.chain_polls = self.chain_polls.wrapping_add(1);

        let has_unsettled_demands = demand_count > journal.cursor(Cursor::Settled)?;
        let has_count_changed = demand_count != self.demand_count;
        self.demand_count = demand_count;
        if has_count_changed && has_unsettled_demands {
            return Ok(true);
        }
        // A reorganisation shows as another block, or none, at the height of the newest anchor.
        let node = ledger.node();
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
        if let Some(stale) = &stale
            && !self.is_node_stale
        {
            tracing::warn!("{stale}");
        }
        self.is_node_stale = stale.is_some();
        // An answer that is not final yet may have been reorganised away.
        if has_unsettled_demands && self.demands_checked_at != Some(head.hash) {
            self.demands_checked_at = Some(head.hash);
            return Ok(true);
        }
        if is_all_final {
            return Ok(false);
        }
        let Some(finalized) = node.finalized(&head).await? else { return Ok(false) };
        Ok(journal.unfinalized_inclusion(finalized.number)?.is_some())
    }

    /// The names of the stores that get locators and receipts.
    fn stores_that_keep_names(&self) -> Vec<String> {
        self.home
            .stores()
            .iter()
            .flatten()
            .filter(|store| store.keeps_locators() && !store.is_read_only())
            .map(ToString::to_string)
            .collect()
    }
}

/// The sequence number of the first anchored commitment whose locator one of `stores` needs again, if there is one.
fn first_stale_locator(journal: &Journal, stores: &[String], anchored: u64) -> Result<Option<u64>, HomeError> {
    let mut located = anchored;
    for store in stores {
        located = located.min(journal.cursor(Cursor::Located(store))?);
    }
    Ok((located < anchored).then_some(located + 1))
}

/// The number of the first receipt that one of `stores` lacks, if that is an anchored commitment's.
fn first_late_receipt(journal: &Journal, stores: &[String], anchored: u64) -> Result<Option<u64>, HomeError> {
    /// Receipts come nearly in order, so a late one is among the first that a store lacks.
    const SEARCHED: u64 = 64;
    for store in stores {
        let lacking = journal.unpublished_receipts(store, SEARCHED)?;
        if let Some(late) = lacking.iter().find(|receipt| receipt.sequence <= anchored) {
            return Ok(Some(late.number));
        }
    }
    Ok(None)
}
