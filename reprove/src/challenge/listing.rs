//! Lists commitments, without verifying them.

use std::collections::{BTreeMap, BTreeSet};

use futures::TryStreamExt;
use reprove_protocol::{Address, CommitmentId, Digest};

use super::Challenger;
use crate::{
    history::{Gap, Heads, Record},
    ledger::LedgerError,
};

impl Challenger {
    /// What `recorder` has anchored, oldest first, and each part of its chain that cannot be read.
    pub(crate) async fn list(&self, recorder: Address) -> Result<(Vec<Record>, Vec<Gap>), LedgerError> {
        let challenger = self.pinned().await?;
        let mut walk = challenger.history().walk(recorder, Heads::read(&challenger.ledger, recorder).await?);
        let (mut records, mut gaps) = (BTreeMap::new(), Vec::new());
        while let Some(step) = walk.try_next().await? {
            match step {
                Ok(record) => drop(records.insert((record.sequence(), record.id), record)),
                Err(gap) => gaps.push(gap),
            }
        }
        Ok((records.into_values().collect(), gaps))
    }

    /// The ids that start with the hexadecimal `digits`: in the required recorder's chain if there is one, and otherwise
    /// among the locators in the stores that are folders. No other kind of store can be listed.
    ///
    /// # Errors
    /// If the node fails.
    pub async fn ids_starting_with(&self, digits: &str) -> Result<BTreeSet<CommitmentId>, LedgerError> {
        let ids: Vec<_> = match self.required.recorder {
            Some(recorder) => self.list(recorder).await?.0.iter().map(|record| record.id).collect(),
            None => self.stores.iter().flat_map(|store| store.located_ids()).collect(),
        };
        Ok(ids.into_iter().filter(|id| Digest(id.0).hex().starts_with(digits)).collect())
    }
}
