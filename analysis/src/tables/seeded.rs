//! Tables of the seeded policy and the likelihood test beside the text rule.

use reprove_protocol::{
    Digest,
    rule::{Bets, EProcess},
};

use super::{NONE, cells, or_none};
use crate::{
    measure::contest::{AUDIT_ALPHA, AUDITS},
    render::Table,
    results::{Results, SeededRecorder, SeededRow, TestResult},
    stats::Rate,
};

/// The most claims that one audit reads. It is the default of `reprove audit`.
const SAMPLE: usize = 30;

/// Each recorder that has claims, with those claims in the order of their trials.
fn by_recorder(results: &Results) -> impl Iterator<Item = (SeededRecorder, Vec<&SeededRow>)> {
    let with_rows = |recorder| {
        let mut rows = Vec::from_iter(results.seeded.iter().filter(|row| row.recorder == recorder));
        rows.sort_by_key(|row| row.trial);
        (!rows.is_empty()).then_some((recorder, rows))
    };
    SeededRecorder::ALL.into_iter().filter_map(with_rows)
}

/// How many of the claims that were put to a test it rejected, and how many got no verdict, if any.
fn rejected(results: impl Iterator<Item = TestResult>) -> String {
    let results = Vec::from_iter(results);
    let rate = Rate::of(results.iter().map(|result| *result == TestResult::Diverged));
    match results.iter().filter(|result| **result == TestResult::Undecided).count() {
        _ if results.is_empty() => NONE.to_owned(),
        0 => rate.to_string(),
        undecided => format!("{rate} ({undecided} undecided)"),
    }
}

fn mean_calls(calls: impl Iterator<Item = usize>) -> String {
    let calls = Vec::from_iter(calls);
    or_none((!calls.is_empty()).then(|| format!("{:.2}", calls.iter().sum::<usize>() as f64 / calls.len() as f64)))
}

pub(super) fn seeded(results: &Results) -> Table {
    let row = |(recorder, rows): (SeededRecorder, Vec<&SeededRow>)| {
        let tested = || rows.iter().filter(|row| recorder.is_honest() || row.differs);
        cells![
            recorder.label(),
            Rate::of(rows.iter().map(|row| row.differs)),
            rejected(tested().map(|row| row.seeded)),
            mean_calls(tested().filter_map(|row| row.seeded_calls)),
            rejected(tested().filter_map(|row| row.likelihood)),
            mean_calls(tested().filter_map(|row| row.likelihood_calls)),
            rejected(tested().filter_map(|row| row.text_rule)),
            mean_calls(tested().filter_map(|row| row.text_rule_calls)),
        ]
    };
    Table {
        name: "seeded",
        title: "Claims of open weights rejected by the seeded policy, the likelihood test and the text rule",
        note: "A claim differs if its text is not the one that the customer's seed gives on the challenger's server. A \
               forger's other claims are not counted. The honest recorders pin policies that they calibrated on their own \
               servers. Undecided is exit 2, and accuses nobody. Calls are the mean for a verdict.",
        header: cells![
            "Recorder",
            "Differs",
            "Seeded",
            "Calls",
            "Likelihood, α = 0.01",
            "Calls to score",
            "Text rule, α = 0.05",
            "Re-executions",
        ],
        rows: by_recorder(results).map(row).collect(),
    }
}

/// After how many of `rows` the audit with this `number` flags their recorder, if it does.
fn stopping_time(rows: &[&SeededRow], number: usize) -> Option<usize> {
    let mut order = rows.to_vec();
    // The digest stands in for randomness.
    order.sort_by_cached_key(|row| Digest::of(format!("{number}/{}", row.trial).as_bytes()));
    let mut process = EProcess::default();
    let flags = |row: &&SeededRow| {
        process.add_bets(&row.e_value.map_or(Bets::NEUTRAL, |e_value| Bets::on(e_value.0)));
        process.flags(AUDIT_ALPHA)
    };
    order.iter().take(SAMPLE).position(flags).map(|index| index + 1)
}

pub(super) fn audit(results: &Results) -> Table {
    let row = |(recorder, mut rows): (SeededRecorder, Vec<&SeededRow>)| {
        rows.retain(|row| row.likelihood.is_some());
        let mut times = Vec::from_iter((0..AUDITS).map(|number| stopping_time(&rows, number)));
        times.sort_by_key(|time| time.unwrap_or(usize::MAX));
        cells![recorder.label(), rows.len(), Rate::of(times.iter().map(Option::is_some)), or_none(times[AUDITS / 2])]
    };
    Table {
        name: "seeded-audit",
        title: "Recorders flagged by an audit under the likelihood test, at α = 0.01",
        note: "Each audit reads up to 30 of the scored claims in another random order, and adds their e-values up as \
               `reprove audit --likelihood` does. All audits draw on the same claims and share their luck.",
        header: cells!["Recorder", "Scored claims", "Audits that flag it", "Median claims to a flag"],
        rows: by_recorder(results).map(row).collect(),
    }
}
