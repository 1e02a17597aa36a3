//! The text of `verify` and `challenge` for one commitment, which shows a person why the verdict is what it is.

use reprove::{
    audit::Standing,
    challenge::Basis,
    protocol::Rule,
    results::{
        ChallengeResult, DefectiveCommitment, JudgedCommitment, Score, UnopenedCommitment, VerifiedCommitment,
        VerifyResult,
    },
};
use reprove_host::clock::utc;

use super::{
    Printable, chain,
    fields::Fields,
    preview::{self, quoted, quoted_around},
    receipt,
};

pub(in crate::cli) const DIVERGED_WITH_A_RECEIPT: &str = "The receipt shows that the recorder did not write this reply. It is rare by \
    chance, was picked among many, or is from a server that differs from yours.";

impl Printable for VerifyResult {
    fn text(&self) -> String {
        match self {
            Self::Verified(commitment) => verified(commitment),
            Self::Unopened(commitment) => unopened(commitment),
            Self::Defective(commitment) => defective(commitment),
        }
    }
}

impl Printable for ChallengeResult {
    fn text(&self) -> String {
        match self {
            Self::Judged(commitment) => judged(commitment),
            Self::Defective(commitment) => defective(commitment),
        }
    }
}

fn defective(DefectiveCommitment { defect, block, .. }: &DefectiveCommitment) -> String {
    let mut text = Fields::default();
    text.add(defect.verdict, defect.id).add("reason", &defect.reason);
    for missing in defect.withholding.iter().flat_map(|withholding| &withholding.missing) {
        for miss in &missing.stores {
            text.add(missing.artifact, format!("{}: {}", miss.store, miss.cause));
        }
        if let Some(demand) = &missing.demand {
            text.add_demand(demand);
        }
    }
    let is_attributed = defect.withholding.as_ref().is_some_and(|withholding| withholding.is_attributed);
    if defect.verdict == Standing::Unavailable && !is_attributed {
        text.add("note", "If the recorder publishes elsewhere, name that with --store.");
    }
    text.add_block(block);
    text.finish()
}

fn verified(commitment: &VerifiedCommitment) -> String {
    let mut text = what_was_committed(commitment);
    text.add_each("warning", &commitment.warnings);
    if let Some(failure) = &commitment.failure {
        text.add("failure", quoted(failure)).add("note", "The stage gave no output.");
    } else {
        text.add("claim", quoted(&commitment.claim));
        let note = "This is what was anchored. Only a challenge tests whether the stage gives it.";
        text.add_each("note", commitment.receipt.is_none().then_some(note));
    }
    text.finish()
}

fn unopened(commitment: &UnopenedCommitment) -> String {
    let sizes = Vec::from_iter(commitment.sizes.iter().map(|(kind, bytes)| format!("{kind} {bytes}")));
    let mut text = Fields::default();
    text.add(commitment.verdict, commitment.id);
    text.add("recorder", format!("{}, sequence {}", commitment.recorder, commitment.sequence));
    text.add_anchor(commitment.anchored_at, commitment.is_final).add_block(&commitment.block);
    text.add_mark(commitment.marked_at);
    text.add("sealed", format!("yes, and not opened; bytes of ciphertext: {}", sizes.join(", ")));
    text.add("uniqueness", chain::uniqueness(commitment.uniqueness, true));
    text.add_each("witness", &commitment.witnesses);
    text.add("retention", preview::interval(commitment.retention_seconds));
    text.add(
        "note",
        "The stage is anchored and served, and nothing else was checked. A reader opens it with --identity.",
    );
    text.finish()
}

fn judged(judged: &JudgedCommitment) -> String {
    let JudgedCommitment { commitment, score, .. } = judged;
    let mut text = what_was_committed(commitment);
    let mut note = "The claim is plausible under this policy. That does not prove that the stage produced it.";
    if let Some(likelihood) = &judged.likelihood {
        text.add("claim", quoted(&judged.claim.0));
        text.add_each("sampler", Some(likelihood.sampler.to_string()).filter(|settings| !settings.is_empty()));
        text.add_each("sign", likelihood.signs()).add("decision", decision(judged)).add("e-value", score.e_value);
        note = "This model is about as likely to have written the claim as any sample. Where it ends was not tested.";
    } else if judged.basis == Basis::Seeded {
        add_samples(&mut text, judged).add("decision", decision(judged));
        note = "The stage gives exactly this output for this input and seed.";
    } else {
        add_samples(&mut text, judged).add_each("sign", &score.evidence);
        text.add("decision", decision(judged)).add("e-value", score.e_value);
    }
    let is_reproduced = commitment.verdict == Standing::Reproduced;
    let note = if commitment.receipt.is_some() {
        (!is_reproduced).then_some(DIVERGED_WITH_A_RECEIPT)
    } else {
        is_reproduced.then_some(note)
    };
    text.add_each("warning", &commitment.warnings).add_each("note", note);
    text.finish()
}

/// Adds the claim, and below it each re-execution. Only a rule that reads distances has them shown.
fn add_samples<'a>(text: &'a mut Fields, judged: &JudgedCommitment) -> &'a mut Fields {
    let JudgedCommitment { claim, samples, origin, basis, .. } = judged;
    let focus = preview::first_difference(&claim.0, samples.iter().map(|sample| &sample.output.0[..]));
    let has_distances = *basis == Basis::ReExecution;
    let indent = if has_distances { " ".repeat(10) } else { String::new() };
    text.add("claim", indent + &quoted_around(&claim.0, focus));
    for (number, sample) in (1..).zip(samples) {
        let distance = if has_distances { format!("{:.6}  ", sample.distance) } else { String::new() };
        text.add(format!("{origin} {number}"), distance + &quoted_around(&sample.output.0, focus));
    }
    text
}

/// The figures that decided the verdict.
pub(in crate::cli) fn decision(judged: &JudgedCommitment) -> String {
    let is_reproduced = judged.commitment.verdict == Standing::Reproduced;
    if let Some(likelihood) = &judged.likelihood {
        let tokens = preview::count(likelihood.tokens, "token");
        let p_value = likelihood.p_value_in_words();
        let relation = if is_reproduced { "above" } else { "at most" };
        return format!(
            "the likelihood test on {tokens} gives the p-value {p_value}, which is {relation} α = {}",
            likelihood.alpha
        );
    }
    if judged.basis == Basis::Seeded {
        let outcome = if is_reproduced { "exactly the claim" } else { "another answer, twice over" };
        return format!("the same seed gives {outcome}");
    }
    let Score { score, threshold, samples_used, .. } = &judged.score;
    let relation = if score <= threshold { "is within" } else { "is above" };
    if matches!(judged.commitment.policy.rule, Rule::Rank { .. }) {
        format!(
            "the claim is odder than {score} of {samples_used} re-executions, which {relation} the threshold {threshold}"
        )
    } else {
        format!("the score {score:.6} {relation} the threshold {threshold:.6}")
    }
}

/// The lines that `verify` and `challenge` share: the verdict, the anchor, the context, the policy and the input.
fn what_was_committed(commitment: &VerifiedCommitment) -> Fields {
    let context = &commitment.context;
    let repeat = if context.repeat() > 0 { format!(", repeat {}", context.repeat()) } else { String::new() };
    let mut text = Fields::default();
    text.add(commitment.verdict, commitment.id);
    text.add("stage", preview::position(&commitment.workflow, commitment.stage) + &repeat);
    text.add("recorder", format!("{}, sequence {}", commitment.recorder, commitment.sequence));
    text.add_anchor(commitment.anchored_at, commitment.is_final);
    text.add_block(&commitment.block).add_mark(commitment.marked_at);
    text.add_each("sealed", commitment.is_sealed.then_some("yes, and a key in hand opened it"));
    text.add("uniqueness", chain::uniqueness(commitment.uniqueness, commitment.is_sealed));
    text.add_each("witness", &commitment.witnesses);
    if let Some(terms) = context.ticket.as_ref().map(|ticket| &ticket.terms) {
        let timing = if commitment.is_late == Some(true) { "after" } else { "by" };
        let issued = format!("from {}, attempt {}", terms.dispatcher, terms.attempt);
        text.add("ticket", format!("{issued}, anchored {timing} its deadline of {}", utc(terms.deadline)));
    }
    text.add_lines(commitment.receipt.iter().flat_map(receipt::of_one).collect());
    text.add_each("parent", &context.parents);
    text.add("policy", preview::policy(&commitment.policy));
    text.add_each("model", context.model.as_ref().map(quoted));
    if let Some(seed) = commitment.seed {
        text.add("seed", format!("{}, from the {}", seed.value, seed.source));
    } else if let Some(drawn) = &context.entropy {
        text.add("entropy", format!("{:?} from {:?}", drawn.value, drawn.source));
    }
    text.add_each("header", context.headers().iter().map(|(name, value)| quoted(format!("{name}: {value}"))));
    text.add("SHA-256", format!("input {}", commitment.input_digest.hex()));
    text.add("", format!("output {}", commitment.output_digest.hex()));
    text.add("input", quoted(&commitment.input));
    text
}
