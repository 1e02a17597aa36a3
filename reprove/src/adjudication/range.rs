//! Finds the commitments of a delivered range.

use std::{collections::HashMap, future::ready};

use futures::{StreamExt, TryStreamExt};
use reprove_protocol::{Address, CommitmentId, Sequence};

use crate::{
    challenge::{ChallengeError, Challenger, Defect, defect_of},
    history::{Gap, Heads, Record},
};

/// The chain of `recorder` from the sequence number `first` up to `last`, oldest first, or else why that is no range.
///
/// The contract has seen `last` anchored, and `challenger` reads that very block or a later one.
pub(super) async fn find(
    challenger: &Challenger,
    recorder: Address,
    first: u64,
    last: CommitmentId,
) -> Result<Result<Vec<Record>, Defect>, ChallengeError> {
    let (history, heads) = (challenger.history(), Heads::read(challenger.ledger(), recorder).await?);
    let is_not_before = |step: &Result<Record, Gap>| {
        ready(Ok(step.as_ref().ok().is_none_or(|record| record.sequence().get() >= first)))
    };
    let before = Sequence::try_from(first.saturating_sub(1)).unwrap_or_default();
    let in_the_registry = history.walk_registry(recorder, heads.registry.id).try_take_while(is_not_before);
    let steps: Vec<_> = in_the_registry
        .chain(history.walk_checkpoints(recorder, heads.checkpoint.digest, before))
        .try_collect()
        .await?;
    let (mut records, mut gaps) = (HashMap::new(), Vec::new());
    for step in steps {
        match step {
            Ok(record) => drop(records.insert(record.id, record)),
            Err(gap) => gaps.push(gap),
        }
    }

    let mut range = Vec::new();
    let mut next = last;
    while let Some(record) = records.remove(&next).filter(|record| record.sequence().get() >= first) {
        let is_the_first = record.sequence().get() == first;
        next = record.predecessor();
        range.push(record);
        if is_the_first {
            range.reverse();
            return Ok(Ok(range));
        }
    }
    // A part that could not be read may be the one that is missing, which is then no fault of the recorder's.
    let defects: Vec<Defect> = gaps.into_iter().map(defect_of).collect::<Result<_, _>>()?;
    let broken = || {
        Defect::Invalid(format!("the recorder's chain does not lead back from {last} to a commitment number {first}"))
    };
    Ok(Err(defects.into_iter().next().unwrap_or_else(broken)))
}
