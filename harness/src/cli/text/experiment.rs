//! The text of `experiment` and `report`.

use reprove_analysis::{Report, render::Table};
use reprove_experiments::ExperimentResult;

use super::Printable;

impl Printable for ExperimentResult {
    fn text(&self) -> String {
        let Self { out, provenance, .. } = self;
        let tables: String = self.tables.iter().map(Table::to_text).collect();
        let meaning: String = self.meaning.iter().map(|sentences| format!("\n\n{sentences}")).collect();
        format!(
            "{provenance}\n\n{tables}Results are in {out}. For all tables and the report: reprove report {out}{meaning}"
        )
    }
}

impl Printable for Report {
    fn text(&self) -> String {
        self.to_string()
    }
}
