//! Shows what a challenger found, so that a person sees why.

use std::process::ExitCode;

use eyre::Result;
use reprove::{
    challenge::{Challenger, Defect, Judgement, Retention, Ruling, Verified},
    ledger::Viewpoint,
    protocol::{CommitmentId, Rule, Verdict},
};
use reprove_host::clock::utc;
use serde_json::{Value, json};

use super::{
    Console,
    preview::{self, Fields},
    standing,
};

pub(super) fn exit_code(verdict: Verdict) -> ExitCode {
    ExitCode::from(match verdict {
        Verdict::Reproduced => 0,
        Verdict::Diverged => 1,
        Verdict::Unavailable => 3,
        Verdict::Invalid => 4,
    })
}

/// The block at which `challenger` has read the chain. An old one gives a warning, since a mark may have come after it.
pub(super) async fn viewpoint(challenger: &Challenger) -> Result<Viewpoint> {
    let _ = challenger.ledger().check_fresh().await.inspect_err(|stale| tracing::warn!("{stale}"));
    Ok(challenger.ledger().viewpoint().await?)
}

pub(super) fn defect_json(id: CommitmentId, defect: &Defect) -> Value {
    let json = json!({"verdict": defect.verdict(), "id": id, "reason": defect.to_string()});
    let Defect::Unavailable { missing, retention } = defect else { return json };
    let missing = missing.iter().map(|missing| {
        let stores = missing.misses.iter().map(|(store, miss)| json!({"store": store, "cause": miss.to_string()}));
        let demand = missing.demand.map(|demand| standing::demand(&demand, &mut Fields::default()));
        json!({"artifact": missing.kind, "digest": missing.digest, "stores": Value::from_iter(stores), "demand": demand})
    });
    let deadline = match retention {
        Retention::Running(deadline) | Retention::Expired(deadline) => Some(deadline),
        Retention::Unknown => None,
    };
    preview::merged(
        json,
        json!({"missing": Value::from_iter(missing), "retention": retention.name(), "retention_deadline": deadline, "attributed": defect.is_attributed()}),
    )
}

pub(super) fn print_defect(
    console: &Console,
    id: CommitmentId,
    defect: &Defect,
    block: &Viewpoint,
) -> Result<ExitCode> {
    let mut text = Fields::default();
    text.add(defect.verdict(), id).add("reason", defect);
    if let Defect::Unavailable { missing, .. } = defect {
        for missing in missing {
            missing.misses.iter().for_each(|(store, miss)| _ = text.add(missing.kind, format!("{store}: {miss}")));
            if let Some(demand) = &missing.demand {
                standing::demand(demand, &mut text);
            }
        }
    }
    let is_elsewhere = defect.verdict() == Verdict::Unavailable && !defect.is_attributed();
    text.add_some("note", is_elsewhere.then_some("If the recorder publishes elsewhere, name that with --store."));
    standing::block(block, &mut text);
    console
        .result(&preview::merged(defect_json(id, defect), json!({"block": block, "final": block.is_final})), text)?;
    Ok(exit_code(defect.verdict()))
}

fn describe(verdict: &str, verified: &Verified, block: &Viewpoint) -> (Value, Fields) {
    let Verified { id, commitment, anchored_at, uniqueness, witnesses, marked_at, context, policy, artifacts, .. } =
        verified;
    let mut text = Fields::default();
    let repeat = if context.repeat() > 0 { format!(", repeat {}", context.repeat()) } else { String::new() };
    text.add(verdict, id).add("stage", preview::position(&context.workflow, context.stage) + &repeat);
    text.add("recorder", format!("{}, sequence {}", commitment.recorder, commitment.sequence));
    text.add(
        "anchored",
        format!("{}, in a block that is {}", utc(*anchored_at), standing::finality(verified.is_final)),
    );
    standing::block(block, &mut text);
    standing::mark(*marked_at, &mut text);
    text.add("uniqueness", standing::uniqueness(*uniqueness));
    witnesses.iter().for_each(|witness| _ = text.add("witness", witness));
    let terms = context.ticket.as_ref().map(|ticket| &ticket.terms);
    let is_late = terms.map(|terms| *anchored_at > terms.deadline);
    if let Some(terms) = terms {
        let timing = if is_late == Some(true) { "after" } else { "by" };
        let (dispatcher, attempt, deadline) = (terms.dispatcher, terms.attempt, utc(terms.deadline));
        text.add(
            "ticket",
            format!("from {dispatcher}, attempt {attempt}, anchored {timing} its deadline of {deadline}"),
        );
    }
    context.parents.iter().for_each(|parent| _ = text.add("parent", parent));
    text.add("policy", preview::policy(policy))
        .add_some("model", context.model.as_ref().map(|name| preview::text(name.as_bytes(), 0)));
    text.add_some(
        "entropy",
        context.entropy.as_ref().map(|entropy| format!("{:?} from {:?}", entropy.value, entropy.source)),
    );
    context
        .headers()
        .iter()
        .for_each(|(name, value)| _ = text.add("header", preview::text(format!("{name}: {value}").as_bytes(), 0)));
    text.add("SHA-256", format!("input {}", commitment.input_digest.hex()));
    text.add("", format!("output {}", commitment.output_digest.hex()));
    text.add("input", preview::text(&artifacts.input, 0));
    let json = json!({
        "verdict": verdict, "id": id, "recorder": commitment.recorder, "sequence": commitment.sequence,
        "anchored_at": anchored_at, "workflow": context.workflow, "stage": context.stage, "context": context, "policy": policy,
        "uniqueness": uniqueness, "witnesses": witnesses, "marked_at": marked_at, "late": is_late, "failure": context.failure,
        "dispatcher": terms.map(|terms| terms.dispatcher), "input_digest": commitment.input_digest, "output_digest": commitment.output_digest,
        "warnings": verified.warnings, "final": verified.is_final, "block": block,
    });
    (json, text)
}

pub(super) fn print_verified(console: &Console, verified: &Verified, block: &Viewpoint) -> Result<ExitCode> {
    let (json, mut text) = describe("verified", verified, block);
    verified.warnings.iter().for_each(|warning| _ = text.add("warning", warning));
    match &verified.context.failure {
        Some(failure) => {
            text.add("failure", preview::text(failure.as_bytes(), 0)).add("note", "The stage gave no output.")
        }
        None => text
            .add("claim", preview::text(&verified.claim, 0))
            .add("note", "This is what was anchored. Only a challenge tests whether the stage gives it."),
    };
    console.result(&json, text)?;
    Ok(ExitCode::SUCCESS)
}

pub(super) fn ruling_json(ruling: &Ruling) -> Value {
    let Ruling { samples, decision, evidence, e_value, warnings, .. } = ruling;
    json!({
        "verdict": ruling.verdict(), "score": decision.score.to_f64(), "threshold": decision.threshold.to_f64(),
        "samples_used": samples.len(), "e_value": e_value.to_f64(), "evidence": evidence, "warnings": warnings,
    })
}

pub(super) fn print_judgement(console: &Console, judgement: &Judgement, block: &Viewpoint) -> Result<ExitCode> {
    let Judgement { claim: verified, origin, ruling, .. } = judgement;
    let Ruling { samples, distances, decision, evidence, e_value, warnings, .. } = ruling;
    let (verdict, claim) = (ruling.verdict(), &verified.claim);
    let (json, mut text) = describe(&verdict.to_string(), verified, block);

    // Long texts are shown from where they first part.
    let differing = samples.iter().filter(|sample| sample.output != *claim);
    let focus =
        differing.map(|sample| sample.output.iter().zip(claim).take_while(|(a, b)| a == b).count()).min().unwrap_or(0);
    text.add("claim", format!("{:8}  {}", "", preview::text(claim, focus)));
    for (number, (sample, distance)) in (1..).zip(samples.iter().zip(distances.to_claim())) {
        text.add(format!("{origin} {number}"), format!("{distance}  {}", preview::text(&sample.output, focus)));
    }
    let relation = if decision.verdict() == Verdict::Reproduced { "is within" } else { "is above" };
    evidence.iter().for_each(|evidence| _ = text.add("sign", evidence));
    text.add(
        "decision",
        match verified.policy.rule {
            Rule::Rank { .. } => {
                let (score, threshold) = (decision.score.to_f64(), decision.threshold.to_f64());
                format!(
                    "the claim is odder than {score} of {} re-executions, which {relation} the threshold {threshold}",
                    samples.len()
                )
            }
            _ => format!("the score {} {relation} the threshold {}", decision.score, decision.threshold),
        },
    );
    text.add("e-value", e_value.to_f64());
    warnings.iter().for_each(|warning| _ = text.add("warning", warning));
    if verdict == Verdict::Reproduced {
        text.add("note", "The claim is plausible under this policy. That does not prove that the stage produced it.");
    }

    let samples = samples.iter().zip(distances.to_claim()).map(|(sample, distance)| {
        json!({"output": preview::json(&sample.output), "distance": distance.to_f64(), "model": sample.model})
    });
    let judged = json!({
        "claim": preview::json(claim), "samples": Value::from_iter(samples), "origin": origin,
    });
    console.result(&preview::merged(preview::merged(json, judged), ruling_json(ruling)), text)?;
    Ok(exit_code(verdict))
}
