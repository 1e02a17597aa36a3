//! What a challenger finds.

use std::{fmt, time::Duration};

use reprove_protocol::{ArtifactKind, Artifacts, Commitment, CommitmentId, Context, Digest, Policy, Verdict};

use super::Ruling;
use crate::{executor::Origin, store::Miss};

/// An anchored commitment whose four artifacts were fetched, rehashed and found to agree with it.
#[derive(Clone, Debug)]
pub struct Verified {
    /// Its id.
    pub id: CommitmentId,
    /// The commitment.
    pub commitment: Commitment,
    /// The time of the block that anchored it, in seconds since 1970.
    pub anchored_at: u64,
    /// The artifacts' bytes.
    pub artifacts: Artifacts,
    /// What the policy compares of the output: all of it, or the answer in a model's reply.
    pub claim: Vec<u8>,
    /// The context, parsed.
    pub context: Context,
    /// The policy, parsed.
    pub policy: Policy,
}

/// Why a commitment fails before any re-execution.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Defect {
    /// Artifacts were not served. Refusal, a partition and the challenger's own network all look like this.
    Unavailable {
        /// Which, and how each store failed.
        missing: Vec<Missing>,
        /// Whether the recorder still had to serve them.
        retention: Retention,
    },
    /// It is not anchored, is badly signed, or is at odds with its artifacts. The text says which.
    Invalid(String),
}

/// An artifact that no store served.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Missing {
    /// Which of the four.
    pub kind: ArtifactKind,
    /// Its committed digest.
    pub digest: Digest,
    /// Each store that was asked, and what came of it.
    pub misses: Vec<(String, Miss)>,
}

/// The recorder's duty to serve artifacts. Deadlines are block inclusion plus the policy's interval.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Retention {
    /// It runs until this time, in seconds since 1970.
    Running(u64),
    /// It ended at this time.
    Expired(u64),
    /// The policy, which has the interval, is itself not to be had.
    Unknown,
}

/// A verified claim, held against its re-executions.
#[derive(Clone, Debug)]
pub struct Judgement {
    /// The claim.
    pub claim: Verified,
    /// Whether the re-executions were live.
    pub origin: Origin,
    /// The committed rule's reading of them.
    pub ruling: Ruling,
}

/// The end of a challenge.
#[derive(Clone, Debug)]
pub enum Outcome {
    /// The stage was re-executed.
    Judged(Box<Judgement>),
    /// It did not come to that.
    Defective(Defect),
}

impl Outcome {
    /// The verdict.
    pub fn verdict(&self) -> Verdict {
        match self {
            Self::Judged(judgement) => judgement.ruling.verdict(),
            Self::Defective(defect) => defect.verdict(),
        }
    }
}

impl Defect {
    /// Whether it is only an artifact that the recorder no longer has to serve.
    pub fn is_excused(&self) -> bool {
        matches!(self, Self::Unavailable { retention: Retention::Expired(_), .. })
    }

    /// `Unavailable` or `Invalid`.
    pub fn verdict(&self) -> Verdict {
        match self {
            Self::Unavailable { .. } => Verdict::Unavailable,
            Self::Invalid(_) => Verdict::Invalid,
        }
    }
}

impl fmt::Display for Defect {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Invalid(reason) => f.write_str(reason),
            Self::Unavailable { missing, retention } => {
                let kinds: Vec<String> = missing.iter().map(|missing| missing.kind.to_string()).collect();
                write!(f, "not served with the committed hash: {}; {retention}", kinds.join(", "))
            }
        }
    }
}

impl Retention {
    /// `running`, `expired` or `unknown`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Running(_) => "running",
            Self::Expired(_) => "expired",
            Self::Unknown => "unknown",
        }
    }
}

impl fmt::Display for Retention {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Running(deadline) => write!(f, "retention runs until {}", utc(deadline)),
            Self::Expired(deadline) => write!(f, "retention ended at {}", utc(deadline)),
            Self::Unknown => f.write_str("retention is unknown without the policy"),
        }
    }
}

/// Seconds since 1970 in RFC 3339. A recorder can pin a deadline past the last year that this can spell.
pub fn utc(seconds: u64) -> String {
    const END_OF_9999: u64 = 253_402_300_799;
    let time = std::time::UNIX_EPOCH + Duration::from_secs(seconds.min(END_OF_9999));
    humantime::format_rfc3339_seconds(time).to_string()
}
