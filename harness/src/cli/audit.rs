//! `reprove audit`.

use std::{path::PathBuf, process::ExitCode};

use clap::Args;
use eyre::{OptionExt, Result, ensure};
use reprove::{
    audit::{self, Models, Scope, Shard},
    protocol::{CommitmentId, Millionths},
    provision,
};

use super::{
    Invocation, audit_report, files, options,
    trust::{ReExecution, Trust},
};

const DEFAULT_SAMPLE: usize = 30;

/// Check a recorder's whole chain, and challenge a random sample of it
///
/// Without --exec or --llm it checks links and availability alone. With --llm it challenges the claims of that API and
/// model, and reports each share that it left out. An audit that is interrupted goes on where it stopped. Its exit code
/// is that of the gravest verdict.
#[derive(Args)]
#[command(after_help = "Example:
  reprove audit --recorder 0xAb… --rpc-url https://node.example --store https://artifacts.example \\
    --llm openai:gpt-4o-mini --stage 1 --sample 20 --shard 1/4")]
pub(super) struct Audit {
    /// The most commitments to challenge [default: 30]
    #[arg(long, value_name = "N")]
    sample: Option<usize>,

    /// Stop and flag the recorder when the evidence reaches 1/A. An honest one is flagged at most that often
    #[arg(long, value_name = "A", value_parser = options::alpha, default_value = "0.01")]
    alpha: Millionths,

    /// Challenge only commitments of this stage
    #[arg(long, value_name = "N")]
    stage: Option<u32>,

    /// Challenge only commitments of this workflow
    #[arg(long, value_name = "NAME")]
    workflow: Option<String>,

    /// Challenge only these commitments: ids, or files with one id on each line
    #[arg(long, alias = "id", value_name = "ID|FILE", value_delimiter = ',', num_args = 1..)]
    ids: Vec<PathBuf>,

    /// Challenge the claims of this model, as the recorder names it [default: the model of --llm]
    #[arg(long, value_name = "NAME")]
    model: Option<String>,

    /// Challenge the claims of every model. An honest claim of another model will look forged
    #[arg(long, conflicts_with = "model")]
    any_model: bool,

    /// Start after this commitment, which is the `head` of an earlier audit that exited with 0
    #[arg(long, value_name = "ID", conflicts_with = "ids")]
    since: Option<CommitmentId>,

    /// Check only this one of n parts of the chain
    #[arg(long, value_name = "I/N", default_value_t = Shard::WHOLE)]
    shard: Shard,

    /// Picks the sample. Keep it from the recorder [default: random]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,

    /// Where to keep progress until the audit is over [default: a file in the cache]
    #[arg(long, value_name = "FILE")]
    state: Option<PathBuf>,

    #[command(flatten)]
    re_execution: ReExecution,

    #[command(flatten)]
    trust: Trust,
}

impl Audit {
    pub(super) async fn run(self, invocation: &Invocation) -> Result<ExitCode> {
        let executor = self.re_execution.executor()?;
        ensure!(executor.is_some() || self.sample.unwrap_or(0) == 0, "--sample needs --exec or --llm");
        let scope = self.scope().await?;
        let (challenger, home) = self.trust.challenger(invocation).await?;
        let recorder = self
            .trust
            .sources
            .recorder
            .or(home.map(|home| home.address()))
            .ok_or_eyre("say whom to audit with --recorder")?;
        let name =
            format!("{}-{recorder}-{}.jsonl", challenger.ledger().domain().chain_id, self.shard).replace('/', "-of-");
        let state =
            self.state.or_else(|| Some(provision::cache()?.join("audits").join(name))).ok_or_eyre("give --state")?;

        let sample = if executor.is_some() { self.sample.unwrap_or(DEFAULT_SAMPLE) } else { 0 };
        let (executor_name, alpha) = (&self.re_execution.name(), self.alpha);
        let (executor, shard, stage, seed) = (executor.as_deref(), self.shard, self.stage, self.seed);
        let audit = audit::Audit {
            challenger: &challenger,
            recorder,
            shard,
            executor,
            executor_name,
            alpha,
            sample,
            stage,
            seed,
            state: &state,
        };
        let head = audit.length().await?;
        let bar = invocation.console.bar("auditing", head as usize);
        let report = audit
            .run_within(&scope, |finding| {
                bar.set_position(bar.position().max(head.saturating_sub(finding.sequence.max(1)) + 1))
            })
            .await;
        drop(bar);
        audit_report::print(invocation, &report?, shard)
    }

    async fn scope(&self) -> Result<Scope> {
        let (mut scope, listed) = (Scope::default(), self.ids.clone());
        scope.since = self.since;
        scope.workflow.clone_from(&self.workflow);
        if !listed.is_empty() {
            scope.ids = Some(tokio::task::spawn_blocking(move || files::read_ids(&listed)).await??);
        }
        scope.models = match &self.model {
            Some(name) => Models::Named(name.clone()),
            None if self.any_model => Models::Any,
            None => Models::OfTheExecutor,
        };
        Ok(scope)
    }
}
