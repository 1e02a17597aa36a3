//! The table of what a stage costs in each mode.

use super::{cells, or_none, with_thousands};
use crate::{
    paper,
    render::Table,
    results::{GasRow, Results},
};

pub(super) fn gas(results: &Results) -> Table {
    let mut rows: Vec<&GasRow> = results.gas.iter().collect();
    rows.sort_by_key(|row| (row.mode, row.size));
    let row = |row: &GasRow| {
        let per_stage = row.gas_per_stage();
        let saving = paper::ANCHOR_GAS / per_stage;
        let per_stage =
            if per_stage < 100.0 { format!("{per_stage:.2}") } else { with_thousands(per_stage.round() as u64) };
        let saving = if saving < 100.0 { format!("{saving:.1}") } else { with_thousands(saving.round() as u64) };
        let size = with_thousands(row.size);
        let gas = with_thousands(row.gas);
        cells![row.mode, size, row.transactions, gas, per_stage, or_none(row.fresh_slots), saving]
    };
    Table {
        name: "gas",
        title: "Gas in each mode",
        note: "Whole transactions, after a recorder's first. To reprice a row, change what each fresh slot costs: 22,100 \
               gas under Osaka's rules.",
        header: cells!["Mode", "Stages", "Transactions", "Gas", "Gas a stage", "Fresh slots", "Times below the paper"],
        rows: rows.into_iter().map(row).collect(),
    }
}
