//! What an audit finds.

use std::{collections::BTreeSet, fmt, str::FromStr};

use reprove_protocol::{CommitmentId, Millionths, Verdict, rule::Bets};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Exclusion, evidence::IfEdited, scope::Profile};

/// One of several equal parts of a recorder's chain.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shard {
    remainder: u64,
    count: u64,
}

impl Shard {
    /// The whole chain.
    pub const WHOLE: Self = Self { remainder: 0, count: 1 };

    pub(super) fn contains(self, sequence: u64) -> bool {
        sequence % self.count == self.remainder
    }
}

impl FromStr for Shard {
    type Err = &'static str;

    /// Shard `i/n` has the sequence numbers that leave the remainder of i by n, so shards can be counted from 0 or 1.
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.split_once('/').map(|(index, count)| (index.parse::<u64>(), count.parse())) {
            Some((Ok(index), Ok(count @ 1..))) if index <= count => Ok(Self { remainder: index % count, count }),
            _ => Err("expected i/n with i from 1 to n, such as 2/4"),
        }
    }
}

impl fmt::Display for Shard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", if self.remainder == 0 { self.count } else { self.remainder }, self.count)
    }
}

/// The one word that a result gives a commitment, a workflow or a recorder. The later words are the graver ones.
///
/// It has each [`Verdict`], and words for the cases in which no rule was applied.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Standing {
    /// It is linked, served and consistent, and was not re-executed.
    Verified,
    /// It was also re-executed, and accepted.
    Reproduced,
    /// It commits that its ticketed stage failed, so it has no claim to challenge.
    Failed,
    /// An artifact is not served, and its retention has ended.
    Expired,
    /// The auditor could not check or re-execute it.
    Unchecked,
    /// Only of a whole audit: it found no fault, but left a commitment unchecked or challenged no claim.
    Incomplete,
    /// An artifact is not served, and still should be.
    Unavailable,
    /// It was re-executed, and rejected.
    Diverged,
    /// It is at odds with its artifacts, with the three bindings or with what the auditor requires.
    Invalid,
}

impl From<Verdict> for Standing {
    fn from(verdict: Verdict) -> Self {
        match verdict {
            Verdict::Reproduced => Self::Reproduced,
            Verdict::Diverged => Self::Diverged,
            Verdict::Unavailable => Self::Unavailable,
            Verdict::Invalid => Self::Invalid,
        }
    }
}

impl fmt::Display for Standing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

/// What an audit found of one commitment.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Finding {
    /// The commitment.
    pub id: CommitmentId,
    /// Its position in the recorder's chain.
    pub sequence: u64,
    /// Its position in its workflow, if its context was served.
    pub stage: Option<u32>,
    /// Its policy in words, if it verified.
    pub policy: Option<String>,
    /// How it stands.
    pub standing: Standing,
    /// Its score, or what is wrong.
    pub detail: String,
    /// The evidence of this claim alone, as an e-value, if it was re-executed.
    pub e_value: Option<Millionths>,
    /// The audit's bets against it, of which `e_value` is the mean.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub bets: Option<Bets>,
    /// How often it was re-executed.
    #[serde(default)]
    pub calls: usize,
    /// What the audit would have made of it after a small edit.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) if_edited: Option<IfEdited>,
    /// The chance that its rule rejects an honest claim, if it was re-executed under one that states that.
    pub allowance: Option<Millionths>,
    /// Reasons to doubt its re-execution, such as a part of the reply that was not compared.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub warnings: BTreeSet<String>,
    /// Set if it verified.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) profile: Option<Box<Profile>>,
    /// Why it could not be in the sample. A resumed audit works that out again.
    #[serde(skip)]
    pub(super) exclusion: Option<Exclusion>,
}

impl Finding {
    pub(super) fn new(id: CommitmentId, sequence: u64, (standing, detail): (Standing, String)) -> Self {
        Self {
            id,
            sequence,
            stage: None,
            policy: None,
            standing,
            detail,
            e_value: None,
            bets: None,
            calls: 0,
            if_edited: None,
            allowance: None,
            warnings: BTreeSet::new(),
            profile: None,
            exclusion: None,
        }
    }

    /// The commitment of `earlier`, with a new outcome.
    pub(super) fn like(earlier: &Self, (standing, detail): (Standing, String)) -> Self {
        Self { standing, detail, ..earlier.clone() }
    }
}
