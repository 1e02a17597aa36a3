//! The flags that say which chain and stores to read.

use std::time::Duration;

use clap::{Args, builder::RangedU64ValueParser};
use eyre::{Result, bail};
use reprove::{
    Home,
    challenge::Challenger,
    ledger::Ledger,
    protocol::Address,
    store::{FetchLimits, Store},
};

use super::{
    Invocation,
    options::{self, HeadAge, NodeUrl},
};

pub(super) const NO_CHAIN: &str = "there is no home, so give the chain with --rpc-url";

#[derive(Args)]
#[command(next_help_heading = "Where to look")]
pub(super) struct Sources {
    #[command(flatten)]
    pub(super) node: NodeUrl,

    #[command(flatten)]
    head: HeadAge,

    /// The registry [default: its usual address]
    #[arg(long, value_name = "ADDRESS", value_parser = options::address)]
    registry: Option<Address>,

    /// Where to fetch artifacts, in order: a folder, s3://…, http(s)://…, ipfs+https://… or kubo+http://…
    /// [default: the home's]
    #[arg(long = "store", value_name = "LOCATION")]
    stores: Vec<String>,

    /// The recorder. A commitment by any other is invalid
    #[arg(long, value_name = "ADDRESS", value_parser = options::address)]
    pub(super) recorder: Option<Address>,

    /// The time that one store may take over one artifact
    #[arg(long, value_name = "TIME", value_parser = options::duration, default_value = "30s")]
    fetch_timeout: Duration,

    /// The largest artifact to fetch, in MiB
    #[arg(long, value_name = "MIB", default_value_t = 64, value_parser = RangedU64ValueParser::<u64>::new().range(1..=4096))]
    max_size: u64,
}

impl Sources {
    /// A challenger that reads the chain at one block, and the home if the home is for that chain. With `--rpc-url` there
    /// need be no home.
    pub(super) async fn challenger(&self, invocation: &Invocation) -> Result<(Challenger, Option<Home>)> {
        let (stores, home) = (self.stores()?, invocation.home_if_any()?);
        let (challenger, home) = self.challenger_on(self.ledger(home.as_ref()).await?, stores, home)?;
        Ok((challenger.pinned().await?, home))
    }

    /// As [`Self::challenger`], at no fixed block. Its transactions go through any home's journal.
    pub(super) async fn sender(&self, invocation: &Invocation) -> Result<Challenger> {
        let (stores, home) = (self.stores()?, invocation.home_if_any()?);
        let ledger = home.iter().fold(self.ledger(home.as_ref()).await?, |ledger, home| home.journalling(ledger));
        Ok(self.challenger_on(ledger, stores, home)?.0)
    }

    /// Fails if the chain that is asked about `recorder` is the private one of `home`, which is another party's.
    pub(super) fn check_is_shared(&self, home: Option<&Home>, recorder: Address) -> Result<()> {
        if home.is_some_and(|home| self.reads_the_private_chain_of(home) && home.address() != recorder) {
            bail!(
                "this home has a private chain of its own, which cannot have the commitments of {recorder}; give that \
                 recorder's chain with --rpc-url"
            );
        }
        Ok(())
    }

    pub(super) fn reads_the_private_chain_of(&self, home: &Home) -> bool {
        home.is_local() && self.node.rpc_url.is_none()
    }

    async fn ledger(&self, home: Option<&Home>) -> Result<Ledger> {
        match (&self.node.rpc_url, home) {
            (Some(url), _) => Ok(Ledger::connect(url).await?),
            (None, Some(home)) => Ok(home.ledger().await?),
            (None, None) => bail!(NO_CHAIN),
        }
    }

    pub(super) fn stores(&self) -> Result<Vec<Store>> {
        Ok(self.stores.iter().map(|location| Store::open(location)).collect::<Result<_, _>>()?)
    }

    /// As [`Self::challenger`], on `ledger` and at no fixed block. Without `stores` the challenger gets the home's.
    pub(super) fn challenger_on(
        &self,
        mut ledger: Ledger,
        stores: Vec<Store>,
        home: Option<Home>,
    ) -> Result<(Challenger, Option<Home>)> {
        let home = home.filter(|home| home.domain().chain_id == ledger.domain().chain_id);
        let registry =
            self.registry.or(home.as_ref().map(|home| home.domain().registry)).unwrap_or(ledger.domain().registry);
        let stores = match &home {
            Some(home) if stores.is_empty() => home.stores()?,
            _ => stores,
        };

        ledger.max_head_age = self.head.max_head_age;
        let mut challenger = Challenger::new(ledger.at(registry), stores);
        challenger.limits = FetchLimits { deadline: self.fetch_timeout, max_bytes: self.max_size << 20 };
        challenger.required.recorder = self.recorder;
        challenger.likely_recorder = home.as_ref().map(Home::address);
        Ok((challenger, home))
    }
}
