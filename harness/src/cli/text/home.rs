//! The text of the commands that set up, write, sync and read a home.

use reprove::{
    journal::{Losses, ReceiptCounts},
    protocol::Policy,
    results::{
        ChainResult, Content, Counts, DeployResult, EraseResult, ExportResult, InitResult, LogResult, RecordResult,
        ShowResult, StatusResult, SyncResult,
    },
};
use reprove_host::clock::utc;
use serde::Deserialize;
use serde_json::Value;

use super::{Printable, fields::Fields, preview};

impl Printable for InitResult {
    fn text(&self) -> String {
        settings(self).finish()
    }
}

fn settings(home: &InitResult) -> Fields {
    let local = if home.is_local { " (a local anvil, for trying things out)" } else { "" };
    let mut text = Fields::default();
    text.add("home", &home.home).add("recorder", home.recorder).add("chain", format!("{}{local}", home.chain_id));
    text.add("registry", home.registry).add("mode", home.mode).add("stores", home.stores.join(", "));
    if !home.witness_urls.is_empty() {
        text.add("witnesses", home.witness_urls.join(", "));
    }
    text.add_each(
        "sealed",
        home.recipient.as_ref().map(|recipient| format!("yes; this home's recipient is {recipient}")),
    );
    text.add_each("reader", &home.readers);
    text
}

impl Printable for ChainResult {
    fn text(&self) -> String {
        format!("A chain for trying things out is listening on {}", self.url)
    }
}

impl Printable for DeployResult {
    fn text(&self) -> String {
        let heading = if self.has_deployed { "Deployed the contracts" } else { "The contracts are deployed already" };
        let mut text = Fields::default();
        text.add("registry", self.registry).add("checkpoints", self.checkpoints).add("disputes", self.disputes);
        text.add_each("adjudicator", self.adjudicator).add_each("evaluators", self.evaluators);
        text.add_each("sent", &self.tx_hashes);
        format!("{heading} on chain {}\n{}", self.chain_id, text.finish())
    }
}

impl Printable for RecordResult {
    fn text(&self) -> String {
        self.id.to_string()
    }
}

fn counts(Counts { queued, anchored, finalized, .. }: Counts) -> String {
    format!("{queued} queued, {anchored} anchored ({finalized} final)")
}

impl Printable for SyncResult {
    fn text(&self) -> String {
        let mut lines = Vec::new();
        if let Some(recovery) = &self.recovery {
            lines.push(format!(
                "Recovered {} from the chain and any witnesses. Others that were only queued are lost.",
                preview::count(recovery.commitments, "commitment")
            ));
            for lost in &recovery.missing {
                lines.push(format!("  not recovered: the {} of {}", lost.artifact, lost.id));
            }
            for id in &recovery.unidentified {
                lines.push(format!("  not recovered: the execution id of {id}; do not record that stage again"));
            }
            for id in &recovery.unopened {
                lines.push(format!("  not recovered: the key of {id}, which no store has, as after an erasure"));
            }
        }
        lines.extend(self.answered.iter().map(|demand| format!("Answered the demand {demand}")));
        lines.push(counts(self.counts));
        lines.join("\n")
    }
}

impl Printable for StatusResult {
    fn text(&self) -> String {
        let mut text = settings(&self.settings);
        text.add("journal", counts(self.counts));
        for Losses { cause, count, last_at, last_detail, .. } in &self.losses {
            text.add("lost", format!("{count} not recorded: {cause}; last at {} ({last_detail})", utc(*last_at)));
        }
        let ReceiptCounts { held, awaited, missed, last_cause, .. } = &self.receipts;
        if held + awaited + missed > 0 {
            text.add("receipts", format!("{held} held, {awaited} awaited, {missed} never got"));
            text.add_each("", last_cause.as_ref().map(|cause| format!("the last one has not come since {cause}")));
        }
        for store in &self.unpurged_stores {
            text.add("erasing", format!("{store} may still have files of erased stages; run `reprove erase` again"));
        }
        text.finish()
    }
}

impl Printable for LogResult {
    fn text(&self) -> String {
        let position = self.workflow.as_deref().zip(self.stage).map(|(name, stage)| preview::position(name, stage));
        let position = position.or(self.is_erased.then(|| "erased".to_owned()));
        format!("{:>5}  {}  {:<8}  {}", self.sequence, self.id, self.state.to_string(), position.unwrap_or_default())
    }
}

impl Printable for ShowResult {
    fn text(&self) -> String {
        let anchor =
            self.block_number.zip(self.tx_hash).map(|(block, hash)| format!("block {block}, transaction {hash}"));
        let mut text = Fields::default();
        text.add("id", self.entry.id).add("state", self.entry.state).add_each("anchor", anchor);
        text.add("recorder", format!("{}, sequence {}", self.commitment.recorder, self.entry.sequence));
        text.add_each("witness", self.countersignatures.iter().map(|given| given.witness));
        text.add_each("recorded", self.entry.recorded_at.map(utc));
        text.add_each("sealed", self.is_sealed.then_some("yes: only ciphertext is published"));

        let quoted = |content: &Content| preview::quoted(&content.0);
        let in_words = |json: &Value| match Policy::deserialize(json) {
            Ok(policy) => preview::policy(&policy),
            Err(_) => preview::quoted(json.to_string()),
        };
        let artifacts = [
            ("input", self.input.as_ref().map(quoted)),
            ("output", self.output.as_ref().map(quoted)),
            ("context", self.context.as_ref().map(Value::to_string)),
            ("policy", self.policy.as_ref().map(in_words)),
        ];
        for (kind, shown) in artifacts {
            text.add(kind, shown.as_deref().unwrap_or(if self.entry.is_erased { "erased" } else { "lost" }));
        }
        text.finish()
    }
}

impl Printable for ExportResult {
    fn text(&self) -> String {
        format!("Wrote {}", self.out)
    }
}

impl Printable for EraseResult {
    fn text(&self) -> String {
        let mut text = Fields::default();
        text.add("erased", preview::count(self.erased.len(), "stage"));
        text.add_each("resumed", self.has_resumed.then_some("an earlier erasure that had not finished"));
        for kept in &self.kept {
            text.add("kept", format!("the {} of {}, which a stage that is not erased has too", kept.artifact, kept.id));
        }
        for failure in &self.failures {
            text.add("failed", format!("{}: {}", failure.store, failure.cause));
        }
        text.finish()
    }
}
