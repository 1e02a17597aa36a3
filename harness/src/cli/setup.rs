//! `reprove init` and `reprove deploy`.

use std::{path::PathBuf, time::Duration};

use clap::Args;
use eyre::{Result, bail, ensure};
use reprove::{
    Home, Setup,
    home::HomeError,
    key::{KEY_VARIABLE, Key},
    ledger::Ledger,
    protocol::AnchorMode,
    results::{DeployResult, InitResult},
    seal::{Identity, Recipient},
};

use super::{
    Invocation,
    options::{NodeUrl, Payer, duration, one_of},
};
use reprove_experiments::Network;

/// Make a home and a key
///
/// With no node and no chain id, the home gets a local chain of its own, which is for trying things out.
#[derive(Args)]
#[command(after_help = "Examples:
  reprove init
  reprove init --rpc-url https://node.example --store s3://bucket/artifacts --mode checkpoint
  reprove init --seal --reader age1… --rpc-url https://node.example --store s3://bucket/artifacts
  reprove init --network sepolia    (needs no connection)")]
pub(super) struct Init {
    #[command(flatten)]
    node: NodeUrl,

    /// The chain's id. With this flag, no node is needed
    #[arg(long, value_name = "N")]
    chain_id: Option<u64>,

    /// The chain, by its name in place of its id
    #[arg(long, value_name = "NAME", conflicts_with = "chain_id")]
    network: Option<Network>,

    /// Where to publish artifacts: a folder, s3://…, http(s)://… or kubo+http://… [default: a folder in the home]
    #[arg(long = "store", value_name = "LOCATION")]
    stores: Vec<String>,

    /// How to anchor: full (the paper's record), batch (the same guarantees for a sixth of the gas) or checkpoint (one
    /// root for any number, with uniqueness left to audit)
    #[arg(long, value_name = "MODE", default_value_t, value_parser = one_of::<AnchorMode>(&["full", "batch", "checkpoint"]))]
    mode: AnchorMode,

    /// A witness to collect countersignatures from
    #[arg(long = "witness-url", value_name = "URL")]
    witnesses: Vec<String>,

    /// Accept no ticket that leaves less time to answer a demand. Set it above your longest contact gap
    #[arg(long, value_name = "TIME", value_parser = duration, default_value = "1h")]
    min_response_window: Duration,

    /// A keystore to use [default: the key in REPROVE_PRIVATE_KEY, or else a new one]
    #[arg(long, value_name = "FILE")]
    keystore: Option<PathBuf>,

    /// Encrypt every stage, so that the stores, the witnesses and the chain learn only sizes and times
    #[arg(long)]
    seal: bool,

    /// A party that may open the sealed stages, by its age recipient. Repeat it to name several
    #[arg(long = "reader", value_name = "AGE-RECIPIENT", requires = "seal")]
    readers: Vec<Recipient>,

    /// The age identity with which the home opens its own stages, as from a backup [default: a new one]
    #[arg(long, value_name = "FILE", requires = "seal")]
    identity: Option<PathBuf>,
}

impl Init {
    pub(super) async fn run(self, invocation: &Invocation) -> Result<()> {
        let rpc_url = self.node.rpc_url.or_else(|| std::env::var(self.network?.url_variable()).ok());
        let chain_id = self.chain_id.or(self.network.map(Network::chain_id));
        let has_a_private_store = self.stores.is_empty();
        let mut setup = Setup::default();
        setup.rpc_url = rpc_url;
        setup.chain_id = chain_id;
        setup.stores = self.stores;
        setup.keystore = self.keystore;
        setup.mode = self.mode;
        setup.witnesses = self.witnesses;
        setup.min_response_window = Some(self.min_response_window);
        setup.seal = self.seal;
        setup.readers = self.readers;
        if let Some(path) = &self.identity {
            let mut identities = Identity::read_all(path)?;
            ensure!(
                identities.len() == 1,
                "{} has {} identities, and a home has one",
                path.display(),
                identities.len()
            );
            setup.identity = identities.pop();
        }
        let home = Home::init(&invocation.home_path()?, setup).await?;
        let result = InitResult::of(&home)?;
        invocation.console.result(&result)?;
        if result.is_sealed {
            tracing::info!(
                "Back up these files, and keep the copies secret: {}. If identity.txt is lost with the journal, this \
                 home can never open its stages again.",
                result.back_up.join(", ")
            );
        }
        if !home.is_local() {
            say_what_is_missing(&home, has_a_private_store).await;
        }
        Ok(())
    }
}

/// Tells the user what a new home on a shared chain still needs before others can check its records.
async fn say_what_is_missing(home: &Home, has_a_private_store: bool) {
    let look = async {
        let ledger = home.ledger().await.ok()?;
        Some((ledger.is_deployed().await.ok()?, ledger.gives_funds().await.ok()?))
    };
    // A home can be made offline, so a node that does not answer is not waited for.
    let seen = tokio::time::timeout(Duration::from_secs(3), look).await.ok().flatten();
    let (is_deployed, gives_funds) = seen.unwrap_or((true, false));
    if !gives_funds {
        tracing::info!("Anchoring costs gas: fund {}, or sync with another account as the payer.", home.address());
    }
    if !is_deployed {
        tracing::info!(
            "This chain does not have Reprove's contracts yet. Once the account has funds, run `reprove deploy`."
        );
    }
    if has_a_private_store {
        tracing::info!(
            "The store is a folder inside the home, which others cannot read. For them to check your records, add a store \
             that they can reach to `stores` in {}.",
            home.path().join("config.toml").display()
        );
    }
}

/// Deploy each of the contracts that the chain does not have
#[derive(Args)]
#[command(after_help = "Examples:
  reprove deploy
  REPROVE_PRIVATE_KEY=0x… reprove deploy --rpc-url https://node.example    (needs no home)")]
pub(super) struct Deploy {
    /// Also deploy the two contracts that only `adjudicate` needs
    #[arg(long)]
    adjudicator: bool,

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
        let mut receipts = Vec::new();
        ensure!(
            !self.adjudicator || !home.as_ref().is_some_and(Home::is_local),
            "this home's chain is private to it, and a case needs a chain that its parties share; give --rpc-url"
        );
        if self.adjudicator || !ledger.is_deployed().await? {
            let payer = match (self.payer.key()?, home, Key::from_env(KEY_VARIABLE)?) {
                (Some(payer), ..) | (None, None, Some(payer)) => payer,
                (None, Some(home), _) => home.key()?,
                (None, None, None) => bail!("deploying needs a funded key: give --payer, or set {KEY_VARIABLE}"),
            };
            receipts =
                if self.adjudicator { ledger.deploy_adjudicator(&payer).await? } else { ledger.deploy(&payer).await? };
        }
        let result = DeployResult::new(ledger.domain(), &receipts);
        invocation.console.result(&if self.adjudicator { result.with_adjudicator() } else { result })
    }
}
