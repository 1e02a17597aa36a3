//! The protocol's 32-byte names, one type for each so that they cannot be mixed up.

use std::{fmt, str::FromStr};

use alloy_primitives::{Address, B256, keccak256};
use alloy_sol_types::SolValue;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use sha2::{Digest as _, Sha256};

/// Text that is not 32 bytes of hexadecimal.
#[derive(Debug, thiserror::Error)]
#[error("expected 64 hexadecimal digits, with or without 0x")]
pub struct ParseHashError;

macro_rules! hash_type {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, JsonSchema)]
        #[serde(transparent)]
        pub struct $name(pub B256);

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                write!(f, "{}", self.0)
            }
        }

        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                fmt::Display::fmt(self, f)
            }
        }

        impl FromStr for $name {
            type Err = ParseHashError;

            fn from_str(text: &str) -> Result<Self, Self::Err> {
                text.parse().map(Self).map_err(|_| ParseHashError)
            }
        }
    };
}

hash_type! {
    /// The SHA-256 of an artifact's exact bytes.
    Digest
}

hash_type! {
    /// Names one instance of a workflow.
    WorkflowId
}

hash_type! {
    /// Names one stage of one workflow instance on one input. A recorder commits to each at most once.
    ExecutionId
}

hash_type! {
    /// A commitment's EIP-712 hash. The default, zero, is the predecessor of a recorder's first commitment.
    CommitmentId
}

hash_type! {
    /// Names a dispatcher's demand for a commitment or for one of its artifacts.
    DemandId
}

hash_type! {
    /// Names a case: the EIP-712 hash of its terms.
    CaseId
}

impl Digest {
    /// Hashes an artifact.
    pub fn of(bytes: &[u8]) -> Self {
        Self(B256::new(Sha256::digest(bytes).into()))
    }

    /// The digest as `sha256sum` prints it.
    pub fn hex(&self) -> String {
        format!("{:x}", self.0)
    }
}

impl WorkflowId {
    /// The id of the instance called `name`.
    pub fn named(name: &str) -> Self {
        Self(keccak256(name))
    }

    /// The id under which the instance `name` runs a stage again on the same input. `repeat` counts the earlier runs,
    /// so 0 gives [`Self::named`]. No UTF-8 has the byte 0xfe, so no name gives the id of a repeat.
    pub fn repeated(name: &str, repeat: u32) -> Self {
        match repeat {
            0 => Self::named(name),
            _ => Self(keccak256([&[0xfe], Self::named(name).0.as_slice(), &repeat.to_be_bytes()].concat())),
        }
    }

    /// The id of one attempt at the instance `name` under a dispatcher's tickets. No UTF-8 has the byte 0xff, so no
    /// name gives this id to a run without a ticket.
    pub fn dispatched(dispatcher: Address, name: &str, attempt: u32) -> Self {
        Self(keccak256(
            [&[0xff], dispatcher.as_slice(), Self::named(name).0.as_slice(), &attempt.to_be_bytes()].concat(),
        ))
    }
}

impl ExecutionId {
    /// `keccak256(abi.encode(workflow, stage, input))`.
    pub fn new(workflow: WorkflowId, stage: u32, input: Digest) -> Self {
        Self(keccak256((workflow.0, stage, input.0).abi_encode()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_digest_is_what_sha256sum_prints() {
        let printed = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad";
        assert_eq!(Digest::of(b"abc").hex(), printed);
        assert_eq!(printed.parse::<Digest>().unwrap(), Digest::of(b"abc"));
        assert!(printed[1..].parse::<Digest>().is_err());
    }
}
