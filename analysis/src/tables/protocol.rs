//! Tables of what the protocol did, case by case.

use super::{cells, if_any_rows, or_none};
use crate::{
    render::Table,
    results::{Results, StageRow},
};

/// One honest run of the three stages.
pub fn pipeline(results: &Results) -> Option<Table> {
    let row = |stage: &StageRow| {
        let name = format!("{} {} ({})", stage.stage, stage.name, stage.origin);
        let (distance, threshold) = (stage.median_distance.0, stage.threshold.0);
        cells![name, stage.metric, stage.k, distance, threshold, stage.verdict, or_none(stage.gas_used)]
    };
    if_any_rows(Table {
        name: "pipeline",
        title: "One honest run of the pipeline, each stage anchored and challenged",
        note: "Gas is for the whole transaction. A recorder's first anchor costs more than the rest.",
        header: cells!["Stage", "Metric", "k", "Distance", "Threshold", "Verdict", "Gas"],
        rows: results.stages.iter().map(row).collect(),
    })
}
