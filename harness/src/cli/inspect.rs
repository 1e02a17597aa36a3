//! `reprove status`, `log`, `show` and `export`. They read the journal, and need no key and no network.

use std::path::PathBuf;

use clap::Args;
use eyre::Result;
use reprove::{
    Home,
    home::HomeError,
    journal::{Entry, Losses, Progress},
    protocol::{ArtifactKind, CommitmentId, Policy},
};
use reprove_host::clock::utc;
use serde_json::{Value, json};

use super::{
    Invocation, files, options,
    preview::{self, Fields},
};

const PAGE: u64 = 1024;

/// Show the recorder, and how many commitments are queued, anchored and final as of the last sync
///
/// It also counts, by cause, the answers that the proxy passed on and could not record.
#[derive(Args)]
#[command(after_help = "Example:\n  reprove status --json")]
pub(super) struct Status {}

/// List the commitments, oldest first
#[derive(Args)]
#[command(after_help = "Example:\n  reprove log --workflow run-1")]
pub(super) struct Log {
    /// Only those of this run
    #[arg(long, value_name = "NAME")]
    workflow: Option<String>,

    /// Only the last N
    #[arg(long, value_name = "N")]
    last: Option<u64>,
}

/// Show one commitment with its artifacts
#[derive(Args)]
#[command(after_help = "Example:\n  reprove show 0x1f… --artifact output > answer.txt")]
pub(super) struct Show {
    /// The commitment
    id: CommitmentId,

    /// Write only this artifact's bytes
    #[arg(long, value_name = "KIND", value_parser = options::artifact_kind())]
    artifact: Option<ArtifactKind>,
}

/// Write a commitment and its artifacts as one file, which anyone can verify against the chain
#[derive(Args)]
#[command(after_help = "Example:\n  reprove export 0x1f… --out stage.json")]
pub(super) struct Export {
    /// The commitment
    id: CommitmentId,

    /// The bundle to write
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
}

/// A home's settings. The node's URL is left out, since it may hold a key.
pub(super) fn describe(home: &Home) -> Result<(Value, Fields)> {
    let (domain, stores) = (home.domain(), home.stores()?.iter().map(ToString::to_string).collect::<Vec<_>>());
    let mut text = Fields::default();
    text.add("home", home.path().display()).add("recorder", home.address());
    text.add(
        "chain",
        format!("{}{}", domain.chain_id, if home.is_local() { " (a local anvil, for trying things out)" } else { "" }),
    );
    let witnesses: Vec<String> = home.witnesses()?.iter().map(ToString::to_string).collect();
    text.add("registry", domain.registry).add("mode", home.mode()).add("stores", stores.join(", "));
    text.add_some("witnesses", (!witnesses.is_empty()).then(|| witnesses.join(", ")));
    let json = json!({
        "home": home.path().to_string_lossy(), "recorder": home.address(), "chain_id": domain.chain_id,
        "registry": domain.registry, "local": home.is_local(), "stores": stores, "mode": home.mode(), "witness_urls": witnesses,
    });
    Ok((json, text))
}

pub(super) fn counts(progress: Progress) -> (Value, String) {
    let (queued, Progress { anchored, finalized, .. }) = (progress.queued(), progress);
    let json = json!({"queued": queued, "anchored": anchored, "final": finalized});
    (json, format!("{queued} queued, {anchored} anchored ({finalized} final)"))
}

fn state(entry: &Entry, progress: Progress) -> &'static str {
    match entry.signed.commitment.sequence.get() {
        sequence if sequence <= progress.finalized => "final",
        sequence if sequence <= progress.anchored => "anchored",
        _ => "queued",
    }
}

fn summary(entry: &Entry, progress: Progress) -> (Value, String) {
    let (workflow, stage) = entry.position.clone().unzip();
    let (Entry { id, recorded_at, .. }, sequence, state) =
        (entry, entry.signed.commitment.sequence, state(entry, progress));
    let position = entry.position.as_ref().map(|(workflow, stage)| preview::position(workflow, *stage));
    let json = json!({"id": id, "sequence": sequence, "state": state, "workflow": workflow, "stage": stage, "recorded_at": recorded_at});
    (json, format!("{sequence:>5}  {id}  {state:<8}  {}", position.unwrap_or_default()))
}

impl Status {
    pub(super) fn run(self, invocation: &Invocation) -> Result<()> {
        let home = invocation.home()?;
        let ((json, mut text), (counted, counts)) = (describe(&home)?, counts(home.progress()?));
        text.add("journal", counts);
        let losses = home.journal()?.losses()?;
        for Losses { cause, count, last_at, last_detail, .. } in &losses {
            text.add("lost", format!("{count} not recorded: {cause}; last at {} ({last_detail})", utc(*last_at)));
        }
        let lost = json!({"lost": losses.iter().map(|losses| losses.count).sum::<u64>(), "losses": losses});
        invocation.console.result(&preview::merged(preview::merged(json, counted), lost), text)
    }
}

impl Log {
    pub(super) fn run(self, invocation: &Invocation) -> Result<()> {
        let home = invocation.home()?;
        let journal = home.journal()?;
        let (progress, last) = (home.progress()?, self.last.unwrap_or(u64::MAX));
        let print =
            |entries: &[Entry]| invocation.console.results(entries.iter().map(|entry| summary(entry, progress)));
        if let Some(workflow) = self.workflow {
            let entries = journal.entries_of(&workflow)?;
            return print(&entries[(entries.len() as u64).saturating_sub(last) as usize..]);
        }
        let mut pages = (progress.recorded.saturating_sub(last) + 1..=progress.recorded).step_by(PAGE as usize);
        pages.try_for_each(|first| print(&journal.entries(first..=progress.recorded.min(first + PAGE - 1))?))
    }
}

impl Show {
    pub(super) fn run(self, invocation: &Invocation) -> Result<()> {
        let home = invocation.home()?;
        let journal = home.journal()?;
        let entry = journal.entry(self.id)?.ok_or(HomeError::UnknownCommitment(self.id))?;
        let (commitment, progress) = (entry.signed.commitment, home.progress()?);
        if let Some(kind) = self.artifact {
            return invocation
                .console
                .bytes(&journal.artifact(commitment.digest(kind))?.ok_or(HomeError::Incomplete(self.id))?);
        }

        let inclusion = journal.inclusion(commitment.sequence.get())?;
        let (block, tx_hash) = inclusion.and_then(|found| Some((found.block_number, found.tx_hash?))).unzip();
        let countersignatures = journal.countersignatures(commitment.sequence.get())?;
        let mut json = json!({
            "commitment": commitment, "signature": entry.signed.signature, "block_number": block, "tx_hash": tx_hash,
            "countersignatures": countersignatures,
        });
        let mut text = Fields::default();
        text.add("id", self.id).add("state", state(&entry, progress));
        text.add_some("anchor", block.zip(tx_hash).map(|(block, hash)| format!("block {block}, transaction {hash}")));
        text.add("recorder", format!("{}, sequence {}", commitment.recorder, commitment.sequence));
        countersignatures.iter().for_each(|given| _ = text.add("witness", given.witness));
        text.add_some("recorded", entry.recorded_at.map(utc));
        for kind in ArtifactKind::ALL {
            let Some(bytes) = journal.artifact(commitment.digest(kind))? else {
                text.add(kind, "lost");
                continue;
            };
            let is_json = matches!(kind, ArtifactKind::Context | ArtifactKind::Policy);
            json[kind.to_string()] =
                if is_json { serde_json::from_slice(&bytes).unwrap_or_default() } else { preview::json(&bytes) };
            match (kind, Policy::from_bytes(&bytes)) {
                (ArtifactKind::Policy, Ok(policy)) => text.add(kind, preview::policy(&policy)),
                (ArtifactKind::Context, _) => text.add(kind, &json["context"]),
                _ => text.add(kind, preview::text(&bytes, 0)),
            };
        }
        invocation.console.result(&preview::merged(summary(&entry, progress).0, json), text)
    }
}

impl Export {
    pub(super) fn run(self, invocation: &Invocation) -> Result<()> {
        let home = invocation.home()?;
        let bundle = home.export(self.id)?;
        if bundle.signed.commitment.sequence.get() > home.progress()?.anchored {
            tracing::warn!("{} is still queued; the bundle verifies once `reprove sync` has anchored it", self.id);
        }
        let (console, out) = (&invocation.console, self.out.to_string_lossy());
        let report = || console.result(&json!({"id": self.id, "out": out}), format!("Wrote {out}"));
        files::write_out(console, &self.out, bundle.to_json()?, report)
    }
}
