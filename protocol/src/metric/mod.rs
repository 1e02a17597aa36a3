//! Distances between two outputs of a stage. Each is symmetric, from 0 to 2, and 0 for equal bytes.

mod cosine;
mod numeric;
mod ranking;

use std::fmt;

pub use cosine::{EmbeddingModel, cosine};
pub use numeric::numeric;
pub use ranking::ranking;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    Millionths,
    facts::{self, Scorer},
};

/// The distance that a policy pins.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(tag = "kind", rename_all = "lowercase", deny_unknown_fields)]
#[non_exhaustive]
pub enum Metric {
    /// See [`exact`].
    Exact,
    /// See [`numeric`].
    Numeric,
    /// See [`ranking`].
    Ranking,
    /// See [`cosine`].
    Cosine(EmbeddingModel),
    /// See [`crate::facts`]. It scores a claim against all its re-executions at once, and goes with the conformal
    /// rule and the rank test.
    Facts {
        /// The version of the score.
        version: u32,
    },
}

impl Metric {
    /// Version 1 of the facts score. A new policy is better served by [`Self::FACTS_2`].
    pub const FACTS: Self = Self::Facts { version: facts::VERSION };
    /// Version 2 of the facts score, which also sees changes to code, JSON, signs and addresses.
    pub const FACTS_2: Self = Self::Facts { version: 2 };

    /// The distance between two outputs, or `None` if it takes an embedding model to say.
    pub fn distance(&self, a: &[u8], b: &[u8]) -> Option<Millionths> {
        match self {
            _ if a == b => Some(Millionths::ZERO),
            Self::Exact => Some(exact(a, b)),
            Self::Numeric => Some(numeric(a, b)),
            Self::Ranking => Some(ranking(a, b)),
            Self::Cosine(_) => None,
            Self::Facts { version: 2 } => Scorer::VERSION_2.distances(a, &[b]).to_claim().first().copied(),
            Self::Facts { .. } => Scorer::VERSION_1.distances(a, &[b]).to_claim().first().copied(),
        }
    }
}

impl fmt::Display for Metric {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Exact => f.write_str("exact"),
            Self::Numeric => f.write_str("numeric"),
            Self::Ranking => f.write_str("ranking"),
            Self::Cosine(embedding) => write!(f, "cosine under {}", embedding.model),
            Self::Facts { version } => write!(f, "facts v{version}"),
        }
    }
}

/// 0 for equal bytes, and otherwise the largest distance.
pub fn exact(a: &[u8], b: &[u8]) -> Millionths {
    if a == b { Millionths::ZERO } else { Millionths::MAX_DISTANCE }
}
