//! The rows of each CSV file. `docs/files.md` describes the columns.
#![expect(missing_docs, reason = "a field is a column, and the columns are documented once")]

use std::fmt;

use reprove_protocol::{ArtifactKind, Verdict};
use serde::{Deserialize, Serialize, de::DeserializeOwned};

use super::{Decimal, Text};

/// A kind of row, and the file in a results folder that holds it.
pub trait Row: Serialize + DeserializeOwned {
    const FILE: &str;

    /// What is wrong with the row, if a cell is out of range or the cells contradict each other.
    fn fault(&self) -> Option<&'static str> {
        None
    }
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
    pub const ALL: [Self; 7] = [Self::Honest, Self::D1, Self::D2, Self::D3, Self::D4, Self::Edit, Self::Swap];

    /// The condition's row label in a table.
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

/// The half of the questions that a pair is from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Half {
    /// The half that the threshold is swept on.
    Calibration,
    /// The half that the swept threshold is applied to, unchanged.
    HeldOut,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Pair {
    /// Two answers to one question: an honest reproduction.
    Within,
    /// The first answers to two questions: a stand-in for tampering.
    Cross,
}

/// The distance between two anchored answers.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct FidelityRow {
    pub half: Half,
    pub pair: Pair,
    pub question_a: Text,
    pub question_b: Text,
    pub commitment_a: String,
    pub commitment_b: String,
    pub distance: Decimal,
}

impl Row for FidelityRow {
    const FILE: &str = "fidelity.csv";
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Series {
    /// One stage of the pipeline.
    Stage,
    /// The tool stage, several times in a row.
    Chain,
}

/// What a pipeline waits for after each stage.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Mode {
    /// The pipeline waits for nothing, and commits nothing.
    Unverified,
    /// The pipeline waits until the commitment is in the journal. The commitment is anchored later.
    #[serde(rename = "optimistic-deferred")]
    Deferred,
    /// The pipeline waits until the commitment is in a block, as in the paper.
    #[serde(rename = "optimistic-synchronous")]
    Synchronous,
    /// The pipeline waits until the commitment is in a block and has been challenged.
    Eager,
}

impl Mode {
    pub const ALL: [Self; 4] = [Self::Unverified, Self::Deferred, Self::Synchronous, Self::Eager];

    /// The mode's name in a table.
    pub fn label(self) -> &'static str {
        match self {
            Self::Unverified => "unverified",
            Self::Deferred => "optimistic, deferred",
            Self::Synchronous => "optimistic, synchronous",
            Self::Eager => "eager",
        }
    }
}

/// The times of one stage or chain, in whole microseconds so that no spreadsheet's separators can blur them.
///
/// A time's cell may be empty, but its column must be there: a missing column would silently count as no time.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct OverheadRow {
    pub series: Series,
    pub stage: String,
    pub length: usize,
    pub mode: Mode,
    pub repeat: usize,
    pub origin: String,
    #[serde(deserialize_with = "Option::deserialize")]
    pub execute_us: Option<u64>,
    #[serde(deserialize_with = "Option::deserialize")]
    pub commit_us: Option<u64>,
    #[serde(deserialize_with = "Option::deserialize")]
    pub anchor_us: Option<u64>,
    #[serde(deserialize_with = "Option::deserialize")]
    pub challenge_us: Option<u64>,
    #[serde(deserialize_with = "Option::deserialize")]
    pub later_us: Option<u64>,
    pub gas_used: Option<u64>,
}

impl Row for OverheadRow {
    const FILE: &str = "overhead.csv";
}

/// A challenge of a commitment with one artifact withheld.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct WithholdingRow {
    pub withheld: ArtifactKind,
    pub trial: usize,
    pub question_id: Text,
    pub commitment_id: String,
    pub tx_hash: String,
    pub verdict: Verdict,
    pub missing: String,
    pub retention: String,
}

impl Row for WithholdingRow {
    const FILE: &str = "withholding.csv";
}

/// What a partitioned recorder tries.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Case {
    Deferral,
    Equivocation,
    Reordering,
    Fork,
    /// A recorder process behind a link that follows a contact schedule.
    Schedule,
}

/// What became of a commitment.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Fate {
    Anchored,
    /// The commitment's transaction was mined, and the registry refused the commitment.
    Reverted,
    /// The chain knows nothing of the commitment.
    Unseen,
}

/// One commitment in a partition case.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PartitionRow {
    pub case: Case,
    pub step: String,
    pub sequence: u64,
    pub commitment_id: String,
    pub tx_hash: String,
    pub fate: Fate,
    pub revert: String,
    pub revert_arguments: String,
    pub delay_us: Option<u64>,
    pub verdict: Option<Verdict>,
}

impl Row for PartitionRow {
    const FILE: &str = "partition.csv";
}

/// Implements `Display` for each named enum, to show a value as its CSV cell.
macro_rules! display_as_cell {
    ($($name:ty),*) => {$(
        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.serialize(f)
            }
        }
    )*};
}
display_as_cell!(Condition, Case, Fate);
