//! `CheckpointRegistry`: its state, and the call that anchors in it.

use alloy::primitives::Bytes;
use reprove_protocol::{Address, Checkpoint, CheckpointProof, CommitmentId, Digest, Sequence};

use super::{ContractCall, Ledger, LedgerError, bindings::Checkpoints, timestamp};
use crate::key::{Key, KeyError};

/// A recorder's latest checkpoint. The default is that of a recorder with none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub(crate) struct CheckpointHead {
    pub(crate) digest: Digest,
    /// The position of the checkpoint's last commitment.
    pub(crate) sequence: Sequence,
}

impl Ledger {
    /// Whether `CheckpointRegistry` is deployed on this chain.
    pub(crate) async fn has_checkpoints(&self) -> Result<bool, LedgerError> {
        self.has_code(self.contracts.checkpoints).await
    }

    /// The latest checkpoint of `recorder`. On a chain without the contract, no recorder has one.
    pub(crate) async fn checkpoint_head(&self, recorder: Address) -> Result<CheckpointHead, LedgerError> {
        let head = self.view_at(self.contracts.checkpoints, Checkpoints::headOfCall { recorder }).await?;
        Ok(head
            .map(|head| CheckpointHead { digest: Digest(head.digest), sequence: Sequence(head.sequence) })
            .unwrap_or_default())
    }

    /// The time of the block that anchored the checkpoint, if one did and the proof shows `id` in it. The caller checks
    /// that the checkpoint is by the commitment's own recorder.
    pub(crate) async fn checkpointed_at(
        &self,
        id: CommitmentId,
        shown: &CheckpointProof,
    ) -> Result<Option<u64>, LedgerError> {
        let call = Checkpoints::anchoredAtCall {
            checkpoint: shown.header.to_abi().into(),
            id: id.0,
            proof: shown.proof.clone(),
        };
        Ok(self.view_at(self.contracts.checkpoints, call).await?.and_then(timestamp))
    }

    /// The call with which `sender` anchors `checkpoint`. `recorder` signs the checkpoint unless it is the sender.
    pub(crate) fn checkpoint_call(
        &self,
        checkpoint: &Checkpoint,
        recorder: &Key,
        sender: Address,
    ) -> Result<ContractCall, KeyError> {
        let hash = checkpoint.signing_hash(self.domain.chain_id, self.contracts.checkpoints);
        let signature = if sender == checkpoint.recorder { Bytes::new() } else { recorder.signature(&hash)? };
        Ok(ContractCall::new(
            self.contracts.checkpoints,
            &Checkpoints::anchorCall { checkpoint: checkpoint.to_abi().into(), signature },
        ))
    }
}
