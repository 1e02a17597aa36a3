//! The flags that say which chain and stores to read, and what is to be looked up in them.

use std::{path::Path, time::Duration};

use clap::{Args, builder::RangedU64ValueParser};
use eyre::{Result, WrapErr, bail};
use reprove::{
    Home,
    challenge::{Challenger, Defect, Verified},
    history::Found,
    home::HomeError,
    ledger::Ledger,
    protocol::{Address, Bundle, CommitmentId, Exhibit},
    store::{FetchLimits, Store},
};
use reprove_host::input::{Size, TextFile};

use super::{
    Invocation, files,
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
    /// The challenger, and the home if there is one for its chain. With `--rpc-url` there need not be. The
    /// challenger reads the chain at one block.
    pub(super) async fn challenger(&self, invocation: &Invocation) -> Result<(Challenger, Option<Home>)> {
        let (stores, home) = (self.stores()?, invocation.home_if_any()?);
        let ledger = match (&self.node.rpc_url, &home) {
            (Some(url), _) => Ledger::connect(url).await?,
            (None, Some(home)) => home.ledger().await?,
            (None, None) => bail!(NO_CHAIN),
        };
        let (challenger, home) = self.challenger_on(ledger, stores, home)?;
        Ok((challenger.pinned().await?, home))
    }

    pub(super) fn stores(&self) -> Result<Vec<Store>> {
        Ok(self.stores.iter().map(|location| Store::open(location)).collect::<Result<_, _>>()?)
    }

    pub(super) fn challenger_on(
        &self,
        mut ledger: Ledger,
        stores: Vec<Store>,
        home: Option<Home>,
    ) -> Result<(Challenger, Option<Home>)> {
        let home = home.filter(|home| home.domain().chain_id == ledger.domain().chain_id);
        let registry =
            self.registry.or(home.as_ref().map(|home| home.domain().registry)).unwrap_or(ledger.domain().registry);
        let stores = home.as_ref().filter(|_| stores.is_empty()).map_or(Ok::<_, HomeError>(stores), Home::stores)?;

        ledger.max_head_age = self.head.max_head_age;
        let mut challenger = Challenger::new(ledger.at(registry), stores);
        challenger.limits = FetchLimits { deadline: self.fetch_timeout, max_bytes: self.max_size << 20 };
        (challenger.required.recorder, challenger.likely_recorder) = (self.recorder, home.as_ref().map(Home::address));
        Ok((challenger, home))
    }
}

/// A commitment as the user names it.
pub(super) enum Target {
    Id(CommitmentId),
    Bundle(Box<Bundle>),
}

impl Target {
    pub(super) async fn read(argument: &Path) -> Result<Self> {
        let text = argument.to_string_lossy().into_owned();
        if !argument.exists() && !files::is_stdio(argument) {
            return text
                .parse()
                .map(Self::Id)
                .wrap_err_with(|| format!("{text} is neither a file nor a commitment id"));
        }
        let path = argument.to_owned();
        let file = tokio::task::spawn_blocking(move || TextFile::read_up_to(&path, Size::Bundle)).await??;
        Ok(Self::Bundle(Box::new(Bundle::from_json(file.text()).wrap_err(text)?)))
    }

    pub(super) fn id(&self) -> CommitmentId {
        match self {
            Self::Id(id) => *id,
            Self::Bundle(bundle) => bundle.id,
        }
    }

    pub(super) async fn verify(
        &self,
        challenger: &Challenger,
        home: Option<&Home>,
    ) -> Result<Result<Verified, Defect>> {
        let checked = match self {
            Self::Id(id) => {
                let mut challenger = challenger.clone();
                let own = home.filter(|home| home.entry(*id).is_ok()).map(Home::address);
                challenger.required.recorder = challenger.required.recorder.or(own);
                challenger.verify(*id).await?
            }
            Self::Bundle(bundle) => challenger.verify_bundle(bundle).await?,
        };
        let is_queued = |home: &Home| {
            Some(home.entry(self.id()).ok()?.signed.commitment.sequence.get() > home.progress().ok()?.anchored)
        };
        if checked.is_err() && home.and_then(is_queued) == Some(true) {
            tracing::info!("This home has the commitment in its queue. `reprove sync` anchors it.");
        }
        Ok(checked)
    }

    /// The commitment as `Disputes` takes it. An id must be anchored, and a bundle need only be signed.
    pub(super) async fn exhibit(&self, challenger: &Challenger) -> Result<Exhibit> {
        let (id, history) = match self {
            Self::Id(id) => (*id, challenger.history()),
            Self::Bundle(bundle) => return Ok(bundle.exhibit()),
        };
        match challenger.find(id).await? {
            Found::Anchored(record) => match history.exhibit(&record).await? {
                Some(exhibit) => Ok(exhibit),
                None => bail!("no store and no log has the execution id of {id}; give its bundle"),
            },
            Found::Absent => {
                bail!("{id} is not anchored, or is in a checkpoint that takes --store and --recorder to find")
            }
            Found::Unknown(gap) => bail!("cannot find {id}: {gap}"),
        }
    }
}
