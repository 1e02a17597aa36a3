//! Median times (the paper's section 6.1).

use std::collections::BTreeMap;

use crate::{
    results::{Mode, OverheadRow, Series},
    stats::median,
};

/// The median of one column, in milliseconds, over the rows that have it.
pub(crate) fn median_ms(rows: &[&OverheadRow], column: impl Fn(&OverheadRow) -> Option<u64>) -> Option<f64> {
    median(rows.iter().filter_map(|row| column(row)).map(|microseconds| microseconds as f64 / 1e3))
}

/// The microseconds that the pipeline waited for besides the stage itself.
pub(crate) fn added_us(row: &OverheadRow) -> Option<u64> {
    [row.commit_us, row.anchor_us, row.challenge_us].into_iter().flatten().reduce(u64::saturating_add)
}

/// The rows of one series, by stage, length and mode.
pub(crate) fn groups(rows: &[OverheadRow], series: Series) -> BTreeMap<(&str, usize, Mode), Vec<&OverheadRow>> {
    let mut groups = BTreeMap::<_, Vec<_>>::new();
    for row in rows.iter().filter(|row| row.series == series) {
        groups.entry((row.stage.as_str(), row.length, row.mode)).or_default().push(row);
    }
    groups
}

/// Each chain length with the median milliseconds that `mode` adds to it, shortest first.
pub(crate) fn by_length(rows: &[OverheadRow], mode: Mode) -> Vec<(f64, f64)> {
    let chains =
        groups(rows, Series::Chain).into_iter().filter(|((_, length, found), _)| *found == mode && *length > 0);
    chains.filter_map(|((_, length, _), rows)| Some((length as f64, median_ms(&rows, added_us)?))).collect()
}

pub(crate) fn format_ms(milliseconds: f64) -> String {
    format!("{milliseconds:.0$}", if milliseconds < 10.0 { 2 } else { 0 })
}
