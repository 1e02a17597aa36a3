//! Commits stages. A [`Recorder`] hashes a stage's artifacts, links the commitment to the previous one, signs it and
//! writes it to the journal. Recording never touches a network.

mod bulk;
mod call;
mod dispatch;
mod draft;
mod sealing;

use std::{path::Path, time::Duration};

use reprove_protocol::{
    ArtifactKind, Commitment, CommitmentId, Context, Digest, Domain, FormatError, MAX_ARTIFACT_BYTES, Policy, Sequence,
    SignedCommitment,
};

use self::{
    bulk::{Bulk, LastCommitted},
    draft::Draft,
};
use crate::{
    clock,
    journal::{Appender, ClearDigests, Entry, Journal, JournalError},
    key::{Key, KeyError},
    seal::SealError,
};

const SIGNATURE_BYTES: usize = 65;

/// One finished execution of a stage, as [`Recorder::record`] takes it.
#[derive(Clone, Copy, Debug)]
pub struct Stage<'a> {
    /// The policy by which a challenger will judge the output. It should have been fixed before the stage ran.
    pub policy: &'a Policy,
    /// The stage's workflow, its position in that workflow, and what it depends on. If the context names no parent and
    /// `input` is the output of an earlier stage of the workflow, that earlier stage is recorded as the parent.
    pub context: &'a Context,
    /// The stage's input, committed byte for byte.
    pub input: &'a [u8],
    /// The stage's output, committed byte for byte.
    pub output: &'a [u8],
}

/// Why a stage was not recorded or a ticket was not accepted. The journal is as it was before the attempt.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each message documents its variant")]
pub enum RecordError {
    #[error(
        "stage {stage} of workflow {workflow:?} is already committed on this input with another output, as {existing}; \
         an execution has one claim, so record a retry under a new workflow name"
    )]
    Conflict { workflow: String, stage: u32, existing: CommitmentId },
    #[error(
        "attempt {attempt} is already committed otherwise, as {existing}; a retry needs a ticket for the next attempt"
    )]
    TicketUsed { attempt: u32, existing: CommitmentId },
    #[error(
        "the execution is committed already, as {0}, and has been erased; record it under a new workflow name or attempt"
    )]
    Erased(CommitmentId),
    #[error(
        "the ticket is not sealed, so its stage would be published in the clear; ask the dispatcher for a sealed one"
    )]
    TicketNotSealed,
    #[error(
        "the ticket is sealed, and this recorder records in the clear; ask the dispatcher for one that is not sealed"
    )]
    TicketSealed,
    #[error("the ticket {0}")]
    Ticket(String),
    #[error("the {kind} is larger than {} MiB; record a digest or a part of it instead", MAX_ARTIFACT_BYTES >> 20)]
    TooLarge { kind: ArtifactKind },
    #[error("the recorder has used its last sequence number; start a new home")]
    Exhausted,
    #[error(transparent)]
    Format(#[from] FormatError),
    #[error(transparent)]
    Journal(#[from] JournalError),
    #[error(transparent)]
    Key(#[from] KeyError),
    #[error(transparent)]
    Seal(#[from] SealError),
}

/// Signs a commitment for each stage and writes it to a journal, with no network.
///
/// Get a recorder from [`Home::recorder`](crate::Home::recorder), and call [`Recorder::record`] after each stage.
/// [`Home::sync`](crate::Home::sync) later publishes and anchors what was recorded. Clones use the same key and
/// journal.
#[derive(Clone, Debug)]
pub struct Recorder {
    journal: Journal,
    key: Key,
    /// The recorder refuses a ticket that leaves less time than this to answer a demand. Set it above the longest time
    /// that the recorder may be offline.
    pub min_response_window: Duration,
    /// The size of the largest artifact that any of the recorder's stores can take. A ticket's stage may have no larger
    /// one, which would hold up the whole queue.
    pub(crate) publishable_bytes: usize,
}

impl Recorder {
    /// The default of [`Self::min_response_window`]: one hour.
    pub const DEFAULT_MIN_RESPONSE_WINDOW: Duration = Duration::from_secs(3600);

    /// Makes a recorder without a home. It signs with `key` for `domain`, and writes to the journal at `path`, which is
    /// created if it is missing.
    ///
    /// # Errors
    /// See [`Journal::open`].
    pub fn open(path: &Path, key: Key, domain: Domain) -> Result<Self, JournalError> {
        Ok(Self::new(Journal::open(path, key.address(), domain)?, key))
    }

    /// Makes a recorder from an open journal. `key` must be the key of the journal's recorder.
    pub(crate) fn new(journal: Journal, key: Key) -> Self {
        Self { journal, key, min_response_window: Self::DEFAULT_MIN_RESPONSE_WINDOW, publishable_bytes: usize::MAX }
    }

    /// The journal that the recorder writes to.
    pub fn journal(&self) -> &Journal {
        &self.journal
    }

    /// The key that the recorder signs with.
    pub fn key(&self) -> &Key {
        &self.key
    }

    /// Commits a stage and returns the commitment's id. When this returns, the commitment and its artifacts are on
    /// disk.
    ///
    /// An execution is a workflow, a stage and an input together. Recording the same execution with the same output
    /// again returns the same id, so a caller that crashed can simply repeat the call.
    ///
    /// If the journal [is sealed](Journal::is_sealed), what is committed and stored is ciphertext.
    ///
    /// # Errors
    /// If the execution is already committed with another output, an artifact is too large, the stage does not match
    /// its ticket, or the journal cannot be written.
    pub fn record(&self, stage: Stage) -> Result<CommitmentId, RecordError> {
        let draft = self.sealed(Draft::new(stage)?).inspect(Draft::warn)?;
        self.journal.append(|journal| self.commit(journal, &draft, None))
    }

    /// Adds the commitment of `draft` to the journal, unless its execution is already committed, and returns the id.
    /// Nothing is written until every check that could refuse the stage has passed.
    ///
    /// Given `bulk`, a new commitment is written with a blank signature, which the caller must fill in.
    fn commit(&self, journal: &Appender, draft: &Draft, bulk: Option<&mut Bulk>) -> Result<CommitmentId, RecordError> {
        let Draft { stage, input_digest, output_digest, policy_digest, .. } = *draft;
        let Stage { input, output, context, .. } = stage;
        let mut context = context.clone();
        if context.parents.is_empty()
            && !input.is_empty()
            && let Some(parent) = journal.producer(&context.workflow, context.stage, input_digest)?
        {
            context.parents.push(parent.id);
        }
        let context_bytes = context.to_bytes()?;
        let clear = ClearDigests {
            execution: context.execution_id(input_digest),
            output: output_digest,
            context: Digest::of(&context_bytes),
            policy: policy_digest,
        };
        let sealed_context;
        let (execution_id, digests, artifacts) = match &draft.sealed {
            None => {
                let digests = [input_digest, output_digest, clear.context, policy_digest];
                (clear.execution, digests, [input, output, &context_bytes, &draft.policy])
            }
            Some(sealed) => {
                let public = sealed.context(&journal.readers()?, &context, &context_bytes, stage.policy)?;
                sealed_context = public.to_bytes()?;
                let (digests, artifacts) = sealed.with_context(&sealed_context);
                (public.execution_id, digests, artifacts)
            }
        };
        let [input_digest, output_digest, context_digest, policy_digest] = digests;
        if let Some(ticket) = &context.ticket {
            self.check_ticket(journal, ticket, [input_digest, policy_digest], artifacts)?;
        }
        if let Some((existing, committed)) = journal.claim_on(clear.execution)? {
            check_same_output(&existing, &committed, &clear, stage)?;
            return Ok(existing.id);
        }

        let previous = bulk.as_ref().and_then(|bulk| bulk.last);
        let (predecessor, last): (CommitmentId, Sequence) = match previous {
            Some(previous) => (previous.id, previous.sequence),
            None => journal.last()?.map(|entry| (entry.id, entry.signed.commitment.sequence)).unwrap_or_default(),
        };
        let commitment = Commitment {
            recorder: self.key.address(),
            sequence: last.next().ok_or(RecordError::Exhausted)?,
            predecessor,
            execution_id,
            input_digest,
            output_digest,
            context_digest,
            policy_digest,
        };
        let id = commitment.id(&self.journal.domain());
        let signature = match bulk {
            Some(bulk) => {
                bulk.unsigned.push((commitment.sequence, id));
                bulk.last = Some(LastCommitted { id, sequence: commitment.sequence, policy_digest });
                // A blank of the same length lets SQLite write the signature in place.
                vec![0; SIGNATURE_BYTES].into()
            }
            None => self.key.signature(&id.0)?,
        };
        let signed = SignedCommitment { commitment, signature };

        for (kind, bytes) in ArtifactKind::ALL.into_iter().zip(artifacts) {
            let digest = commitment.digest(kind);
            // Stages in one bulk write mostly share a policy, which needs storing only once.
            let is_stored = previous.is_some_and(|previous| previous.policy_digest == digest);
            if !is_stored {
                journal.add_artifact(digest, bytes)?;
            }
        }
        if let Some(sealed) = &draft.sealed {
            journal.add_seal(commitment.sequence, &sealed.key, &context, Some(clear))?;
        }
        let position = Some((context.workflow, context.stage));
        let recorded_at = Some(clock::now().as_secs());
        journal.add_entry(&Entry { id, signed, position, recorded_at, is_erased: false })?;
        Ok(id)
    }
}

/// Refuses `stage` unless it has the same output as `existing`, the commitment that its execution already has.
/// `committed` are the digests of `existing`, and `new` are those of `stage` with its parent filled in.
fn check_same_output(
    existing: &Entry,
    committed: &ClearDigests,
    new: &ClearDigests,
    Stage { context, output, .. }: Stage,
) -> Result<(), RecordError> {
    let id = existing.id;
    if existing.is_erased {
        return Err(RecordError::Erased(id));
    }
    let has_same_output = committed.output == new.output;
    let has_same_context = committed.context == new.context;

    // A failure's output is empty, so only the context tells a failure from an empty answer.
    let has_same_result = has_same_output && (!output.is_empty() || has_same_context);
    if let Some(ticket) = &context.ticket
        && !has_same_result
    {
        return Err(RecordError::TicketUsed { attempt: ticket.terms.attempt, existing: id });
    }
    if !has_same_output {
        return Err(RecordError::Conflict { workflow: context.workflow.clone(), stage: context.stage, existing: id });
    }
    if committed.policy != new.policy || !has_same_context {
        tracing::warn!("{id} already commits this output, and keeps the policy and context that it had");
    }
    Ok(())
}

fn check_size(kind: ArtifactKind, bytes: &[u8]) -> Result<(), RecordError> {
    if bytes.len() > MAX_ARTIFACT_BYTES { Err(RecordError::TooLarge { kind }) } else { Ok(()) }
}
