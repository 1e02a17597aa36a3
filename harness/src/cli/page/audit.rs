//! The page of `audit`.

use reprove::{
    audit::Standing,
    ledger::DemandState,
    results::{AuditResult, AuditedCommitment},
};

use super::{
    Page, Tone,
    card::{Card, Labels, Texts},
    challenge::{PROVENANCE, TERMS},
    chart::Chart,
    sentence,
};
use crate::cli::text::{self, audit, chain, preview::count};

pub(in crate::cli) fn of_audit(result: &AuditResult) -> Page {
    let title = if result.is_a_shard() { "One shard of an audit" } else { "Audit of a recorder" };
    let mut page = Page::new(title, result.verdict, audit::meaning(result));
    page.terms = TERMS;
    page.checked = checked(result);
    page.unchecked = unchecked(result);
    page.add_receipts(result.receipts.iter().flat_map(text::receipt::of_many).collect());
    page.warnings.extend(result.marked_at.map(chain::mark));
    let unanswered = result.demands.iter().filter(|demand| demand.state == DemandState::Default);
    page.warnings
        .extend(unanswered.map(|demand| format!("the recorder did not answer the demand for {}", demand.subject)));
    page.warnings.extend(text::with_counts(&result.warnings));

    if result.trail.iter().any(|step| step.e_value != 1.0) {
        let unit =
            if result.trail.len() < result.challenged { "outputs, until it was enough" } else { "outputs tested" };
        let e_values = Vec::from_iter(result.trail.iter().map(|step| step.e_value));
        page.chart = Chart::new(&e_values, result.alpha, unit, "An honest recorder");
    }
    let mut findings = Vec::from_iter(&result.findings);
    findings.sort_by(|a, b| {
        b.standing.cmp(&a.standing).then(b.e_value.unwrap_or(0.0).total_cmp(&a.e_value.unwrap_or(0.0)))
    });
    page.cards_heading = "The findings, the gravest first";
    page.cards = findings.into_iter().enumerate().map(|(place, finding)| card(place, finding, result)).collect();
    page.shows_sealed_text = result.sealed > result.unopened;
    page.facts.extend([("Recorder", result.recorder.to_string()), ("Up to commitment", result.head.to_string())]);
    page.facts.extend([("Part of the chain", audit::part(result)), ("Seed", result.seed.to_string())]);
    page.facts.extend(text::with_counts(&audit::policies(result)).map(|policy| ("Policy", policy)));
    page.add_block(&result.block);
    page
}

fn checked(result: &AuditResult) -> Vec<String> {
    let mut checked = vec![format!(
        "The order, signature and files of {}: {}.",
        count(result.checked, "commitment"),
        audit::tally(result)
    )];
    if result.challenged > 0 {
        let outputs = count(result.challenged, "recorded output");
        checked
            .push(format!("{outputs}, drawn at random, in {} of the stage or its model.", count(result.calls, "run")));
    }
    if result.unopened == 0 {
        checked.push(sentence(format!(
            "that no run of a stage has two outputs, unless the second is recorded as a repeat: {}",
            audit::uniqueness(result)
        )));
    }
    checked.extend(result.power.map(|power| sentence(audit::reach(power))));
    checked
}

fn unchecked(result: &AuditResult) -> Vec<String> {
    let mut unchecked = Vec::new();
    if result.is_a_shard() {
        unchecked
            .push(format!("The rest of the chain. This is shard {}, and a verdict takes all of them.", result.shard));
    }
    if result.challenged == 0 {
        unchecked.push("Whether any stage gives its recorded output.".to_owned());
    } else if result.verdict == Standing::Diverged {
        unchecked.push(
            "Why the outputs differ. The verdict assumes that the auditor ran the recorder's model and settings."
                .to_owned(),
        );
    } else if result.receipts.is_none() {
        unchecked.push(PROVENANCE.to_owned());
    }
    for group in &result.left_out {
        let details = Vec::from_iter(group.details.iter().map(|(detail, count)| format!("{count}: {detail}")));
        let details = if details.is_empty() { String::new() } else { format!(" ({})", details.join("; ")) };
        unchecked.push(format!("The outputs of {}: {}{details}.", count(group.count, "commitment"), group.reason));
    }
    if result.unopened > 0 {
        unchecked.push(format!("What is in {}, which no key opened.", count(result.unopened, "sealed stage")));
    }
    unchecked.extend(
        result.gaps.iter().map(|gap| sentence(format!("a part of the chain ({}): {}", gap.standing, gap.detail))),
    );
    unchecked.push("Work that the recorder never recorded, or recorded after this audit's last commitment.".to_owned());
    unchecked
}

fn card(place: usize, finding: &AuditedCommitment, result: &AuditResult) -> Card {
    let is_by_chance = finding.standing == Standing::Diverged && !result.is_flagged && result.explains_divergences;
    let mut notes = vec![format!("Commitment {}", finding.id), sentence(&finding.detail)];
    if is_by_chance {
        notes.push("Honest outputs diverge at times too, and the evidence does not rule that out here.".to_owned());
    }
    let stage = finding.stage.map(|stage| format!(", stage {stage}")).unwrap_or_default();
    let input = finding.answers.as_ref().map(|answers| format!(": {}", text::preview::start_of(&answers.input)));
    let tone = if is_by_chance { Tone::Open } else { finding.standing.into() };
    Card {
        anchor: format!("finding-{place}"),
        heading: format!("No. {}{stage}{}", finding.sequence, input.unwrap_or_default()),
        tone,
        badge: finding.standing.to_string(),
        is_open: place == 0 || (place < 3 && tone != Tone::Pass),
        notes,
        texts: finding.answers.as_ref().map(|answers| Texts::new(answers, Labels::OF_A_STAGE)),
    }
}
