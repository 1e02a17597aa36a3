//! `rules.csv`: claims that all three rules have read.
#![expect(missing_docs, reason = "a field is a column, and the columns are documented once")]

use reprove_protocol::{Verdict, rule::Decision};
use serde::{Deserialize, Serialize};

use super::{Condition, Decimal, Row, Text};

/// A recorder that the three rules are tried on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Contender {
    Honest,
    D1,
    D2,
    D3,
    D4,
    Edit,
    Swap,
    /// An attacker that knows the calibrated rule, tries each of its forgeries against 5 probes, and may abstain.
    Informed,
    /// A recorder that commits another model's answer.
    OtherModel,
}

impl Contender {
    pub const ALL: [Self; 9] = [
        Self::Honest,
        Self::D1,
        Self::D2,
        Self::D3,
        Self::D4,
        Self::Edit,
        Self::Swap,
        Self::Informed,
        Self::OtherModel,
    ];

    /// The condition of the soundness trials in which claims are made as this contender makes them, if there is one.
    pub fn condition(self) -> Option<Condition> {
        Some(match self {
            Self::Honest => Condition::Honest,
            Self::D1 => Condition::D1,
            Self::D2 => Condition::D2,
            Self::D3 => Condition::D3,
            Self::D4 => Condition::D4,
            Self::Edit => Condition::Edit,
            Self::Swap => Condition::Swap,
            Self::Informed | Self::OtherModel => return None,
        })
    }

    /// The contender's row label in a table.
    pub fn label(self) -> &'static str {
        let own = if self == Self::Informed { "Informed attacker" } else { "Another model" };
        self.condition().map_or(own, Condition::label)
    }
}

/// One claim, anchored under the calibrated rule and challenged. The paper's rules read the first five re-executions.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RulesRow {
    pub contender: Contender,
    pub trial: usize,
    pub question_id: Text,
    pub commitment_id: String,
    pub tx_hash: String,
    pub answers: String,
    pub alpha: Decimal,
    pub samples: usize,
    pub samples_used: usize,
    pub score: Decimal,
    pub threshold: Decimal,
    pub verdict: Verdict,
    pub lowest_score: Decimal,
    pub e_value: Decimal,
    pub median_distance: Decimal,
    pub pairwise_mean: Decimal,
    pub relative_threshold: Decimal,
    pub attacker_score: Option<Decimal>,
    pub attacker_threshold: Option<Decimal>,
}

impl RulesRow {
    /// Whether the informed attacker's own probes predicted that its claim would be rejected.
    pub(crate) fn abstains(&self) -> bool {
        self.attacker_score > self.attacker_threshold
    }
}

impl Row for RulesRow {
    const FILE: &str = "rules.csv";

    fn fault(&self) -> Option<&'static str> {
        let verdict = |score: Decimal| Decision { score: score.0, threshold: self.threshold.0 }.verdict();
        if [self.score, self.lowest_score].map(verdict) != [self.verdict; 2] {
            return Some("its verdict does not follow from its scores and threshold; was the file edited or rounded?");
        }
        let lacks_estimate = self.attacker_score.and(self.attacker_threshold).is_none();
        (self.contender == Contender::Informed && lacks_estimate)
            .then_some("an informed trial needs its attacker_score and attacker_threshold")
    }
}
