//! `cheats.csv`: what a check printed after a recorder had cheated, or had not.
#![expect(missing_docs, reason = "a field is a column, and docs/files.md documents those")]

use serde::{Deserialize, Serialize};

use super::Row;

/// What the paper's recorder gets away with. A ticket stops both `LatePolicy` and `SecondDescription`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Cheat {
    LatePolicy,
    SecondDescription,
    DroppedCommitment,
    WithheldArtifact,
    Fork,
    InformedEdit,
    #[serde(rename = "best-of-8")]
    BestOf8,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Play {
    /// The recorder cheats, and is checked as in the paper.
    Plain,
    /// The recorder cheats, and is checked with a ticket, a demand, witnesses or a receipt.
    Extended,
    /// The recorder does not cheat, and is checked with a ticket, a demand, witnesses or a receipt.
    Honest,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct CheatRow {
    pub experiment: String,
    pub cheat: Cheat,
    pub play: Play,
    pub recorder: String,
    pub command: String,
    pub verdict: String,
    pub defaults: u64,
    pub marks: u64,
}

/// The last column of `cheats.csv`. It is no field of [`CheatRow`], since released programs build that from all its fields.
#[derive(Serialize, Deserialize)]
pub(super) struct TrialCell {
    #[serde(default)]
    pub(super) trial: Option<usize>,
}

impl CheatRow {
    /// Whether the check holds anything against the recorder. `unavailable` alone does not say who is at fault.
    pub(crate) fn blames_recorder(&self) -> bool {
        matches!(self.verdict.as_str(), "invalid" | "diverged") || self.defaults > 0 || self.marks > 0
    }
}

impl Row for CheatRow {
    const FILE: &str = "cheats.csv";

    fn fault(&self) -> Option<&'static str> {
        let verdicts = ["verified", "reproduced", "diverged", "unavailable", "invalid", "incomplete"];
        (!verdicts.contains(&self.verdict.as_str())).then_some("column `verdict`: this is not a verdict")
    }
}
