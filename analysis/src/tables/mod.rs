//! The tables. Each table is a function of a results folder, and has no rows if its experiment was not run.

mod adjudication;
mod attacker;
mod cases;
mod cheats;
mod claims;
mod contest;
mod fidelity;
mod gas;
mod meaning;
mod overhead;
mod seeded;
mod soundness;

pub(crate) use claims::{DID_NOT_HOLD, HELD};
pub use meaning::meaning;

use crate::{render::Table, results::Results};

/// A cell with nothing to say.
const NONE: &str = "—";

/// A row of cells from anything that displays.
macro_rules! cells {
    ($($cell:expr),* $(,)?) => { vec![$($cell.to_string()),*] };
}
use cells;

/// Every table, with rows or without, the paper's claims first.
pub(crate) fn each(results: &Results) -> impl Iterator<Item = Table> {
    let tables = [
        claims::claims,
        contest::rules,
        contest::matched,
        contest::audit,
        seeded::seeded,
        seeded::audit,
        soundness::table_2,
        soundness::rates,
        soundness::k_sweep,
        soundness::matched_operating_point,
        soundness::mcnemar,
        attacker::threshold_error,
        fidelity::fidelity,
        overhead::stages,
        overhead::chains,
        gas::gas,
        cheats::cheats,
        adjudication::adjudication,
        cases::withholding,
        cases::partition,
        cases::pipeline,
    ];
    tables.into_iter().map(|table| table(results))
}

/// Every table that has rows, the paper's claims first.
pub fn all(results: &Results) -> Vec<Table> {
    each(results).filter(has_rows).collect()
}

/// The tables to print in a terminal after a run, the most important last.
pub fn summary(results: &Results) -> Vec<Table> {
    let tables = [
        cases::pipeline,
        overhead::stages,
        overhead::chains,
        fidelity::fidelity,
        cases::partition,
        cheats::cheats,
        adjudication::adjudication,
        gas::gas,
        soundness::table_2,
        soundness::rates,
        contest::matched,
        contest::audit,
        contest::rules,
        seeded::audit,
        seeded::seeded,
    ];
    tables.into_iter().map(|table| table(results)).filter(has_rows).collect()
}

fn has_rows(table: &Table) -> bool {
    !table.rows.is_empty()
}

fn or_none(value: Option<impl ToString>) -> String {
    value.map_or_else(|| NONE.to_owned(), |value| value.to_string())
}

fn with_thousands(number: u64) -> String {
    if number < 1000 { number.to_string() } else { format!("{},{:03}", with_thousands(number / 1000), number % 1000) }
}

fn three_places(value: Option<f64>) -> String {
    or_none(value.map(|value| format!("{value:.3}")))
}
