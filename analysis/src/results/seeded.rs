//! `seeded.csv`: claims of open weights, each put to the seeded policy, the likelihood test and the text rule.
#![expect(missing_docs, reason = "a field is a column, and docs/files.md documents those")]

use reprove_protocol::Millionths;
use serde::{Deserialize, Serialize};

use super::{Decimal, Row, Text};

/// A recorder of `experiment seeded`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum SeededRecorder {
    Honest,
    /// Honest, on a server with other batch and thread settings than the challenger's.
    OtherSettings,
    /// Replaces one token by the model's second choice.
    SecondChoice,
    /// Draws with 8 other seeds, and commits the longest answer.
    #[serde(rename = "best-of-8")]
    BestOf8,
    /// Adds two words to the system prompt.
    SystemPrompt,
    #[serde(rename = "4-bit")]
    FourBit,
    OtherModel,
}

impl SeededRecorder {
    pub const ALL: [Self; 7] = [
        Self::Honest,
        Self::OtherSettings,
        Self::SecondChoice,
        Self::BestOf8,
        Self::SystemPrompt,
        Self::FourBit,
        Self::OtherModel,
    ];

    pub fn is_honest(self) -> bool {
        matches!(self, Self::Honest | Self::OtherSettings)
    }

    pub fn label(self) -> &'static str {
        match self {
            Self::Honest => "Honest",
            Self::OtherSettings => "Honest, other settings",
            Self::SecondChoice => "One token edited",
            Self::BestOf8 => "Best of 8",
            Self::SystemPrompt => "Changed system prompt",
            Self::FourBit => "4-bit copy",
            Self::OtherModel => "Another model",
        }
    }
}

/// What one test made of a claim.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum TestResult {
    Reproduced,
    Diverged,
    /// The challenger gave no verdict, which on the command line is exit 2.
    Undecided,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SeededRow {
    pub recorder: SeededRecorder,
    pub trial: usize,
    pub language: Text,
    pub long_prompt: bool,
    pub differs: bool,
    pub seeded: TestResult,
    #[serde(deserialize_with = "Option::deserialize")]
    pub seeded_calls: Option<usize>,
    #[serde(deserialize_with = "Option::deserialize")]
    pub likelihood: Option<TestResult>,
    #[serde(deserialize_with = "Option::deserialize")]
    pub likelihood_calls: Option<usize>,
    #[serde(deserialize_with = "Option::deserialize")]
    pub p_value: Option<Decimal>,
    #[serde(deserialize_with = "Option::deserialize")]
    pub e_value: Option<Decimal>,
    #[serde(deserialize_with = "Option::deserialize")]
    pub text_rule: Option<TestResult>,
    #[serde(deserialize_with = "Option::deserialize")]
    pub text_rule_calls: Option<usize>,
    pub claim: Text,
}

impl Row for SeededRow {
    const FILE: &str = "seeded.csv";

    fn fault(&self) -> Option<&'static str> {
        let is_scored = self.likelihood.is_some_and(|result| result != TestResult::Undecided);
        if self.p_value.is_some() != is_scored || self.e_value.is_some() != is_scored {
            Some("a claim has `p_value` and `e_value` if, and only if, `likelihood` is a verdict")
        } else {
            self.p_value.is_some_and(|p_value| p_value.0 > Millionths::ONE).then_some("`p_value` is above 1")
        }
    }
}
