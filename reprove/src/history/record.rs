//! A commitment that contract state has confirmed.

use reprove_protocol::{
    Address, ArtifactKind, CheckpointProof, Commitment, CommitmentId, Context, Digest, Domain, ExecutionId, Sequence,
};

/// An anchored commitment.
#[derive(Clone, Debug)]
pub struct Record {
    /// Its id.
    pub id: CommitmentId,
    /// The time of the block that anchored it, in seconds since 1970.
    pub timestamp: u64,
    /// A checkpoint that anchors it. Without one, the registry does.
    pub checkpoint: Option<CheckpointProof>,
    fields: Commitment,
    /// `anchor` stores every field but this one.
    has_execution_id: bool,
}

impl Record {
    pub(super) fn stored(id: CommitmentId, fields: Commitment, timestamp: u64) -> Self {
        Self { id, timestamp, checkpoint: None, fields, has_execution_id: false }
    }

    /// A commitment that is known to be in the registry because a later one names it. Its time is 0 until
    /// [`History::with_its_time`](super::History::with_its_time) asks for that, as is done before a record is handed out.
    pub(super) fn linked(id: CommitmentId, fields: Commitment) -> Self {
        Self::whole(id, fields, 0, None)
    }

    pub(super) fn whole(
        id: CommitmentId,
        fields: Commitment,
        timestamp: u64,
        checkpoint: Option<CheckpointProof>,
    ) -> Self {
        Self { id, timestamp, checkpoint, fields, has_execution_id: true }
    }

    /// The account that made it.
    pub fn recorder(&self) -> Address {
        self.fields.recorder
    }

    /// Its position in that account's chain.
    pub fn sequence(&self) -> Sequence {
        self.fields.sequence
    }

    /// The commitment before it, or zero.
    pub fn predecessor(&self) -> CommitmentId {
        self.fields.predecessor
    }

    /// The digest of one of its artifacts.
    pub fn digest(&self, kind: ArtifactKind) -> Digest {
        self.fields.digest(kind)
    }

    /// The commitment, if its execution id is known.
    pub(crate) fn commitment(&self) -> Option<Commitment> {
        self.has_execution_id.then_some(self.fields)
    }

    /// The commitment, if its execution id is the one that `context` gives.
    pub(crate) fn described_by(&self, context: &Context, domain: &Domain) -> Option<Commitment> {
        Some(self.with(context.execution_id(self.fields.input_digest)))
            .filter(|commitment| commitment.id(domain) == self.id)
    }

    /// Its fields with any execution id.
    pub(crate) fn with(&self, execution_id: ExecutionId) -> Commitment {
        Commitment { execution_id, ..self.fields }
    }
}
