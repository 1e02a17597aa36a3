//! `reprove sync`.

use std::time::Duration;

use alloy::primitives::utils::parse_units;
use clap::Args;
use eyre::Result;
use reprove::{
    home::{SyncRequest, Synced},
    journal::Progress,
    results::SyncResult,
    seal::Recipient,
    sync::SyncOptions,
};

use super::{
    Invocation,
    options::{HeadAge, NodeUrl, Payer, duration},
};

/// Publish and anchor what is queued, collect countersignatures, and answer demands
///
/// A sync can be stopped at any moment and run again. A journal that is missing is rebuilt from the chain and the stores.
#[derive(Args)]
#[command(after_help = "Examples:
  reprove sync
  reprove sync --reader age1…
  reprove sync --watch --interval 10m --payer relayer.json")]
pub(super) struct Sync {
    /// Keep going, through gaps of any length
    #[arg(long)]
    watch: bool,

    /// With --watch, gather new stages for this long between anchorings. Fuller batches and checkpoints cost less
    #[arg(long, value_name = "TIME", value_parser = duration, requires = "watch")]
    interval: Option<Duration>,

    /// Wait until the blocks are final, and not only mined
    #[arg(long, conflicts_with = "watch")]
    finalize: bool,

    #[command(flatten)]
    node: NodeUrl,

    #[command(flatten)]
    head: HeadAge,

    #[command(flatten)]
    payer: Payer,

    /// Publish here too, besides the home's stores
    #[arg(long = "store", value_name = "LOCATION")]
    stores: Vec<String>,

    /// Collect countersignatures here too, besides the home's witnesses
    #[arg(long = "witness-url", value_name = "URL")]
    witnesses: Vec<String>,

    /// From now on, let this party open a sealed home's stages, the old ones included. Repeat it to name several
    #[arg(long = "reader", value_name = "AGE-RECIPIENT")]
    readers: Vec<Recipient>,

    /// The most to offer for a unit of gas, in gwei
    #[arg(long, value_name = "GWEI", value_parser = gwei, default_value = "200")]
    max_fee: u64,

    /// Raise the fees when nothing has been mined for this long
    #[arg(long, value_name = "TIME", value_parser = duration, default_value = "1m")]
    bump_after: Duration,

    /// Give up when nothing has advanced for this long
    #[arg(long, value_name = "TIME", value_parser = duration, default_value = "30m")]
    timeout: Duration,

    /// Catch up with a chain that is ahead of the journal, as after restoring a backup
    #[arg(long)]
    rebuild: bool,

    /// Publish every artifact again, as after a store has lost some
    #[arg(long)]
    republish: bool,
}

fn gwei(text: &str) -> Result<u64, &'static str> {
    let wei = parse_units(text, "gwei").ok().filter(|wei| !wei.is_negative());
    wei.and_then(|wei| wei.get_absolute().try_into().ok()).ok_or("expected a number of gwei, such as 30 or 0.5")
}

impl Sync {
    pub(super) async fn run(self, invocation: &Invocation) -> Result<()> {
        let home =
            invocation.home()?.through(self.node.rpc_url).with_stores(&self.stores)?.with_witnesses(&self.witnesses);
        if !self.readers.is_empty() {
            home.add_readers(&self.readers).await?;
        }
        let mut options = SyncOptions::default();
        options.max_fee_per_gas = self.max_fee;
        options.bump_after = self.bump_after;
        options.give_up_after = self.timeout;
        options.wait_for_finality = self.finalize;
        options.max_head_age = self.head.max_head_age;
        let mut request = SyncRequest::default();
        request.payer = self.payer.key()?;
        request.options = options;
        request.rebuild = self.rebuild;
        request.republish = self.republish;
        let console = &invocation.console;
        if self.watch {
            let mut last = None;
            let report = |synced: &Synced| {
                let has_advanced = last.replace(synced.progress) != Some(synced.progress);
                if has_advanced || !synced.answered.is_empty() {
                    // Anchoring goes on whether or not anyone is reading.
                    let _ = console.result(&SyncResult::from(synced));
                }
            };
            match home.watch(request, self.interval.unwrap_or_default(), report).await? {}
        }

        let mut bar = None;
        let observe = |progress: Progress| {
            if progress.queued() > 0 {
                let start = || (console.bar("anchoring", progress.queued() as usize), progress.anchored);
                let (bar, anchored_before) = bar.get_or_insert_with(start);
                bar.set_position(progress.anchored.saturating_sub(*anchored_before));
            }
        };
        let synced = home.sync(&request, observe).await;
        drop(bar);
        console.result(&SyncResult::from(&synced?))
    }
}
