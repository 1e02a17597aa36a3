//! The text of `audit`.

use std::{collections::BTreeMap, iter::repeat_n};

use reprove::{
    audit::{LeftOut, Power, Reason, SEVERAL_STAGES, Standing},
    challenge::{Basis, Uniqueness},
    ledger::DemandState,
    results::{AuditResult, AuditedCommitment},
};

use super::{
    Printable, chain, difference, evidence,
    fields::{Fields, MOST_LISTED},
    preview::{self, count},
    receipt,
};

impl Printable for AuditResult {
    fn text(&self) -> String {
        let mut text = Fields::default();
        let part =
            if self.is_a_shard() || self.merged_shards > 0 { format!(", {}", part(self)) } else { String::new() };
        text.add(self.verdict, format!("recorder {}{part}, up to {}", self.recorder, self.head));
        text.add("reason", meaning(self));
        if self.verdict == Standing::Diverged {
            add_doubts(&mut text, self);
        }
        text.add_block(&self.block);
        let checked = format!("{}, {} of them challenged", count(self.checked, "commitment"), self.challenged);
        text.add("checked", format!("{checked}: {}", tally(self)));
        if self.is_a_shard() {
            let note = "Each shard has its own chance of a false flag. For one verdict at one α, give every shard's --json \
                        result to `reprove audit --merge`.";
            text.add("note", note);
        }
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
        text.add_lines(self.receipts.iter().flat_map(receipt::of_many).collect());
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
        text.add_counts("policy", &policies(self)).add_counts("warning", &self.warnings);
        add_findings(&mut text, &self.findings);
        if self.counts.get(&Standing::Unchecked).is_some_and(|unchecked| *unchecked > self.unopened) {
            let note = "If a limit of yours left a claim unchecked, see --budget, --max-size, --send-field, --sampler and --require-policy.";
            text.add("note", note);
        }
        text.finish()
    }
}

/// Adds how an honest recorder could have got `diverged`.
fn add_doubts(text: &mut Fields, audit: &AuditResult) {
    if audit.warnings.contains_key(SEVERAL_STAGES) {
        text.add("check", "Your executor ran the claims of several stages. Name the one that it is for with --stage.");
        return;
    }
    if audit.explains_divergences {
        let audits = (1.0 / audit.alpha).floor();
        text.add("if honest", format!("an honest recorder is flagged in at most 1 of {audits:.0} audits"));
    }
    text.add("check", "Did you re-execute with the recorder's model or command, and with its settings?");
}

fn diverged(audit: &AuditResult) -> usize {
    audit.counts.get(&Standing::Diverged).copied().unwrap_or(0)
}

/// The verdict in a plain sentence.
pub(in crate::cli) fn meaning(result: &AuditResult) -> String {
    let commitments = count(result.checked, "commitment");
    match result.verdict {
        Standing::Verified => format!("The records are in order: {commitments}. No stage was re-executed."),
        Standing::Reproduced => {
            let outputs = count(result.challenged, "recorded output");
            let untested = match result.kept_out_by_the_recorder() {
                0 => String::new(),
                kept_out => format!(" {kept_out} more could not be in the test, so a forgery there would pass."),
            };
            let is_weak = result.power.is_some_and(|power| power.forged_share.is_none());
            let finding = match diverged(result) {
                0 if is_weak => {
                    format!("A test of {outputs} did not show forgery, but it was too small to rule any out.")
                }
                0 => format!("The records are in order, and a test of {outputs} did not show forgery."),
                some => {
                    format!("{some} of {outputs} diverged, which is too little evidence to tell forgery from chance.")
                }
            };
            finding + &untested
        }
        Standing::Diverged => "Some recorded outputs do not come from the stage that was re-executed.".to_owned(),
        Standing::Unavailable => {
            "Some of the recorder's files or answers could not be had, so not all could be checked.".to_owned()
        }
        Standing::Invalid if result.marked_at.is_some() => {
            "The recorder is proven to have signed two different histories.".to_owned()
        }
        Standing::Invalid => {
            "Some of the recorder's records break the rules, or fall short of what the auditor required.".to_owned()
        }
        _ => "The audit could not check all that it was asked to, so it neither clears nor accuses the recorder."
            .to_owned(),
    }
}

/// Which part of the recorder's chain the audit covers.
pub(in crate::cli) fn part(audit: &AuditResult) -> String {
    match audit.merged_shards {
        0 => format!("shard {}", audit.shard),
        shards => format!("{shards} shards merged"),
    }
}

/// How many commitments have each standing.
pub(in crate::cli) fn tally(audit: &AuditResult) -> String {
    Vec::from_iter(audit.counts.iter().map(|(standing, count)| format!("{count} {standing}"))).join(", ")
}

/// How many commitments have each rule.
pub(in crate::cli) fn policies(audit: &AuditResult) -> BTreeMap<String, usize> {
    audit.policies.iter().map(|(policy, count)| (preview::rule(policy), *count)).collect()
}

/// What rules out a second claim on one execution.
pub(in crate::cli) fn uniqueness(audit: &AuditResult) -> &'static str {
    match audit.uniqueness {
        _ if audit.unopened > 0 => "not checked for the sealed stages that were not opened",
        Uniqueness::Audit if audit.sealed > 0 => "checked by this audit, among the stages that it could read",
        Uniqueness::Audit => "checked by this audit, over the lists of its checkpoints",
        Uniqueness::Contract => chain::uniqueness(audit.uniqueness, false),
    }
}

/// What an audit with this `power` would probably have caught.
pub(in crate::cli) fn reach(power: Power) -> String {
    let reach = match power.forged_share {
        Some(1.0) => "caught a recorder that edits every claim".to_owned(),
        Some(share) => format!("caught a recorder that edits {:.0}% of its claims or more", 100.0 * share),
        None => "missed even a recorder that edits every claim".to_owned(),
    };
    format!("this audit would probably have {reach}")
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
    text.add("uniqueness", uniqueness(audit)).add_mark(audit.marked_at);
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
    let e_value = evidence::e_value(e_value);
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
    // A claim under a seeded or an exact policy is settled by itself, and leaves the e-value at 1.
    if is_flagged || (audit.explains_divergences && audit.e_value != 1.0) {
        let unit = if tested_by(Basis::Likelihood) > 0 { "call" } else { "re-execution" };
        text.add("evidence", format!("the e-value after {}, {e_value}, {meaning}", count(calls, unit)));
    }

    let has_more_to_sample = audit.left_out.iter().any(|group| group.reason == Reason::NotSampled);
    let more = if has_more_to_sample { "raise --sample" } else { "audit again when the recorder has more claims" };
    if !audit.explains_divergences {
        text.add("evidence", "a claim diverged under a rule that allows an honest claim no chance of that");
    } else if diverged(audit) > 0 && !is_flagged {
        text.add(
            "note",
            format!("Honest claims diverge at times too. Look at each with `reprove challenge`, or {more}."),
        );
    }
    if let Some(power) = audit.power {
        let remedy = if power.forged_share.is_none() { format!("; {more}, or raise --budget") } else { String::new() };
        let noticed = 100.0 * power.edits_noticed;
        text.add("power", reach(power) + &remedy);
        text.add(
            "",
            format!(
                "To estimate that, it edited one number or word in each claim. {noticed:.0}% of the edits stood out."
            ),
        );
    }
}

/// The detail of a finding that has a score, with words in the place of the score and its threshold.
fn in_words(AuditedCommitment { standing, detail, calls, answers, .. }: &AuditedCommitment) -> Option<String> {
    let how_it_was_run = detail.strip_prefix("score ")?.splitn(3, ", ").nth(2)?;
    let re_executions = count(*calls, "re-execution");
    let words = match answers.as_ref().filter(|answers| answers.others == 0) {
        _ if *standing == Standing::Reproduced => format!("the claim is plausible beside {re_executions}"),
        Some(answers) => {
            let samples = answers.samples.iter().flat_map(|sample| repeat_n(sample.text.as_bytes(), sample.count));
            difference::in_words(answers.claim.as_bytes(), &Vec::from_iter(samples), &[])
        }
        None => format!("the claim stands out among {re_executions}"),
    };
    Some(format!("{words} ({how_it_was_run})"))
}

fn add_findings(text: &mut Fields, findings: &[AuditedCommitment]) {
    for finding @ AuditedCommitment { id, sequence, stage, standing, .. } in findings.iter().take(MOST_LISTED) {
        let detail = in_words(finding).unwrap_or_else(|| finding.detail.clone());
        let stage = stage.map(|stage| format!(", stage {stage}")).unwrap_or_default();
        text.add(standing, format!("{id}, sequence {sequence}{stage}: {detail}"));
    }
    if findings.len() > MOST_LISTED {
        text.add("", format!("and {} more, which --json lists", findings.len() - MOST_LISTED));
    }
}
