//! The [`Outcome`] of a challenge and its parts: a [`Verified`] claim with its [`Judgement`], or a [`Defect`].

use std::{collections::BTreeSet, fmt};

use reprove_protocol::{
    Address, ArtifactKind, Artifacts, Commitment, CommitmentId, Context, Digest, Policy, SealedContext, Seeding,
    Verdict,
};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{ChallengeError, Ruling};
use crate::{
    clock::utc,
    executor::Origin,
    ledger::{Demand, DemandState},
    receipt::Provenance,
    seal::Recipient,
    store::Miss,
};

/// Who checks that a claim is its recorder's only one for the execution.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Uniqueness {
    /// The registry enforced the three bindings.
    Contract,
    /// The commitment is in a checkpoint or is sealed, so only an audit can tell whether it is unique. For a sealed
    /// commitment, that is a reader's audit.
    Audit,
}

/// An anchored commitment whose four artifacts were fetched, rehashed and found to agree with it.
///
/// Verifying a commitment gives a `Verified` or a [`Defect`]. Nothing has been re-executed yet: that is the next step,
/// which gives a [`Ruling`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Verified {
    /// The commitment's id.
    pub id: CommitmentId,
    /// The commitment.
    pub commitment: Commitment,
    /// The time of the block that anchored the commitment, in seconds since 1970.
    pub anchored_at: u64,
    /// Whether the block that anchored the commitment is final. `None` if the node does not say.
    pub is_final: Option<bool>,
    /// Who checks that this is the recorder's only claim for the execution.
    pub uniqueness: Uniqueness,
    /// The witnesses whose countersignatures were found and checked.
    pub witnesses: BTreeSet<Address>,
    /// When the recorder was proven to have equivocated, if it was. Such a mark does not make this commitment invalid.
    pub marked_at: Option<u64>,
    /// Whether the stage is sealed. The commitment's digests and execution id are then those of ciphertext.
    pub is_sealed: bool,
    /// The commitment with the digests and the execution id of `artifacts`. It differs from `commitment` only if the
    /// stage is sealed.
    pub(crate) in_the_clear: Commitment,
    /// The artifacts' bytes. For a sealed stage, their plaintext.
    pub artifacts: Artifacts,
    /// The part of the output that the policy compares: the whole output, or the answer in a model's reply.
    pub claim: Vec<u8>,
    /// The context, parsed.
    pub context: Context,
    /// The policy, parsed. If a ticket fixed a policy that names no API, the context's API is filled in.
    pub policy: Policy,
    /// The stage's seed and who chose it, if the policy is seeded and the stage did not fail.
    pub seed: Option<Seeding>,
    /// What a verdict on the claim does not cover, such as the parts of a reply that are not compared.
    pub warnings: BTreeSet<String>,
    /// What the commitment's receipt proves, if the challenger requires one.
    pub provenance: Option<Provenance>,
    /// In an audit, why the commitment lacks the required receipt. An audit holds that only against the claims in its scope.
    pub(crate) receipt_shortfall: Option<String>,
}

/// A sealed commitment that none of the challenger's keys opens. It is anchored, its ciphertexts are served and agree
/// with it, and a wrap of its key is served. Nothing is known of what the ciphertexts hold.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Unopened {
    /// The commitment's id.
    pub id: CommitmentId,
    /// The commitment.
    pub commitment: Commitment,
    /// As [`Verified::anchored_at`].
    pub anchored_at: u64,
    /// As [`Verified::is_final`].
    pub is_final: Option<bool>,
    /// As [`Verified::witnesses`].
    pub witnesses: BTreeSet<Address>,
    /// As [`Verified::marked_at`].
    pub marked_at: Option<u64>,
    /// The public part of the stage's context.
    pub context: SealedContext,
    /// The length of each artifact's ciphertext, in the order of [`ArtifactKind::ALL`].
    pub sizes: [usize; 4],
    /// The public halves of the keys that were tried.
    pub tried: Vec<Recipient>,
}

impl fmt::Display for Unopened {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { id, commitment, context, tried, .. } = self;
        write!(f, "{id} is sealed")?;
        match &tried[..] {
            [] => {}
            [only] => write!(f, ", and the identity {only} does not open it")?,
            several => write!(f, ", and none of the {} identities in hand opens it", several.len())?,
        }
        write!(
            f,
            "; opening it takes the age identity of a reader that the recorder {} has named, or the stage's own key, \
             whose public half is {}",
            commitment.recorder, context.recipient
        )
    }
}

/// A commitment in which no defect was found.
pub(crate) enum Inspected {
    /// The stage is clear, or has been opened.
    Read(Box<Verified>),
    Unopened(Box<Unopened>),
}

impl Inspected {
    /// The verified claim, for a caller that needs the plaintext.
    pub(crate) fn read(self) -> Result<Verified, ChallengeError> {
        match self {
            Self::Read(claim) => Ok(*claim),
            Self::Unopened(unopened) => Err(ChallengeError::Sealed(unopened)),
        }
    }
}

/// Why a commitment fails before any re-execution.
///
/// Verifying a commitment gives a [`Verified`] claim or a `Defect`. A defect ends a challenge as
/// [`Outcome::Defective`], with the [`Verdict`] `Unavailable` or `Invalid`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Defect {
    /// No store served the missing artifacts. The recorder may publish in another store, so only an unanswered demand
    /// proves withholding: see [`Defect::is_attributed`].
    Unavailable {
        /// The artifacts that were not served, and how each store failed.
        missing: Vec<Missing>,
        /// Whether the recorder still had to serve the missing artifacts.
        retention: Retention,
    },
    /// The stage is sealed, and its key is not served: there is no wrap, as after an erasure, or the wrap leaves out a
    /// reader whom the recorder has named.
    KeyWithheld {
        /// What is wrong with the wrap.
        reason: String,
        /// Whether the recorder still had to serve the key.
        retention: Retention,
    },
    /// The list or locator that would lead to the commitment is not served. The text says which.
    Unlisted(String),
    /// The commitment is not anchored, is badly signed, or is at odds with its artifacts. The text says which.
    Invalid(String),
}

/// An artifact that no store served.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Missing {
    /// Which of the commitment's four artifacts is missing.
    pub kind: ArtifactKind,
    /// The artifact's committed digest.
    pub digest: Digest,
    /// The name of each store that was asked, and why that store did not serve the artifact.
    pub misses: Vec<(String, Miss)>,
    /// The dispatcher's demand for the artifact, if there is one. The demand is still open, or went unanswered.
    pub demand: Option<Demand>,
}

/// The recorder's duty to serve artifacts. The deadline is the anchoring block's time plus the retention interval.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Retention {
    /// The duty runs until this time, in seconds since 1970.
    Running(u64),
    /// The duty ended at this time, in seconds since 1970.
    Expired(u64),
    /// The deadline is unknown, because the policy or a required ticket, which state the interval, cannot be read.
    Unknown,
}

/// A [`Verified`] claim with the [`Ruling`] that re-executing its stage gave.
///
/// A judgement ends a challenge as [`Outcome::Judged`], with the [`Verdict`] `Reproduced` or `Diverged`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Judgement {
    /// The claim that was judged.
    pub claim: Verified,
    /// Whether the re-executions were live.
    pub origin: Origin,
    /// The re-executions, and what the committed rule decided from them.
    pub ruling: Ruling,
}

/// The result of a challenge: a [`Judgement`] if the commitment verified, or else a [`Defect`].
///
/// [`Self::verdict`] reduces either to one of the four [`Verdict`]s.
#[derive(Clone, Debug)]
pub enum Outcome {
    /// The commitment verified, and its stage was re-executed.
    Judged(Box<Judgement>),
    /// The commitment failed verification, so nothing was re-executed.
    Defective(Defect),
}

impl Outcome {
    /// `Reproduced` or `Diverged` for a judgement, and `Unavailable` or `Invalid` for a defect.
    pub fn verdict(&self) -> Verdict {
        match self {
            Self::Judged(judgement) => judgement.ruling.verdict(),
            Self::Defective(defect) => defect.verdict(),
        }
    }
}

impl Defect {
    /// Whether the defect is no fault: artifacts are missing after their retention, and no demand went unanswered.
    pub(crate) fn is_excused(&self) -> bool {
        matches!(self.retention(), Some(Retention::Expired(_))) && !self.is_attributed()
    }

    /// The recorder's duty to serve what is missing, if the defect is a missing artifact or key.
    pub(crate) fn retention(&self) -> Option<Retention> {
        match self {
            Self::Unavailable { retention, .. } | Self::KeyWithheld { retention, .. } => Some(*retention),
            Self::Unlisted(_) | Self::Invalid(_) => None,
        }
    }

    /// Whether the chain proves that the recorder withheld an artifact: it was demanded, and nobody served it in time.
    pub fn is_attributed(&self) -> bool {
        let is_default = |missing: &Missing| missing.demand.is_some_and(|demand| demand.state == DemandState::Default);
        matches!(self, Self::Unavailable { missing, .. } if missing.iter().any(is_default))
    }

    /// The defect's verdict: `Unavailable` or `Invalid`.
    pub fn verdict(&self) -> Verdict {
        match self {
            Self::Unavailable { .. } | Self::KeyWithheld { .. } | Self::Unlisted(_) => Verdict::Unavailable,
            Self::Invalid(_) => Verdict::Invalid,
        }
    }
}

impl fmt::Display for Defect {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Invalid(reason) | Self::Unlisted(reason) => f.write_str(reason),
            Self::KeyWithheld { reason, retention } => write!(f, "{reason}; {retention}"),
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
    /// The variant's name: `running`, `expired` or `unknown`.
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
