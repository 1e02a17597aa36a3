//! The tables. Each is a function of a results folder, and is `None` if its experiment was not run.

mod protocol;
mod soundness;

pub use protocol::pipeline;
pub use soundness::rates;

use crate::render::Table;

/// A cell with nothing to say.
const NONE: &str = "—";

/// A row of cells from anything that displays.
macro_rules! cells {
    ($($cell:expr),* $(,)?) => { vec![$($cell.to_string()),*] };
}
use cells;

fn or_none(value: Option<impl ToString>) -> String {
    value.map_or_else(|| NONE.to_owned(), |value| value.to_string())
}

fn if_any_rows(table: Table) -> Option<Table> {
    (!table.rows.is_empty()).then_some(table)
}
