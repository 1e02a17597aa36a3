//! The result of a sync.

use reprove_protocol::{ArtifactKind, CommitmentId, DemandId};
use schemars::JsonSchema;
use serde::Serialize;

use super::home::Counts;
use crate::{home::Synced, sync::Recovery};

/// What a sync achieved.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct SyncResult {
    /// How many commitments are queued, anchored and final after the sync.
    #[serde(flatten)]
    pub counts: Counts,
    /// What a rebuild of the journal brought back. Left out if there was no rebuild.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub recovery: Option<Recovered>,
    /// The demands that the sync answered.
    pub answered: Vec<DemandId>,
}

/// What a rebuild of the journal brought back from the chain, the stores and any witnesses.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Recovered {
    /// How many commitments were added to the journal.
    pub commitments: u64,
    /// The artifacts that no store served.
    pub missing: Vec<LostArtifact>,
    /// The commitments whose execution id is unknown. The journal cannot refuse a second claim on such an execution.
    pub unidentified: Vec<CommitmentId>,
    /// The sealed commitments whose key no store served, as after an erasure. The home cannot read them.
    pub unopened: Vec<CommitmentId>,
}

/// An artifact that a rebuild could not bring back.
#[derive(Clone, Copy, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct LostArtifact {
    /// The commitment that the artifact belongs to.
    pub id: CommitmentId,
    /// Which of the commitment's four artifacts is lost.
    pub artifact: ArtifactKind,
}

impl From<&Synced> for SyncResult {
    fn from(synced: &Synced) -> Self {
        let recovery = synced.recovery.as_ref().map(Recovered::from);
        Self { counts: synced.progress.into(), recovery, answered: synced.answered.clone() }
    }
}

impl From<&Recovery> for Recovered {
    fn from(recovery: &Recovery) -> Self {
        let missing = recovery.missing.iter().map(|&(id, artifact)| LostArtifact { id, artifact }).collect();
        Self {
            commitments: recovery.commitments,
            missing,
            unidentified: recovery.unidentified.clone(),
            unopened: recovery.unopened.clone(),
        }
    }
}
