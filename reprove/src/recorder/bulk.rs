//! Commits many stages with one write to disk.
//!
//! Each id depends on the one before, so the stages go into the journal one by one. No id depends on a signature, so
//! other threads sign meanwhile, and the signatures are filled in before the write ends.

use std::sync::mpsc;

use rayon::prelude::*;
use reprove_protocol::{CommitmentId, Digest, Sequence};

use super::{Draft, RecordError, Recorder, Stage};
use crate::journal::Appender;

/// How many commitments one thread is given to sign at a time.
const SIGNED_TOGETHER: usize = 128;

/// What one write to disk has committed so far.
#[derive(Default)]
pub(super) struct Bulk {
    /// The new commitments that have no signature yet.
    pub(super) unsigned: Vec<(Sequence, CommitmentId)>,
    /// The newest commitment, and the digest of its policy.
    pub(super) last: Option<(CommitmentId, Sequence, Digest)>,
}

impl Recorder {
    /// Commits stages in order with one write to disk, and adds their ids to `ids` once they are there.
    ///
    /// # Errors
    /// As [`Self::record`], for the first stage that fails. Those before a stage that is refused are committed.
    pub fn record_all<'a>(
        &self,
        stages: impl IntoIterator<Item = Stage<'a>>,
        ids: &mut Vec<CommitmentId>,
    ) -> Result<(), RecordError> {
        let stages = Vec::from_iter(stages);
        let first = stages.first().and_then(|stage| Draft::new(*stage).ok());
        let draft = |stage: Stage<'a>| match first.as_ref().filter(|first| first.stage.policy == stage.policy) {
            Some(first) => Draft::with_policy(stage, first.policy.clone(), first.policy_digest),
            None => Draft::new(stage),
        };
        let drafts: Vec<_> = stages.into_par_iter().map(|stage| draft(stage).inspect(Draft::warn)).collect();
        let (committed, refusal) = self.journal.append(|journal| self.commit_all(journal, drafts))?;
        ids.extend(committed);
        refusal.map_or(Ok(()), Err)
    }

    /// The ids of the stages before the first that is refused, and that refusal.
    fn commit_all(
        &self,
        journal: &Appender,
        drafts: Vec<Result<Draft, RecordError>>,
    ) -> Result<(Vec<CommitmentId>, Option<RecordError>), RecordError> {
        let (mut committed, mut bulk, (signed, signatures)) = (Vec::new(), Bulk::default(), mpsc::channel());
        let sign = |unsigned: Vec<(Sequence, CommitmentId)>| {
            let with_signature = |(sequence, id): (_, CommitmentId)| (sequence, self.key.signature(&id.0));
            // The receiver outlives every sender.
            let _ = signed.send(Vec::from_iter(unsigned.into_iter().map(with_signature)));
        };
        let outcome = rayon::in_place_scope(|threads| {
            drafts.into_iter().try_for_each(|draft| {
                committed.push(self.commit(journal, &draft?, Some(&mut bulk))?);
                if bulk.unsigned.len() == SIGNED_TOGETHER {
                    let (unsigned, sign) = (std::mem::take(&mut bulk.unsigned), &sign);
                    threads.spawn(move |_| sign(unsigned));
                }
                Ok(())
            })
        });
        if let Err(error @ RecordError::Journal(_)) = outcome {
            return Err(error);
        }
        sign(bulk.unsigned);
        for (sequence, signature) in signatures.try_iter().flatten() {
            journal.set_signature(sequence, &signature?)?;
        }
        Ok((committed, outcome.err()))
    }
}
