//! The contracts' ABI and bytecode, and the addresses that follow from the bytecode.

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

/// The addresses of the three contracts. The default is their usual addresses, which are the same on every chain.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Contracts {
    /// The address of `AnchorRegistryV2`.
    pub registry: Address,
    /// The address of `CheckpointRegistry`.
    pub checkpoints: Address,
    /// The address of `Disputes`. It is derived from the other two addresses, so a `Disputes` that reads an impostor
    /// registry has a different address.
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

    /// Each contract's address, with the factory's calldata that deploys the contract there. The calldata is `None` if
    /// this program's bytecode would land at another address.
    pub(super) fn deployments(&self) -> [(Address, Option<Bytes>); 3] {
        let codes = [
            (self.registry, Registry::BYTECODE.to_vec()),
            (self.checkpoints, Checkpoints::BYTECODE.to_vec()),
            (self.disputes, disputes_code(self.registry, self.checkpoints)),
        ];
        codes.map(|(address, code)| {
            let lands_there = address_of(&code) == address;
            (address, lands_there.then(|| [&salt()[..], &code].concat().into()))
        })
    }
}

fn disputes_code(registry: Address, checkpoints: Address) -> Vec<u8> {
    [&Disputes::BYTECODE[..], &(registry, checkpoints).abi_encode()].concat()
}
