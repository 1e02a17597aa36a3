//! `reprove status`, `log`, `show` and `export`. They read the journal, and need no key. Only `log --recorder` needs a network.

use std::path::PathBuf;

use clap::Args;
use eyre::{Result, bail};
use reprove::{
    home::HomeError,
    journal::Entry,
    protocol::{Address, ArtifactKind},
    results::{ExportResult, LogResult, ShowResult, StatusResult},
};
use reprove_host::count;

use super::{Invocation, files, ids::Id, options, sources::Sources};

/// How many commitments `log` reads from the journal at once.
const PAGE: u64 = 1024;

/// Show the recorder, and how many commitments are queued, anchored and final as of the last sync
///
/// The status also counts, by cause, the answers that the proxy passed on and could not record, and the
/// receipts that it never got.
#[derive(Args)]
#[command(after_help = "Example:\n  reprove status --json")]
pub(super) struct Status {}

/// List your commitments, or with --recorder those that anyone has anchored, oldest first
#[derive(Args)]
#[command(after_help = "Examples:
  reprove log --workflow run-1
  reprove log --recorder 0xAb… --rpc-url https://node.example --store https://artifacts.example")]
#[command(mut_arg("recorder", |argument| argument.help("List what this account has anchored, from the chain and the stores")))]
#[command(mut_arg("stores", |argument| argument.requires("recorder")))]
pub(super) struct Log {
    /// List only the commitments of this run
    #[arg(long, value_name = "NAME")]
    workflow: Option<String>,

    /// List only the last N commitments
    #[arg(long, value_name = "N")]
    last: Option<u64>,

    #[command(flatten)]
    sources: Sources,
}

/// Show one commitment with its artifacts
#[derive(Args)]
#[command(after_help = "Example:\n  reprove show 0x1f… --artifact output > answer.txt")]
pub(super) struct Show {
    /// The commitment
    id: Id,

    /// Write only this artifact's bytes, in the clear even if the stage is sealed
    #[arg(long, value_name = "KIND", value_parser = options::artifact_kind())]
    artifact: Option<ArtifactKind>,
}

/// Write a commitment with its artifacts and any receipt as one file, which anyone can verify against the chain
///
/// A sealed stage's bundle has only ciphertext, which the home's readers can open.
#[derive(Args)]
#[command(after_help = "Examples:
  reprove export 0x1f… --out stage.json
  reprove export 0x1f… --disclose --out stage.json")]
pub(super) struct Export {
    /// The commitment
    id: Id,

    /// The bundle to write
    #[arg(long, value_name = "FILE")]
    out: PathBuf,

    /// Put a sealed stage's own key in the bundle. Whoever has the bundle can then open that stage, and no other
    #[arg(long)]
    disclose: bool,
}

impl Status {
    pub(super) fn run(self, invocation: &Invocation) -> Result<()> {
        invocation.console.result(&StatusResult::of(&invocation.home()?)?)
    }
}

impl Log {
    pub(super) async fn run(self, invocation: &Invocation) -> Result<()> {
        if let Some(recorder) = self.sources.recorder {
            return self.list_anchored(invocation, recorder).await;
        }
        let home = invocation.home()?;
        let journal = home.journal()?;
        let progress = home.progress()?;
        let last = self.last.unwrap_or(u64::MAX);
        let print =
            |entries: &[Entry]| invocation.console.results(entries.iter().map(|entry| LogResult::new(entry, progress)));
        if let Some(workflow) = self.workflow {
            let entries = journal.entries_of(&workflow)?;
            return print(&entries[(entries.len() as u64).saturating_sub(last) as usize..]);
        }
        for first in (progress.recorded.saturating_sub(last) + 1..=progress.recorded).step_by(PAGE as usize) {
            print(&journal.entries(first..=progress.recorded.min(first + PAGE - 1))?)?;
            // Ctrl-C is only noticed while this task waits.
            tokio::task::yield_now().await;
        }
        Ok(())
    }

    async fn list_anchored(self, invocation: &Invocation, recorder: Address) -> Result<()> {
        let (challenger, home) = self.sources.challenger(invocation).await?;
        self.sources.check_is_shared(home.as_ref(), recorder)?;
        let (mut lines, gaps) = LogResult::anchored_by(&challenger, recorder).await?;
        let unread = lines.iter().filter(|line| line.workflow.is_none()).count();
        if unread > 0 {
            tracing::warn!(
                "the workflow of {} is not known, being sealed or in no --store",
                count(unread, "commitment")
            );
        }
        if lines.is_empty() && gaps.is_empty() {
            tracing::warn!("{recorder} has anchored nothing on chain {}", challenger.ledger().domain().chain_id);
        }
        lines.retain(|line| self.workflow.is_none() || line.workflow == self.workflow);
        let skipped = (lines.len() as u64).saturating_sub(self.last.unwrap_or(u64::MAX));
        invocation.console.results(lines.drain(skipped as usize..))?;
        gaps.first().map_or(Ok(()), |gap| bail!("the list is not complete: {gap}"))
    }
}

impl Show {
    pub(super) fn run(self, invocation: &Invocation) -> Result<()> {
        let home = invocation.home()?;
        let id = self.id.in_home(&home)?;
        let Some(kind) = self.artifact else { return invocation.console.result(&ShowResult::of(&home, id)?) };
        let journal = home.journal()?;
        let entry = journal.entry(id)?.ok_or(HomeError::UnknownCommitment(id))?;
        let absence = if entry.is_erased { HomeError::Erased(id) } else { HomeError::Incomplete(id) };
        invocation.console.bytes(&journal.clear_artifact(&entry, kind)?.ok_or(absence)?)
    }
}

impl Export {
    pub(super) fn run(self, invocation: &Invocation) -> Result<()> {
        let home = invocation.home()?;
        let id = self.id.in_home(&home)?;
        let text = home.export_whole(id, self.disclose)?.to_json()?;
        if home.entry(id)?.signed.commitment.sequence.get() > home.progress()?.anchored {
            tracing::warn!("{id} is still queued; the bundle verifies once `reprove sync` has anchored it");
        }
        if self.disclose {
            tracing::info!("Whoever has this bundle can read the stage, and erasing the stage will not change that.");
        }
        let result = ExportResult::new(id, self.out.to_string_lossy().into_owned());
        files::write_out(&invocation.console, &self.out, text, self.disclose, &result)
    }
}
