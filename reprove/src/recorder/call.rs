//! Commits a call that passed through the proxy.

use reprove_protocol::{CommitmentId, Context, Digest};

use super::{Draft, RecordError, Recorder, Stage};
use crate::journal::{Appender, JournalError, ReplyKey};

impl Recorder {
    /// As [`Self::record`], but a request that its stage has had before becomes a repeat, and so an execution of its
    /// own. `replies` are the keys by which a later call finds this one.
    pub(crate) fn record_call(&self, stage: Stage, replies: &[ReplyKey]) -> Result<CommitmentId, RecordError> {
        let (draft, mut context) = (Draft::new(stage)?, stage.context.clone());
        self.journal.append(|journal| {
            if context.ticket.is_none() {
                context.set_repeat(next_repeat(journal, &context, draft.input_digest)?);
            }
            let id = self.commit(journal, &Draft { stage: Stage { context: &context, ..stage }, ..draft }, None)?;
            replies.iter().try_for_each(|reply| journal.add_reply(id, reply))?;
            Ok(id)
        })
    }
}

/// The first repeat that has no commitment. Repeats have no gaps, so a binary search finds it.
fn next_repeat(journal: &Appender, context: &Context, input: Digest) -> Result<u32, JournalError> {
    let mut probe = context.clone();
    let mut is_taken = |repeat| {
        probe.set_repeat(repeat);
        journal.entry_for(probe.execution_id(input)).map(|entry| entry.is_some())
    };
    // Every repeat below `lowest` is taken, and `free` ends up as one that is not.
    let (mut lowest, mut free) = (0, 0);
    while free < u32::MAX && is_taken(free)? {
        (lowest, free) = (free + 1, free.saturating_mul(2).saturating_add(1));
    }
    while lowest < free {
        let middle = lowest.midpoint(free);
        if is_taken(middle)? { lowest = middle + 1 } else { free = middle }
    }
    Ok(free)
}
