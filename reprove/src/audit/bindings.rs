//! The three bindings, over commitments that no contract has held to them.

use std::collections::{BTreeMap, HashMap, hash_map::Entry};

use reprove_protocol::{CommitmentId, ExecutionId};

use crate::history::Record;

/// The places in a recorder's chain that its commitments claim.
#[derive(Default)]
pub(super) struct Places(BTreeMap<(u64, CommitmentId), (CommitmentId, Option<ExecutionId>)>);

impl Places {
    /// Says whether it is new. A commitment can be in both registries, and in several checkpoints.
    pub(super) fn add(&mut self, record: &Record) -> bool {
        let (count, key) = (self.0.len(), (record.sequence().get(), record.id));
        let (_, execution) = self.0.entry(key).or_insert((record.predecessor(), None));
        *execution = execution.or(record.commitment().map(|commitment| commitment.execution_id));
        self.0.len() > count
    }

    pub(super) fn ids(&self) -> impl Iterator<Item = CommitmentId> {
        self.0.keys().map(|(_, id)| *id)
    }

    /// The newest commitment.
    pub(super) fn last(&self) -> CommitmentId {
        self.0.keys().next_back().map(|(_, id)| *id).unwrap_or_default()
    }

    /// Each commitment that breaks a binding, by position and id, and how. If a part of the chain could not be read, a
    /// missing predecessor may be there.
    pub(super) fn breaches(&self, is_whole: bool) -> Vec<((u64, CommitmentId), String)> {
        let positions: HashMap<CommitmentId, u64> = self.0.keys().map(|(sequence, id)| (*id, *sequence)).collect();
        let (mut successors, mut claims, mut breaches) = (HashMap::new(), HashMap::new(), Vec::new());
        for (&(sequence, id), &(predecessor, execution)) in &self.0 {
            let provable = |what: &str, other| {
                format!("it has the {what} of {other}; `reprove dispute fork {other} {id}` proves that")
            };
            let rivals = (first(successors.entry(predecessor), id), execution.and_then(|e| first(claims.entry(e), id)));
            let before =
                if predecessor == CommitmentId::default() { Some(0) } else { positions.get(&predecessor).copied() };
            let breach = match (rivals, before) {
                ((Some(other), _), _) => provable("predecessor", other),
                ((_, Some(other)), _) => provable("execution id", other),
                (_, Some(before)) if before >= sequence => {
                    format!("its sequence number is not above its predecessor's, {before}")
                }
                (_, None) if is_whole => format!("its predecessor {predecessor} is not anchored"),
                _ => continue,
            };
            breaches.push(((sequence, id), breach));
        }
        breaches
    }
}

/// The commitment that took a place before `id`, if one did.
fn first<K>(place: Entry<K, CommitmentId>, id: CommitmentId) -> Option<CommitmentId> {
    Some(*place.or_insert(id)).filter(|first| *first != id)
}
