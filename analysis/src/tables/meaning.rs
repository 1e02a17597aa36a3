//! What the tables of soundness say, for someone who has not read the paper.

use reprove_host::count;
use reprove_protocol::rule::PAPER_K;

use crate::results::{Condition, PaperRule, Results, rejected};

/// A paragraph on the honest recorder and one on the forgers, as far as `results` has them.
pub fn meaning(results: &Results) -> Vec<String> {
    let (honest, forged): (Vec<_>, Vec<_>) =
        results.trials.iter().partition(|trial| trial.row.condition == Condition::Honest);
    let rejections = |trials: &[_]| PaperRule::BOTH.map(|rule| rejected(trials, &rule.at(PAPER_K)).hits);
    let mut paragraphs = Vec::new();
    if !forged.is_empty() {
        let ([fixed, relative], answers) = (rejections(&forged), count(forged.len(), "false answer"));
        let lesson = if fixed < relative {
            "\nSo one threshold for all questions can let forgeries through, as the paper found."
        } else {
            ""
        };
        paragraphs.push(format!(
            "What this means: a cheating recorder committed {answers}, and each was held against new answers\n\
             to the same question. A check with one fixed threshold for \"too different\" caught {fixed} of them. A check that\n\
             takes its threshold from how much the new answers differ among themselves caught {relative}.{lesson}"
        ));
    }
    if honest.is_empty() && !forged.is_empty() {
        paragraphs.push(
            "The second check pays for that by rejecting some honest answers, which `reprove experiment honest` counts.\n\
             It also catches less on a model whose answers vary more."
                .to_owned(),
        );
    }
    if !honest.is_empty() {
        let ([fixed, relative], answers) = (rejections(&honest), count(honest.len(), "honest answer"));
        paragraphs.push(format!(
            "Of {answers}, the check with a fixed threshold wrongly rejected {fixed}, and the one that adapts to each\n\
             question {relative}."
        ));
    }
    paragraphs
}
