//! The text of `verify --workflow`.

use reprove::{
    audit::Standing,
    challenge::Uniqueness,
    protocol::CommitmentId,
    results::{VerifiedStage, WorkflowResult, WorkflowStage},
};

use super::{Printable, chain, fields::Fields, preview, receipt};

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
        let verified = self.stages.iter().filter(|stage| stage.verdict() == Standing::Verified).count();
        let finality = (verified > 0).then(|| format!("in blocks that are {}", chain::finality(self.is_final)));
        text.add_each("anchored", finality).add_block(&self.block);
        format!(
            "{heading}, {verified} of {} verified\n{}",
            reprove_host::count(self.stages.len(), "commitment"),
            text.finish()
        )
    }
}

fn add_stage(text: &mut Fields, stage: &VerifiedStage) {
    text.add(stage.verdict, stage.id);
    text.add("", format!("{}; {}", preview::position(&stage.workflow, stage.stage), preview::rule(&stage.policy_text)));
    text.add_each("", details(stage)).add_mark(stage.marked_at).add_each("warning", warnings(stage));
}

/// Whether the stage failed, whether its uniqueness is left to an audit, what its receipt proves, and how it is tied to its parents.
pub(in crate::cli) fn details(stage: &VerifiedStage) -> Vec<String> {
    let mut lines =
        Vec::from_iter(stage.failure.as_ref().map(|reason| format!("failed, and gave no output: {reason:?}")));
    if stage.uniqueness == Uniqueness::Audit {
        lines.push(format!("uniqueness is {}", chain::uniqueness(stage.uniqueness, stage.is_sealed)));
    }
    lines.extend(
        stage.receipt.as_deref().into_iter().flat_map(receipt::of_one).map(|(label, line)| format!("{label}: {line}")),
    );
    let is_quoted = |parent: &CommitmentId| stage.quotes.contains(parent) || stage.quotes_in_part.contains(parent);
    let unquoted: Vec<CommitmentId> = stage.parents.iter().copied().filter(|parent| !is_quoted(parent)).collect();
    let fed_by = if stage.takes_parents_output {
        "takes the output of"
    } else {
        "does not take the exact output, but says that it was fed by"
    };
    let ties = [
        ("quotes the reply of", &stage.quotes),
        ("quotes a part of the reply of", &stage.quotes_in_part),
        (fed_by, &unquoted),
    ];
    for (relation, parents) in ties.into_iter().filter(|(_, parents)| !parents.is_empty()) {
        lines.push(format!("{relation} {}", Vec::from_iter(parents.iter().map(CommitmentId::to_string)).join(", ")));
    }
    lines
}

pub(in crate::cli) fn warnings(stage: &VerifiedStage) -> Vec<String> {
    let misquoted = |parent| format!("its history has other content in the place of the reply of {parent}");
    let mut warnings = Vec::from_iter(stage.misquotes.iter().map(misquoted));
    if stage.repeat > 0 {
        let earlier = preview::count(stage.repeat as usize, "time");
        warnings.push(format!(
            "it is a repeat: the stage had run on this input {earlier} before, and may have given another output"
        ));
    }
    if let turns @ 1.. = stage.unrecorded_turns {
        warnings.push(format!("{turns} of the model's turns in its history are not a reply in this run"));
    }
    warnings.extend(stage.warnings.iter().cloned());
    warnings
}
