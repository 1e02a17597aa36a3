//! A call of a contract.

use alloy::{
    primitives::{Address, B256, Bytes, keccak256},
    sol_types::SolCall,
};
use serde_json::{Value, json};

/// What a transaction does.
#[derive(Clone, Debug)]
pub(crate) struct Call {
    pub(crate) to: Address,
    pub(crate) data: Bytes,
}

impl Call {
    pub(super) fn new(to: Address, call: &impl SolCall) -> Self {
        Self { to, data: call.abi_encode().into() }
    }

    /// The call as `eth_call` and `eth_estimateGas` take it. Every node knows the name `data`, and Hardhat refuses a
    /// call that has `input` beside it.
    pub(super) fn request(&self, from: Address) -> Value {
        json!({"from": from, "to": self.to, "data": self.data})
    }

    pub(super) fn digest(&self) -> B256 {
        keccak256([self.to.as_slice(), &self.data].concat())
    }
}
