//! The registry's ABI and bytecode, and conversions to the protocol's types.

use alloy::{
    primitives::{Address, B256, Bytes, address, keccak256},
    sol_types::{SolCall, SolInterface},
};
use reprove_protocol::{Commitment, SignedCommitment};

pub(super) use self::generated::AnchorRegistryV2 as Registry;
use super::{Call, Revert};

#[allow(unreachable_pub, reason = "the macro makes every item public")]
mod generated {
    alloy::sol!(AnchorRegistryV2, "contracts/AnchorRegistryV2.json");
}

/// The deterministic deployment proxy: its calldata is a salt and init code.
pub(super) const FACTORY: Address = address!("0x4e59b44847b379578588920cA78FbF26c0B4956C");

fn salt() -> B256 {
    keccak256("Reprove")
}

/// The address that the registry has on every chain where it is deployed.
pub fn registry_address() -> Address {
    FACTORY.create2_from_code(salt(), &Registry::BYTECODE)
}

pub(super) fn deployment() -> Call {
    Call { to: FACTORY, data: [salt().as_slice(), &Registry::BYTECODE].concat().into() }
}

/// The recorder's own transactions need no signature, and are cheaper without.
pub(super) fn anchoring(registry: Address, signed: &SignedCommitment, sender: Address) -> Call {
    let signature = if sender == signed.commitment.recorder { Bytes::new() } else { signed.signature.clone() };
    let call = Registry::anchorCall { commitment: to_abi(&signed.commitment), signature };
    Call { to: registry, data: call.abi_encode().into() }
}

pub(super) fn to_abi(commitment: &Commitment) -> Registry::Commitment {
    Registry::Commitment {
        recorder: commitment.recorder,
        sequence: commitment.sequence.0,
        predecessor: commitment.predecessor.0,
        executionId: commitment.execution_id.0,
        inputDigest: commitment.input_digest.0,
        outputDigest: commitment.output_digest.0,
        contextDigest: commitment.context_digest.0,
        policyDigest: commitment.policy_digest.0,
    }
}

pub(super) fn decode_revert(data: &[u8]) -> Option<Revert> {
    use Registry::AnchorRegistryV2Errors as Error;
    let (name, arguments) = match Error::abi_decode(data).ok()? {
        Error::NotAuthorized(e) => ("NotAuthorized", format!("recorder {}, id {}", e.recorder, e.id)),
        Error::SequenceNotMonotonic(e) => ("SequenceNotMonotonic", format!("last {}, got {}", e.last, e.got)),
        Error::ExecutionAlreadyCommitted(e) => ("ExecutionAlreadyCommitted", e.executionId.to_string()),
        Error::ChainNotExtended(e) => ("ChainNotExtended", format!("expected {}, got {}", e.expected, e.got)),
    };
    Some(Revert { name, arguments })
}
