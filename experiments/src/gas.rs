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
/// The most stages that are measured in full and batch mode, where the cost of a stage has levelled off by 100.
const LARGEST_WITHOUT_CHECKPOINTS: u64 = 100;
/// An upper bound on the experiment's cost, as a number of anchoring transactions.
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
        let payer = if is_relayed { &lab.chain.payer } else { recorder.key() };
        // There are no stores: publishing costs no gas, and would take minutes at the largest size.
        let syncer = Syncer { journal: recorder.journal(), anchoring, payer, stores: &[], ..lab.syncer() };

        anchor(lab, &recorder, &syncer, 1, "a recorder's first").await?;
        let sender = if is_relayed { Sender::Relayer } else { Sender::Recorder };
        for size in SIZES {
            if mode == AnchorMode::Checkpoint || size <= LARGEST_WITHOUT_CHECKPOINTS {
                rows.push(measure(lab, &recorder, &syncer, mode, size, sender).await?);
            }
        }
    }
    Ok(rows)
}

/// Anchors `size` stages, and sums the gas and the fresh storage slots of their transactions.
async fn measure(
    lab: &Lab,
    recorder: &Recorder,
    syncer: &Syncer<'_>,
    mode: AnchorMode,
    size: u64,
    sender: Sender,
) -> Result<GasRow> {
    let mut transactions = BTreeSet::new();
    let mut slots = Some(0);
    // A node traces only recent blocks, so full mode syncs ten stages at a time. That changes no gas, since each stage
    // has a transaction to itself.
    let stages_per_sync = if mode == AnchorMode::Full { size.min(10) } else { size };
    for _ in 0..size / stages_per_sync {
        let sent = anchor(lab, recorder, syncer, stages_per_sync, &mode.to_string()).await?;
        slots = slots.zip(fresh_slots(lab, &sent).await?).map(|(sum, more)| sum + more);
        transactions.extend(sent);
    }
    let gas: u64 = transactions.iter().map(|(_, gas)| gas).sum();
    Ok(GasRow { mode, size, gas, transactions: transactions.len() as u64, fresh_slots: slots, sender })
}

/// Records and syncs `size` stages, and returns each transaction with its gas.
async fn anchor(
    lab: &Lab,
    recorder: &Recorder,
    syncer: &Syncer<'_>,
    size: u64,
    label: &str,
) -> Result<BTreeSet<(TxHash, u64)>> {
    let journal = recorder.journal();
    let policy = &Policy::exact();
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
        if let Some(bar) = &bar {
            bar.inc(RECORDED_AT_ONCE);
        }
        // Recording never awaits, so without this an interruption would go unnoticed until the loop ends.
        tokio::task::yield_now().await;
    }
    syncer.run(|_| {}).await?;

    let mut next = first;
    let mut transactions = BTreeSet::new();
    while let Some(inclusion) = journal.inclusion(next)? {
        transactions
            .insert(inclusion.tx_hash.zip(inclusion.gas_used).ok_or_eyre("someone else anchored a part of the run")?);
        next = inclusion.sequences.end() + 1;
    }
    Ok(transactions)
}

/// How many fresh storage slots the transactions wrote, or `None` if the node does not trace transactions.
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
