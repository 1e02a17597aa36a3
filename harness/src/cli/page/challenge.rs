//! The page of `challenge`.

use reprove::{
    audit::Standing,
    challenge::{Basis, Uniqueness},
    executor::Origin,
    results::{ChallengeResult, DefectiveCommitment, JudgedCommitment},
};
use reprove_host::clock::utc;

use super::{
    Page,
    card::{Card, Labels, Texts},
    sentence,
};
use crate::cli::text::{
    self, chain, judgement,
    preview::{self, count},
};

const TITLE: &str = "Challenge of one recorded stage";

pub(super) const TERMS: &str = "A recorder runs the stages of a pipeline. For each stage it signs a commitment, which fixes the \
    input and the output, and anchors that on a blockchain. The recorded output is its claim. To re-execute a stage is to run it again on the same input.";

/// What no re-execution shows.
pub(super) const PROVENANCE: &str = "That the stage really produced the output. Re-execution shows only whether the output is one that the stage gives.";

pub(in crate::cli) fn of_challenge(result: &ChallengeResult) -> Page {
    let page = match result {
        ChallengeResult::Judged(commitment) => judged(commitment),
        ChallengeResult::Defective(commitment) => defective(commitment),
    };
    Page { terms: TERMS, ..page }
}

fn defective(DefectiveCommitment { defect, block, .. }: &DefectiveCommitment) -> Page {
    let meaning = if defect.verdict == Standing::Unavailable {
        "The stage cannot be tested, since its recorded files could not be fetched."
    } else {
        "The record of this stage is not in order, so the stage was not re-executed."
    };
    let mut page = Page::new(TITLE, defect.verdict, meaning);
    page.checked.push(sentence(format!("the commitment failed a check: {}", defect.reason)));
    for missing in defect.withholding.iter().flat_map(|withholding| &withholding.missing) {
        let asked = missing
            .stores
            .iter()
            .map(|miss| sentence(format!("the {} at {}: {}", missing.artifact, miss.store, miss.cause)));
        page.checked.extend(asked);
    }
    page.unchecked.push("Whether the stage gives the recorded output.".to_owned());
    if defect.withholding.as_ref().is_some_and(|withholding| !withholding.is_attributed) {
        page.unchecked
            .push("Whose fault it is that the files are missing, or whether another store has them.".to_owned());
    }
    page.facts.push(("Commitment", defect.id.to_string()));
    page.add_block(block);
    page
}

fn judged(judged: &JudgedCommitment) -> Page {
    let JudgedCommitment { commitment, basis, origin, .. } = judged;
    let is_reproduced = commitment.verdict == Standing::Reproduced;
    let meaning = match (basis, is_reproduced) {
        (Basis::Seeded, true) => "With the same seed, the stage gives exactly the recorded output.",
        (Basis::Seeded, false) => "With the same seed, the stage gives another output than the recorded one.",
        (Basis::Likelihood, true) => "The model could well have written the recorded output.",
        (Basis::Likelihood, false) => "The model is very unlikely to have written the recorded output.",
        (_, true) => "The recorded output is plausible: it fits what the stage gives when it is run again.",
        (_, false) => "The recorded output does not fit what the stage gives when it is run again.",
    };
    let mut page = Page::new(TITLE, commitment.verdict, meaning);
    page.checked.push(sentence(judgement::reason(judged)));
    let anchored =
        format!("{}, in a block that is {}", utc(commitment.anchored_at), chain::finality(commitment.is_final));
    page.checked.push(format!("The recorder signed this input and output. They were anchored at {anchored}."));
    if *basis != Basis::Likelihood {
        let times = count(judged.samples.len(), "time");
        page.checked.push(match origin {
            Origin::Live => format!("The stage was run again {times}."),
            Origin::Replayed => format!("An earlier run of the stage was replayed from a file, {times}."),
        });
    }
    page.checked.extend(judgement::decision(judged).map(sentence));
    page.checked.extend(commitment.witnesses.iter().map(|witness| format!("The witness {witness} countersigned it.")));
    page.checked
        .extend(commitment.dispatcher.map(|dispatcher| format!("The dispatcher {dispatcher} ordered this work.")));

    if let Some(receipt) = &commitment.receipt {
        page.add_receipts(text::receipt::of_one(receipt));
        page.warnings.extend((!is_reproduced).then(|| judgement::DIVERGED_WITH_A_RECEIPT.to_owned()));
    } else if is_reproduced {
        page.unchecked.extend([PROVENANCE, "That the output is true or good."].map(str::to_owned));
    } else {
        let chance = sentence(judgement::if_honest(judged));
        page.unchecked.push(format!(
            "That the recorder cheated. {chance} This verdict assumes that the re-execution ran the same stage."
        ));
    }
    if commitment.uniqueness == Uniqueness::Audit {
        page.unchecked.push(
            "That the recorder has no second output for this run of the stage. Only an audit shows that.".to_owned(),
        );
    }
    page.unchecked.push("The recorder's other stages.".to_owned());
    page.warnings.extend(commitment.marked_at.map(chain::mark));
    page.warnings
        .extend((commitment.is_late == Some(true)).then(|| "it was anchored after its ticket's deadline".to_owned()));
    page.warnings.extend(commitment.warnings.iter().cloned());

    page.cards_heading = "The recorded output beside its re-executions";
    page.cards.push(Card {
        anchor: "claim".to_owned(),
        heading: preview::position(&commitment.workflow, commitment.stage),
        tone: commitment.verdict.into(),
        badge: commitment.verdict.to_string(),
        is_open: true,
        notes: Vec::new(),
        texts: Some(Texts::new(&judged.answers(), Labels::OF_A_STAGE)),
    });
    page.facts.extend([
        ("Commitment", commitment.id.to_string()),
        ("Recorder", format!("{}, sequence {}", commitment.recorder, commitment.sequence)),
        ("Policy", preview::policy(&commitment.policy)),
        ("Input's SHA-256", commitment.input_digest.hex()),
        ("Output's SHA-256", commitment.output_digest.hex()),
    ]);
    page.facts.extend(commitment.context.model.as_ref().map(|model| ("Recorded model", preview::quoted(model))));
    page.add_block(&commitment.block);
    Page { shows_sealed_text: commitment.is_sealed, ..page }
}
