//! The chain and registry for which a commitment is valid.

use std::fmt;

use alloy_primitives::Address;
use serde::{Deserialize, Serialize};

/// The one registry on the one chain for which a commitment is made.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Domain {
    /// The chain's EIP-155 id.
    pub chain_id: u64,
    /// The address of `AnchorRegistryV2`, however the commitment is anchored.
    pub registry: Address,
}

impl fmt::Display for Domain {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "registry {} on chain {}", self.registry, self.chain_id)
    }
}
