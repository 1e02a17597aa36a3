//! A call of a contract.

use alloy::{
    primitives::{Address, B256, Bytes, keccak256},
    sol_types::SolCall,
};
use serde_json::{Value, json};

/// A call of a contract: the address and the calldata of a transaction.
#[derive(Clone, Debug)]
pub(crate) struct ContractCall {
    pub(crate) to: Address,
    pub(crate) data: Bytes,
}

impl ContractCall {
    pub(super) fn new(to: Address, call: &impl SolCall) -> Self {
        Self { to, data: call.abi_encode().into() }
    }

    /// The call as `eth_call` and `eth_estimateGas` take it. The calldata goes under `data` alone: every node knows
    /// that name, and Hardhat refuses a call that has `input` beside it.
    pub(super) fn request(&self, from: Address) -> Value {
        json!({"from": from, "to": self.to, "data": self.data})
    }

    /// A hash of the address and the calldata, by which the outbox recognises a transaction for this call.
    pub(super) fn digest(&self) -> B256 {
        keccak256([self.to.as_slice(), &self.data].concat())
    }
}
