//! Compares a witness's chains with what their recorders have anchored.

use std::collections::HashMap;

use futures::TryStreamExt;
use reprove_protocol::{Address, Sequence};

use super::{RoundError, Witness, wire::RecorderHead};
use crate::{
    history::{Gap, Heads, History, Record},
    ledger::{Head, Ledger},
    store::FetchLimits,
};

/// What earlier rounds found for one recorder. It only saves work: without it, everything would be compared again.
#[derive(Clone, Copy, Default)]
pub(super) struct Compared {
    /// The recorder's heads on the chain, at the last comparison that found no conflict and no gap.
    anchored: Heads,
    /// The recorder's head in the book, at the last comparison that found no conflict and no gap.
    held: Head,
    /// The book holds every commitment of the checkpoints that end at or before this sequence number.
    held_through: Sequence,
}

/// Compares every recorder in the book with the chain. One recorder's error goes into `errors`, and does not keep the
/// others from being compared.
pub(super) async fn compare(
    witness: &Witness,
    memory: &mut HashMap<Address, Compared>,
    errors: &mut Vec<RoundError>,
) -> Result<(), RoundError> {
    let Some(ledger) = witness.ledger().await? else { return Ok(()) };
    let mut after = Address::ZERO;
    while let heads @ [.., last] = &witness.book.heads(after)?[..] {
        for RecorderHead { recorder, id, sequence } in heads.iter().copied() {
            let compared = memory.entry(recorder).or_default();
            if let Err(error) = compare_one(witness, &ledger, recorder, Head { id, sequence }, compared).await {
                errors.push(error);
            }
        }
        after = last.recorder;
    }
    Ok(())
}

/// Looks for an anchored commitment of `recorder` that conflicts with the book, in which the recorder's head is `held`.
async fn compare_one(
    witness: &Witness,
    ledger: &Ledger,
    recorder: Address,
    held: Head,
    compared: &mut Compared,
) -> Result<(), RoundError> {
    let ledger = &ledger.pinned().await?;
    let book = &witness.book;
    let heads = Heads::read(ledger, recorder).await?;
    if (compared.anchored == heads && compared.held == held) || book.has_forked(recorder)? {
        return Ok(());
    }
    let history = History { ledger, stores: &witness.options.stores, limits: FetchLimits::default() };
    // While the book's chain is unchanged, only what was anchored since the last comparison needs comparing.
    let before = if compared.held == held { compared.anchored } else { Heads::default() };
    let mut first_gap = None;

    // The registry links each commitment to the one before, so the walk back from the head can stop at the first
    // commitment that the book holds.
    let start = if book.holds(heads.registry.id)? { Default::default() } else { heads.registry.id };
    let mut walk = history.walk_registry(recorder, start);
    while let Some(step) = walk.try_next().await? {
        match step {
            Ok(record) => {
                if record.sequence() <= before.registry.sequence || book.holds(record.id)? {
                    break;
                }
                if keep_if_conflicting(witness, history, &record).await? {
                    return Ok(());
                }
            }
            Err(gap) => first_gap = first_gap.or(Some(gap)),
        }
    }

    // No contract links the commitments in checkpoints, so each one is compared.
    let from = compared.held_through.max(before.checkpoint.sequence);
    let mut holds_all = from == compared.held_through;
    let mut walk = history.walk_checkpoints(recorder, heads.checkpoint.digest, from);
    while let Some(step) = walk.try_next().await? {
        match step {
            Ok(record) => {
                if book.holds(record.id)? {
                    continue;
                }
                if keep_if_conflicting(witness, history, &record).await? {
                    return Ok(());
                }
            }
            Err(gap) => first_gap = first_gap.or(Some(gap)),
        }
        // The book lacks this commitment, or the commitment could not be read.
        holds_all = false;
    }
    if let Some(gap) = first_gap {
        return Err(gap.into());
    }
    *compared = Compared {
        anchored: heads,
        held,
        held_through: if holds_all { heads.checkpoint.sequence } else { compared.held_through },
    };
    Ok(())
}

/// Keeps `record` as evidence if it conflicts with a commitment in the book, and returns whether it does.
async fn keep_if_conflicting(witness: &Witness, history: History<'_>, record: &Record) -> Result<bool, RoundError> {
    let unknown = || Gap::Withheld(format!("the execution id of {} is not to be had", record.id));
    let exhibit = history.exhibit(record).await?.ok_or_else(unknown)?;
    let has_forked = witness.book.keep_if_conflicting(&exhibit)?;
    if has_forked {
        witness.found_fork.notify_one();
    }
    Ok(has_forked)
}
