//! `reprove erase`.

use std::{io, path::PathBuf, time::Duration};

use clap::{ArgGroup, Args};
use eyre::{Result, ensure};
use reprove::home::{ErasePlan, Selection};

use super::{
    Invocation,
    exit::{self, ExitCode},
    files,
    text::preview::count,
};

/// Destroy stages' keys and plaintext for good, in the journal and the stores
///
/// The commitments stay on the chain. A challenge of an erased stage is unavailable, and an audit counts that against the
/// recorder until the stage's retention ends. Erasing can be stopped at any moment and run again. It exits with 2 if a
/// store could not delete.
#[derive(Args)]
#[command(after_help = "Examples:
  reprove erase 0x1f…
  reprove erase --workflow run-1
  reprove erase --older-than 90d --yes")]
#[command(group = ArgGroup::new("which"))]
#[command(group = ArgGroup::new("work").required(true).multiple(true).args(["ids", "workflow", "older_than", "forgotten_stores"]))]
pub(super) struct Erase {
    /// Erase these commitments' stages: ids, or files with one id on each line
    #[arg(value_name = "ID|FILE", value_delimiter = ',', group = "which")]
    ids: Vec<PathBuf>,

    /// Erase every stage of this run
    #[arg(long, value_name = "NAME", group = "which")]
    workflow: Option<String>,

    /// Erase every stage that was recorded at least this long ago, such as 90d or 2y
    #[arg(long, value_name = "TIME", value_parser = age, group = "which")]
    older_than: Option<Duration>,

    /// Do not ask first
    #[arg(long, short)]
    yes: bool,

    /// Delete here too, besides the home's stores
    #[arg(long = "store", value_name = "LOCATION")]
    stores: Vec<String>,

    /// Stop reporting a store that the home once published to, and that is gone for good
    #[arg(long = "forget-store", value_name = "NAME")]
    forgotten_stores: Vec<String>,
}

/// A bare number is refused, since taking 30 days for 30 seconds would erase nearly everything.
fn age(text: &str) -> Result<Duration, &'static str> {
    let has_a_unit = text.ends_with(char::is_alphabetic);
    let parsed = humantime::parse_duration(text).ok().filter(|_| has_a_unit);
    parsed.ok_or("expected an age with its unit, such as 12h, 90d, 6months or 2y")
}

impl Erase {
    pub(super) async fn run(self, invocation: &Invocation) -> Result<ExitCode> {
        let home = invocation.home()?.with_stores(&self.stores)?;
        let reads_stdin = self.ids.iter().any(|path| files::is_stdio(path));
        ensure!(self.yes || !reads_stdin, "the ids are on stdin, so no answer can be; give --yes");
        let selection = match (self.workflow, self.older_than) {
            (Some(name), _) => Selection::Workflow(name),
            (_, Some(age)) => Selection::OlderThan(age),
            _ => {
                let named = tokio::task::spawn_blocking(move || super::ids::read_all(&self.ids)).await??;
                Selection::Ids(named.iter().map(|id| id.in_home(&home)).collect::<Result<_>>()?)
            }
        };
        let plan = home.plan_erasure(&selection).await?;
        warn_of_consequences(&plan);
        if plan.stages > 0 && !self.yes {
            invocation.console.ask(&format!("Erase {}? This cannot be undone. [y/N] ", count(plan.stages, "stage")));
            let answer = tokio::task::spawn_blocking(|| io::stdin().lines().next().transpose()).await??;
            let is_confirmed = matches!(answer.unwrap_or_default().trim().to_lowercase().as_str(), "y" | "yes");
            ensure!(is_confirmed, "nothing was erased; answer y, or give --yes");
        }
        for store in &self.forgotten_stores {
            if !home.forget_store(store)? {
                tracing::warn!("the home knows of no store named {store}");
            }
        }
        let result = home.erase(&plan).await?;
        if let Selection::Workflow(name) = &selection
            && result.erased.is_empty()
            && !result.has_resumed
        {
            tracing::warn!(
                "the journal has no stage of a workflow named {name:?}; check the name, unless it was erased before"
            );
        }
        invocation.console.result(&result)?;
        if result.failures.is_empty() {
            return Ok(exit::SUCCESS);
        }
        let stores = Vec::from_iter(result.failures.iter().map(|failure| failure.store.as_str())).join(", ");
        tracing::error!(
            "the erasure is not complete in {stores}; mend that and run this again. --store adds a store that the \
             home's settings lack. If a store is gone for good, take it out of config.toml and give --forget-store"
        );
        Ok(exit::ERROR)
    }
}

fn warn_of_consequences(ErasePlan { retained, clear, ticketed, demandable, unplaced, .. }: &ErasePlan) {
    if *retained > 0 {
        tracing::warn!(
            "retention has not ended for {}; until it does, an audit of this recorder ends as unavailable, and so does \
             another party's `verify --workflow` of any run",
            count(*retained, "stage")
        );
    }
    if *clear > 0 {
        tracing::warn!(
            "the chain keeps the plain digests of {} recorded in the clear, and a digest gives away a text that can be \
             guessed; a clear stage's policy is kept too",
            count(*clear, "stage")
        );
    }
    if *ticketed > 0 {
        tracing::warn!(
            "`audit --dispatcher` will end as unavailable even after retention, since the ticket of {} recorded in the \
             clear is erased too",
            count(*ticketed, "stage")
        );
    }
    if *unplaced > 0 {
        tracing::warn!(
            "the journal was rebuilt, and does not know the workflow of {}; `reprove log` shows those with none, and \
             they can be erased by id",
            count(*unplaced, "stage")
        );
    }
    if *demandable > 0 {
        tracing::warn!(
            "a dispatcher may still demand the artifacts of {}, and an unanswered demand is a default for good",
            count(*demandable, "stage")
        );
    }
}
