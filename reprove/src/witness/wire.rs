//! The JSON that a witness reads and writes. `docs/protocol.md` specifies the routes.

use reprove_protocol::{Address, CommitmentId, Countersignature, Sequence, SignedCommitment};
use serde::{Deserialize, Serialize};

use crate::ledger::Head;

/// The most commitments or heads in one request or reply.
pub const MOST_IN_A_REQUEST: usize = 256;
/// The largest request or reply. It has room for [`MOST_IN_A_REQUEST`] commitments, with white space.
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
pub(super) struct HeadsPage {
    pub(super) heads: Vec<RecorderHead>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct RecorderHead {
    pub(super) recorder: Address,
    pub(super) id: CommitmentId,
    pub(super) sequence: Sequence,
}

/// The body of a reply that refuses a request.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct ErrorReply {
    pub(super) error: String,
    /// The recorder's head at the witness, if the request's commitments do not follow it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) head: Option<Head>,
}
