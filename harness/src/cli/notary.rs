//! `reprove notary`.

use std::{net::SocketAddr, num::NonZeroU32};

use clap::{Args, builder::RangedU64ValueParser};
use eyre::Result;
use reprove::{
    proxy::{self, NotaryOptions},
    results::NotaryResult,
};

use super::{Invocation, options};

/// Pass model calls on to one API, and sign a receipt for each reply
///
/// The notary is for a provider that signs nothing. Run it where the customer trusts it, and give its URL to the recorder's
/// `reprove proxy --receipts`. It signs with the home's key, and prints its address and URL. It sees prompts, answers and API
/// keys, and keeps none of them. Under a ticket it signs one reply only.
#[derive(Args)]
#[command(after_help = "Example:
  reprove --home notary init --chain-id 1
  reprove --home notary notary --upstream https://api.openai.com")]
pub(super) struct Notary {
    /// The API to pass calls on to. Each receipt shows its origin and path
    #[arg(long, value_name = "URL")]
    upstream: String,

    /// Where to listen. Port 0 takes a free one
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:8789")]
    listen: SocketAddr,

    /// The requests that one client may make in a second, and twice as many in a burst. A call and its receipt are two
    #[arg(long, value_name = "N", default_value_t = NotaryOptions::default().requests_per_second)]
    rate: NonZeroU32,

    /// The largest request, in MiB
    #[arg(long, value_name = "MIB", default_value_t = NotaryOptions::default().most_request_bytes >> 20)]
    #[arg(value_parser = RangedU64ValueParser::<usize>::new().range(1..=64))]
    max_size: usize,
}

impl Notary {
    pub(super) async fn run(self, invocation: &Invocation) -> Result<()> {
        let home = invocation.home()?;
        let mut options = NotaryOptions::default();
        options.requests_per_second = self.rate;
        options.most_request_bytes = self.max_size << 20;
        let notary = proxy::Notary::open(&home.path().join("notary.sqlite"), home.key()?, &self.upstream, options)?;
        let listener = options::listen(self.listen).await?;
        if !self.listen.ip().is_loopback() {
            tracing::warn!(
                "the notary speaks plain HTTP, and calls carry API keys; put a server with TLS in front of it"
            );
        }
        let url = format!("http://{}", listener.local_addr()?);
        invocation.console.result(&NotaryResult::new(home.address(), url, notary.origin()))?;
        match notary.serve(listener).await {}
    }
}
