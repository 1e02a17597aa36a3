//! Commits stages: digests, links, signs and journals them. It never touches a network.

mod bulk;
mod call;
mod dispatch;

use std::{path::Path, sync::Arc, time::Duration};

use reprove_protocol::{
    ArtifactKind, Commitment, CommitmentId, Context, Digest, Domain, FormatError, MAX_ARTIFACT_BYTES, Policy, Sequence,
    SignedCommitment,
};

use self::bulk::Bulk;
use crate::{
    claim::{self, Claim},
    clock,
    journal::{Appender, Entry, Journal, JournalError},
    key::{Key, KeyError},
};

const SIGNATURE_BYTES: usize = 65;

/// One finished execution of a stage.
#[derive(Clone, Copy, Debug)]
pub struct Stage<'a> {
    /// The policy, which should have been fixed before the stage ran.
    pub policy: &'a Policy,
    /// Its workflow, position and dependencies. If it names no parent and its input is the output of an earlier stage
    /// of the workflow, that stage becomes its parent.
    pub context: &'a Context,
    /// What it was given. The bytes are committed untouched.
    pub input: &'a [u8],
    /// What it returned. So are these.
    pub output: &'a [u8],
}

/// Why a stage was not recorded. The journal is as it was.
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
}

/// A key and its journal. Clones share both.
#[derive(Clone, Debug)]
pub struct Recorder {
    journal: Journal,
    key: Key,
    /// It accepts no ticket that leaves less time to answer a demand. That should be above its longest contact gap.
    pub min_response_window: Duration,
    /// Nor one with an artifact that none of its stores could take, which would hold up its whole queue.
    pub(crate) publishable_bytes: usize,
}

impl Recorder {
    /// The least response window unless another is set.
    pub const DEFAULT_MIN_RESPONSE_WINDOW: Duration = Duration::from_secs(3600);

    /// Opens or creates the journal at `path`.
    ///
    /// # Errors
    /// See [`Journal::open`].
    pub fn open(path: &Path, key: Key, domain: Domain) -> Result<Self, JournalError> {
        Ok(Self::new(Journal::open(path, key.address(), domain)?, key))
    }

    /// `key` must be that of the journal's recorder.
    pub(crate) fn new(journal: Journal, key: Key) -> Self {
        Self { journal, key, min_response_window: Self::DEFAULT_MIN_RESPONSE_WINDOW, publishable_bytes: usize::MAX }
    }

    /// Its journal.
    pub fn journal(&self) -> &Journal {
        &self.journal
    }

    /// Its key.
    pub fn key(&self) -> &Key {
        &self.key
    }

    /// Commits a stage. When this returns, the commitment and its artifacts are on disk.
    ///
    /// Recording the same execution with the same output again returns the same id, so a caller that crashed can
    /// simply repeat itself.
    ///
    /// # Errors
    /// If the execution is committed with another output, or the journal cannot be written.
    pub fn record(&self, stage: Stage) -> Result<CommitmentId, RecordError> {
        let draft = Draft::new(stage).inspect(Draft::warn)?;
        self.journal.append(|journal| self.commit(journal, &draft, None))
    }

    /// It writes nothing until all that could refuse the stage has passed. Given `bulk`, it leaves the signature of a new
    /// commitment to the caller.
    fn commit(&self, journal: &Appender, draft: &Draft, bulk: Option<&mut Bulk>) -> Result<CommitmentId, RecordError> {
        let Draft { stage: Stage { input, output, context, .. }, input_digest, output_digest, policy_digest, .. } =
            *draft;
        let mut context = context.clone();
        if context.parents.is_empty() && !input.is_empty() {
            context
                .parents
                .extend(journal.producer(&context.workflow, context.stage, input_digest)?.map(|entry| entry.id));
        }
        let context_bytes = context.to_bytes()?;
        let context_digest = Digest::of(&context_bytes);
        let execution_id = context.execution_id(input_digest);
        let artifacts = [input, output, &context_bytes, &draft.policy];
        if let Some(ticket) = &context.ticket {
            self.check_ticket(journal, ticket, [input_digest, policy_digest], artifacts)?;
        }
        if let Some(Entry { id, signed, .. }) = journal.entry_for(execution_id)? {
            // A failure's output is empty, and only the context tells it from an empty answer.
            let is_same = signed.commitment.output_digest == output_digest
                && (!output.is_empty() || signed.commitment.context_digest == context_digest);
            if let Some(ticket) = context.ticket.as_ref().filter(|_| !is_same) {
                return Err(RecordError::TicketUsed { attempt: ticket.terms.attempt, existing: id });
            }
            if signed.commitment.output_digest != output_digest {
                return Err(RecordError::Conflict {
                    workflow: context.workflow.clone(),
                    stage: context.stage,
                    existing: id,
                });
            }
            if (signed.commitment.policy_digest, signed.commitment.context_digest) != (policy_digest, context_digest) {
                tracing::warn!("{id} already commits this output, and keeps the policy and context that it had");
            }
            return Ok(id);
        }

        let previous = bulk.as_ref().and_then(|bulk| bulk.last);
        let (predecessor, last): (CommitmentId, Sequence) = match previous {
            Some((id, sequence, _)) => (id, sequence),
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
                bulk.last = Some((id, commitment.sequence, policy_digest));
                // A blank of the same length lets SQLite write the signature in place.
                vec![0; SIGNATURE_BYTES].into()
            }
            None => self.key.signature(&id.0)?,
        };
        let signed = SignedCommitment { commitment, signature };

        for (kind, bytes) in ArtifactKind::ALL.into_iter().zip(artifacts) {
            if previous.is_none_or(|(_, _, stored)| stored != commitment.digest(kind)) {
                journal.add_artifact(commitment.digest(kind), bytes)?;
            }
        }
        let (position, recorded_at) = (Some((context.workflow, context.stage)), Some(clock::now().as_secs()));
        journal.add_entry(&Entry { id, signed, position, recorded_at })?;
        Ok(id)
    }
}

/// What can be worked out about a stage before the journal is locked.
struct Draft<'a> {
    stage: Stage<'a>,
    policy: Arc<[u8]>,
    input_digest: Digest,
    output_digest: Digest,
    policy_digest: Digest,
}

impl<'a> Draft<'a> {
    fn new(stage: Stage<'a>) -> Result<Self, RecordError> {
        let policy = stage.policy.to_bytes()?;
        Self::with_policy(stage, policy[..].into(), Digest::of(&policy))
    }

    fn with_policy(stage: Stage<'a>, policy: Arc<[u8]>, policy_digest: Digest) -> Result<Self, RecordError> {
        check_size(ArtifactKind::Input, stage.input)?;
        check_size(ArtifactKind::Output, stage.output)?;
        let [input_digest, output_digest] = [stage.input, stage.output].map(Digest::of);
        Ok(Self { stage, policy, input_digest, output_digest, policy_digest })
    }

    /// Says now what a verifier would say later. The stage is committed all the same, since it is what happened.
    fn warn(&self) {
        let Stage { policy, context, input, output } = self.stage;
        if context.failure.is_some() {
            return;
        }
        if let Err(error) = Claim::read(policy, input, output) {
            tracing::warn!("a verifier will call this commitment invalid: {error}");
        } else if let Some(warning) = policy.environment.api.and_then(|api| claim::why_unchallengeable(api, input)) {
            tracing::warn!("{warning}");
        }
    }
}

fn check_size(kind: ArtifactKind, bytes: &[u8]) -> Result<(), RecordError> {
    if bytes.len() > MAX_ARTIFACT_BYTES { Err(RecordError::TooLarge { kind }) } else { Ok(()) }
}
