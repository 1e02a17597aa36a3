//! `AnchorRegistryV2`: its state, and the calls that anchor in it.

use alloy::primitives::Bytes;
use reprove_protocol::{Address, Commitment, CommitmentId, Sequence, SignedCommitment};

use super::{Call, Ledger, LedgerError, bindings::Registry, timestamp};

/// A recorder's latest commitment. The default is that of a recorder with none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Head {
    /// Its id.
    pub id: CommitmentId,
    /// Its position.
    pub sequence: Sequence,
}

impl Ledger {
    /// A recorder's latest commitment in the registry. Its checkpoints may be further.
    ///
    /// # Errors
    /// This and the reads below fail when the node does, or there is no registry.
    pub async fn head(&self, recorder: Address) -> Result<Head, LedgerError> {
        let head = self.view(Registry::headOfCall { recorder }).await?;
        Ok(Head { id: CommitmentId(head.id), sequence: Sequence(head.sequence) })
    }

    /// The time of the block in which the registry anchored `commitment`, alone or in a batch, if it did.
    pub async fn anchored_at(&self, commitment: &Commitment) -> Result<Option<u64>, LedgerError> {
        let call = Registry::anchoredAtCall { commitment: commitment.to_abi().into() };
        Ok(timestamp(self.view(call).await?))
    }

    /// Whether the registry has any commitment for the execution that `commitment` describes.
    pub(crate) async fn is_committed(&self, commitment: &Commitment) -> Result<bool, LedgerError> {
        let call = Registry::isCommittedCall { recorder: commitment.recorder, executionId: commitment.execution_id.0 };
        self.view(call).await
    }

    /// What `anchor` stored under `id`, and when. The execution id is not stored, and is zero here.
    pub(crate) async fn stored(&self, id: CommitmentId) -> Result<Option<(Commitment, u64)>, LedgerError> {
        let stored = self.view(Registry::recordOfCall { id: id.0 }).await?;
        let Registry::Record {
            recorder,
            sequence,
            predecessor,
            inputDigest,
            outputDigest,
            contextDigest,
            policyDigest,
            ..
        } = stored;
        let fields = (
            recorder,
            sequence,
            predecessor,
            Default::default(),
            inputDigest,
            outputDigest,
            contextDigest,
            policyDigest,
        );
        Ok(timestamp(stored.timestamp).map(|timestamp| (Commitment::from_abi(fields), timestamp)))
    }

    pub(crate) fn anchoring(&self, signed: &SignedCommitment, sender: Address) -> Call {
        let call = Registry::anchorCall {
            commitment: signed.commitment.to_abi().into(),
            signature: authority(signed, sender),
        };
        Call::new(self.contracts.registry, &call)
    }

    /// `run` must be a part of one chain, in order.
    pub(crate) fn batch_anchoring(&self, run: &[SignedCommitment], sender: Address) -> Call {
        let item = |SignedCommitment { commitment, .. }: &SignedCommitment| {
            let (_, sequence, _, execution, input, output, context, policy) = commitment.to_abi();
            (sequence, execution, input, output, context, policy).into()
        };
        let first = run.first().map(|signed| signed.commitment);
        let call = Registry::anchorBatchCall {
            recorder: first.map(|first| first.recorder).unwrap_or_default(),
            predecessor: first.map(|first| first.predecessor.0).unwrap_or_default(),
            items: run.iter().map(item).collect(),
            signature: run.last().map(|last| authority(last, sender)).unwrap_or_default(),
        };
        Call::new(self.contracts.registry, &call)
    }
}

/// The recorder's own transactions need no signature, and are cheaper without.
fn authority(signed: &SignedCommitment, sender: Address) -> Bytes {
    if sender == signed.commitment.recorder { Bytes::new() } else { signed.signature.clone() }
}
