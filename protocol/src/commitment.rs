//! The commitment, its id and its signature.

use std::{fmt, str::FromStr};

use alloy_primitives::{Address, Bytes, Signature, U256, aliases::U48};
use alloy_sol_types::{Eip712Domain, SolStruct};
use serde::{Deserialize, Serialize};

use crate::{CommitmentId, Digest, ExecutionId};

mod typed {
    alloy_sol_types::sol! {
        struct Commitment {
            address recorder;
            uint48 sequence;
            bytes32 predecessor;
            bytes32 executionId;
            bytes32 inputDigest;
            bytes32 outputDigest;
            bytes32 contextDigest;
            bytes32 policyDigest;
        }
    }
}

/// The one registry on the one chain for which a commitment is made.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Domain {
    /// The chain's EIP-155 id.
    pub chain_id: u64,
    /// The registry's address.
    pub registry: Address,
}

impl Domain {
    fn eip712(&self) -> Eip712Domain {
        let chain_id = U256::from(self.chain_id);
        Eip712Domain::new(Some("Reprove".into()), Some("1".into()), Some(chain_id), Some(self.registry), None)
    }
}

impl fmt::Display for Domain {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "registry {} on chain {}", self.registry, self.chain_id)
    }
}

/// A position in a recorder's chain: 48 bits, as in the contract. The default, zero, is before the first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "u64", into = "u64")]
pub struct Sequence(pub U48);

impl Sequence {
    /// The position after this one, if there is any.
    pub fn next(self) -> Option<Self> {
        self.0.checked_add(U48::ONE).map(Self)
    }

    /// The position as a number.
    pub fn get(self) -> u64 {
        self.0.to()
    }
}

impl TryFrom<u64> for Sequence {
    type Error = &'static str;

    fn try_from(value: u64) -> Result<Self, Self::Error> {
        U48::try_from(value).map(Self).map_err(|_| "a sequence number must be below 2^48")
    }
}

impl From<Sequence> for u64 {
    fn from(sequence: Sequence) -> Self {
        sequence.get()
    }
}

impl fmt::Display for Sequence {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.get().fmt(f)
    }
}

/// One of the four artifacts that a recorder must retain.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ArtifactKind {
    /// The bytes that the stage was given.
    Input,
    /// The bytes that it is claimed to have returned.
    Output,
    /// Its [`Context`](crate::Context).
    Context,
    /// Its [`Policy`](crate::Policy).
    Policy,
}

impl ArtifactKind {
    /// All four, in the commitment's order.
    pub const ALL: [Self; 4] = [Self::Input, Self::Output, Self::Context, Self::Policy];
}

impl FromStr for ArtifactKind {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        Self::ALL.into_iter().find(|kind| kind.to_string() == name).ok_or("expected input, output, context or policy")
    }
}

impl fmt::Display for ArtifactKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Input => "input",
            Self::Output => "output",
            Self::Context => "context",
            Self::Policy => "policy",
        })
    }
}

/// The bytes of a commitment's four artifacts.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Artifacts {
    /// The stage's input.
    pub input: Vec<u8>,
    /// The claimed output.
    pub output: Vec<u8>,
    /// The canonical context.
    pub context: Vec<u8>,
    /// The canonical policy.
    pub policy: Vec<u8>,
}

impl From<[Vec<u8>; 4]> for Artifacts {
    /// In the order of [`ArtifactKind::ALL`].
    fn from([input, output, context, policy]: [Vec<u8>; 4]) -> Self {
        Self { input, output, context, policy }
    }
}

impl Artifacts {
    /// The bytes of one of them.
    pub fn get(&self, kind: ArtifactKind) -> &[u8] {
        match kind {
            ArtifactKind::Input => &self.input,
            ArtifactKind::Output => &self.output,
            ArtifactKind::Context => &self.context,
            ArtifactKind::Policy => &self.policy,
        }
    }
}

/// What a recorder asserts about one execution of one stage.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Commitment {
    /// The account that ran the stage and signs for it.
    pub recorder: Address,
    /// Its position in the recorder's chain.
    pub sequence: Sequence,
    /// The recorder's previous commitment, or zero for its first.
    pub predecessor: CommitmentId,
    /// The execution that it describes.
    pub execution_id: ExecutionId,
    /// The digest of the input.
    pub input_digest: Digest,
    /// The digest of the claimed output.
    pub output_digest: Digest,
    /// The digest of the context.
    pub context_digest: Digest,
    /// The digest of the policy.
    pub policy_digest: Digest,
}

impl Commitment {
    /// The EIP-712 hash that the recorder signs and the registry derives.
    pub fn id(&self, domain: &Domain) -> CommitmentId {
        let typed = typed::Commitment {
            recorder: self.recorder,
            sequence: self.sequence.0,
            predecessor: self.predecessor.0,
            executionId: self.execution_id.0,
            inputDigest: self.input_digest.0,
            outputDigest: self.output_digest.0,
            contextDigest: self.context_digest.0,
            policyDigest: self.policy_digest.0,
        };
        CommitmentId(typed.eip712_signing_hash(&domain.eip712()))
    }

    /// The digest of one of its artifacts.
    pub fn digest(&self, kind: ArtifactKind) -> Digest {
        match kind {
            ArtifactKind::Input => self.input_digest,
            ArtifactKind::Output => self.output_digest,
            ArtifactKind::Context => self.context_digest,
            ArtifactKind::Policy => self.policy_digest,
        }
    }
}

/// A commitment with the signature that lets anyone relay it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SignedCommitment {
    /// The commitment.
    pub commitment: Commitment,
    /// The recorder's signature of its id: `r`, `s`, `v`.
    pub signature: Bytes,
}

impl SignedCommitment {
    /// Whether the registry would take the signature as the recorder's: 65 bytes, low `s`, and `v` of 27 or 28.
    pub fn is_authentic(&self, domain: &Domain) -> bool {
        let Ok(signature) = Signature::from_raw(&self.signature) else { return false };
        let is_canonical = signature.normalized_s().as_bytes()[..] == self.signature[..];
        let signer = signature.recover_address_from_prehash(&self.commitment.id(domain).0);
        is_canonical && signer.is_ok_and(|signer| signer == self.commitment.recorder)
    }
}
