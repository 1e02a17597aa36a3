//! The page of `verify --workflow`.

use reprove::{
    audit::Standing,
    challenge::Uniqueness,
    protocol::CommitmentId,
    results::{VerifiedStage, WorkflowResult, WorkflowStage},
};

use super::{
    Page, Tone,
    card::Card,
    challenge::TERMS,
    graph::{Graph, Node, Tie},
    sentence,
};
use crate::cli::text::{
    chain,
    preview::{self, count, quoted},
    workflow,
};

pub(in crate::cli) fn of_workflow(result: &WorkflowResult) -> Page {
    let name = quoted(&result.workflow);
    let verified = Vec::from_iter(result.stages.iter().filter_map(|stage| match stage {
        WorkflowStage::Verified(stage) => Some(stage),
        WorkflowStage::Defective(_) => None,
    }));
    let meaning = match (&result.reason, result.stages.len() - verified.len()) {
        (Some(reason), _) => sentence(format!("the stages of the run {name} cannot be listed: {reason}")),
        (None, 0) => format!("The records of the run {name} are in order. No stage was re-executed."),
        (None, failed) => {
            format!("The run {name} has {} whose record is missing or not in order.", count(failed, "stage"))
        }
    };
    let mut page = Page::new("Check of a pipeline's run", result.verdict, meaning);
    page.terms = TERMS;
    page.checked.push(format!(
        "That each stage is signed and anchored, and that its files are the committed ones: {} of {} passed.",
        verified.len(),
        result.stages.len()
    ));
    page.checked.push(
        "Whether a stage's input has the output of the stages that fed it. A solid arrow means that it has.".to_owned(),
    );
    page.unchecked.push("Whether any stage gives its recorded output. A challenge or an audit tests that.".to_owned());
    page.unchecked.push("Whether the run had further stages that were never recorded.".to_owned());
    if verified.iter().any(|stage| stage.uniqueness == Uniqueness::Audit) {
        page.unchecked
            .push("That no run of a stage has a second output. For these stages only an audit shows that.".to_owned());
    }
    for stage in &verified {
        let warnings = workflow::warnings(stage).into_iter().chain(stage.marked_at.map(chain::mark));
        page.warnings.extend(warnings.map(|warning| format!("stage {} ({}): {warning}", stage.stage, short(stage.id))));
    }
    page.graph = (!result.stages.is_empty()).then(|| Graph::new(result.stages.iter().map(node).collect()));
    page.cards_heading = "The stages";
    page.cards = result.stages.iter().map(card).collect();
    // The graph links to the first cards, so only a run that is too long for it is put in another order.
    if page.cards.len() > super::MOST_CARDS {
        page.cards.sort_by_key(|card| card.tone == Tone::Pass);
    }
    page.facts.push(("Anchored in blocks that are", chain::finality(result.is_final).to_owned()));
    page.add_block(&result.block);
    Page { shows_sealed_text: verified.iter().any(|stage| stage.is_sealed), ..page }
}

/// The start of an id, which tells the stages of one run apart.
pub(super) fn short(id: CommitmentId) -> String {
    format!("{}…", &id.to_string()[..10])
}

fn node(stage: &WorkflowStage) -> Node {
    let (id, heading, parents) = match stage {
        WorkflowStage::Verified(stage) => {
            let parents = stage.parents.iter().map(|parent| (*parent, tie(stage, parent))).collect();
            (stage.id, format!("Stage {}", stage.stage), parents)
        }
        WorkflowStage::Defective(defect) => (defect.id, "A stage".to_owned(), Vec::new()),
    };
    let (tone, badge) = standing(stage);
    Node { id, heading, badge, tone, parents, x: 0, y: 0 }
}

fn tie(stage: &VerifiedStage, parent: &CommitmentId) -> Tie {
    // With several parents, the result does not say whose output the input is.
    let is_the_input = stage.takes_parents_output && stage.parents.len() == 1;
    if stage.misquotes.contains(parent) {
        Tie::Broken
    } else if is_the_input || stage.quotes.contains(parent) {
        Tie::Checked
    } else {
        Tie::Stated
    }
}

fn standing(stage: &WorkflowStage) -> (Tone, String) {
    match stage {
        WorkflowStage::Verified(stage) if stage.failure.is_some() => (Tone::Open, Standing::Failed.to_string()),
        _ => (stage.verdict().into(), stage.verdict().to_string()),
    }
}

fn card(stage: &WorkflowStage) -> Card {
    let (id, heading, lines) = match stage {
        WorkflowStage::Verified(stage) => {
            let lines =
                [vec![format!("policy: {}", preview::rule(&stage.policy_text))], workflow::details(stage)].concat();
            (stage.id, preview::position(&stage.workflow, stage.stage), lines)
        }
        WorkflowStage::Defective(defect) => (defect.id, "a stage".to_owned(), vec![defect.reason.clone()]),
    };
    let (tone, badge) = standing(stage);
    Card {
        anchor: id.to_string(),
        heading: format!("{heading}, {}", short(id)),
        tone,
        badge,
        is_open: tone != Tone::Pass,
        notes: [format!("Commitment {id}")].into_iter().chain(lines.into_iter().map(sentence)).collect(),
        texts: None,
    }
}
