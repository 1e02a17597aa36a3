//! What differs between the modes: whose head counts, how the queue is cut into runs, and what anchors a run.

use std::ops::RangeInclusive;

use reprove_protocol::SignedCommitment;

use super::{SyncError, Syncer};
use crate::{
    journal::JournalError,
    key::Key,
    ledger::{
        ContractCall, LedgerError,
        sender::{Purpose, Queue},
    },
};

/// Nodes pass on no transaction over 128 KiB, and a commitment takes 192 bytes.
const MOST_IN_A_BATCH: u64 = 512;
const BATCHES_IN_FLIGHT: u64 = 4;
/// How many commitments are simulated to learn what one more costs. So few fit under the gas cap on any likely
/// schedule.
const PROBE_LENGTH: u64 = 16;

/// How a sync anchors.
#[derive(Clone, Copy, Debug)]
pub enum Anchoring<'a> {
    /// One transaction for each commitment, with `anchor`.
    Full,
    /// As many commitments in each transaction as fit, with `anchorBatch`.
    Batch,
    /// One checkpoint for the whole queue. A checkpoint needs a signature of its own, so this holds the recorder's key.
    Checkpoint(&'a Key),
}

impl Anchoring<'_> {
    pub(super) fn is_by_checkpoint(self) -> bool {
        matches!(self, Self::Checkpoint(_))
    }
}

impl Syncer<'_> {
    /// How many commitments the mode's registry has.
    ///
    /// # Errors
    /// If either registry has a head that the journal does not know.
    pub(super) async fn anchored_count(&self) -> Result<u64, SyncError> {
        let Self { journal, ledger, .. } = self;
        let (head, checkpoint) =
            tokio::try_join!(ledger.head(journal.recorder()), ledger.checkpoint_head(journal.recorder()))?;
        if head.sequence.get() != 0 && journal.entry(head.id)?.is_none() {
            return Err(SyncError::ForeignHead { head: head.id.0, sequence: head.sequence });
        }
        if checkpoint.sequence.get() != 0 && journal.checkpoint_named(checkpoint.digest)?.is_none() {
            return Err(SyncError::ForeignHead { head: checkpoint.digest.0, sequence: checkpoint.sequence });
        }
        Ok(if self.anchoring.is_by_checkpoint() { checkpoint.sequence } else { head.sequence }.get())
    }

    /// The most transactions in flight.
    fn window(&self) -> u64 {
        self.options.window.min(match self.anchoring {
            Anchoring::Full => u64::MAX,
            Anchoring::Batch => BATCHES_IN_FLIGHT,
            Anchoring::Checkpoint(_) => 1,
        })
    }

    /// The last commitment that a round deals with. In checkpoint mode this closes the next checkpoint, but only once
    /// all earlier ones are anchored. A long outage so ends in two checkpoints, and not in one for each try.
    pub(super) fn reach(&self, anchored: u64, goal: u64) -> Result<u64, SyncError> {
        if anchored >= goal {
            return Ok(anchored);
        }
        let longest_run = match self.anchoring {
            Anchoring::Full => 1,
            Anchoring::Batch => MOST_IN_A_BATCH,
            Anchoring::Checkpoint(_) => {
                if self.journal.checkpoint_at(anchored + 1)?.is_none() {
                    self.journal.close_checkpoint(goal)?;
                }
                let next = self.journal.checkpoint_at(anchored + 1)?;
                return Ok(next.map_or(anchored, |checkpoint| *checkpoint.sequences.end()));
            }
        };
        Ok(goal.min(anchored.saturating_add(self.window().saturating_mul(longest_run))))
    }

    /// The call that anchors the run in `purpose`.
    pub(super) fn call_for(&self, purpose: &Purpose) -> Result<ContractCall, SyncError> {
        let Self { journal, ledger, payer, .. } = self;
        let damaged = || JournalError::Damaged(journal.path().to_owned());
        let Purpose::Anchors(run) = purpose else { return Err(damaged().into()) };
        let signed = || -> Result<Vec<SignedCommitment>, SyncError> {
            Ok(journal.entries(run.clone())?.into_iter().map(|entry| entry.signed).collect())
        };
        Ok(match self.anchoring {
            Anchoring::Full => ledger.anchor_call(signed()?.first().ok_or_else(damaged)?, payer.address()),
            Anchoring::Batch => ledger.anchor_batch_call(&signed()?, payer.address()),
            Anchoring::Checkpoint(recorder) => {
                let checkpoint = journal.checkpoint_at(*run.start())?.ok_or_else(damaged)?;
                ledger.checkpoint_call(&checkpoint.header, recorder, payer.address())?
            }
        })
    }

    /// The commitments `sequences` with their gas on the node's own schedule, or `None` if there are none. They must be
    /// the next to be anchored, since no others can be simulated.
    pub(super) async fn queue(&self, sequences: RangeInclusive<u64>) -> Result<Option<Queue>, SyncError> {
        let Self { ledger, payer, .. } = self;
        let (first, last) = sequences.clone().into_inner();
        if sequences.is_empty() {
            return Ok(None);
        }
        if self.anchoring.is_by_checkpoint() && !ledger.has_checkpoints().await? {
            return Err(LedgerError::NotDeployed(ledger.domain()).into());
        }
        let gas_through = async |last| {
            let call = self.call_for(&Purpose::Anchors(first..=last))?;
            Ok::<_, SyncError>(ledger.estimate_gas(&call, payer.address()).await?)
        };
        let first_gas = gas_through(first).await?;
        let (further_gas, longest_run) = match self.anchoring {
            Anchoring::Batch if first < last => {
                let probed = last.min(first + PROBE_LENGTH - 1);
                let added_gas = gas_through(probed).await?.saturating_sub(first_gas);
                (added_gas.div_ceil(probed - first).max(1), MOST_IN_A_BATCH)
            }
            // A checkpoint is never cut, and costs the same at any length.
            Anchoring::Checkpoint(_) => (0, u64::MAX),
            _ => (0, 1),
        };
        Ok(Some(Queue { sequences, first_gas, further_gas, longest_run, window: self.window() }))
    }
}
