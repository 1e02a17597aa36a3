//! `reprove audit`.

use std::path::PathBuf;

use clap::Args;
use eyre::{OptionExt, Result, ensure};
use reprove::{
    Home,
    audit::{self, Finding, Models, Reason, Scope, Shard, ShardResult},
    challenge::Challenger,
    input::TextFile,
    protocol::Millionths,
    provision,
    results::AuditResult,
};

use super::{
    Invocation,
    exit::{self, ExitCode},
    files,
    ids::{self, Id},
    options,
    page::{self, Html},
    trust::{Likelihood, ReExecution, Trust},
};

/// The flags that the shards of a merge have settled. The node's URL is not among them, since a variable may set it.
const SETTINGS: [&str; 23] = [
    "sample",
    "alpha",
    "stage",
    "workflow",
    "ids",
    "model",
    "any_model",
    "since",
    "head",
    "shard",
    "seed",
    "state",
    "ReExecution",
    "Likelihood",
    "Receipts",
    "require_policy",
    "dispatcher",
    "witnesses",
    "min_retention",
    "budget",
    "identities",
    "recorder",
    "registry",
];

/// Check a recorder's whole chain, and challenge a random sample of it
///
/// Without --exec or --llm, an audit checks only that the commitments are linked and their artifacts are served. With
/// --llm it challenges the claims of that API and model, and reports each share of claims that it left out. An audit that
/// is interrupted goes on where it stopped. The exit code is that of the gravest verdict.
#[derive(Args)]
#[command(after_help = "Examples:
  reprove audit --recorder 0xAb… --rpc-url https://node.example --store https://artifacts.example \\
    --llm openai:gpt-4o-mini --stage 1 --sample 20 --html audit.html
  reprove audit --recorder 0xAb… --llm openai:gpt-4o-mini --shard 1/2 --json > 1.json
  reprove audit --merge 1.json 2.json")]
pub(super) struct Audit {
    /// The most commitments to challenge [default: 30]
    #[arg(long, value_name = "N")]
    sample: Option<usize>,

    /// Stop and flag the recorder when the evidence reaches 1/A. An honest recorder is flagged at most that often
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
    since: Option<Id>,

    /// End at this commitment. Shards need one head if the recorder is still anchoring [default: the newest]
    #[arg(long, value_name = "ID")]
    head: Option<Id>,

    /// Check only this one of n parts of the chain
    #[arg(long, value_name = "I/N", default_value_t = Shard::WHOLE)]
    shard: Shard,

    /// Read no chain, and join the --json results of every shard of one audit into one verdict at their α
    #[arg(long, value_name = "FILE", num_args = 1.., conflicts_with_all = SETTINGS)]
    merge: Vec<PathBuf>,

    #[command(flatten)]
    html: Html,

    /// Picks the sample. Keep the seed from the recorder [default: random]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,

    /// Where to keep progress until the audit is over [default: a file in the cache]
    #[arg(long, value_name = "FILE")]
    state: Option<PathBuf>,

    #[command(flatten)]
    re_execution: ReExecution,

    #[command(flatten)]
    likelihood: Likelihood,

    #[command(flatten)]
    trust: Trust,
}

impl Audit {
    pub(super) async fn run(self, invocation: &Invocation) -> Result<ExitCode> {
        let Invocation { console, supplied, .. } = invocation;
        self.html.check()?;
        if !self.merge.is_empty() || !supplied.shards.is_empty() {
            return self.merge(invocation).await;
        }
        let executor = self.re_execution.executor(supplied)?;
        ensure!(executor.is_some() || self.sample.unwrap_or(0) == 0, "--sample needs --exec or --llm");
        let listed = self.ids.clone();
        let listed = tokio::task::spawn_blocking(move || ids::read_all(&listed)).await??;
        let (mut challenger, home) = self.trust.challenger(invocation).await?;
        challenger.likelihood = self.likelihood.test();
        let recorder = self
            .trust
            .sources
            .recorder
            .or(home.as_ref().map(Home::address))
            .ok_or_eyre("say whom to audit with --recorder")?;
        self.trust.sources.check_is_shared(home.as_ref(), recorder)?;
        let scope = self.scope(&listed, home.as_ref(), &challenger).await?;
        let name =
            format!("{}-{recorder}-{}.jsonl", challenger.ledger().domain().chain_id, self.shard).replace('/', "-of-");
        let state =
            self.state.or_else(|| Some(provision::cache()?.join("audits").join(name))).ok_or_eyre("give --state")?;

        let sample = if executor.is_some() { self.sample.unwrap_or(audit::Audit::DEFAULT_SAMPLE) } else { 0 };
        let audit = audit::Audit {
            challenger: &challenger,
            recorder,
            shard: self.shard,
            executor: executor.as_deref(),
            executor_name: &self.re_execution.name(supplied),
            alpha: self.alpha,
            sample,
            stage: self.stage,
            seed: self.seed,
            state: &state,
        };
        let length = audit.length().await?;
        let bar = console.bar("auditing", length as usize);
        // An audit walks from the newest commitment back to the first.
        let advance = |finding: &Finding| {
            let walked = length.saturating_sub(finding.sequence.max(1)) + 1;
            bar.set_position(bar.position().max(walked));
        };
        let result = AuditResult::of(&audit, &scope, advance).await;
        drop(bar);

        let result = result?;
        warn_of_untested_claims(&result);
        console.result(&result)?;
        let executor = self.re_execution.description(supplied);
        self.html.write(|| page::of_audit(&result).on_chain(&challenger).re_executed_by(executor))?;
        Ok(exit::code_for(result.verdict))
    }

    async fn merge(self, invocation: &Invocation) -> Result<ExitCode> {
        files::check_one_stdin(&self.merge)?;
        let mut files = invocation.supplied.shards.clone();
        for path in self.merge {
            files.push(tokio::task::spawn_blocking(move || TextFile::read(&path)).await??);
        }
        let shards = files.iter().map(ShardResult::read_all).collect::<Result<Vec<_>, _>>()?;
        let result = AuditResult::merge(shards.concat())?;
        warn_of_untested_claims(&result);
        invocation.console.result(&result)?;
        self.html.write(|| page::of_audit(&result))?;
        Ok(exit::code_for(result.verdict))
    }

    async fn scope(&self, listed: &[Id], home: Option<&Home>, challenger: &Challenger) -> Result<Scope> {
        let mut scope = Scope::default();
        for (end, id) in [(&mut scope.since, &self.since), (&mut scope.head, &self.head)] {
            if let Some(id) = id {
                *end = Some(id.find(home, challenger).await?);
            }
        }
        for id in listed {
            scope.ids.get_or_insert_default().insert(id.find(home, challenger).await?);
        }
        scope.workflow.clone_from(&self.workflow);
        scope.models = match &self.model {
            Some(name) => Models::Named(name.clone()),
            None if self.any_model => Models::Any,
            None => Models::OfTheExecutor,
        };
        Ok(scope)
    }
}

fn warn_of_untested_claims(result: &AuditResult) {
    let untested = result.kept_out_by_the_recorder();
    if untested > 0 {
        let is_narrowed =
            result.left_out.iter().any(|group| matches!(group.reason, Reason::NotListed | Reason::OtherWorkflow));
        let which = if is_narrowed { "of the claims that you named" } else { "of the claims" };
        tracing::warn!("{untested} {which} could not be in the sample, and the verdict does not cover them");
    }
}
