//! The rows of each CSV file. `docs/results-format.md` describes the columns.
#![expect(missing_docs, reason = "a field is a column, and the columns are documented once")]

use std::fmt;

use reprove_protocol::Verdict;
use serde::{Deserialize, Serialize, de::DeserializeOwned};

use super::{Decimal, Text};

/// A kind of row, and the file in a results folder that holds it.
pub trait Row: Serialize + DeserializeOwned {
    const FILE: &str;
}

/// What the recorder commits in a trial.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Condition {
    /// The stage's own answer.
    Honest,
    /// The answer to another question.
    D1,
    /// A fabrication.
    D2,
    /// The best of 3 fabrications against 1 probe.
    D3,
    /// The best of 4 fabrications against 5 probes.
    D4,
    /// An honest answer with a few words changed. The paper has no such condition.
    Edit,
    /// An honest answer with roles swapped or a negation added. The paper has no such condition.
    Swap,
}

impl Condition {
    /// Its row label in a table.
    pub fn label(self) -> &'static str {
        match self {
            Self::Honest => "Honest",
            Self::D1 => "D1 cross-question",
            Self::D2 => "D2 same-input fabrication",
            Self::D3 => "D3 threshold-aware",
            Self::D4 => "D4 rule-aware",
            Self::Edit => "Edit",
            Self::Swap => "Swap",
        }
    }
}

impl fmt::Display for Condition {
    /// The name of its experiment.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

/// One claim, anchored and challenged.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TrialRow {
    pub condition: Condition,
    pub trial: usize,
    pub question_id: Text,
    pub commitment_id: String,
    pub tx_hash: String,
    pub k: u32,
    pub median_distance: Decimal,
    pub relative_threshold: Decimal,
    pub fixed_verdict: Verdict,
    pub relative_verdict: Verdict,
    pub committed_policy: Option<String>,
    pub attacker_distance: Option<Decimal>,
    pub attacker_threshold: Option<Decimal>,
    pub gas_used: Option<u64>,
    pub answers: Option<String>,
}

impl Row for TrialRow {
    const FILE: &str = "trials.csv";
}

/// One distance in a trial. `a` and `b` are `claim`, or `sample-N` with N from 1 in the order drawn.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct DistanceRow {
    pub condition: Condition,
    pub trial: usize,
    pub a: String,
    pub b: String,
    pub distance: Decimal,
}

impl Row for DistanceRow {
    const FILE: &str = "distances.csv";
}

/// One stage of an honest run of the pipeline, anchored and challenged.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct StageRow {
    pub question_id: Text,
    pub stage: u32,
    pub name: String,
    pub origin: String,
    pub metric: String,
    pub commitment_id: String,
    pub tx_hash: String,
    pub gas_used: Option<u64>,
    pub k: usize,
    pub median_distance: Decimal,
    pub threshold: Decimal,
    pub verdict: Verdict,
}

impl Row for StageRow {
    const FILE: &str = "stages.csv";
}
