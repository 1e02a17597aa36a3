//! What anchoring costs: an estimate before anything is sent, and the fresh slots afterwards.

use std::{collections::HashMap, fmt};

use alloy::{
    eips::BlockId,
    primitives::{Address, B256, TxHash, U256},
};
use reprove_protocol::{Commitment, CommitmentId, Digest, ExecutionId, Sequence};
use serde::Deserialize;
use serde_json::json;

use super::{
    Ledger, LedgerError, Node,
    bindings::Registry,
    error::ether,
    sender::{Fees, with_margin},
};
use crate::key::Key;

/// An estimate of what anchoring will cost, at the node's current fees.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Cost {
    /// The gas of all the transactions, with the deployment of any contract that is absent.
    pub gas: u64,
    /// The likely price of the transactions, in wei.
    pub likely: U256,
    /// The price of the transactions if the base fee doubles and each uses its whole gas limit, in wei.
    pub at_most: U256,
    /// The payer's balance, in wei.
    pub balance: U256,
}

impl fmt::Display for Cost {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [likely, at_most, balance] = [self.likely, self.at_most, self.balance].map(ether);
        write!(f, "{} gas, about {likely} ETH and up to {at_most}, of a balance of {balance}", self.gas)
    }
}

impl Node {
    /// How many storage slots a mined transaction filled that had been zero. Such slots take most of an anchor's gas,
    /// and are what a change of the gas schedule is likeliest to reprice.
    ///
    /// # Errors
    /// `Refused` from a node that does not trace, or no longer has the block's state.
    pub async fn fresh_slots(&self, transaction: TxHash) -> Result<u64, LedgerError> {
        #[derive(Debug, Deserialize)]
        struct Account {
            #[serde(default)]
            storage: HashMap<B256, B256>,
        }
        #[derive(Debug, Deserialize)]
        struct Change {
            pre: HashMap<Address, Account>,
            post: HashMap<Address, Account>,
        }
        let tracer = json!({"tracer": "prestateTracer", "tracerConfig": {"diffMode": true}});
        let Change { pre, post } = self.request("debug_traceTransaction", (transaction, tracer)).await?;
        let was_zero = |address, slot| {
            pre.get(address).and_then(|before| before.storage.get(slot)).is_none_or(|value| value.is_zero())
        };
        let slots = post
            .iter()
            .flat_map(|(address, after)| after.storage.iter().map(move |(slot, value)| (address, slot, value)));
        Ok(slots.filter(|(address, slot, value)| !value.is_zero() && was_zero(*address, *slot)).count() as u64)
    }
}

impl Ledger {
    /// Estimates `anchors` relayed anchors on this node, whose gas schedule may not be anvil's, and checks that
    /// `payer` can pay for them. It sends nothing.
    ///
    /// # Errors
    /// If the payer has too little, or the node fails.
    pub async fn check_cost(&self, payer: &Key, anchors: u64) -> Result<Cost, LedgerError> {
        let is_deployed = self.has_code(self.domain.registry).await?;
        let mut deployment = 0_u64;
        for call in self.deployment_calls().await? {
            if !self.has_code(call.to).await? {
                return Err(LedgerError::NoFactory(self.domain.chain_id));
            }
            deployment = deployment.saturating_add(self.estimate_gas(&call, payer.address()).await?);
        }
        let gas = self.first_anchor_gas(payer, is_deployed).await?.saturating_mul(anchors).saturating_add(deployment);

        let block = self.node.latest().await?;
        let fees = Fees::ample(block.base_fee, self.node.suggested_tip().await?);
        let likely = U256::from(gas) * U256::from(block.base_fee.saturating_add(fees.tip));
        let at_most = fees.most_for(with_margin(gas));
        let balance = self.balance(payer.address()).await?;
        if balance < at_most {
            return Err(LedgerError::InsufficientFunds { payer: payer.address(), balance, needed: at_most });
        }
        Ok(Cost { gas, likely, at_most, balance })
    }

    /// The gas of a new recorder's first anchor, which is a recorder's dearest.
    async fn first_anchor_gas(&self, payer: &Key, is_deployed: bool) -> Result<u64, LedgerError> {
        let recorder = Key::random();
        let digest = Digest::of(b"any artifact");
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
        let call = self.anchor_call(&recorder.sign(commitment, &self.domain)?, payer.address());
        if is_deployed {
            return self.estimate_gas(&call, payer.address()).await;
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
