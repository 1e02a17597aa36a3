//! `reprove witness`.

use std::{net::SocketAddr, num::NonZeroU32, time::Duration};

use clap::Args;
use eyre::Result;
use reprove::{
    protocol::Address,
    results::WitnessResult,
    witness::{self, Client, WitnessOptions},
};

use super::{
    Invocation,
    options::{self, NodeUrl, Payer, duration},
};

/// Countersign recorders' heads, compare them with other witnesses and the chain, and prove any fork
///
/// The witness signs with the home's key, and keeps what it has seen in the home. It prints its address and URL.
#[derive(Args)]
#[command(after_help = "Example:
  reprove --home witness init --rpc-url https://node.example
  reprove --home witness witness --peer https://other-witness.example")]
pub(super) struct Witness {
    /// Where to listen. Port 0 takes a free one
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:8788")]
    listen: SocketAddr,

    /// Another witness to compare with
    #[arg(long = "peer", value_name = "URL")]
    peers: Vec<String>,

    /// Serve only this recorder [default: anyone]
    #[arg(long = "recorder", value_name = "ADDRESS", value_parser = options::address)]
    recorders: Vec<Address>,

    /// Where recorders publish, besides the home's stores. Comparing with a checkpoint takes its list
    #[arg(long = "store", value_name = "LOCATION")]
    stores: Vec<String>,

    /// The time between comparisons
    #[arg(long, value_name = "TIME", value_parser = duration, default_value = "10s")]
    interval: Duration,

    /// The requests that one client may make in a second, and twice as many in a burst
    #[arg(long, value_name = "N", default_value = "10")]
    rate: NonZeroU32,

    #[command(flatten)]
    node: NodeUrl,

    #[command(flatten)]
    payer: Payer,
}

impl Witness {
    pub(super) async fn run(self, invocation: &Invocation) -> Result<()> {
        let home = invocation.home()?.through(self.node.rpc_url).with_stores(&self.stores)?;
        if home.rpc_url().is_none() {
            tracing::warn!("with no node, it neither compares with the chain nor submits evidence; give --rpc-url");
        }
        if !self.listen.ip().is_loopback() && self.recorders.is_empty() {
            tracing::warn!("anyone who can reach this address can fill the book; --recorder limits that");
        }
        let mut options = WitnessOptions::default();
        options.recorders = self.recorders;
        options.requests_per_second = self.rate;
        options.peers = self.peers.iter().map(|url| Client::new(url)).collect::<Result<_, _>>()?;
        options.rpc_url = home.rpc_url().map(str::to_owned);
        options.payer = self.payer.key()?;
        options.stores = home.stores()?;
        options.compare_every = self.interval;
        let witness = witness::Witness::open(&home.path().join("witness.sqlite"), home.key()?, home.domain(), options)?;
        let listener = options::listen(self.listen).await?;
        let url = format!("http://{}", listener.local_addr()?);
        invocation.console.result(&WitnessResult::new(home.address(), url))?;
        match witness.serve(listener).await {}
    }
}
