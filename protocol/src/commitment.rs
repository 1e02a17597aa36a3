//! The commitment, its id and its signature.

use std::{fmt, str::FromStr};

use alloy_primitives::{Address, B256, Bytes, aliases::U48};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{CommitmentId, Digest, Domain, ExecutionId, signing};

/// The largest input or output that is recorded: what a challenger fetches unless told otherwise.
pub const MAX_ARTIFACT_BYTES: usize = 64 << 20;

/// A commitment's fields in the contracts' order. Every Solidity binding of the struct converts from and to this tuple.
type CommitmentFields = (Address, U48, B256, B256, B256, B256, B256, B256);

/// A position in a recorder's chain: 48 bits, as in the contract. The default, zero, is before the first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, JsonSchema)]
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
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum ArtifactKind {
    /// The bytes that the stage was given.
    Input,
    /// The bytes that the stage is claimed to have returned.
    Output,
    /// The stage's [`Context`](crate::Context): its place in the workflow, and what it depended on besides its input.
    Context,
    /// The stage's [`Policy`](crate::Policy): how a challenge must judge the output.
    Policy,
}

impl ArtifactKind {
    /// All four kinds, in the order of a commitment's digests.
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
    /// Takes the artifacts in the order of [`ArtifactKind::ALL`].
    fn from([input, output, context, policy]: [Vec<u8>; 4]) -> Self {
        Self { input, output, context, policy }
    }
}

impl Artifacts {
    /// The bytes of one artifact.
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
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Commitment {
    /// The account that ran the stage and signs for it.
    pub recorder: Address,
    /// The commitment's position in the recorder's chain.
    pub sequence: Sequence,
    /// The recorder's previous commitment, or zero for its first.
    pub predecessor: CommitmentId,
    /// The execution that the commitment describes.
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
        CommitmentId(signing::hash(&signing::typed::Commitment::from(self.to_abi()), domain.chain_id, domain.registry))
    }

    /// The commitment's fields in the contracts' order.
    pub fn to_abi(&self) -> CommitmentFields {
        let [input, output, context, policy] = ArtifactKind::ALL.map(|kind| self.digest(kind).0);
        (self.recorder, self.sequence.0, self.predecessor.0, self.execution_id.0, input, output, context, policy)
    }

    /// The inverse of [`Self::to_abi`].
    pub fn from_abi(
        (recorder, sequence, predecessor, execution_id, input, output, context, policy): CommitmentFields,
    ) -> Self {
        Self {
            recorder,
            sequence: Sequence(sequence),
            predecessor: CommitmentId(predecessor),
            execution_id: ExecutionId(execution_id),
            input_digest: Digest(input),
            output_digest: Digest(output),
            context_digest: Digest(context),
            policy_digest: Digest(policy),
        }
    }

    /// Whether the two commitments cannot be on one chain, so that together they prove that their recorder equivocated.
    pub fn conflicts_with(&self, other: &Self) -> bool {
        let shares_a_place = self.predecessor == other.predecessor || self.execution_id == other.execution_id;
        self != other && self.recorder == other.recorder && shares_a_place
    }

    /// The digest of one of the commitment's artifacts.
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
    /// The recorder's signature of the commitment's id: `r`, `s`, `v`.
    pub signature: Bytes,
}

impl SignedCommitment {
    /// Whether the registry would take the signature as the recorder's: 65 bytes, low `s`, and `v` of 27 or 28.
    pub fn is_authentic(&self, domain: &Domain) -> bool {
        signing::is_by(self.commitment.recorder, self.commitment.id(domain).0, &self.signature)
    }
}
