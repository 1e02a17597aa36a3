//! What a run of experiments has to tell its user.

use reprove_analysis::{
    render::Table,
    results::{Results, Run},
    tables,
};
use schemars::JsonSchema;
use serde::Serialize;

/// Where a run of experiments wrote its CSV files, and the main tables that follow from them.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct ExperimentResult {
    /// The results folder.
    pub out: String,
    /// What was run and in which setting, as the folder's `run.json` has it.
    pub run: Option<Run>,
    /// The main tables.
    pub tables: Vec<Table>,
    /// A sentence on where the answers came from and where they were anchored. It is not in the JSON.
    #[serde(skip)]
    pub provenance: String,
    /// What the figures of the forging and honest recorders mean, in plain words. It is not in the JSON.
    #[serde(skip)]
    pub meaning: Vec<String>,
}

impl ExperimentResult {
    /// Sums up `results`, which are in the folder `out`.
    pub fn new(out: String, results: &Results) -> Self {
        Self {
            out,
            run: results.run.clone(),
            tables: tables::summary(results),
            provenance: results.provenance(),
            meaning: tables::meaning(results),
        }
    }
}
