//! The text of `verify --workflow`.

use reprove::{
    audit::Standing,
    challenge::Uniqueness,
    protocol::CommitmentId,
    results::{VerifiedStage, WorkflowResult, WorkflowStage},
};

use super::{Printable, chain, fields::Fields, preview};

impl Printable for WorkflowResult {
    fn text(&self) -> String {
        let heading = format!("{}: workflow {:?}", self.verdict, self.workflow);
        if let Some(reason) = &self.reason {
            return format!("{heading}: {reason}");
        }
        let mut text = Fields::default();
        for stage in &self.stages {
            match stage {
                WorkflowStage::Verified(stage) => add_stage(&mut text, stage),
                WorkflowStage::Defective(defect) => {
                    text.add(defect.verdict, defect.id).add("", &defect.reason);
                }
            }
        }
        text.add("anchored", format!("in blocks that are {}", chain::finality(self.is_final))).add_block(&self.block);
        let verified = self.stages.iter().filter(|stage| stage.verdict() == Standing::Verified).count();
        format!("{heading}, {verified} of {} commitments verified\n{}", self.stages.len(), text.finish())
    }
}

fn add_stage(text: &mut Fields, stage: &VerifiedStage) {
    text.add(stage.verdict, stage.id);
    text.add("", format!("{}; {}", preview::position(&stage.workflow, stage.stage), stage.policy_text));
    text.add_each("", stage.failure.as_ref().map(|reason| format!("failed, and gave no output: {reason:?}")));
    if stage.uniqueness == Uniqueness::Audit {
        text.add("", format!("uniqueness is {}", chain::uniqueness(stage.uniqueness, stage.is_sealed)));
    }
    text.add_mark(stage.marked_at);

    let is_quoted = |parent: &CommitmentId| stage.quotes.contains(parent) || stage.quotes_in_part.contains(parent);
    let unquoted: Vec<CommitmentId> = stage.parents.iter().copied().filter(|parent| !is_quoted(parent)).collect();
    let fed_by = if stage.takes_parents_output { "takes the output of" } else { "says that it was fed by" };
    add_parents(text, "quotes the reply of", &stage.quotes);
    add_parents(text, "quotes a part of the reply of", &stage.quotes_in_part);
    add_parents(text, fed_by, &unquoted);

    for parent in &stage.misquotes {
        text.add("warning", format!("its history has other content in the place of the reply of {parent}"));
    }
    if let turns @ 1.. = stage.unrecorded_turns {
        text.add("warning", format!("{turns} of the model's turns in its history are not a reply in this run"));
    }
    text.add_each("warning", &stage.warnings);
}

fn add_parents(text: &mut Fields, relation: &str, parents: &[CommitmentId]) {
    if !parents.is_empty() {
        let ids: Vec<String> = parents.iter().map(CommitmentId::to_string).collect();
        text.add("", format!("{relation} {}", ids.join(", ")));
    }
}
