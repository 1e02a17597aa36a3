//! The text of `audit`.

use std::collections::BTreeMap;

use reprove::{
    audit::{LeftOut, Power, Reason, Standing},
    challenge::{Basis, Uniqueness},
    ledger::DemandState,
    results::{AuditResult, AuditedCommitment},
};

use super::{Printable, chain, fields::Fields, preview::count};

/// The most lines of one kind that the text lists. The JSON has them all.
const MOST_LISTED: usize = 50;

impl Printable for AuditResult {
    fn text(&self) -> String {
        let mut text = Fields::default();
        text.add(self.verdict, format!("recorder {}, shard {}, up to {}", self.recorder, self.shard, self.head));
        text.add_block(&self.block);
        let tally: Vec<String> = self.counts.iter().map(|(standing, count)| format!("{count} {standing}")).collect();
        let checked = format!("{} commitments, {} of them challenged", self.checked, self.challenged);
        text.add("checked", format!("{checked}: {}", tally.join(", ")));
        if self.unopened > 0 {
            let sealed = count(self.unopened, "sealed stage");
            text.add(
                "sealed",
                format!("no key opened {sealed}, so only anchoring, order and availability were checked there"),
            );
            text.add("", "A reader gives its key with --identity.");
        }
        add_left_out(&mut text, self);
        add_public_record(&mut text, self);
        add_evidence(&mut text, self);
        if !matches!(self.verdict, Standing::Verified | Standing::Reproduced) {
            text.add(
                "note",
                "Do not start a later audit from this head with --since: it would skip what is wrong here.",
            );
        }
        if self.resumed > 0 {
            text.add("resumed", format!("{} had been checked by an interrupted audit", self.resumed));
        }
        text.add_each("policy", with_counts(&self.policies)).add_each("warning", with_counts(&self.warnings));
        add_findings(&mut text, &self.findings);
        if self.counts.get(&Standing::Unchecked).is_some_and(|unchecked| *unchecked > self.unopened) {
            let note = "If a limit of yours left a claim unchecked, see --budget, --max-size, --send-field, --sampler and --require-policy.";
            text.add("note", note);
        }
        text.finish()
    }
}

fn with_counts(counts: &BTreeMap<String, usize>) -> impl Iterator<Item = String> {
    counts.iter().take(MOST_LISTED).map(|(line, count)| format!("{line} ({count})"))
}

/// Adds the claims that the audit did not challenge, and says what to do if that is all of them.
fn add_left_out(text: &mut Fields, audit: &AuditResult) {
    for LeftOut { reason, count, share, details, .. } in &audit.left_out {
        text.add("left out", format!("{count} ({:.1}%) {reason}", 100.0 * share));
        text.add_each("", details.iter().map(|(detail, count)| format!("  {count}: {detail}")));
    }
    if audit.was_to_challenge && audit.challenged == 0 {
        let mut note = "No claim was re-executed and judged, so this audit says nothing of the outputs.".to_owned();
        if audit.left_out.iter().any(|group| group.reason == Reason::OtherModel) {
            note += " If the recorder has another name for your model, give it with --model.";
        }
        text.add("note", note);
    }
}

/// Adds what the chain shows of the recorder as a whole: uniqueness, a mark, unread parts and unanswered demands.
fn add_public_record(text: &mut Fields, audit: &AuditResult) {
    let uniqueness = match audit.uniqueness {
        _ if audit.unopened > 0 => "not checked for the sealed stages that were not opened",
        Uniqueness::Audit if audit.sealed > 0 => "checked by this audit, among the stages that it could read",
        Uniqueness::Audit => "checked by this audit, over the lists of its checkpoints",
        Uniqueness::Contract => chain::uniqueness(audit.uniqueness, false),
    };
    text.add("uniqueness", uniqueness).add_mark(audit.marked_at);
    for gap in audit.gaps.iter().take(MOST_LISTED) {
        text.add(gap.standing, &gap.detail);
    }
    for demand in audit.demands.iter().filter(|demand| demand.state != DemandState::Answered).take(MOST_LISTED) {
        text.add_demand(demand);
    }
}

/// Adds what the challenged claims show, and what they could have shown.
fn add_evidence(text: &mut Fields, audit: &AuditResult) {
    let AuditResult { challenged, calls, e_value, is_flagged, .. } = *audit;
    if challenged == 0 && !is_flagged {
        return;
    }
    let e_value = if e_value < 0.001 { format!("{e_value:.1e}") } else { format!("{e_value:.3}") };
    let limit = 1.0 / audit.alpha;
    let meaning = if is_flagged {
        format!("reached 1/α = {limit}: some of these claims do not come from the stage that was re-executed")
    } else {
        format!("is below the {limit} (1/α) that flags a recorder")
    };
    let tested_by = |basis| audit.bases.get(&basis).copied().unwrap_or(0);
    for (basis, test) in
        [(Basis::Seeded, "a re-execution with the same seed"), (Basis::Likelihood, "the likelihood test")]
    {
        if let claims @ 1.. = tested_by(basis) {
            text.add("test", format!("{test}, for {}", count(claims, "claim")));
        }
    }
    // A seeded claim is settled by itself, and adds nothing to the e-value.
    if tested_by(Basis::Seeded) < challenged || is_flagged {
        let unit = if tested_by(Basis::Likelihood) > 0 { "call" } else { "re-execution" };
        text.add("evidence", format!("the e-value after {}, {e_value}, {meaning}", count(calls, unit)));
    }

    let diverged = audit.counts.get(&Standing::Diverged).copied().unwrap_or(0);
    if !audit.explains_divergences {
        text.add("evidence", "a claim diverged under a rule that allows an honest claim no chance of that");
    } else if diverged > 0 && !is_flagged {
        let note = format!(
            "{diverged} of {challenged} claims diverged. Honest claims do too at times, and the evidence does not rule \
             that out. Look at each with `reprove challenge`, or audit with a larger --sample."
        );
        text.add("note", note);
    }
    if let Some(power) = audit.power {
        add_power(text, power);
    }
}

fn add_power(text: &mut Fields, power: Power) {
    let reach = match power.forged_share {
        Some(1.0) => "caught a recorder that edits every claim".to_owned(),
        Some(share) => format!("caught a recorder that edits {:.0}% of its claims or more", 100.0 * share),
        None => "missed even a recorder that edits every claim; raise --sample or --budget".to_owned(),
    };
    let noticed = 100.0 * power.edits_noticed;
    text.add("power", format!("this audit would probably have {reach}"));
    text.add(
        "",
        format!(
            "that is rough: it changed one number or word in each claim, and {noticed:.0}% of those edits stood out"
        ),
    );
}

fn add_findings(text: &mut Fields, findings: &[AuditedCommitment]) {
    for AuditedCommitment { id, sequence, stage, standing, detail, .. } in findings.iter().take(MOST_LISTED) {
        let stage = stage.map(|stage| format!(", stage {stage}")).unwrap_or_default();
        text.add(standing, format!("{id}, sequence {sequence}{stage}: {detail}"));
    }
    if findings.len() > MOST_LISTED {
        text.add("", format!("and {} more, which --json lists", findings.len() - MOST_LISTED));
    }
}
