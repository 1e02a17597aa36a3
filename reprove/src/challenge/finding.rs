//! What a challenger finds.

use std::{collections::BTreeSet, fmt};

use reprove_protocol::{Address, ArtifactKind, Artifacts, Commitment, CommitmentId, Context, Digest, Policy, Verdict};
use schemars::JsonSchema;
use serde::Serialize;

use super::Ruling;
use crate::{
    clock::utc,
    executor::Origin,
    ledger::{Demand, DemandState},
    store::Miss,
};

/// What stands behind a claim being its recorder's only one for the execution.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Uniqueness {
    /// The registry enforced the three bindings.
    Contract,
    /// It is in a checkpoint, so only an audit of the recorder's lists can tell.
    Audit,
}

/// An anchored commitment whose four artifacts were fetched, rehashed and found to agree with it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Verified {
    /// Its id.
    pub id: CommitmentId,
    /// The commitment.
    pub commitment: Commitment,
    /// The time of the block that anchored it, in seconds since 1970.
    pub anchored_at: u64,
    /// Whether that block is final. `None` if the node does not say.
    pub is_final: Option<bool>,
    /// Who answers for its being the only claim.
    pub uniqueness: Uniqueness,
    /// The witnesses whose countersignatures were found and checked.
    pub witnesses: BTreeSet<Address>,
    /// When its recorder was proven to have equivocated, if it was. That does not make this commitment invalid.
    pub marked_at: Option<u64>,
    /// The artifacts' bytes.
    pub artifacts: Artifacts,
    /// What the policy compares of the output: all of it, or the answer in a model's reply.
    pub claim: Vec<u8>,
    /// The context, parsed.
    pub context: Context,
    /// The policy, parsed. If a ticket fixed a policy that names no API, this has the API from the context.
    pub policy: Policy,
    /// What a verdict on the claim does not cover, such as the parts of a reply that are not compared.
    pub warnings: BTreeSet<String>,
}

/// Why a commitment fails before any re-execution.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Defect {
    /// Every store answered, and none served these artifacts. The recorder may publish elsewhere, unless a demand for
    /// one has gone unanswered.
    Unavailable {
        /// Which, and how each store failed.
        missing: Vec<Missing>,
        /// Whether the recorder still had to serve them.
        retention: Retention,
    },
    /// The list or locator that would lead to the commitment is not served. The text says which.
    Unlisted(String),
    /// It is not anchored, is badly signed, or is at odds with its artifacts. The text says which.
    Invalid(String),
}

/// An artifact that no store served.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Missing {
    /// Which of the four.
    pub kind: ArtifactKind,
    /// Its committed digest.
    pub digest: Digest,
    /// Each store that was asked, and what came of it.
    pub misses: Vec<(String, Miss)>,
    /// The dispatcher's demand for it, which is open or a default.
    pub demand: Option<Demand>,
}

/// The recorder's duty to serve artifacts. Deadlines are block inclusion plus the policy's interval.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Retention {
    /// It runs until this time, in seconds since 1970.
    Running(u64),
    /// It ended at this time.
    Expired(u64),
    /// The policy or a required ticket, which have the interval, is itself not to be had.
    Unknown,
}

/// A verified claim, held against its re-executions.
#[derive(Clone, Debug)]
#[non_exhaustive]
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
    pub(crate) fn is_excused(&self) -> bool {
        matches!(self, Self::Unavailable { retention: Retention::Expired(_), .. }) && !self.is_attributed()
    }

    /// Whether it is withholding that the chain pins on the recorder: an artifact was demanded, and nobody served it.
    pub fn is_attributed(&self) -> bool {
        let is_default = |missing: &Missing| missing.demand.is_some_and(|demand| demand.state == DemandState::Default);
        matches!(self, Self::Unavailable { missing, .. } if missing.iter().any(is_default))
    }

    /// `Unavailable` or `Invalid`.
    pub fn verdict(&self) -> Verdict {
        match self {
            Self::Unavailable { .. } | Self::Unlisted(_) => Verdict::Unavailable,
            Self::Invalid(_) => Verdict::Invalid,
        }
    }
}

impl fmt::Display for Defect {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Invalid(reason) | Self::Unlisted(reason) => f.write_str(reason),
            Self::Unavailable { missing, retention } => {
                let kinds: Vec<String> = missing.iter().map(|missing| missing.kind.to_string()).collect();
                let fault = if self.is_attributed() {
                    "; attributed withholding: the recorder left a demand unanswered"
                } else {
                    ""
                };
                write!(f, "not served with the committed hash: {}; {retention}{fault}", kinds.join(", "))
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
            Self::Unknown => f.write_str("retention is unknown without the policy and any ticket"),
        }
    }
}
