//! The text of `verify` and `challenge` for one commitment, which shows a person why the verdict is what it is.

use reprove::{
    audit::Standing,
    results::{ChallengeResult, DefectiveCommitment, UnopenedCommitment, VerifiedCommitment, VerifyResult},
};
use reprove_host::clock::utc;

use super::{
    Printable, chain,
    fields::Fields,
    judgement,
    preview::{self, quoted},
    receipt,
};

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
            Self::Judged(commitment) => judgement::text(commitment),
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
    let mut text = Fields::default();
    text.add(commitment.verdict, commitment.id).add("input", quoted(&commitment.input));
    if let Some(failure) = &commitment.failure {
        text.add("failure", quoted(failure)).add("note", "The stage gave no output.");
    } else {
        text.add("claim", quoted(&commitment.claim));
        let note = "This is what was anchored. Only a challenge tests whether the stage gives it.";
        text.add_each("note", commitment.receipt.is_none().then_some(note));
    }
    text.add_lines(commitment.receipt.iter().flat_map(receipt::of_one).collect());
    add_record(text.add_each("warning", &commitment.warnings).add_blank(), commitment);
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

/// Adds what `verify` and `challenge` both say of the record: its anchor, its context, its policy and its digests.
pub(super) fn add_record(text: &mut Fields, commitment: &VerifiedCommitment) {
    let context = &commitment.context;
    let repeat = if context.repeat() > 0 { format!(", repeat {}", context.repeat()) } else { String::new() };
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
}
