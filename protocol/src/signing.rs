//! EIP-712: everything that is signed, and the one form of signature that the contracts accept.

use alloy_primitives::{Address, B256, Signature, U256};
use alloy_sol_types::{Eip712Domain, SolStruct};

#[allow(unreachable_pub, reason = "the macro makes every item public")]
pub(crate) mod typed {
    alloy_sol_types::sol! {
        struct Commitment {
            address recorder;
            uint48 sequence;
            bytes32 predecessor;
            bytes32 executionId;
            bytes32 inputDigest;
            bytes32 outputDigest;
            bytes32 contextDigest;
            bytes32 policyDigest;
        }

        struct Checkpoint {
            address recorder;
            uint48 sequence;
            bytes32 previous;
            bytes32 root;
            bytes32 list;
        }

        struct Ticket {
            address dispatcher;
            address recorder;
            address registry;
            bytes32 workflow;
            uint32 stage;
            uint32 attempt;
            bytes32 inputDigest;
            bytes32 policyDigest;
            uint48 deadline;
            uint32 retention;
            uint32 responseWindow;
            bool artifactDemands;
        }

        struct Acceptance {
            bytes32 ticket;
        }

        struct Terms {
            address dispatcher;
            address recorder;
            bytes32 brief;
            address[] validators;
            uint8 quorum;
            uint32 sampleSize;
            uint32 alphaMillionths;
            uint48 deliverBy;
            uint32 contestWindow;
            uint32 commitWindow;
            uint32 revealWindow;
            bytes32 secretHash;
            bool acceptsInconclusive;
        }

        struct Delivery {
            bytes32 id;
            uint48 firstSequence;
            bytes32 last;
            bytes32 salt;
        }

        struct Countersignature {
            address recorder;
            uint48 sequence;
            bytes32 id;
        }
    }
}

/// The EIP-712 hash of `message`. A signature of the hash is valid only at `contract` on the chain `chain_id`.
pub(crate) fn hash(message: &impl SolStruct, chain_id: u64, contract: Address) -> B256 {
    let name = Some("Reprove".into());
    let version = Some("1".into());
    message.eip712_signing_hash(&Eip712Domain::new(name, version, Some(U256::from(chain_id)), Some(contract), None))
}

/// Whether a contract would take `signature` as `signer`'s: 65 bytes, low `s`, and `v` of 27 or 28.
pub(crate) fn is_by(signer: Address, hash: B256, signature: &[u8]) -> bool {
    let Ok(parsed) = Signature::from_raw(signature) else { return false };
    parsed.normalized_s().as_bytes()[..] == *signature
        && parsed.recover_address_from_prehash(&hash).is_ok_and(|recovered| recovered == signer)
}
