//! The table of cases that validators decided.

use super::{cells, with_thousands};
use crate::{
    render::Table,
    results::{AdjudicationRow, CasePlay, Payee, Results},
};

fn label(play: CasePlay) -> &'static str {
    match play {
        CasePlay::Unchallenged => "honest work, and nobody contests",
        CasePlay::Honest => "honest work is contested",
        CasePlay::Forger => "the recorder forges outputs",
        CasePlay::Withholder => "the recorder withholds an output",
        CasePlay::LyingValidator => "honest work, and one validator lies",
        CasePlay::AbsentValidators => "honest work, and two validators are absent",
    }
}

pub(super) fn adjudication(results: &Results) -> Table {
    let mut plays = Vec::from_iter(&results.adjudication);
    plays.sort_by_key(|row| row.play);
    let row = |row: &AdjudicationRow| {
        let paid = if row.paid == Payee::Recorder { "recorder" } else { "dispatcher" };
        cells![label(row.play), row.approvals, row.rejections, row.outcome, paid, with_thousands(row.gas)]
    };
    Table {
        name: "adjudication",
        title: "A verdict that an escrow acts on",
        note: "Every party is a process of its own. There are three validators with a quorum of two, and no quorum refunds the \
               dispatcher. Gas is for all of a case's transactions, from opening it to settling the escrow.",
        header: cells!["The play", "Approvals", "Rejections", "Outcome", "The token went to the", "Gas"],
        rows: plays.into_iter().map(row).collect(),
    }
}
