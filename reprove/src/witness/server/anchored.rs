//! Holds a witness's chains against what their recorders have anchored.

use std::collections::HashMap;

use futures::TryStreamExt;
use reprove_protocol::{Address, Sequence};

use super::{Trouble, Witness, wire::RecorderHead};
use crate::{
    history::{Gap, Heads, History, Record},
    ledger::{Head, Ledger},
    store::FetchLimits,
};

/// What only saves work between rounds.
#[derive(Clone, Copy, Default)]
pub(super) struct Compared {
    /// The heads on the chain and here, when they last agreed.
    agreed: (Heads, Head),
    /// The witness holds every commitment in the checkpoints that end here or before.
    held_through: Sequence,
}

/// One recorder's trouble does not keep the others from being compared.
pub(super) async fn compare(
    witness: &Witness,
    memory: &mut HashMap<Address, Compared>,
    troubles: &mut Vec<Trouble>,
) -> Result<(), Trouble> {
    let Some(ledger) = witness.ledger().await? else { return Ok(()) };
    let mut after = Address::ZERO;
    while let heads @ [.., last] = &witness.book.heads(after)?[..] {
        for RecorderHead { recorder, id, sequence } in heads.iter().copied() {
            let compared = memory.entry(recorder).or_default();
            troubles.extend(compare_one(witness, &ledger, recorder, Head { id, sequence }, compared).await.err());
        }
        after = last.recorder;
    }
    Ok(())
}

async fn compare_one(
    witness: &Witness,
    ledger: &Ledger,
    recorder: Address,
    held: Head,
    compared: &mut Compared,
) -> Result<(), Trouble> {
    let ledger = &ledger.pinned().await?;
    let (book, heads) = (&witness.book, Heads::read(ledger, recorder).await?);
    if compared.agreed == (heads, held) || book.has_forked(recorder)? {
        return Ok(());
    }
    let history = History { ledger, stores: &witness.options.stores, limits: FetchLimits::default() };
    // What was compared with the same chain here need not be again.
    let before = if compared.agreed.1 == held { compared.agreed.0 } else { Heads::default() };
    let mut gap = None;

    // The registry links each commitment to the one before, so the first that is held vouches for the rest.
    let mut walk = history
        .walk_registry(recorder, if book.holds(heads.registry.id)? { Default::default() } else { heads.registry.id });
    while let Some(step) = walk.try_next().await? {
        match step {
            Ok(record) if record.sequence() <= before.registry.sequence || book.holds(record.id)? => break,
            Ok(record) if conflicts(witness, history, &record).await? => return Ok(()),
            step => gap = gap.or(step.err()),
        }
    }

    // Nothing links the commitments in checkpoints, so each is looked at.
    let from = compared.held_through.max(before.checkpoint.sequence);
    let (mut walk, mut holds_all) =
        (history.walk_checkpoints(recorder, heads.checkpoint.digest, from), from == compared.held_through);
    while let Some(step) = walk.try_next().await? {
        match step {
            Ok(record) if book.holds(record.id)? => {}
            Ok(record) if conflicts(witness, history, &record).await? => return Ok(()),
            step => (gap, holds_all) = (gap.or(step.err()), false),
        }
    }
    if let Some(gap) = gap {
        return Err(gap.into());
    }
    *compared = Compared {
        agreed: (heads, held),
        held_through: if holds_all { heads.checkpoint.sequence } else { compared.held_through },
    };
    Ok(())
}

async fn conflicts(witness: &Witness, history: History<'_>, record: &Record) -> Result<bool, Trouble> {
    let unknown = || Gap::Withheld(format!("the execution id of {} is not to be had", record.id));
    let has_forked = witness.book.confront(&history.exhibit(record).await?.ok_or_else(unknown)?)?;
    if has_forked {
        witness.found_fork.notify_one();
    }
    Ok(has_forked)
}
