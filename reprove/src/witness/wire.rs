//! The JSON that a witness reads and writes. `docs/protocol.md` specifies the routes.

use reprove_protocol::{Address, CommitmentId, Countersignature, Sequence, SignedCommitment};
use serde::{Deserialize, Serialize};

use crate::ledger::Head;

/// The most commitments or heads in one request or reply.
pub const MOST_IN_A_REQUEST: usize = 256;
/// Room for that many, with white space.
pub(super) const MOST_BYTES: usize = 256 << 10;

/// A run of one recorder's chain, oldest first.
#[derive(Serialize, Deserialize)]
pub(super) struct Commitments {
    pub(super) commitments: Vec<SignedCommitment>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Countersignatures {
    pub(super) countersignatures: Vec<Countersignature>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Heads {
    pub(super) heads: Vec<RecorderHead>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct RecorderHead {
    pub(super) recorder: Address,
    pub(super) id: CommitmentId,
    pub(super) sequence: Sequence,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Refusal {
    pub(super) error: String,
    /// What the witness holds, if the commitments do not follow on from it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) head: Option<Head>,
}
