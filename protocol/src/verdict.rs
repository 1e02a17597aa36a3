//! What a challenge can conclude.

use std::fmt;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// The outcome of a challenge, in one word. A fault on the challenger's side is an error, never a verdict.
///
/// A rule turns re-executions into a `Decision`, a score and a threshold, which gives the verdict `reproduced` or
/// `diverged`. The `reprove` crate wraps that `Decision` in a `Ruling`. A challenge reaches the other two verdicts
/// without applying the rule.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    /// The claim is inside the committed rule's acceptance region.
    Reproduced,
    /// The claim is outside the committed rule's acceptance region.
    Diverged,
    /// An artifact was not served with the right hash.
    Unavailable,
    /// The commitment is not anchored, is badly signed, or is at odds with its artifacts.
    Invalid,
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Reproduced => "reproduced",
            Self::Diverged => "diverged",
            Self::Unavailable => "unavailable",
            Self::Invalid => "invalid",
        })
    }
}
