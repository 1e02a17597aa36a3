//! Shows what an audit found.

use std::{collections::BTreeMap, process::ExitCode};

use eyre::Result;
use reprove::{
    audit::{AuditReport, Finding, LeftOut, Power, Reason, Shard, Standing},
    challenge::Uniqueness,
    ledger::DemandState,
    protocol::Millionths,
};
use serde_json::{Value, json};

use super::{ERROR, Invocation, preview::Fields, standing, verdict};

/// The most findings that the text lists. JSON has all.
const MOST_LISTED: usize = 50;

pub(super) fn print(invocation: &Invocation, report: &AuditReport, shard: Shard) -> Result<ExitCode> {
    let AuditReport { recorder, head, seed, alpha, resumed, findings, gaps, uniqueness, marked_at, demands, .. } =
        report;
    let (mut counts, mut policies) = (BTreeMap::<Standing, usize>::new(), BTreeMap::<&str, usize>::new());
    for finding in findings {
        *counts.entry(finding.standing).or_default() += 1;
        finding.policy.iter().for_each(|policy| *policies.entry(policy).or_default() += 1);
    }
    let (challenged, left_out, mut warnings) = (report.challenged(), report.left_out(), BTreeMap::<&str, usize>::new());
    findings
        .iter()
        .flat_map(|finding| &finding.warnings)
        .for_each(|warning| *warnings.entry(warning).or_default() += 1);
    let (outcome, code) = match report.verdict() {
        Some(verdict) => (verdict.to_string(), verdict::exit_code(verdict)),
        None if !report.is_complete() => ("incomplete".to_owned(), ExitCode::from(ERROR)),
        None => (if challenged > 0 { "reproduced" } else { "verified" }.to_owned(), ExitCode::SUCCESS),
    };
    let (product, is_flagged) = (report.e_process().product(), report.is_flagged());

    let mut text = Fields::default();
    text.add(&outcome, format!("recorder {recorder}, shard {shard}, up to {head}"));
    standing::block(&report.block, &mut text);
    let tally: Vec<String> = counts.iter().map(|(standing, count)| format!("{count} {standing}")).collect();
    text.add(
        "checked",
        format!("{} commitments, {challenged} of them challenged: {}", findings.len(), tally.join(", ")),
    );
    add_left_out(report, &left_out, &mut text);
    let checker = if *uniqueness == Uniqueness::Audit {
        "checked by this audit, over the lists of its checkpoints"
    } else {
        standing::uniqueness(*uniqueness)
    };
    standing::mark(*marked_at, text.add("uniqueness", checker));
    gaps.iter().take(MOST_LISTED).for_each(|(standing, detail)| _ = text.add(standing, detail));
    let unanswered = demands.iter().filter(|demand| demand.state != DemandState::Answered);
    unanswered.take(MOST_LISTED).for_each(|demand| _ = standing::demand(demand, &mut text));
    let power = report.power();
    add_evidence(report, power, &mut text);
    let is_cleared = code == ExitCode::SUCCESS;
    text.add_some(
        "note",
        (!is_cleared)
            .then_some("Do not start a later audit from this head with --since: it would skip what is wrong here."),
    );
    text.add_some("resumed", (*resumed > 0).then(|| format!("{resumed} had been checked by an interrupted audit")));
    policies.iter().take(MOST_LISTED).for_each(|(policy, count)| _ = text.add("policy", format!("{policy} ({count})")));
    for (warning, count) in warnings.iter().take(MOST_LISTED) {
        text.add("warning", format!("{warning} ({count})"));
    }
    let mut notable: Vec<&Finding> = findings.iter().filter(|finding| finding.standing != Standing::Verified).collect();
    notable.sort_by_key(|finding| std::cmp::Reverse(finding.standing));
    for Finding { id, sequence, stage, standing, detail, .. } in notable.iter().take(MOST_LISTED) {
        let stage = stage.map(|stage| format!(", stage {stage}")).unwrap_or_default();
        text.add(standing, format!("{id}, sequence {sequence}{stage}: {detail}"));
    }
    text.add_some(
        "",
        (notable.len() > MOST_LISTED).then(|| format!("and {} more, which --json lists", notable.len() - MOST_LISTED)),
    );

    let notable = notable.into_iter().map(|Finding { id, sequence, stage, policy, standing, detail, e_value, calls, .. }| {
        let e_value = e_value.map(Millionths::to_f64);
        json!({"id": id, "sequence": sequence, "stage": stage, "policy_text": policy, "standing": standing, "detail": detail, "e_value": e_value, "calls": calls})
    });
    let gaps = Value::from_iter(gaps.iter().map(|(standing, detail)| json!({"standing": standing, "detail": detail})));
    let demands = Value::from_iter(demands.iter().map(|demand| standing::demand(demand, &mut Fields::default())));
    let json = json!({
        "uniqueness": uniqueness, "marked_at": marked_at, "defaults": report.defaults().count(), "demands": demands, "gaps": gaps,
        "verdict": outcome, "recorder": recorder, "head": head, "shard": shard.to_string(), "seed": seed,
        "checked": findings.len(), "challenged": challenged, "resumed": resumed, "counts": counts, "policies": policies,
        "block": report.block, "final": report.block.is_final, "left_out": left_out, "warnings": warnings,
        "calls": report.calls(), "power": power,
        "e_value": product, "alpha": alpha.to_f64(), "flagged": is_flagged, "findings": notable.collect::<Vec<_>>(),
    });
    invocation.console.result(&json, text)?;
    Ok(code)
}

/// Adds what the challenged claims show, and what they could have shown.
fn add_evidence(report: &AuditReport, power: Option<Power>, text: &mut Fields) {
    let (challenged, evidence) = (report.challenged(), report.e_process().product());
    if challenged == 0 && !report.is_flagged() {
        return;
    }
    let evidence = if evidence < 0.001 { format!("{evidence:.1e}") } else { format!("{evidence:.3}") };
    let (limit, calls) = (1.0 / report.alpha.to_f64(), report.calls());
    let finding = if report.is_flagged() {
        format!("reached 1/α = {limit}: some of these claims do not come from the stage that was re-executed")
    } else {
        format!("is below the {limit} (1/α) that flags a recorder")
    };
    text.add("evidence", format!("the e-value after {calls} re-executions, {evidence}, {finding}"));

    let diverged = report.findings.iter().filter(|finding| finding.standing == Standing::Diverged).count();
    if !report.explains_divergences() {
        text.add("evidence", "a claim diverged under a rule that allows an honest claim no chance of that");
    } else if diverged > 0 && !report.is_flagged() {
        let note = format!(
            "{diverged} of {challenged} claims diverged. Honest claims do too at times, and the evidence does not rule \
             that out. Look at each with `reprove challenge`, or audit with a larger --sample."
        );
        text.add("note", note);
    }
    if let Some(Power { edits_noticed, forged_share, .. }) = power {
        let caught = forged_share.map_or_else(
            || {
                "would probably have missed even a recorder that edits every claim; raise --sample or --budget"
                    .to_owned()
            },
            |share| {
                format!("would probably have caught a recorder that edits {:.0}% of its claims or more", 100.0 * share)
            },
        );
        text.add("power", format!("this audit {caught}"));
        text.add(
            "",
            format!(
                "that is rough: it changed one number or word in each claim, and {:.0}% of those edits stood out",
                100.0 * edits_noticed
            ),
        );
    }
}

/// Adds what the audit did not challenge to `text`, and says what to do if that is everything.
fn add_left_out(report: &AuditReport, left_out: &[LeftOut], text: &mut Fields) {
    for LeftOut { reason, count, share, details, .. } in left_out {
        text.add("left out", format!("{count} ({:.1}%) {reason}", 100.0 * share));
        details.iter().for_each(|(detail, count)| _ = text.add("", format!("  {count}: {detail}")));
    }
    let is_narrowed = left_out.iter().any(|share| matches!(share.reason, Reason::NotListed | Reason::OtherWorkflow));
    let is_the_recorders_doing = |share: &&LeftOut| {
        matches!(
            share.reason,
            Reason::OtherApi
                | Reason::OtherModel
                | Reason::NoModel
                | Reason::Failed
                | Reason::Unsendable
                | Reason::Repeated
        )
    };
    let untested: usize = left_out.iter().filter(is_the_recorders_doing).map(|share| share.count).sum();
    if untested > 0 {
        let which = if is_narrowed { "of the claims that you named" } else { "claims" };
        tracing::warn!("{untested} {which} could not be in the sample, and the verdict does not cover them");
    }
    if report.was_to_challenge && report.challenged() == 0 {
        let has_other_models = left_out.iter().any(|share| share.reason == Reason::OtherModel);
        let hint = if has_other_models {
            " If the recorder has another name for your model, give it with --model."
        } else {
            ""
        };
        text.add(
            "note",
            format!("No claim was re-executed and judged, so this audit says nothing of the outputs.{hint}"),
        );
    }
}
