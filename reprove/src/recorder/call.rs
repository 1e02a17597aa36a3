//! Commits a call that passed through the proxy.

use reprove_protocol::{CommitmentId, Context, Digest};

use super::{Draft, RecordError, Recorder, Stage};
use crate::journal::{Appender, JournalError, ReplyKey};

impl Recorder {
    /// As [`Self::record`], but if the stage has had this request before and has no ticket, the call is numbered as a
    /// repeat, which makes it a separate execution. `replies` are the keys by which a later call finds this one.
    pub(crate) fn record_call(&self, stage: Stage, replies: &[ReplyKey]) -> Result<CommitmentId, RecordError> {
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
