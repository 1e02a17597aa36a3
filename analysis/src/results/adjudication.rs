//! `adjudication.csv`: how each play of a case ended, and who got the payment.
#![expect(missing_docs, reason = "a field is a column, and docs/files.md documents those")]

use serde::{Deserialize, Serialize};

use super::Row;

/// What the parties do in one case.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum CasePlay {
    Unchallenged,
    Honest,
    Forger,
    Withholder,
    LyingValidator,
    AbsentValidators,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Payee {
    Recorder,
    Dispatcher,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct AdjudicationRow {
    pub play: CasePlay,
    pub outcome: String,
    pub paid: Payee,
    pub gas: u64,
    pub transactions: u64,
    pub stages: u64,
    pub approvals: u64,
    pub rejections: u64,
    pub votes_borne_out: u64,
    pub case_id: String,
}

impl Row for AdjudicationRow {
    const FILE: &str = "adjudication.csv";

    fn fault(&self) -> Option<&'static str> {
        let is_an_outcome = ["approved", "rejected", "inconclusive"].contains(&self.outcome.as_str());
        (!is_an_outcome).then_some("column `outcome`: expected approved, rejected or inconclusive")
    }
}
