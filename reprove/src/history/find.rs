//! Looks for one commitment by its id. It is called absent only when every place that could have it has answered.

use futures::TryStreamExt;
use reprove_protocol::{Address, CommitmentId, Exhibit, Locator};

use super::{Found, Gap, Heads, History, Record, Whose};
use crate::{
    ledger::{CheckpointHead, Head, LedgerError, Scan},
    store,
};

/// How often the newest logs are asked for before they are believed to be empty. A machine that lags leaves out the
/// blocks that it lacks, and does not say so.
const LOOKS_AT_THE_LOGS: usize = 10;

fn anchored(record: Record) -> Result<Found, LedgerError> {
    Ok(Found::Anchored(Box::new(record)))
}

impl History<'_> {
    /// Looks for the commitment `id` in contract state, the stores' locators and the node's logs, and then along the chain
    /// of its recorder if `whose` says who that may be. Before it says [`Found::Absent`], it looks a second time, at the
    /// highest block that the node then shows.
    ///
    /// # Errors
    /// If the node fails or has stalled, or its logs are the only way left to tell and it does not have them all.
    pub async fn find(self, id: CommitmentId, whose: Whose) -> Result<Found, LedgerError> {
        let history = History { ledger: &self.ledger.pinned().await?, ..self };
        if let found @ (Found::Anchored(_) | Found::Unknown(_)) = history.look_for(id, whose).await? {
            return Ok(found);
        }
        history.ledger.check_age(&history.ledger.look_again().await?)?;
        for _ in 0..LOOKS_AT_THE_LOGS {
            match history.find_in_logs(id, history.ledger.scan_for(id).only_the_newest()).await {
                Ok(Some(record)) => return anchored(history.at_its_earliest(record).await?),
                Ok(None) => {}
                Err(_) => break,
            }
        }
        history.look_for(id, whose).await
    }

    async fn look_for(self, id: CommitmentId, mut whose: Whose) -> Result<Found, LedgerError> {
        let stored = self.ledger.stored(id).await?.map(|(fields, timestamp)| Record::stored(id, fields, timestamp));
        if let Some(record) = &stored
            && self.ledger.checkpoint_head(record.recorder()).await? == CheckpointHead::default()
        {
            return anchored(record.clone());
        }
        let (mut may_be_batched, mut misses) = (true, Vec::new());
        for store in self.stores {
            match self.locator(store, id).await {
                Ok(Locator { commitment, checkpoint, .. }) => match self.confirm(commitment, checkpoint).await? {
                    Some(record) => return anchored(record),
                    None => (whose, may_be_batched) = (Whose::Known(commitment.recorder), false),
                },
                Err(miss) => misses.push((store.to_string(), miss)),
            }
        }
        let known = if stored.is_some() { Ok(stored) } else { self.find_in_logs(id, self.ledger.scan_for(id)).await };
        let unsearchable = match known {
            Ok(Some(record)) => return anchored(self.at_its_earliest(record).await?),
            Err(error @ (LedgerError::Refused { .. } | LedgerError::Throttled { .. })) => {
                may_be_batched.then_some(error)
            }
            Err(error) => return Err(error),
            Ok(None) if may_be_batched => self.ledger.check_logs_reach_read_block().await.err(),
            Ok(None) => None,
        };

        // Logs may be incomplete without saying so. A walk from a recorder's head cannot be.
        let found = match whose {
            Whose::Known(recorder) => return self.search(id, recorder, may_be_batched).await,
            Whose::Likely(recorder) => self.search(id, recorder, may_be_batched).await?,
            Whose::Unknown => Found::Absent,
        };
        match (found, unsearchable, store::check_all_answered(&misses, &format!("the locator of {id}"))) {
            (Found::Absent, Some(failure), _) => Err(LedgerError::Unlocated { id, cause: failure.to_string() }),
            // Only a locator leads from an id to its checkpoint.
            (Found::Absent, None, Err(failure)) if self.ledger.may_have_checkpoints().await => {
                Ok(Found::Unknown(Gap::Unreachable(failure)))
            }
            (found, ..) => Ok(found),
        }
    }

    /// Anyone can relay a checkpointed commitment into the registry later, and that must not make it late.
    async fn at_its_earliest(self, record: Record) -> Result<Record, LedgerError> {
        if record.checkpoint.is_some() {
            return Ok(record);
        }
        Ok(match self.search(record.id, record.recorder(), false).await? {
            Found::Anchored(checkpointed) if checkpointed.timestamp < record.timestamp => *checkpointed,
            _ => record,
        })
    }

    /// Goes through the recorder's checkpoints, and if `with_registry` through its chain there first.
    async fn search(self, id: CommitmentId, recorder: Address, with_registry: bool) -> Result<Found, LedgerError> {
        let heads = Heads::read(self.ledger, recorder).await?;
        let (registry, mut gap) = (if with_registry { heads.registry } else { Head::default() }, None);
        let mut walk = self.walk(recorder, Heads { registry, ..heads });
        while let Some(step) = walk.try_next().await? {
            match step {
                Ok(record) if record.id == id => return anchored(self.with_its_time(record).await?),
                // A part that could not be fetched may have it, whatever is wrong with the other parts.
                Err(unreachable @ Gap::Unreachable(_)) => gap = Some(unreachable),
                step => gap = gap.or(step.err()),
            }
        }
        Ok(gap.map_or(Found::Absent, Found::Unknown))
    }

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
