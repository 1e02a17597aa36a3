//! The result of an erasure.

use reprove_protocol::{ArtifactKind, CommitmentId};
use schemars::JsonSchema;
use serde::Serialize;

use super::StoreMiss;

/// What an erasure destroyed, and what it could not.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct EraseResult {
    /// The commitments whose stages are now erased from the journal.
    pub erased: Vec<CommitmentId>,
    /// Whether an earlier erasure had been left unfinished, which this one took up.
    #[serde(rename = "resumed")]
    pub has_resumed: bool,
    /// The artifacts of erased clear stages that stay, because a stage which is not erased has the same bytes.
    pub kept: Vec<KeptArtifact>,
    /// The stores that may still have a file of an erased stage. The erasure is complete only if there are none.
    pub failures: Vec<StoreMiss>,
}

/// An artifact that an erasure left in place.
#[derive(Clone, Copy, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct KeptArtifact {
    /// The erased commitment that the artifact belongs to.
    pub id: CommitmentId,
    /// Which of the commitment's artifacts stays.
    pub artifact: ArtifactKind,
}
