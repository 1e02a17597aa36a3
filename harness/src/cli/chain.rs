//! `reprove chain`.

use std::net::{Ipv4Addr, SocketAddr};

use clap::Args;
use eyre::{Result, WrapErr};
use reprove::{ledger::SharedChain, results::ChainResult};

use super::Invocation;

/// Run a chain on this machine, for several homes to try things out on
///
/// It has the contracts, and gives each account the funds that it needs. It runs until you stop it, and then forgets
/// everything, so start with new homes each time.
#[derive(Args)]
#[command(after_help = "Example:
  reprove chain &
  reprove --home alice init --rpc-url http://127.0.0.1:8545 --store shared")]
pub(super) struct Chain {
    /// The port on 127.0.0.1. Port 0 takes a free one
    #[arg(long, value_name = "N", default_value_t = 8545)]
    port: u16,
}

impl Chain {
    pub(super) async fn run(self, invocation: &Invocation) -> Result<()> {
        let address = SocketAddr::from((Ipv4Addr::LOCALHOST, self.port));
        std::net::TcpListener::bind(address)
            .wrap_err_with(|| format!("cannot listen on {address} (choose another --port)"))?;
        let chain = SharedChain::start(self.port).await?;
        invocation.console.result(&ChainResult::of(&chain))?;
        std::future::pending().await
    }
}
