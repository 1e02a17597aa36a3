//! What is wrong with a commitment that fails before any re-execution.

use reprove_protocol::{ArtifactKind, CommitmentId, Digest};
use schemars::JsonSchema;
use serde::Serialize;

use super::dispute::DemandDetails;
use crate::{
    audit::Standing,
    challenge::{Defect, Missing, Retention},
};

/// A commitment that is not anchored, is at odds with its artifacts, or whose artifacts are not served.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct DefectDetails {
    /// `unavailable` if something is not served, and otherwise `invalid`.
    #[schemars(extend("enum" = ["unavailable", "invalid"]))]
    pub verdict: Standing,
    /// The commitment's id.
    pub id: CommitmentId,
    /// What is wrong, in a sentence.
    pub reason: String,
    /// Set if the defect is that no store serves an artifact, or a sealed stage's key.
    #[serde(flatten)]
    pub withholding: Option<Withholding>,
}

/// The artifacts that no store serves, and whether the recorder still has to serve them.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Withholding {
    /// The artifacts that no store serves. It is empty if only a sealed stage's key is not served.
    pub missing: Vec<MissingArtifact>,
    /// Whether the recorder's duty to serve the artifacts is `running`, has `expired`, or is `unknown`.
    #[schemars(extend("enum" = ["running", "expired", "unknown"]))]
    pub retention: &'static str,
    /// When that duty ends or ended, if that is known.
    pub retention_deadline: Option<u64>,
    /// Whether the chain pins the withholding on the recorder: an artifact was demanded, and nobody served it in time.
    #[serde(rename = "attributed")]
    pub is_attributed: bool,
}

/// An artifact that no store serves.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct MissingArtifact {
    /// Which of the commitment's four artifacts is missing.
    pub artifact: ArtifactKind,
    /// The artifact's committed digest.
    pub digest: Digest,
    /// Each store that was asked.
    pub stores: Vec<StoreMiss>,
    /// The dispatcher's demand for the artifact, if there is one.
    pub demand: Option<DemandDetails>,
}

/// How one store failed to serve or to delete a file.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct StoreMiss {
    /// The store's location, without any credentials.
    pub store: String,
    /// What the store did, such as "not there".
    pub cause: String,
}

impl DefectDetails {
    pub(super) fn new(id: CommitmentId, defect: &Defect) -> Self {
        let missing = if let Defect::Unavailable { missing, .. } = defect { &missing[..] } else { &[] };
        let withholding = defect.retention().map(|retention| Withholding {
            missing: missing.iter().map(MissingArtifact::from).collect(),
            retention: retention.name(),
            retention_deadline: match retention {
                Retention::Running(deadline) | Retention::Expired(deadline) => Some(deadline),
                Retention::Unknown => None,
            },
            is_attributed: defect.is_attributed(),
        });
        Self { verdict: defect.verdict().into(), id, reason: defect.to_string(), withholding }
    }
}

impl From<&Missing> for MissingArtifact {
    fn from(missing: &Missing) -> Self {
        let stores =
            missing.misses.iter().map(|(store, miss)| StoreMiss { store: store.clone(), cause: miss.to_string() });
        let demand = missing.demand.as_ref().map(DemandDetails::from);
        Self { artifact: missing.kind, digest: missing.digest, stores: stores.collect(), demand }
    }
}
