//! Commits stages: digests, links, signs and journals them. It never touches a network.

use std::path::Path;

use reprove_protocol::{
    ArtifactKind, Commitment, CommitmentId, Context, Digest, Domain, ExecutionId, FormatError, Policy, Sequence,
};

use crate::{
    clock,
    journal::{Appender, Entry, Journal, JournalError},
    key::{Key, KeyError},
};

/// The largest input, output or context that is recorded: what a challenger fetches unless told otherwise.
pub const MAX_ARTIFACT_BYTES: usize = 64 << 20;

/// One finished execution of a stage.
#[derive(Clone, Copy, Debug)]
pub struct Stage<'a> {
    /// The policy, which should have been fixed before the stage ran.
    pub policy: &'a Policy,
    /// Its workflow, position and dependencies.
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
}

impl Recorder {
    /// Opens or creates the journal at `path`.
    ///
    /// # Errors
    /// See [`Journal::open`].
    pub fn open(path: &Path, key: Key, domain: Domain) -> Result<Self, JournalError> {
        Ok(Self { journal: Journal::open(path, key.address(), domain)?, key })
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
        let draft = Draft::new(stage)?;
        self.journal.append(|journal| self.commit(journal, &draft))
    }

    fn commit(&self, journal: &Appender, draft: &Draft) -> Result<CommitmentId, RecordError> {
        let [input_digest, output_digest, context_digest, policy_digest] = draft.digests;
        let Context { workflow, stage, .. } = draft.stage.context;
        if let Some(Entry { id, signed, .. }) = journal.entry_for(draft.execution_id)? {
            if signed.commitment.output_digest != output_digest {
                return Err(RecordError::Conflict { workflow: workflow.clone(), stage: *stage, existing: id });
            }
            if (signed.commitment.context_digest, signed.commitment.policy_digest) != (context_digest, policy_digest) {
                tracing::warn!("{id} already commits this output, and keeps the policy and context that it had");
            }
            return Ok(id);
        }

        let (predecessor, last): (CommitmentId, Sequence) =
            journal.last()?.map(|entry| (entry.id, entry.signed.commitment.sequence)).unwrap_or_default();
        let commitment = Commitment {
            recorder: self.key.address(),
            sequence: last.next().ok_or(RecordError::Exhausted)?,
            predecessor,
            execution_id: draft.execution_id,
            input_digest,
            output_digest,
            context_digest,
            policy_digest,
        };
        let domain = self.journal.domain();
        let entry = Entry {
            id: commitment.id(&domain),
            signed: self.key.sign(commitment, &domain)?,
            position: Some((workflow.clone(), *stage)),
            recorded_at: Some(clock::now().as_secs()),
        };
        for (digest, bytes) in draft.digests.into_iter().zip(draft.artifacts()) {
            journal.add_artifact(digest, bytes)?;
        }
        journal.add_entry(&entry)?;
        Ok(entry.id)
    }
}

/// All that can be worked out about a stage before the journal is locked.
struct Draft<'a> {
    stage: Stage<'a>,
    context: Vec<u8>,
    policy: Vec<u8>,
    digests: [Digest; 4],
    execution_id: ExecutionId,
}

impl<'a> Draft<'a> {
    fn new(stage: Stage<'a>) -> Result<Self, RecordError> {
        let (context, policy) = (stage.context.to_bytes()?, stage.policy.to_bytes()?);
        let artifacts = [stage.input, stage.output, &context, &policy];
        if let Some((kind, _)) =
            ArtifactKind::ALL.into_iter().zip(artifacts).find(|(_, a)| a.len() > MAX_ARTIFACT_BYTES)
        {
            return Err(RecordError::TooLarge { kind });
        }
        let digests = artifacts.map(Digest::of);
        Ok(Self { stage, execution_id: stage.context.execution_id(digests[0]), context, policy, digests })
    }

    /// In the order of [`ArtifactKind::ALL`].
    fn artifacts(&self) -> [&[u8]; 4] {
        [self.stage.input, self.stage.output, &self.context, &self.policy]
    }
}
