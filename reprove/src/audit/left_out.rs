//! The claims that an audit did not challenge. A forger would hide among them, so each share is reported.

use std::{collections::BTreeMap, fmt};

use schemars::JsonSchema;
use serde::Serialize;

use super::{Finding, Standing};

/// The most entries in [`LeftOut::details`].
const MOST_DETAILS: usize = 10;

/// Why a claim was not challenged.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Reason {
    /// The commitment is not among the ids that the auditor listed.
    NotListed,
    /// The claim belongs to another workflow than the audited one.
    OtherWorkflow,
    /// The claim belongs to another stage than the audited one.
    OtherStage,
    /// The claim is from a call to an API that the executor does not speak.
    OtherApi,
    /// The claim is from another model than the audited one.
    OtherModel,
    /// The claim is from a stage that runs no model, and the executor is a model.
    NoModel,
    /// The recorder committed that the stage failed, so there is no output.
    Failed,
    /// The claim's request cannot be sent again.
    Unsendable,
    /// Another claim has the same input, and claims on one input count once.
    Repeated,
    /// The commitment's artifacts are gone, and their retention has ended.
    Expired,
    /// The claim could have been challenged, and the sample did not reach it.
    NotSampled,
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::NotListed => "not among the listed ids",
            Self::OtherWorkflow => "of another workflow",
            Self::OtherStage => "of another stage",
            Self::OtherApi => "of another API",
            Self::OtherModel => "of another model",
            Self::NoModel => "of a stage that runs no model",
            Self::Failed => "committed as failures",
            Self::Unsendable => "cannot be sent again",
            Self::Repeated => "repeat an input, which counts once",
            Self::Expired => "expired",
            Self::NotSampled => "not reached before the sample or the audit ended",
        })
    }
}

/// Why one claim was not challenged, with a detail such as the other model's name.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Exclusion {
    pub(super) reason: Reason,
    pub(super) detail: Option<String>,
}

impl Reason {
    pub(super) fn with(self, detail: impl ToString) -> Exclusion {
        Exclusion { reason: self, detail: Some(detail.to_string()) }
    }
}

impl From<Reason> for Exclusion {
    fn from(reason: Reason) -> Self {
        Self { reason, detail: None }
    }
}

/// The claims that were not challenged for one reason.
#[derive(Clone, Debug, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct LeftOut {
    /// Why the claims were not challenged.
    pub reason: Reason,
    /// How many claims were left out for this reason.
    pub count: usize,
    /// The left-out claims' share of all the commitments that were checked, from 0 to 1.
    pub share: f64,
    /// The most frequent details, such as the names of the other models, each with its count.
    pub details: BTreeMap<String, usize>,
}

/// The claims that were left out for one reason: how many, and how many with each detail.
#[derive(Default)]
struct Counts<'a> {
    claims: usize,
    by_detail: BTreeMap<&'a str, usize>,
}

/// Groups the findings that were neither challenged nor found at fault.
pub(super) fn tally(findings: &[Finding]) -> Vec<LeftOut> {
    let mut groups = BTreeMap::<Reason, Counts>::new();
    for finding in findings {
        let (reason, detail) = match (finding.standing, &finding.exclusion) {
            (Standing::Verified | Standing::Failed, Some(excluded)) => (excluded.reason, excluded.detail.as_deref()),
            (Standing::Verified, None) => (Reason::NotSampled, None),
            (Standing::Expired, _) => (Reason::Expired, None),
            _ => continue,
        };
        let counts = groups.entry(reason).or_default();
        counts.claims += 1;
        if let Some(detail) = detail {
            *counts.by_detail.entry(detail).or_default() += 1;
        }
    }
    let left_out = |(reason, counts): (Reason, Counts)| LeftOut {
        reason,
        count: counts.claims,
        share: counts.claims as f64 / findings.len() as f64,
        details: most_frequent(counts.by_detail),
    };
    groups.into_iter().map(left_out).collect()
}

fn most_frequent(details: BTreeMap<&str, usize>) -> BTreeMap<String, usize> {
    let mut details = Vec::from_iter(details);
    details.sort_by_key(|(_, count)| std::cmp::Reverse(*count));
    details.into_iter().take(MOST_DETAILS).map(|(detail, count)| (detail.to_owned(), count)).collect()
}
