//! The contracts' ABI and bytecode, and the addresses that follow from that.

use std::sync::LazyLock;

use alloy::{
    primitives::{Address, B256, Bytes, address, keccak256},
    sol_types::SolValue,
};

pub(super) use self::generated::{AnchorRegistryV2 as Registry, CheckpointRegistry as Checkpoints, Disputes};

#[allow(unreachable_pub, reason = "the macro makes every item public")]
mod generated {
    alloy::sol!(AnchorRegistryV2, "contracts/AnchorRegistryV2.json");
    alloy::sol!(CheckpointRegistry, "contracts/CheckpointRegistry.json");
    alloy::sol!(Disputes, "contracts/Disputes.json");
}

/// The deterministic deployment proxy: its calldata is a salt and init code.
pub(super) const FACTORY: Address = address!("0x4e59b44847b379578588920cA78FbF26c0B4956C");

static USUAL: LazyLock<Contracts> = LazyLock::new(|| Contracts::derive(address_of(&Registry::BYTECODE)));

fn salt() -> B256 {
    keccak256("Reprove")
}

fn address_of(init_code: &[u8]) -> Address {
    FACTORY.create2_from_code(salt(), init_code)
}

/// Where the three contracts are. The default is where they are on every chain.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Contracts {
    /// `AnchorRegistryV2`.
    pub registry: Address,
    /// `CheckpointRegistry`.
    pub checkpoints: Address,
    /// `Disputes`. Its address follows from the other two, so one that reads an impostor is somewhere else.
    pub disputes: Address,
}

impl Default for Contracts {
    fn default() -> Self {
        *USUAL
    }
}

impl Contracts {
    /// The contracts that go with `registry`.
    pub fn of(registry: Address) -> Self {
        if registry == USUAL.registry { *USUAL } else { Self::derive(registry) }
    }

    fn derive(registry: Address) -> Self {
        let checkpoints = address_of(&Checkpoints::BYTECODE);
        Self { registry, checkpoints, disputes: address_of(&disputes_code(registry, checkpoints)) }
    }

    /// Each one's address, with the factory's calldata that deploys it if it is one that this program can deploy.
    pub(super) fn deployments(&self) -> [(Address, Option<Bytes>); 3] {
        let codes = [
            (self.registry, Registry::BYTECODE.to_vec()),
            (self.checkpoints, Checkpoints::BYTECODE.to_vec()),
            (self.disputes, disputes_code(self.registry, self.checkpoints)),
        ];
        codes.map(|(address, code)| {
            (address, (address_of(&code) == address).then(|| [&salt()[..], &code].concat().into()))
        })
    }
}

fn disputes_code(registry: Address, checkpoints: Address) -> Vec<u8> {
    [&Disputes::BYTECODE[..], &(registry, checkpoints).abi_encode()].concat()
}
