//! The flags by which a challenger says what it trusts and how it re-executes. No artifact has a say in either.

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use clap::{Args, builder::RangedU64ValueParser};
use eyre::{Result, WrapErr, bail};
use harness::{
    Home,
    challenge::{Challenger, Defect, Verified},
    executor::{Executor, Program, replay::Replay},
    home::HomeError,
    ledger::Ledger,
    llm::Llm,
    protocol::{Address, Bundle, CommitmentId},
    store::{FetchLimits, Store},
};
use reprove_analysis::input::TextFile;

use super::{
    Invocation,
    options::{self, CallLimits, Model, NodeUrl},
};

#[derive(Args)]
#[command(next_help_heading = "What to trust")]
pub(super) struct Trust {
    #[command(flatten)]
    node: NodeUrl,

    /// The registry [default: its usual address]
    #[arg(long, value_name = "ADDRESS")]
    registry: Option<Address>,

    /// Where to fetch artifacts, in order: a folder, s3://…, http(s)://…, ipfs+https://… or kubo+http://…
    /// [default: the home's]
    #[arg(long = "store", value_name = "LOCATION")]
    stores: Vec<String>,

    /// The recorder. A commitment by any other is invalid
    #[arg(long, value_name = "ADDRESS")]
    pub(super) recorder: Option<Address>,

    /// A policy, by name or file. A commitment whose own falls short of it is invalid
    #[arg(long, value_name = "POLICY")]
    require_policy: Option<PathBuf>,

    /// Count retention as running for at least this long, whatever a policy pins [default: 30 days when a whole chain
    /// is checked]
    #[arg(long, value_name = "TIME", value_parser = options::duration)]
    min_retention: Option<Duration>,

    /// The most re-executions that a policy may demand
    #[arg(long, value_name = "K", default_value_t = Challenger::DEFAULT_BUDGET)]
    budget: usize,

    /// The time that one store may take over one artifact
    #[arg(long, value_name = "TIME", value_parser = options::duration, default_value = "30s")]
    fetch_timeout: Duration,

    /// The largest artifact to fetch, in MiB
    #[arg(long, value_name = "MIB", default_value_t = 64, value_parser = RangedU64ValueParser::<u64>::new().range(1..=4096))]
    max_size: u64,
}

impl Trust {
    /// The challenger, and the home if there is one. With `--rpc-url` there need not be.
    pub(super) async fn challenger(&self, invocation: &Invocation) -> Result<(Challenger, Option<Home>)> {
        let required_policy = self.require_policy.as_deref().map(options::read_policy).transpose()?;
        let mut stores = self.stores.iter().map(|location| Store::open(location)).collect::<Result<Vec<_>, _>>()?;
        let home = match invocation.home_path().map(|path| Home::open(&path)) {
            Ok(Err(HomeError::Absent(_))) | Err(_) => None,
            Ok(home) => Some(home?),
        };
        let ledger = match (&self.node.rpc_url, &home) {
            (Some(url), _) => Ledger::connect(url).await?,
            (None, Some(home)) => home.ledger().await?,
            (None, None) => bail!("there is no home, so give the chain to check against with --rpc-url"),
        };
        let home = home.filter(|home| home.domain().chain_id == ledger.domain().chain_id);
        let registry =
            self.registry.or(home.as_ref().map(|home| home.domain().registry)).unwrap_or(ledger.domain().registry);
        if let Some(home) = home.as_ref().filter(|_| stores.is_empty()) {
            stores = home.stores()?;
        }

        let mut challenger = Challenger::new(ledger.at(registry), stores);
        challenger.limits = FetchLimits { deadline: self.fetch_timeout, max_bytes: self.max_size << 20 };
        (challenger.required_policy, challenger.required_recorder) = (required_policy, self.recorder);
        (challenger.min_retention, challenger.budget) = (self.min_retention, self.budget);
        Ok((challenger, home))
    }
}

/// What is to be checked.
pub(super) enum Subject {
    Id(CommitmentId),
    Bundle(Box<Bundle>),
}

impl Subject {
    pub(super) async fn read(argument: &Path) -> Result<Self> {
        let text = argument.to_string_lossy().into_owned();
        if !argument.exists() && !options::is_stdio(argument) {
            return text
                .parse()
                .map(Self::Id)
                .wrap_err_with(|| format!("{text} is neither a file nor a commitment id"));
        }
        let path = argument.to_owned();
        let file = tokio::task::spawn_blocking(move || TextFile::read(&path)).await??;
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
            Self::Id(id) => challenger.verify(*id).await?,
            Self::Bundle(bundle) => challenger.verify_bundle(bundle).await?,
        };
        let is_ours = home.is_some_and(|home| home.entry(self.id()).is_ok());
        if checked.is_err() && is_ours && challenger.ledger().record(self.id()).await?.is_none() {
            tracing::info!("This home has the commitment in its journal. `reprove sync` anchors it.");
        }
        Ok(checked)
    }
}

#[derive(Args)]
#[command(next_help_heading = "How to re-execute")]
pub(super) struct ReExecution {
    /// A shell command that gets the input on stdin, and any committed entropy in REPROVE_ENTROPY
    #[arg(long, value_name = "CMD", conflicts_with = "llm")]
    exec: Option<String>,

    /// A model: openai:MODEL, anthropic:MODEL, claude-cli:MODEL or replay:FILE
    #[arg(long, value_name = "SPEC")]
    llm: Option<Model>,

    #[command(flatten)]
    limits: CallLimits,
}

impl ReExecution {
    /// What tells this way to re-execute from another.
    pub(super) fn name(&self) -> String {
        format!("{:?} {:?}", self.exec, self.llm)
    }

    pub(super) fn live_model(&self) -> Option<String> {
        if let Some(Model::Live(spec)) = &self.llm { Some(spec.to_string()) } else { None }
    }

    pub(super) fn executor(&self) -> Result<Option<Box<dyn Executor>>> {
        Ok(match (&self.exec, &self.llm) {
            (Some(command), _) => {
                let mut program = Program::shell(command);
                // A command may well keep state in a file, so its runs overlap only if the user says so.
                (program.timeout, program.concurrency) =
                    (self.limits.timeout, self.limits.concurrency.unwrap_or(program.concurrency));
                Some(Box::new(program))
            }
            (_, Some(Model::Live(spec))) => Some(Box::new(Llm::new(spec, self.limits.for_model(spec))?)),
            (_, Some(Model::Replay(path))) => {
                Some(Box::new(Replay::parse(&TextFile::read(path)?)?.draws(None, rand::random::<u64>().to_string())))
            }
            (None, None) => None,
        })
    }
}
