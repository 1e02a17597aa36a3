//! `reprove init` and `reprove deploy`.

use std::path::PathBuf;

use clap::Args;
use eyre::{Result, bail};
use harness::{
    Home, Setup,
    home::HomeError,
    key::{KEY_VARIABLE, Key},
    ledger::Ledger,
};
use serde_json::json;

use super::{
    Invocation, inspect,
    options::{NodeUrl, Payer},
};
use crate::experiment::Network;

/// Make a home and a key
///
/// With no node and no chain id, the home gets a local chain of its own, which is for trying things out.
#[derive(Args)]
#[command(after_help = "Examples:
  reprove init
  reprove init --rpc-url https://node.example --store s3://bucket/artifacts
  reprove init --network sepolia    (needs no connection)")]
pub(super) struct Init {
    #[command(flatten)]
    node: NodeUrl,

    /// The chain's id. With it, no node is needed
    #[arg(long, value_name = "N")]
    chain_id: Option<u64>,

    /// The same, by name
    #[arg(long, value_name = "NAME", conflicts_with = "chain_id")]
    network: Option<Network>,

    /// Where to publish artifacts: a folder, s3://…, http(s)://… or kubo+http://… [default: a folder in the home]
    #[arg(long = "store", value_name = "LOCATION")]
    stores: Vec<String>,

    /// A keystore to use [default: the key in REPROVE_PRIVATE_KEY, or else a new one]
    #[arg(long, value_name = "FILE")]
    keystore: Option<PathBuf>,
}

impl Init {
    pub(super) async fn run(self, invocation: &Invocation) -> Result<()> {
        let rpc_url = self.node.rpc_url.or_else(|| std::env::var(self.network?.url_variable()).ok());
        let chain_id = self.chain_id.or(self.network.map(Network::chain_id));
        let home = Home::init(
            &invocation.home_path()?,
            Setup { rpc_url, chain_id, stores: self.stores, keystore: self.keystore },
        )
        .await?;
        let (json, text) = inspect::describe(&home)?;
        invocation.console.result(&json, text)?;
        if !home.is_local() {
            tracing::info!("Anchoring costs gas: fund {}, or sync with another account as the payer.", home.address());
        }
        Ok(())
    }
}

/// Deploy the registry if the chain does not have it
#[derive(Args)]
#[command(after_help = "Examples:
  reprove deploy
  REPROVE_PRIVATE_KEY=0x… reprove deploy --rpc-url https://node.example    (needs no home)")]
pub(super) struct Deploy {
    #[command(flatten)]
    node: NodeUrl,

    #[command(flatten)]
    payer: Payer,
}

impl Deploy {
    pub(super) async fn run(self, invocation: &Invocation) -> Result<()> {
        let (ledger, home) = match (Home::open(&invocation.home_path()?), self.node.rpc_url) {
            (Err(HomeError::Absent(_)), Some(url)) => (Ledger::connect(&url).await?, None),
            (home, url) => {
                let home = home?.through(url);
                (home.ledger().await?, Some(home))
            }
        };
        let mut receipt = None;
        if !ledger.is_deployed().await? {
            let payer = match (self.payer.key()?, home, Key::from_env(KEY_VARIABLE)?) {
                (Some(payer), ..) | (None, None, Some(payer)) => payer,
                (None, Some(home), _) => home.key()?,
                (None, None, None) => bail!("deploying needs a funded key: give --payer, or set {KEY_VARIABLE}"),
            };
            receipt = ledger.deploy(&payer).await?;
        }
        let (domain, tx_hash) = (ledger.domain(), receipt.map(|receipt| receipt.transaction_hash));
        let text = tx_hash.map_or_else(
            || format!("The {domain} is deployed already"),
            |hash| format!("Deployed the {domain} in {hash}"),
        );
        let json = json!({"chain_id": domain.chain_id, "registry": domain.registry, "deployed": tx_hash.is_some(), "tx_hash": tx_hash});
        invocation.console.result(&json, text)
    }
}
