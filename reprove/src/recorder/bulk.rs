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

/// What one call of [`Recorder::record_all`] has committed so far.
#[derive(Default)]
pub(super) struct Bulk {
    /// The new commitments that have no signature yet.
    pub(super) unsigned: Vec<(Sequence, CommitmentId)>,
    pub(super) last: Option<LastCommitted>,
}

/// The newest commitment of a [`Bulk`], which the next one links to.
#[derive(Clone, Copy)]
pub(super) struct LastCommitted {
    pub(super) id: CommitmentId,
    pub(super) sequence: Sequence,
    pub(super) policy_digest: Digest,
}

impl Recorder {
    /// Commits stages in order with one write to disk. Their ids are appended to `ids` once the commitments are on
    /// disk.
    ///
    /// # Errors
    /// As [`Self::record`], for the first stage that fails. If a stage is refused, the stages before it are still
    /// committed, and their ids are in `ids`.
    pub fn record_all<'a>(
        &self,
        stages: impl IntoIterator<Item = Stage<'a>>,
        ids: &mut Vec<CommitmentId>,
    ) -> Result<(), RecordError> {
        let stages = Vec::from_iter(stages);
        // The first stage's policy is encoded and hashed once, for every stage that shares it.
        let first = stages.first().and_then(|stage| Draft::new(*stage).ok());
        let draft = |stage: Stage<'a>| match first.as_ref().filter(|first| first.stage.policy == stage.policy) {
            Some(first) => Draft::with_policy(stage, first.policy.clone(), first.policy_digest),
            None => Draft::new(stage),
        };
        let drafts = stages.into_par_iter().map(|stage| self.sealed(draft(stage)?).inspect(Draft::warn)).collect();
        let (committed, refusal) = self.journal.append(|journal| self.commit_all(journal, drafts))?;
        ids.extend(committed);
        refusal.map_or(Ok(()), Err)
    }

    /// Commits `drafts` until one is refused. Returns the ids of those that were committed, and the refusal if any.
    fn commit_all(
        &self,
        journal: &Appender,
        drafts: Vec<Result<Draft, RecordError>>,
    ) -> Result<(Vec<CommitmentId>, Option<RecordError>), RecordError> {
        let mut committed = Vec::new();
        let mut bulk = Bulk::default();
        let (sender, signatures) = mpsc::channel();
        let sign = |unsigned: Vec<(Sequence, CommitmentId)>| {
            let with_signature = |(sequence, id): (_, CommitmentId)| (sequence, self.key.signature(&id.0));
            // Sending cannot fail, since the receiver outlives every signing thread.
            let _ = sender.send(Vec::from_iter(unsigned.into_iter().map(with_signature)));
        };
        let outcome = rayon::in_place_scope(|threads| {
            for draft in drafts {
                committed.push(self.commit(journal, &draft?, Some(&mut bulk))?);
                if bulk.unsigned.len() == SIGNED_TOGETHER {
                    let unsigned = std::mem::take(&mut bulk.unsigned);
                    let sign = &sign;
                    threads.spawn(move |_| sign(unsigned));
                }
            }
            Ok(())
        });
        // A failure of the journal undoes the whole write. After any other error, the stages before it stay.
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
