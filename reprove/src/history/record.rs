//! A commitment that contract state has confirmed.

use reprove_protocol::{
    Address, ArtifactKind, CheckpointProof, Commitment, CommitmentId, CommittedContext, Digest, Domain, ExecutionId,
    Sequence,
};

/// An anchored commitment.
#[derive(Clone, Debug)]
pub struct Record {
    /// The commitment's id.
    pub id: CommitmentId,
    /// The time of the block that anchored the commitment, in seconds since 1970.
    pub timestamp: u64,
    /// The checkpoint that anchors the commitment, with the proof. `None` if the registry anchors the commitment.
    pub checkpoint: Option<CheckpointProof>,
    fields: Commitment,
    /// Whether the execution id in `fields` is the real one. `anchor` stores every other field.
    has_execution_id: bool,
}

impl Record {
    /// A commitment as `anchor` stored it, which is without its execution id.
    pub(super) fn stored(id: CommitmentId, fields: Commitment, timestamp: u64) -> Self {
        Self { id, timestamp, checkpoint: None, fields, has_execution_id: false }
    }

    /// A commitment that is known to be in the registry because a later one names it. The timestamp is 0 until
    /// [`History::with_its_time`](super::History::with_its_time) fills it in, as is done before a record is handed out.
    pub(crate) fn linked(id: CommitmentId, fields: Commitment) -> Self {
        Self::whole(id, fields, 0, None)
    }

    /// A commitment of which every field is known.
    pub(super) fn whole(
        id: CommitmentId,
        fields: Commitment,
        timestamp: u64,
        checkpoint: Option<CheckpointProof>,
    ) -> Self {
        Self { id, timestamp, checkpoint, fields, has_execution_id: true }
    }

    /// The account that made the commitment.
    pub fn recorder(&self) -> Address {
        self.fields.recorder
    }

    /// The commitment's position in its recorder's chain.
    pub fn sequence(&self) -> Sequence {
        self.fields.sequence
    }

    /// The id of the recorder's previous commitment, or zero for the first.
    pub fn predecessor(&self) -> CommitmentId {
        self.fields.predecessor
    }

    /// The digest of one of the commitment's artifacts.
    pub fn digest(&self, kind: ArtifactKind) -> Digest {
        self.fields.digest(kind)
    }

    /// The commitment, if its execution id is known.
    pub(crate) fn commitment(&self) -> Option<Commitment> {
        self.has_execution_id.then_some(self.fields)
    }

    /// The commitment, if its execution id is the one that `context` gives.
    pub(crate) fn described_by(&self, context: &CommittedContext, domain: &Domain) -> Option<Commitment> {
        let commitment = self.with_execution_id(context.execution_id(self.fields.input_digest));
        (commitment.id(domain) == self.id).then_some(commitment)
    }

    /// The commitment's fields with `execution_id` filled in, which is not checked against the commitment's id.
    pub(crate) fn with_execution_id(&self, execution_id: ExecutionId) -> Commitment {
        Commitment { execution_id, ..self.fields }
    }
}
