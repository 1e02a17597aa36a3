//! Tables of how often each rule is right (the paper's section 6.3).

use reprove_protocol::rule::PAPER_K;

use super::{cells, if_any_rows, or_none};
use crate::{
    paper,
    render::Table,
    results::{Condition, PaperRule, Results, correct},
};

/// Both rules at k = 5 with intervals, beside the paper's figures.
pub fn rates(results: &Results) -> Option<Table> {
    let mut rows = Vec::new();
    for (condition, trials) in results.by_condition() {
        let outcome = if condition == Condition::Honest { "accepted" } else { "detected" };
        for (index, rule) in PaperRule::BOTH.into_iter().enumerate() {
            let ours = correct(&trials, &rule.at(PAPER_K));
            let theirs = paper::correct_verdicts(condition).map(|rates| rates[index]);
            let theirs = or_none(theirs.map(|rate| format!("{rate}, {}", rate.with_interval(0))));
            rows.push(cells![
                condition.label(),
                rule.label(),
                format!("{ours} {outcome}"),
                ours.with_interval(0),
                theirs
            ]);
        }
    }
    if_any_rows(Table {
        name: "rates",
        title: "Correct verdicts at k = 5, beside the paper's",
        note: "Both rules read the same re-executions. Intervals are 95% Wilson intervals, and count each question once.",
        header: cells!["Condition", "Rule", "Here", "Rate", "Paper"],
        rows,
    })
}
