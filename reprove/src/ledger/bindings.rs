//! The contracts' ABI and bytecode, and the addresses that follow from the bytecode.

use std::sync::LazyLock;

use alloy::{
    primitives::{Address, B256, Bytes, address, hex, keccak256},
    sol_types::SolValue,
};
use reprove_protocol::CaseId;

pub(super) use self::generated::{
    Adjudicator, AnchorRegistryV2 as Registry, CheckpointRegistry as Checkpoints, Disputes, Escrow, Evaluators,
};

#[allow(unreachable_pub, reason = "the macro makes every item public")]
mod generated {
    alloy::sol!(AnchorRegistryV2, "contracts/AnchorRegistryV2.json");
    alloy::sol!(CheckpointRegistry, "contracts/CheckpointRegistry.json");
    alloy::sol!(Disputes, "contracts/Disputes.json");
    alloy::sol!(Adjudicator, "contracts/Adjudicator.json");
    alloy::sol!(Evaluators, "contracts/Evaluators.json");
    alloy::sol! {
        /// The provider's call of an ERC-8183 escrow.
        interface Escrow {
            function submit(uint256 jobId, bytes32 deliverable, bytes optParams) external;
        }
    }
}

/// The deterministic deployment proxy, which creates the contracts. Its calldata is a salt and init code.
pub const FACTORY: Address = address!("0x4e59b44847b379578588920cA78FbF26c0B4956C");

static USUAL: LazyLock<Contracts> = LazyLock::new(|| Contracts::derive(address_of(&Registry::BYTECODE)));

fn salt() -> B256 {
    keccak256("Reprove")
}

fn address_of(init_code: &[u8]) -> Address {
    FACTORY.create2_from_code(salt(), init_code)
}

/// The addresses of the contracts. The default is their usual addresses, which are the same on every chain.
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
    /// The address of `Adjudicator`, which is derived likewise. Only a chain with cases needs it.
    pub adjudicator: Address,
    /// The address of `Evaluators`, which goes with `Adjudicator`.
    pub evaluators: Address,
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
        let [disputes, adjudicator] =
            [&Disputes::BYTECODE, &Adjudicator::BYTECODE].map(|code| address_of(&reading(code, registry, checkpoints)));
        Self { registry, checkpoints, disputes, adjudicator, evaluators: address_of(&evaluators_code(adjudicator)) }
    }

    /// The address of the ERC-8183 evaluator of `case`: a clone (ERC-1167) of the contract that `Evaluators` created first.
    pub fn evaluator_of(&self, case: CaseId) -> Address {
        let (before, after) =
            (hex!("3d602d80600a3d3981f3363d3d373d3d3d363d73"), hex!("5af43d82803e903d91602b57fd5bf3"));
        self.evaluators.create2_from_code(case.0, [&before[..], &self.evaluators.create(1)[..], &after].concat())
    }

    /// The three contracts that every chain needs.
    pub(super) fn deployments(&self) -> Vec<Deployment> {
        vec![
            deployment(self.registry, &Registry::BYTECODE),
            deployment(self.checkpoints, &Checkpoints::BYTECODE),
            deployment(self.disputes, &reading(&Disputes::BYTECODE, self.registry, self.checkpoints)),
        ]
    }

    /// The two that cases need besides.
    pub(super) fn deployments_for_cases(&self) -> Vec<Deployment> {
        vec![
            deployment(self.adjudicator, &reading(&Adjudicator::BYTECODE, self.registry, self.checkpoints)),
            deployment(self.evaluators, &evaluators_code(self.adjudicator)),
        ]
    }
}

/// A contract's address, with the factory's calldata that deploys the contract there. The calldata is `None` if this
/// program's bytecode would land at another address.
pub(super) type Deployment = (Address, Option<Bytes>);

fn deployment(address: Address, code: &[u8]) -> Deployment {
    (address, (address_of(code) == address).then(|| [&salt()[..], code].concat().into()))
}

/// The init code of a contract that reads the two registries.
fn reading(bytecode: &[u8], registry: Address, checkpoints: Address) -> Vec<u8> {
    [bytecode, &(registry, checkpoints).abi_encode()].concat()
}

fn evaluators_code(adjudicator: Address) -> Vec<u8> {
    [&Evaluators::BYTECODE[..], &adjudicator.abi_encode()].concat()
}
