//! One file with all that a stranger needs to check a commitment against the chain.

use data_encoding::BASE64;
use serde::{Deserialize, Serialize};

use crate::{
    ArtifactKind, Artifacts, CheckpointProof, Commitment, CommitmentId, Countersignature, Domain, Exhibit, FormatError,
    SignedCommitment, StageKey,
    canonical::{self, Base64},
};

const FORMAT: &str = "bundle";
const CLEAR_VERSION: u32 = 1;
/// The version of a sealed stage's bundle, which an older program refuses before it reads anything else.
const SEALED_VERSION: u32 = 2;
/// The version of a bundle that has a receipt, whether its stage is sealed or not.
const RECEIPT_VERSION: u32 = 3;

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

/// A bundle with the files that stand beside its artifacts: the way to a sealed stage's key, and any receipt. Nothing in it
/// is trusted.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SealedBundle {
    /// The commitment, and its artifacts as they are committed: encrypted, if the stage is sealed.
    pub bundle: Bundle,
    /// The stage key, encrypted to the recorder's readers.
    pub wrap: Option<Vec<u8>>,
    /// The stage key itself, which discloses this one stage to whoever has the bundle.
    pub key: Option<StageKey>,
    /// The file of the stage's receipt, as a store has it.
    pub receipt: Option<Vec<u8>>,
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
    #[serde(default, skip_serializing_if = "Option::is_none")]
    wrap: Option<Base64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    key: Option<StageKey>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    receipt: Option<Base64>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct EncodedArtifacts {
    input: String,
    output: String,
    context: String,
    policy: String,
}

impl BundleFile {
    fn oldest_version(&self) -> u32 {
        if self.receipt.is_some() {
            RECEIPT_VERSION
        } else if self.wrap.is_some() || self.key.is_some() {
            SEALED_VERSION
        } else {
            CLEAR_VERSION
        }
    }

    fn of(bundle: &Bundle) -> Self {
        let [input, output, context, policy] = ArtifactKind::ALL.map(|kind| BASE64.encode(bundle.artifacts.get(kind)));
        let SignedCommitment { commitment, signature } = bundle.signed.clone();
        Self {
            version: CLEAR_VERSION,
            domain: bundle.domain,
            id: bundle.id,
            commitment,
            signature,
            checkpoint: bundle.checkpoint.clone(),
            countersignatures: bundle.countersignatures.clone(),
            artifacts: EncodedArtifacts { input, output, context, policy },
            wrap: None,
            key: None,
            receipt: None,
        }
    }
}

impl From<Bundle> for SealedBundle {
    fn from(bundle: Bundle) -> Self {
        Self { bundle, wrap: None, key: None, receipt: None }
    }
}

impl SealedBundle {
    /// A bundle that only the readers in `wrap` can open.
    pub fn for_readers(bundle: Bundle, wrap: Vec<u8>) -> Self {
        Self { wrap: Some(wrap), ..bundle.into() }
    }

    /// A bundle that anyone who has it can open.
    pub fn disclosed(bundle: Bundle, key: StageKey) -> Self {
        Self { key: Some(key), ..bundle.into() }
    }

    /// The bundle's file: JSON, with the artifacts, the wrap and the receipt in base64. It has the oldest version that
    /// can hold them.
    ///
    /// # Errors
    /// None that a bundle can cause.
    pub fn to_json(&self) -> Result<String, FormatError> {
        let [wrap, receipt] = [&self.wrap, &self.receipt].map(|bytes| bytes.clone().map(Base64));
        let file = BundleFile { wrap, key: self.key.clone(), receipt, ..BundleFile::of(&self.bundle) };
        canonical::pretty(FORMAT, &BundleFile { version: file.oldest_version(), ..file })
    }

    /// Parses a bundle's file. The bundle of a clear stage is read too, and has neither a wrap nor a key.
    ///
    /// # Errors
    /// If the file has a missing, repeated or unknown field, or is of a newer version.
    pub fn from_json(text: &str) -> Result<Self, FormatError> {
        Self::parse(text, RECEIPT_VERSION)
    }

    fn parse(text: &str, known_version: u32) -> Result<Self, FormatError> {
        let file: BundleFile = canonical::parse_versioned(FORMAT, known_version, text.as_bytes())?;
        if file.version < file.oldest_version() {
            return Err(FormatError::malformed(
                FORMAT,
                format!("its keys are those of version {}", file.oldest_version()),
            ));
        }
        let decode = |kind: ArtifactKind, text: String| {
            let decoded = BASE64.decode(text.as_bytes());
            decoded.map_err(|error| FormatError::malformed(FORMAT, format!("the {kind} is not base64: {error}")))
        };
        let artifacts = Artifacts {
            input: decode(ArtifactKind::Input, file.artifacts.input)?,
            output: decode(ArtifactKind::Output, file.artifacts.output)?,
            context: decode(ArtifactKind::Context, file.artifacts.context)?,
            policy: decode(ArtifactKind::Policy, file.artifacts.policy)?,
        };
        let bundle = Bundle {
            domain: file.domain,
            id: file.id,
            signed: SignedCommitment { commitment: file.commitment, signature: file.signature },
            checkpoint: file.checkpoint,
            countersignatures: file.countersignatures,
            artifacts,
        };
        Ok(Self {
            bundle,
            wrap: file.wrap.map(|wrap| wrap.0),
            key: file.key,
            receipt: file.receipt.map(|receipt| receipt.0),
        })
    }
}

impl Bundle {
    /// The bundle's file: JSON, with the artifacts in base64.
    ///
    /// # Errors
    /// None that a bundle can cause.
    pub fn to_json(&self) -> Result<String, FormatError> {
        canonical::pretty(FORMAT, &BundleFile::of(self))
    }

    /// Parses the file of a clear stage's bundle. [`SealedBundle::from_json`] reads a sealed stage's too.
    ///
    /// # Errors
    /// If the file has a missing, repeated or unknown field, or is of a newer version.
    pub fn from_json(text: &str) -> Result<Self, FormatError> {
        SealedBundle::parse(text, CLEAR_VERSION).map(|parsed| parsed.bundle)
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
