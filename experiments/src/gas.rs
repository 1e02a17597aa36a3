//! What a stage costs in each mode: whole transactions, as `sync` sends them for a recorder that has anchored before.

use std::collections::BTreeSet;

use alloy::primitives::TxHash;
use eyre::{OptionExt, Result};
use reprove::{
    key::Key,
    ledger::LedgerError,
    protocol::{AnchorMode, Context, Policy},
    recorder::{Recorder, Stage},
    sync::{Anchoring, Syncer},
};
use reprove_analysis::results::{GasRow, Sender};

use super::lab::Lab;

const SIZES: [u64; 5] = [1, 10, 100, 1000, 100_000];
/// The largest size of the other two modes, whose cost a stage has levelled off by then.
const LARGEST_WITHOUT_CHECKPOINTS: u64 = 100;
/// An upper bound on what all of it costs, in anchors.
pub(super) const ANCHORS: usize = 140;
const RECORDED_AT_ONCE: u64 = 2048;

pub(super) async fn run(lab: &Lab) -> Result<Vec<GasRow>> {
    let mut rows = Vec::new();
    for mode in AnchorMode::ALL {
        let path = lab.scratch.path().join(format!("gas-{mode}.sqlite"));
        let recorder = Recorder::open(&path, Key::random(), lab.chain.ledger.domain())?;
        let is_relayed = lab.chain.payer.address() != lab.chain.recorder.address();
        if !is_relayed {
            lab.chain.ledger.node().fund(recorder.key().address()).await?;
        }
        let anchoring = match mode {
            AnchorMode::Full => Anchoring::Full,
            AnchorMode::Batch => Anchoring::Batch,
            AnchorMode::Checkpoint => Anchoring::Checkpoint(recorder.key()),
        };
        // Publishing costs no gas, and would take minutes at the largest size.
        let payer = if is_relayed { &lab.chain.payer } else { recorder.key() };
        let syncer = Syncer { journal: recorder.journal(), anchoring, payer, stores: &[], ..lab.syncer() };

        anchor(lab, &recorder, &syncer, 1, "a recorder's first").await?;
        for size in
            SIZES.into_iter().filter(|size| mode == AnchorMode::Checkpoint || *size <= LARGEST_WITHOUT_CHECKPOINTS)
        {
            let (mut transactions, mut slots) = (BTreeSet::new(), Some(0));
            // A node traces only recent blocks, and in full mode each stage has a transaction to itself anyway.
            let part = if mode == AnchorMode::Full { size.min(10) } else { size };
            for _ in 0..size / part {
                let sent = anchor(lab, &recorder, &syncer, part, &mode.to_string()).await?;
                slots = slots.zip(fresh_slots(lab, &sent).await?).map(|(sum, more)| sum + more);
                transactions.extend(sent);
            }
            let gas: u64 = transactions.iter().map(|(_, gas)| gas).sum();
            let sender = if is_relayed { Sender::Relayer } else { Sender::Recorder };
            rows.push(GasRow { mode, size, gas, transactions: transactions.len() as u64, fresh_slots: slots, sender });
        }
    }
    Ok(rows)
}

/// Records and syncs `size` stages, and gives each transaction with its gas.
async fn anchor(
    lab: &Lab,
    recorder: &Recorder,
    syncer: &Syncer<'_>,
    size: u64,
    label: &str,
) -> Result<BTreeSet<(TxHash, u64)>> {
    let (journal, policy) = (recorder.journal(), &Policy::exact());
    let first = journal.progress()?.recorded + 1;
    let bar = (size > RECORDED_AT_ONCE).then(|| lab.bar(&format!("gas: {label}"), size as usize));
    for start in (first..first + size).step_by(RECORDED_AT_ONCE as usize) {
        let numbers = start..(first + size).min(start + RECORDED_AT_ONCE);
        let stages: Vec<_> = numbers
            .map(|n| (Context::new(format!("run-{n}"), 1), format!("question {n}"), format!("answer {n}")))
            .collect();
        let stages = stages.iter().map(|(context, input, output)| Stage {
            policy,
            context,
            input: input.as_bytes(),
            output: output.as_bytes(),
        });
        recorder.record_all(stages, &mut Vec::new())?;
        bar.iter().for_each(|bar| bar.inc(RECORDED_AT_ONCE));
        // An interruption is only noticed here.
        tokio::task::yield_now().await;
    }
    syncer.run(|_| {}).await?;

    let (mut next, mut transactions) = (first, BTreeSet::new());
    while let Some(inclusion) = journal.inclusion(next)? {
        transactions
            .insert(inclusion.tx_hash.zip(inclusion.gas_used).ok_or_eyre("someone else anchored a part of the run")?);
        next = inclusion.sequences.end() + 1;
    }
    Ok(transactions)
}

/// `None` from a node that does not trace.
async fn fresh_slots(lab: &Lab, transactions: &BTreeSet<(TxHash, u64)>) -> Result<Option<u64>> {
    let mut count = 0;
    for (hash, _) in transactions {
        match lab.chain.ledger.node().fresh_slots(*hash).await {
            Ok(slots) => count += slots,
            Err(LedgerError::Refused { .. }) => return Ok(None),
            Err(error) => return Err(error.into()),
        }
    }
    Ok(Some(count))
}
