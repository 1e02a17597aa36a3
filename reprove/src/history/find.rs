//! Looks for one commitment by its id.
//!
//! A recorder may be accused on the result, so a commitment is called absent only when every place that could have it
//! has answered. A search ends in one of four ways:
//!
//! - [`Found::Anchored`]: contract state confirms the commitment.
//! - [`Found::Unknown`]: a part of the recorder's chain cannot be read, or a store that may have the locator is down.
//! - An error: the node failed or has stalled, or only its logs could tell and it does not serve them all.
//! - [`Found::Absent`]: none of the above, in two searches, of which the second was at the node's highest block.

use futures::TryStreamExt;
use reprove_protocol::{Address, CommitmentId, Exhibit, Locator};

use super::{Found, Gap, Heads, History, Record, Whose};
use crate::{
    ledger::{CheckpointHead, Head, LedgerError, Scan},
    store::{self, Miss},
};

/// How often the newest logs are asked for before they are believed to be empty. A machine that lags leaves out the
/// blocks that it lacks, and does not say so.
const LOOKS_AT_THE_LOGS: usize = 10;

/// What the stores' locators say of one commitment.
#[derive(Default)]
struct Locators {
    /// The commitment, if contract state confirms what a locator says.
    confirmed: Option<Record>,
    /// The recorder, if a store has a locator that contract state does not confirm.
    recorder_of_unconfirmed: Option<Address>,
    /// Each store that served no locator, by name, with the reason.
    misses: Vec<(String, Miss)>,
}

/// Which of a recorder's commitments a walk goes through.
#[derive(Clone, Copy)]
enum Through {
    RegistryAndCheckpoints,
    CheckpointsOnly,
}

fn anchored(record: Record) -> Found {
    Found::Anchored(Box::new(record))
}

impl History<'_> {
    /// Looks for the commitment `id` in contract state, the stores' locators and the node's logs, and then along the
    /// chain of its recorder if `whose` says who that may be. The result is [`Found::Absent`] only after a second
    /// search, at the highest block that the node then shows.
    ///
    /// # Errors
    /// If the node fails or has stalled, or its logs are the only way left to tell and it does not have them all.
    pub async fn find(self, id: CommitmentId, whose: Whose) -> Result<Found, LedgerError> {
        let history = History { ledger: &self.ledger.pinned().await?, ..self };
        match history.search_once(id, whose).await? {
            Found::Absent => history.search_again(id, whose).await,
            found => Ok(found),
        }
    }

    /// Moves on to the node's highest block and searches there, since the first search may have met a machine that
    /// lags. A node that has stalled cannot show that anything is absent, so that is an error.
    async fn search_again(self, id: CommitmentId, whose: Whose) -> Result<Found, LedgerError> {
        let highest = self.ledger.look_again().await?;
        self.ledger.check_age(&highest)?;
        for _ in 0..LOOKS_AT_THE_LOGS {
            match self.find_in_logs(id, self.ledger.scan_for(id).only_the_newest()).await {
                Ok(Some(record)) => return self.with_earliest_anchor(record).await.map(anchored),
                Ok(None) => {}
                // The full search reads the logs too, and decides what a failure means.
                Err(_) => break,
            }
        }
        self.search_once(id, whose).await
    }

    /// Searches each place in turn, and stops at the first that settles the question.
    async fn search_once(self, id: CommitmentId, whose: Whose) -> Result<Found, LedgerError> {
        // 1. Contract state, which has the commitment if `anchor` stored it. That settles the time too, unless the
        //    recorder has checkpoints, of which one may be earlier.
        let stored = self.ledger.stored(id).await?.map(|(fields, timestamp)| Record::stored(id, fields, timestamp));
        if let Some(record) = &stored
            && self.ledger.checkpoint_head(record.recorder()).await? == CheckpointHead::default()
        {
            return Ok(anchored(record.clone()));
        }

        // 2. The stores' locators. A stored commitment that no locator confirms is anchored all the same.
        let locators = self.read_locators(id).await?;
        if let Some(record) = locators.confirmed {
            return Ok(anchored(record));
        }
        if let Some(record) = stored {
            return self.with_earliest_anchor(record).await.map(anchored);
        }

        // 3. The node's logs. If the node will not serve them, a walk may still settle the question.
        let mut log_failure = match self.find_in_logs(id, self.ledger.scan_for(id)).await {
            Ok(Some(record)) => return self.with_earliest_anchor(record).await.map(anchored),
            Ok(None) => None,
            Err(error @ (LedgerError::Refused { .. } | LedgerError::Throttled { .. })) => Some(error),
            Err(error) => return Err(error),
        };

        // 4. The recorder's chain. Logs may be incomplete without saying so, and a walk from the head cannot be.
        if let Some(recorder) = locators.recorder_of_unconfirmed {
            // The registry was asked with the locator's fields and lacks the commitment, so only checkpoints are left.
            return self.find_by_walking(id, recorder, Through::CheckpointsOnly).await;
        }
        if log_failure.is_none() {
            log_failure = self.ledger.check_logs_reach_read_block().await.err();
        }
        match whose {
            Whose::Known(recorder) => self.find_by_walking(id, recorder, Through::RegistryAndCheckpoints).await,
            Whose::Likely(recorder) => match self.find_by_walking(id, recorder, Through::RegistryAndCheckpoints).await?
            {
                Found::Absent => self.absent_if_all_answered(id, log_failure, &locators.misses).await,
                found => Ok(found),
            },
            Whose::Unknown => self.absent_if_all_answered(id, log_failure, &locators.misses).await,
        }
    }

    /// Ends a search that found nothing and does not know the recorder for sure. Anyone may have anchored `id`, so the
    /// logs must have been searched in full, and the stores must have answered if there may be checkpoints.
    async fn absent_if_all_answered(
        self,
        id: CommitmentId,
        log_failure: Option<LedgerError>,
        locator_misses: &[(String, Miss)],
    ) -> Result<Found, LedgerError> {
        // Without a locator, only a log leads from an id to its batch.
        if let Some(failure) = log_failure {
            return Err(LedgerError::Unlocated { id, cause: failure.to_string() });
        }
        // Only a locator leads from an id to its checkpoint.
        if let Err(failure) = store::check_all_answered(locator_misses, &format!("the locator of {id}"))
            && self.ledger.may_have_checkpoints().await
        {
            return Ok(Found::Unknown(Gap::Unreachable(failure)));
        }
        Ok(Found::Absent)
    }

    /// Asks each store in turn for the locator of `id`, until contract state confirms one.
    async fn read_locators(self, id: CommitmentId) -> Result<Locators, LedgerError> {
        let mut locators = Locators::default();
        for store in self.stores {
            match self.locator(store, id).await {
                Ok(Locator { commitment, checkpoint, .. }) => {
                    locators.confirmed = self.confirm(commitment, checkpoint).await?;
                    if locators.confirmed.is_some() {
                        break;
                    }
                    locators.recorder_of_unconfirmed = Some(commitment.recorder);
                }
                Err(miss) => locators.misses.push((store.to_string(), miss)),
            }
        }
        Ok(locators)
    }

    /// `record`, or the same commitment in a checkpoint if that was anchored earlier. Anyone can relay a checkpointed
    /// commitment into the registry later, and that must not make the commitment late.
    async fn with_earliest_anchor(self, record: Record) -> Result<Record, LedgerError> {
        if record.checkpoint.is_some() {
            return Ok(record);
        }
        Ok(match self.find_by_walking(record.id, record.recorder(), Through::CheckpointsOnly).await? {
            Found::Anchored(checkpointed) if checkpointed.timestamp < record.timestamp => *checkpointed,
            _ => record,
        })
    }

    /// Walks back from the heads of `recorder` until it meets `id`. A walk that does not meet `id` ends as
    /// [`Found::Unknown`] if it had a gap, and otherwise as [`Found::Absent`].
    async fn find_by_walking(
        self,
        id: CommitmentId,
        recorder: Address,
        through: Through,
    ) -> Result<Found, LedgerError> {
        let heads = Heads::read(self.ledger, recorder).await?;
        let heads = match through {
            Through::RegistryAndCheckpoints => heads,
            Through::CheckpointsOnly => Heads { registry: Head::default(), ..heads },
        };
        let mut walk = self.walk(recorder, heads);
        let mut gap = None;
        while let Some(step) = walk.try_next().await? {
            match step {
                Ok(record) if record.id == id => return self.with_its_time(record).await.map(anchored),
                Ok(_) => {}
                // A part that could not be fetched may have the commitment, so it outranks any other kind of gap.
                Err(unreachable @ Gap::Unreachable(_)) => gap = Some(unreachable),
                Err(other) => gap = gap.or(Some(other)),
            }
        }
        Ok(gap.map_or(Found::Absent, Found::Unknown))
    }

    /// The commitment `id`, if `scan` has a log of it that contract state confirms.
    async fn find_in_logs(self, id: CommitmentId, mut scan: Scan<'_>) -> Result<Option<Record>, LedgerError> {
        while let Some(exhibits) = scan.next().await? {
            for Exhibit { commitment, checkpoint, .. } in exhibits {
                if let Some(record) = self.confirm(commitment, checkpoint).await?.filter(|record| record.id == id) {
                    return Ok(Some(record));
                }
            }
        }
        Ok(None)
    }
}
