//! Tables of the time that the protocol adds.

use super::{cells, or_none};
use crate::{
    measure::overhead::{added_us, format_ms, groups, median_ms},
    render::Table,
    results::{OverheadRow, Results, Series},
};

fn cell(rows: &[&OverheadRow], column: impl Fn(&OverheadRow) -> Option<u64>) -> String {
    or_none(median_ms(rows, column).map(format_ms))
}

pub(super) fn stages(results: &Results) -> Table {
    let rows = groups(&results.overhead, Series::Stage).into_iter().map(|((stage, _, mode), rows)| {
        let own = median_ms(&rows, |row| row.execute_us).map_or_else(|| "replayed".to_owned(), format_ms);
        let commit = cell(&rows, |row| row.commit_us);
        let anchor = cell(&rows, |row| row.anchor_us);
        let challenge = cell(&rows, |row| row.challenge_us);
        cells![stage, mode.label(), rows.len(), own, commit, anchor, challenge, cell(&rows, added_us)]
    });
    Table {
        name: "overhead-stages",
        title: "Median milliseconds for one stage",
        note: "Added is all that the pipeline waits for besides the stage. A replayed stage calls no model, so it has \
               no time of its own here, and its challenge leaves out the model's time too.",
        header: cells!["Stage", "Mode", "N", "Stage itself", "Commit", "Anchor", "Challenge", "Added"],
        rows: rows.collect(),
    }
}

pub(super) fn chains(results: &Results) -> Table {
    let rows = groups(&results.overhead, Series::Chain).into_iter().map(|((_, length, mode), rows)| {
        let each = cell(&rows, |row| added_us(row)?.checked_div(length as u64));
        let own = cell(&rows, |row| row.execute_us);
        let later = cell(&rows, |row| row.later_us);
        cells![length, mode.label(), rows.len(), own, cell(&rows, added_us), each, later]
    });
    Table {
        name: "overhead-chains",
        title: "Median milliseconds for a chain of tool stages",
        note: "A deferred chain is anchored after its last stage, all at once, and nothing waits for that.",
        header: cells!["Length", "Mode", "N", "Stages themselves", "Added", "Added a stage", "Anchoring afterwards"],
        rows: rows.collect(),
    }
}
