//! Tables of what the protocol did, case by case.

use std::collections::BTreeSet;

use reprove_protocol::{ArtifactKind, Verdict};

use super::{cells, or_none};
use crate::{
    measure::overhead::format_ms,
    render::Table,
    results::{PartitionRow, Results, StageRow, WithholdingRow},
    stats::Rate,
};

pub(super) fn pipeline(results: &Results) -> Table {
    let row = |stage: &StageRow| {
        let name = format!("{} {} ({})", stage.stage, stage.name, stage.origin);
        let distance = stage.median_distance.0;
        let threshold = stage.threshold.0;
        cells![name, stage.metric, stage.k, distance, threshold, stage.verdict, or_none(stage.gas_used)]
    };
    let mut stages = Vec::from_iter(&results.stages);
    stages.sort_by_key(|stage| stage.stage);
    Table {
        name: "pipeline",
        title: "One honest run of the pipeline, each stage anchored and challenged",
        note: "Gas is for the whole transaction. A recorder's first anchor costs more than the rest.",
        header: cells!["Stage", "Metric", "k", "Distance", "Threshold", "Verdict", "Gas"],
        rows: stages.into_iter().map(row).collect(),
    }
}

/// The trials that ended `unavailable` and named the withheld artifact alone.
pub(super) fn caught<'a>(rows: impl IntoIterator<Item = &'a WithholdingRow>) -> Rate {
    Rate::of(rows.into_iter().map(|row| row.verdict == Verdict::Unavailable && row.missing == row.withheld.to_string()))
}

pub(super) fn by_artifact(results: &Results) -> impl Iterator<Item = (ArtifactKind, Vec<&WithholdingRow>)> {
    let trials = |kind| (kind, results.withholding.iter().filter(|row| row.withheld == kind).collect::<Vec<_>>());
    ArtifactKind::ALL.into_iter().map(trials).filter(|(_, rows)| !rows.is_empty())
}

pub(super) fn withholding(results: &Results) -> Table {
    let row = |(kind, rows): (ArtifactKind, Vec<&WithholdingRow>)| {
        let retention: BTreeSet<&str> = rows.iter().map(|row| row.retention.as_str()).collect();
        cells![kind, caught(rows), Vec::from_iter(retention).join(", ")]
    };
    Table {
        name: "withholding",
        title: "Withheld artifacts",
        note: "These rows check the decision rule and measure no rate, so they have no interval. The retention \
               interval is in the policy, and is unknown when that is withheld.",
        header: cells!["Withheld", "Judged unavailable", "Retention"],
        rows: by_artifact(results).map(row).collect(),
    }
}

pub(super) fn partition(results: &Results) -> Table {
    let row = |row: &PartitionRow| {
        let revert = or_none(Some(&row.revert).filter(|name| !name.is_empty()));
        let delay = or_none(row.delay_us.map(|microseconds| format_ms(microseconds as f64 / 1e3)));
        cells![row.case, row.step, row.sequence, row.fate, revert, delay, or_none(row.verdict)]
    };
    Table {
        name: "partition",
        title: "A recorder across a contact gap",
        note: "Each revert is of a mined transaction. The delay runs from recording to anchoring, the gap included. The \
               schedule rows are from separate processes: a recorder behind a link that comes and goes, and a challenger \
               that shares only the chain and a store with it.",
        header: cells!["Case", "Commitment", "Sequence", "Fate", "Revert", "Delay (ms)", "Challenge"],
        rows: results.partition.iter().map(row).collect(),
    }
}
