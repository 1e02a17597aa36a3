//! What a number of anchors will cost, before anything is sent.

use std::fmt;

use alloy::{eips::BlockId, primitives::U256};
use reprove_protocol::{Commitment, CommitmentId, Digest, ExecutionId, Sequence};
use serde_json::json;

use super::{Fees, Ledger, LedgerError, bindings::Registry, ether, transaction::with_margin};
use crate::key::Key;

/// An estimate at today's fees.
#[derive(Clone, Copy, Debug)]
pub struct Cost {
    /// The gas of all the transactions, the registry's deployment included if it is absent.
    pub gas: u64,
    /// Their likely price, in wei.
    pub likely: U256,
    /// Their price if the base fee doubles and each uses all its gas.
    pub at_most: U256,
    /// What the payer has.
    pub balance: U256,
}

impl fmt::Display for Cost {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [likely, at_most, balance] = [self.likely, self.at_most, self.balance].map(ether);
        write!(f, "{} gas, about {likely} ETH and up to {at_most}, of a balance of {balance}", self.gas)
    }
}

impl Ledger {
    /// Estimates `anchors` relayed anchors on this node, whose gas schedule may not be anvil's, and checks that
    /// `payer` can pay for them. It sends nothing.
    ///
    /// # Errors
    /// If the payer has too little, or the node fails.
    pub async fn check_cost(&self, payer: &Key, anchors: u64) -> Result<Cost, LedgerError> {
        let is_deployed = self.is_deployed().await?;
        let deployment = if is_deployed { 0 } else { self.deployment_gas(payer).await? };
        let gas = self.first_anchor_gas(payer, is_deployed).await?.saturating_mul(anchors).saturating_add(deployment);

        let block = self.node.latest().await?;
        let fees = Fees::current(&self.node, &block).await?;
        let likely = U256::from(gas) * U256::from(block.base_fee.saturating_add(fees.tip));
        let at_most = fees.most_for(with_margin(gas));
        let balance = self.node.balance(payer.address(), BlockId::latest()).await?;
        if balance < at_most {
            return Err(LedgerError::InsufficientFunds { payer: payer.address(), balance, needed: at_most });
        }
        Ok(Cost { gas, likely, at_most, balance })
    }

    /// A new recorder's first anchor, which is its dearest.
    async fn first_anchor_gas(&self, payer: &Key, is_deployed: bool) -> Result<u64, LedgerError> {
        let (recorder, digest) = (Key::random(), Digest::of(b"any artifact"));
        let commitment = Commitment {
            recorder: recorder.address(),
            sequence: Sequence::default().next().unwrap_or_default(),
            predecessor: CommitmentId::default(),
            execution_id: ExecutionId(digest.0),
            input_digest: digest,
            output_digest: digest,
            context_digest: digest,
            policy_digest: digest,
        };
        let call = self.anchoring(&recorder.sign(commitment, &self.domain)?, payer.address());
        if is_deployed {
            return self.node.estimate_gas(&call, payer.address(), BlockId::latest()).await;
        }
        let as_if_deployed = json!({self.domain.registry.to_string(): {"code": Registry::DEPLOYED_BYTECODE}});
        let params = (call.request(payer.address()), BlockId::latest(), as_if_deployed);
        match self.node.number("eth_estimateGas", params).await {
            // A node that ignores the override prices a call to an empty account.
            Ok(gas) if gas > 100_000 => Ok(gas),
            Ok(_) | Err(LedgerError::Refused { .. }) => {
                tracing::warn!("this node cannot simulate an absent registry; the estimate uses Osaka's gas prices");
                Ok(220_000)
            }
            Err(error) => Err(error),
        }
    }
}
