//! The chain that a run anchors on, and who pays for it.

use std::time::Duration;

use eyre::{Result, bail};
use reprove::{
    key::{KEY_VARIABLE, Key},
    ledger::{Anvil, AnvilOptions, Ledger, LedgerError},
};
use reprove_analysis::results;
use serde_json::Value;

use super::{Network, Venue};

/// A run's connection to its chain, with the keys that record and pay there.
pub(super) struct ChainConnection {
    pub(super) ledger: Ledger,
    pub(super) url: String,
    /// A new recorder for each run, so that the recorder's history starts empty. A user's key only relays and pays.
    pub(super) recorder: Key,
    pub(super) payer: Key,
    pub(super) description: results::Chain,
    /// The anvil that the run started, if it started one.
    anvil: Option<Anvil>,
}

impl ChainConnection {
    pub(super) async fn open(venue: &Venue) -> Result<Self> {
        match venue {
            Venue::Local { block_time } => {
                let anvil = Anvil::start(AnvilOptions { block_time: *block_time, ..AnvilOptions::default() }).await?;
                let mut chain = Self::connect(anvil.url(), None, None).await?;
                chain.description.block_time_ms = block_time.map(|time| time.as_millis() as u64);
                chain.anvil = Some(anvil);
                Ok(chain)
            }
            Venue::Remote { url, chain_id, payer } => Self::connect(url, *chain_id, payer.clone()).await,
        }
    }

    /// Connects to a running node. With no `payer`, the recorder pays for itself, which only anvil can fund.
    async fn connect(url: &str, expected_id: Option<u64>, payer: Option<Key>) -> Result<Self> {
        let ledger = Ledger::connect(url).await?;
        let id = ledger.domain().chain_id;
        if let Some(expected) = expected_id.filter(|expected| *expected != id) {
            return Err(LedgerError::WrongChain { expected, found: id }.into());
        }

        // The chain is named by the node's client version, so an anvil with Sepolia's chain id is still "anvil".
        let client: String = ledger.node().request("web3_clientVersion", [(); 0]).await.unwrap_or_default();
        let is_anvil = client.starts_with("anvil");
        let info: Value = if is_anvil { ledger.node().request("anvil_nodeInfo", [(); 0]).await? } else { Value::Null };
        let description = results::Chain {
            name: if is_anvil { "anvil" } else { Network::name_of(id).unwrap_or("an EVM chain") }.to_owned(),
            id,
            client,
            hard_fork: info["hardFork"].as_str().map(str::to_lowercase),
            block_time_ms: None,
            registry: ledger.domain().registry.to_string(),
        };

        let recorder = Key::random();
        let payer = match payer {
            Some(payer) => payer,
            None if is_anvil && id == Anvil::CHAIN_ID => {
                ledger.node().fund(recorder.address()).await?;
                recorder.clone()
            }
            None => bail!("chain {id} needs a funded key: give --keystore, or set {KEY_VARIABLE}"),
        };
        Ok(Self { ledger, url: url.to_owned(), recorder, payer, description, anvil: None })
    }

    /// Whether the chain is an anvil that the run started, and that ends with the run.
    pub(super) fn is_temporary(&self) -> bool {
        self.anvil.is_some()
    }

    /// Returns once the chain's clock is past the Unix time `moment`. On anvil, moves the clock forward at once.
    pub(super) async fn wait_until_after(&self, moment: u64) -> Result<()> {
        let node = self.ledger.node();
        while let now = node.latest().await?.timestamp
            && now <= moment
        {
            if self.description.name == "anvil" {
                node.request::<_, Value>("evm_increaseTime", [moment + 1 - now]).await?;
                node.request::<_, Value>("evm_mine", [(); 0]).await?;
            } else {
                tokio::time::sleep(Duration::from_secs(2)).await;
            }
        }
        Ok(())
    }

    /// Checks that the payer can afford `transactions` anchors, unless the chain is the run's own anvil.
    pub(super) async fn check_cost(&self, transactions: usize) -> Result<()> {
        if !self.is_temporary() {
            let cost = self.ledger.check_cost(&self.payer, transactions as u64).await?;
            tracing::info!("{transactions} anchors paid by {}: {cost}", self.payer.address());
        }
        Ok(())
    }
}
