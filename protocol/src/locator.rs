//! The file in a store that leads from an id to its commitment, where contract state does not.

use serde::{Deserialize, Serialize};

use crate::{CheckpointProof, Commitment, CommitmentId, Countersignature, FormatError, canonical};

const FORMAT: &str = "locator";
const VERSION: u32 = 1;

/// The file in a store that leads from an id to its commitment: a bundle without the artifacts and the recorder's
/// signature.
///
/// A locator is published before the commitment is anchored. A signature at that time would let anyone prove a fork
/// against a recorder that had only lost its journal.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Locator {
    version: u32,
    /// The commitment. A reader must check that it hashes to the id that was looked up.
    pub commitment: Commitment,
    /// The checkpoint that anchors the commitment. `None` if the registry itself anchors the commitment.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub checkpoint: Option<CheckpointProof>,
    /// The signatures of the witnesses that took the commitment as the recorder's head.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub countersignatures: Vec<Countersignature>,
}

impl Locator {
    /// The most bytes that are read of a locator's file.
    pub const MOST_BYTES: u64 = 1 << 16;

    /// A locator with these parts.
    pub fn new(
        commitment: Commitment,
        checkpoint: Option<CheckpointProof>,
        countersignatures: Vec<Countersignature>,
    ) -> Self {
        Self { version: VERSION, commitment, checkpoint, countersignatures }
    }

    /// The name of the file for the commitment `id`.
    pub fn name(id: CommitmentId) -> String {
        format!("{:x}.json", id.0)
    }

    /// The locator's file, as JSON.
    ///
    /// # Errors
    /// None that a locator can cause.
    pub fn to_bytes(&self) -> Result<Vec<u8>, FormatError> {
        serde_json::to_vec(self).map_err(|error| FormatError::malformed(FORMAT, error))
    }

    /// Parses a locator's file.
    ///
    /// # Errors
    /// If the file has a missing or unknown field, or is of a newer version.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, FormatError> {
        canonical::parse_versioned(FORMAT, VERSION, bytes)
    }
}
