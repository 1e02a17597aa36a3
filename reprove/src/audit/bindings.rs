//! Checks the three bindings, which no contract enforces on checkpointed commitments: a commitment has a predecessor of
//! its own, an execution id of its own, and a sequence number above its predecessor's.

use std::collections::{BTreeMap, HashMap, hash_map::Entry};

use reprove_protocol::{CommitmentId, ExecutionId};

use super::findings::FindingKey;
use crate::history::Record;

/// The places in a recorder's chain that its commitments claim.
#[derive(Default)]
pub(super) struct Places(BTreeMap<FindingKey, Place>);

struct Place {
    predecessor: CommitmentId,
    /// `None` if no record of the commitment has shown its execution id.
    execution: Option<ExecutionId>,
}

impl Places {
    /// Adds `record`, and returns whether it is new. A commitment can be in both registries, and in several
    /// checkpoints.
    pub(super) fn add(&mut self, record: &Record) -> bool {
        let key = (record.sequence().get(), record.id);
        let is_new = !self.0.contains_key(&key);
        let place = self.0.entry(key).or_insert(Place { predecessor: record.predecessor(), execution: None });
        place.execution = place.execution.or(record.commitment().map(|commitment| commitment.execution_id));
        is_new
    }

    pub(super) fn keys(&self) -> impl Iterator<Item = FindingKey> {
        self.0.keys().copied()
    }

    /// The id of the newest commitment.
    pub(super) fn last(&self) -> CommitmentId {
        self.0.keys().next_back().map(|(_, id)| *id).unwrap_or_default()
    }

    /// Each commitment that breaks a binding, and how. A missing predecessor is a breach only if `is_whole_chain`,
    /// since it may otherwise be in the part that was not read.
    pub(super) fn breaches(&self, is_whole_chain: bool) -> Vec<(FindingKey, String)> {
        let positions: HashMap<CommitmentId, u64> = self.0.keys().map(|(sequence, id)| (*id, *sequence)).collect();
        let mut by_predecessor = HashMap::new();
        let mut by_execution = HashMap::new();
        let mut breaches = Vec::new();
        for (&(sequence, id), &Place { predecessor, execution }) in &self.0 {
            let provable = |what: &str, other| {
                format!("it has the {what} of {other}; `reprove dispute fork {other} {id}` proves that")
            };
            let same_predecessor = earlier_holder(by_predecessor.entry(predecessor), id);
            let same_execution = match execution {
                Some(execution) => earlier_holder(by_execution.entry(execution), id),
                None => None,
            };
            let predecessor_sequence =
                if predecessor == CommitmentId::default() { Some(0) } else { positions.get(&predecessor).copied() };
            let breach = if let Some(other) = same_predecessor {
                provable("predecessor", other)
            } else if let Some(other) = same_execution {
                provable("execution id", other)
            } else if let Some(before) = predecessor_sequence.filter(|before| *before >= sequence) {
                format!("its sequence number is not above its predecessor's, {before}")
            } else if predecessor_sequence.is_none() && is_whole_chain {
                format!("its predecessor {predecessor} is not anchored")
            } else {
                continue;
            };
            breaches.push(((sequence, id), breach));
        }
        breaches
    }
}

/// The commitment that took `place` before `id`, if one did. A place that is free goes to `id`.
fn earlier_holder<K>(place: Entry<K, CommitmentId>, id: CommitmentId) -> Option<CommitmentId> {
    Some(*place.or_insert(id)).filter(|first| *first != id)
}
