//! What a chain needs before the contracts can be deployed on it: Cancun's opcodes, and the CREATE2 proxy.

use std::time::{Duration, Instant};

use alloy::primitives::{Address, Bytes, TxHash, U256, address, bytes};
use serde_json::{Value, json};

use super::{Ledger, LedgerError, bindings::FACTORY};

/// The account that deploys the proxy. Nobody has its key: it is whichever account the made-up signature recovers to.
pub(super) const KEYLESS_DEPLOYER: Address = address!("0x3fab184622dc19b6109349b94811493bf2a45362");
/// The cost of the proxy's deployment, in wei: 100 gwei for each of 100,000 gas.
const KEYLESS_COST: u64 = 10_u64.pow(16);
/// The transaction that deploys the proxy, signed for no chain in particular.
const KEYLESS_TRANSACTION: Bytes = bytes!(
    "f8a58085174876e800830186a08080b853604580600e600039806000f350fe7fffffffffffffffffffffffffffffffffffffffffffffffffff"
    "ffffffffffffe03601600081602082378035828234f58015156039578182fd5b8082525050506014600cf31ba0222222222222222222222222"
    "2222222222222222222222222222222222222222a02222222222222222222222222222222222222222222222222222222222222222"
);
/// Where the proxy's own code is in [`KEYLESS_TRANSACTION`].
const PROXY_CODE: std::ops::Range<usize> = 31..100;
const MINING_DEADLINE: Duration = Duration::from_secs(300);

/// Creation code that returns one byte, with opcodes that every chain has.
const PLAIN_PROBE: Bytes = bytes!("60016000f3");
/// Creation code that returns one byte after running `PUSH0` and `MCOPY`, which the contracts use.
const CANCUN_PROBE: Bytes = bytes!("5f5f5f5e60016000f3");

impl Ledger {
    /// Checks that the chain has Cancun's opcodes. An older chain would take the deployment, and the contracts would
    /// only fail once they are used.
    pub(super) async fn check_hard_fork(&self, from: Address) -> Result<(), LedgerError> {
        let runs = async |code: Bytes| match self.read::<Bytes>("eth_call", json!({"from": from, "data": code})).await {
            Err(LedgerError::Refused { .. }) => Ok(false),
            returned => returned.map(|returned| returned.len() == 1),
        };
        // A node that runs neither probe says nothing of its opcodes.
        if !runs(CANCUN_PROBE).await? && runs(PLAIN_PROBE).await? && !runs(CANCUN_PROBE).await? {
            return Err(LedgerError::BeforeCancun(self.domain.chain_id));
        }
        Ok(())
    }

    /// Installs the CREATE2 proxy if the chain lacks it.
    ///
    /// The keyless account is never funded here. Many nodes refuse a transaction without a chain id, and the coins
    /// would then be lost for good.
    pub(super) async fn install_factory(&self) -> Result<(), LedgerError> {
        if self.has_code(FACTORY).await? {
            return Ok(());
        }
        if self.is_for_development() {
            for method in ["hardhat_setCode", "anvil_setCode"] {
                if self.node.request::<_, Value>(method, (FACTORY, KEYLESS_TRANSACTION.slice(PROXY_CODE))).await.is_ok()
                {
                    return Ok(());
                }
            }
        }
        if self.balance(KEYLESS_DEPLOYER).await? < U256::from(KEYLESS_COST) {
            return Err(LedgerError::NoFactory(self.domain.chain_id));
        }
        let hash: TxHash = match self.node.request("eth_sendRawTransaction", (KEYLESS_TRANSACTION,)).await {
            Err(LedgerError::Refused { message, .. }) => {
                return Err(self.node.refused(format!(
                    "it does not take the deployment of the CREATE2 proxy, which has no chain id and offers 100 gwei \
                     ({message}); deploy once through a node that allows unprotected transactions"
                )));
            }
            sent => sent?,
        };
        let started = Instant::now();
        for pause in self.node.pauses().take_while(|_| started.elapsed() < MINING_DEADLINE) {
            tokio::time::sleep(pause).await;
            if self.has_code(FACTORY).await? {
                return Ok(());
            }
        }
        Err(LedgerError::NotMined(hash))
    }
}
