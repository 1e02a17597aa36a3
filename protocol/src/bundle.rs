//! One file with all that a stranger needs to check a commitment against the chain.

use data_encoding::BASE64;
use serde::{Deserialize, Serialize};

use crate::{
    ArtifactKind, Artifacts, CheckpointProof, Commitment, CommitmentId, Countersignature, Domain, Exhibit, FormatError,
    SignedCommitment, canonical,
};

const FORMAT: &str = "bundle";
const VERSION: u32 = 1;

/// A signed commitment, the registry that it is for, and its four artifacts. Nothing in a bundle is trusted.
///
/// A bundle names no block or transaction. A reorganisation can change those, and contract state cannot confirm them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Bundle {
    /// The chain and registry that the commitment is for.
    pub domain: Domain,
    /// The commitment's id.
    pub id: CommitmentId,
    /// The commitment and its signature.
    pub signed: SignedCommitment,
    /// The checkpoint that anchors the commitment. `None` if the registry itself anchors the commitment.
    pub checkpoint: Option<CheckpointProof>,
    /// The signatures of the witnesses that took the commitment as the recorder's head.
    pub countersignatures: Vec<Countersignature>,
    /// The commitment's artifacts.
    pub artifacts: Artifacts,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct BundleFile {
    version: u32,
    domain: Domain,
    id: CommitmentId,
    commitment: Commitment,
    signature: alloy_primitives::Bytes,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    checkpoint: Option<CheckpointProof>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    countersignatures: Vec<Countersignature>,
    artifacts: EncodedArtifacts,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct EncodedArtifacts {
    input: String,
    output: String,
    context: String,
    policy: String,
}

impl Bundle {
    /// The bundle's file: JSON, with the artifacts in base64.
    ///
    /// # Errors
    /// None that a bundle can cause.
    pub fn to_json(&self) -> Result<String, FormatError> {
        let [input, output, context, policy] = ArtifactKind::ALL.map(|kind| BASE64.encode(self.artifacts.get(kind)));
        let SignedCommitment { commitment, signature } = self.signed.clone();
        let file = BundleFile {
            version: VERSION,
            domain: self.domain,
            id: self.id,
            commitment,
            signature,
            checkpoint: self.checkpoint.clone(),
            countersignatures: self.countersignatures.clone(),
            artifacts: EncodedArtifacts { input, output, context, policy },
        };
        canonical::pretty(FORMAT, &file)
    }

    /// Parses a bundle's file.
    ///
    /// # Errors
    /// If the file has a missing, repeated or unknown field, or is of a newer version.
    pub fn from_json(text: &str) -> Result<Self, FormatError> {
        let BundleFile { domain, id, commitment, signature, checkpoint, countersignatures, artifacts: encoded, .. } =
            canonical::parse_versioned(FORMAT, VERSION, text.as_bytes())?;
        let decode = |kind: ArtifactKind, text: String| {
            let decoded = BASE64.decode(text.as_bytes());
            decoded.map_err(|error| FormatError::malformed(FORMAT, format!("the {kind} is not base64: {error}")))
        };
        let artifacts = Artifacts {
            input: decode(ArtifactKind::Input, encoded.input)?,
            output: decode(ArtifactKind::Output, encoded.output)?,
            context: decode(ArtifactKind::Context, encoded.context)?,
            policy: decode(ArtifactKind::Policy, encoded.policy)?,
        };
        Ok(Self {
            domain,
            id,
            signed: SignedCommitment { commitment, signature },
            checkpoint,
            countersignatures,
            artifacts,
        })
    }

    /// Whether the commitment hashes to the bundle's id, and the signatures of the recorder and of every witness are
    /// valid for the bundle's domain.
    pub fn is_authentic(&self) -> bool {
        let commitment = &self.signed.commitment;
        commitment.id(&self.domain) == self.id
            && self.signed.is_authentic(&self.domain)
            && self.countersignatures.iter().all(|witnessed| witnessed.is_for(commitment, &self.domain))
    }

    /// The bundle's commitment, in the form that the `Disputes` contract takes.
    pub fn exhibit(&self) -> Exhibit {
        Exhibit { checkpoint: self.checkpoint.clone(), ..self.signed.clone().into() }
    }
}
