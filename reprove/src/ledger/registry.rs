//! `AnchorRegistryV2`: its state, and the calls that anchor in it.

use alloy::primitives::Bytes;
use reprove_protocol::{Address, Commitment, CommitmentId, Sequence, SignedCommitment};

use super::{ContractCall, Ledger, LedgerError, bindings::Registry, timestamp};

/// A recorder's latest commitment. The default is that of a recorder with none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Head {
    /// The latest commitment's id.
    pub id: CommitmentId,
    /// The latest commitment's position in its recorder's chain.
    pub sequence: Sequence,
}

impl Ledger {
    /// A recorder's latest commitment in the registry. The recorder's checkpoints may have later ones.
    ///
    /// # Errors
    /// If the node fails, or there is no registry.
    pub async fn head(&self, recorder: Address) -> Result<Head, LedgerError> {
        let head = self.view(Registry::headOfCall { recorder }).await?;
        Ok(Head { id: CommitmentId(head.id), sequence: Sequence(head.sequence) })
    }

    /// The time of the block in which the registry anchored `commitment`, alone or in a batch, if it did.
    ///
    /// # Errors
    /// If the node fails, or there is no registry.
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

    /// The call of `anchor` with which `sender` anchors one commitment.
    pub(crate) fn anchor_call(&self, signed: &SignedCommitment, sender: Address) -> ContractCall {
        let call = Registry::anchorCall {
            commitment: signed.commitment.to_abi().into(),
            signature: signature_for(signed, sender),
        };
        ContractCall::new(self.contracts.registry, &call)
    }

    /// The call of `anchorBatch` with which `sender` anchors `run`. The run must be a part of one chain, in order.
    pub(crate) fn anchor_batch_call(&self, run: &[SignedCommitment], sender: Address) -> ContractCall {
        let item = |SignedCommitment { commitment, .. }: &SignedCommitment| {
            let (_, sequence, _, execution, input, output, context, policy) = commitment.to_abi();
            (sequence, execution, input, output, context, policy).into()
        };
        let first = run.first().map(|signed| signed.commitment);
        let call = Registry::anchorBatchCall {
            recorder: first.map(|first| first.recorder).unwrap_or_default(),
            predecessor: first.map(|first| first.predecessor.0).unwrap_or_default(),
            items: run.iter().map(item).collect(),
            signature: run.last().map(|last| signature_for(last, sender)).unwrap_or_default(),
        };
        ContractCall::new(self.contracts.registry, &call)
    }
}

/// The signature that `sender` has to pass. The recorder's own transactions need none, and are cheaper without.
fn signature_for(signed: &SignedCommitment, sender: Address) -> Bytes {
    if sender == signed.commitment.recorder { Bytes::new() } else { signed.signature.clone() }
}
