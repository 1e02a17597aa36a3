//! Checkpoints: a Merkle root over a run of commitments, the proof for one of them, and the published list of all.

use alloy_primitives::{Address, B256, Bytes, aliases::U48, keccak256};
use alloy_sol_types::SolValue;
use rs_merkle::Hasher;
use serde::{Deserialize, Serialize};

use crate::{
    Commitment, CommitmentId, Digest, FormatError, Sequence, SignedCommitment, canonical,
    signing::{self, typed},
};

const LIST_FORMAT: &str = "checkpoint list";
const LIST_VERSION: u32 = 1;

/// A checkpoint's fields in the contracts' order.
type CheckpointFields = (Address, U48, B256, B256, B256);

/// A Merkle root with which a recorder anchors a run of its commitments at once.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Checkpoint {
    /// The recorder of the commitments.
    pub recorder: Address,
    /// The position of the checkpoint's last commitment in the recorder's chain.
    pub sequence: Sequence,
    /// The digest of the recorder's previous checkpoint, or zero for its first.
    pub previous: Digest,
    /// The root of the [`MerkleTree`] over the commitments' ids.
    pub root: B256,
    /// The digest of the last [`ListPage`] in the list of the commitments.
    pub list: Digest,
}

impl Checkpoint {
    /// The most commitments that one checkpoint may list. An auditor holds a whole list in memory.
    pub const MOST_COMMITMENTS: usize = 1_000_000;

    /// The checkpoint's fields in the contracts' order.
    pub fn to_abi(&self) -> CheckpointFields {
        (self.recorder, self.sequence.0, self.previous.0, self.root, self.list.0)
    }

    /// The inverse of [`Self::to_abi`].
    pub fn from_abi((recorder, sequence, previous, root, list): CheckpointFields) -> Self {
        Self { recorder, sequence: Sequence(sequence), previous: Digest(previous), root, list: Digest(list) }
    }

    /// The checkpoint's ABI encoding, which is published like an artifact.
    pub fn to_bytes(&self) -> Vec<u8> {
        self.to_abi().abi_encode()
    }

    /// The inverse of [`Self::to_bytes`].
    ///
    /// # Errors
    /// If `bytes` are not exactly the ABI encoding of a checkpoint.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, FormatError> {
        let decoded =
            CheckpointFields::abi_decode(bytes).ok().map(Self::from_abi).filter(|found| found.to_bytes() == bytes);
        decoded.ok_or_else(|| FormatError::malformed("checkpoint", "it is not the ABI encoding of one"))
    }

    /// The digest by which the chain and the stores name the checkpoint.
    pub fn digest(&self) -> Digest {
        Digest::of(&self.to_bytes())
    }

    /// What the recorder signs so that anyone can relay the checkpoint to the `CheckpointRegistry` at `contract`.
    pub fn signing_hash(&self, chain_id: u64, contract: Address) -> B256 {
        signing::hash(&typed::Checkpoint::from(self.to_abi()), chain_id, contract)
    }
}

/// A checkpoint, and the Merkle proof that one commitment is under the checkpoint's root.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct CheckpointProof {
    /// The checkpoint.
    pub header: Checkpoint,
    /// The sibling of each node on the path from the commitment's leaf up to the root.
    pub proof: Vec<B256>,
}

impl CheckpointProof {
    /// Whether the proof shows `commitment`, whose id is `id`, in a checkpoint of the commitment's own recorder.
    /// Another recorder's checkpoint proves nothing, since anyone can put any id under a root of their own.
    pub fn includes(&self, commitment: &Commitment, id: CommitmentId) -> bool {
        let up = |node, sibling: &B256| SortedKeccak::concat_and_hash(&node, Some(&sibling.0));
        self.header.recorder == commitment.recorder
            && self.proof.len() <= 64
            && self.proof.iter().fold(leaf(id), up) == self.header.root
    }
}

/// A commitment with what ties it to its recorder, in the form that the `Disputes` contract takes. A commitment that is
/// anchored in the registry needs neither a signature nor a checkpoint.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Exhibit {
    /// The commitment.
    pub commitment: Commitment,
    /// The recorder's signature, or no bytes.
    pub signature: Bytes,
    /// The checkpoint that anchors the commitment.
    pub checkpoint: Option<CheckpointProof>,
}

impl From<SignedCommitment> for Exhibit {
    fn from(SignedCommitment { commitment, signature }: SignedCommitment) -> Self {
        Self { commitment, signature, checkpoint: None }
    }
}

/// The tree that OpenZeppelin's `MerkleProof` verifies: each pair is hashed in ascending order, and an odd node goes up
/// unchanged.
pub struct MerkleTree(rs_merkle::MerkleTree<SortedKeccak>);

impl MerkleTree {
    /// The tree over `ids`, oldest first.
    pub fn new(ids: impl IntoIterator<Item = CommitmentId>) -> Self {
        Self(rs_merkle::MerkleTree::from_leaves(&Vec::from_iter(ids.into_iter().map(leaf))))
    }

    /// The tree's root, which is zero if the tree has no leaf.
    pub fn root(&self) -> B256 {
        self.0.root().unwrap_or_default().into()
    }

    /// The proof for the id at `index`.
    pub fn proof(&self, index: usize) -> Vec<B256> {
        self.0.proof(&[index]).proof_hashes().iter().map(B256::from).collect()
    }
}

/// The leaf for `id`. A leaf hashes 32 bytes and an inner node hashes 64, so neither passes for the other.
fn leaf(id: CommitmentId) -> [u8; 32] {
    SortedKeccak::hash(id.0.as_slice())
}

#[derive(Clone)]
struct SortedKeccak;

impl Hasher for SortedKeccak {
    type Hash = [u8; 32];

    fn hash(data: &[u8]) -> Self::Hash {
        keccak256(data).0
    }

    fn concat_and_hash(left: &Self::Hash, right: Option<&Self::Hash>) -> Self::Hash {
        right.map_or(*left, |right| Self::hash([*left.min(right), *left.max(right)].as_flattened()))
    }
}

/// One page of the published list of a checkpoint's commitments. A page is small enough to be one IPFS block.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ListPage {
    version: u32,
    /// The digest of the previous page of the same checkpoint. `None` on the first page.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub earlier: Option<Digest>,
    /// The page's commitments, oldest first.
    pub commitments: Vec<SignedCommitment>,
}

impl ListPage {
    /// How many commitments a recorder puts on each page but the last.
    pub const LENGTH: usize = 1024;

    /// The page that follows the one with the digest `earlier`.
    pub fn new(earlier: Option<Digest>, commitments: Vec<SignedCommitment>) -> Self {
        Self { version: LIST_VERSION, earlier, commitments }
    }

    /// The page's canonical bytes.
    ///
    /// # Errors
    /// If the page would be over 1 MiB.
    pub fn to_bytes(&self) -> Result<Vec<u8>, FormatError> {
        canonical::write(LIST_FORMAT, self)
    }

    /// Parses a page.
    ///
    /// # Errors
    /// If the bytes are not canonical, list nothing, or are of a newer version.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, FormatError> {
        let page: Self = canonical::parse(LIST_FORMAT, LIST_VERSION, bytes)?;
        if page.commitments.is_empty() { Err(FormatError::malformed(LIST_FORMAT, "a page is empty")) } else { Ok(page) }
    }
}
