//! Commits a stage that may have run on the same input before: a call through the proxy, or a retry.

use reprove_protocol::{CommitmentId, Context, Digest};

use super::{Draft, RecordError, Recorder, Stage};
use crate::journal::{Appender, Awaited, JournalError, ReplyKey};

impl Recorder {
    /// As [`Self::record`], for a stage that an orchestrator may run again after it was committed.
    ///
    /// If the stage's latest run on this input gave the same output under the same policy, the result is that
    /// commitment's id. Otherwise this run is committed as a [repeat](Context::repeat), which is an execution of its own,
    /// so that the chain shows every output. A stage with a ticket has no repeats.
    ///
    /// # Errors
    /// As [`Self::record`], except that another output is no conflict without a ticket.
    pub fn record_run(&self, stage: Stage) -> Result<CommitmentId, RecordError> {
        if stage.context.ticket.is_some() {
            return self.record(stage);
        }
        let draft = self.sealed(Draft::new(stage)?).inspect(Draft::warn)?;
        let mut context = stage.context.clone();
        self.journal.append(|journal| {
            let repeat = next_repeat(journal, &context, draft.input_digest)?;
            if let Some(latest) = repeat.checked_sub(1) {
                context.set_repeat(latest);
                if let Some((entry, committed)) = journal.claim_on(context.execution_id(draft.input_digest))?
                    && !entry.is_erased
                    && (committed.output, committed.policy) == (draft.output_digest, draft.policy_digest)
                {
                    return Ok(entry.id);
                }
            }
            context.set_repeat(repeat);
            self.commit(journal, &Draft { stage: Stage { context: &context, ..stage }, ..draft }, None)
        })
    }

    /// As [`Self::record`], but if the stage has had this request before and has no ticket, the call is numbered as a
    /// repeat, which makes it a separate execution. `replies` are the keys by which a later call finds this one,
    /// and `receipt` is the receipt that the call is to get.
    pub(crate) fn record_call(
        &self,
        stage: Stage,
        replies: &[ReplyKey],
        receipt: Option<&Awaited>,
    ) -> Result<CommitmentId, RecordError> {
        let draft = self.sealed(Draft::new(stage)?)?;
        let mut context = stage.context.clone();
        self.journal.append(|journal| {
            if context.ticket.is_none() {
                context.set_repeat(next_repeat(journal, &context, draft.input_digest)?);
            }
            let draft = Draft { stage: Stage { context: &context, ..stage }, ..draft };
            let id = self.commit(journal, &draft, None)?;
            for reply in replies {
                journal.add_reply(id, reply)?;
            }
            receipt.map_or(Ok(()), |receipt| journal.await_receipt(id, receipt))?;
            Ok(id)
        })
    }
}

/// A repeat number that has no commitment. Only an erasure leaves a gap in the numbers, and without one this binary
/// search finds the lowest.
fn next_repeat(journal: &Appender, context: &Context, input: Digest) -> Result<u32, JournalError> {
    let mut probe = context.clone();
    let mut is_taken = |repeat| {
        probe.set_repeat(repeat);
        journal.claim_on(probe.execution_id(input)).map(|claim| claim.is_some())
    };
    // Every repeat below `lowest` is taken. `free` doubles until it is not taken, and then the two close in.
    let mut lowest = 0;
    let mut free = 0;
    while free < u32::MAX && is_taken(free)? {
        lowest = free + 1;
        free = free.saturating_mul(2).saturating_add(1);
    }
    while lowest < free {
        let middle = lowest.midpoint(free);
        if is_taken(middle)? { lowest = middle + 1 } else { free = middle }
    }
    Ok(free)
}
