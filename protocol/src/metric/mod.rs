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
    /// The outputs must be the same bytes. See [`exact`].
    Exact,
    /// The largest gap between corresponding numbers, where all other text must be equal. See [`numeric`].
    Numeric,
    /// How far two rankings differ in scores and order, forgiving near ties. See [`ranking`].
    Ranking,
    /// The cosine distance between the texts' embeddings. See [`cosine`].
    Cosine(EmbeddingModel),
    /// The facts score, which holds a claim against all its re-executions at once, and goes with the conformal rule and
    /// the rank test. See [`crate::facts`].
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

    /// Whether the metric is made for a tool, which repeats its output, and not for a model's text.
    pub fn is_for_tools(&self) -> bool {
        matches!(self, Self::Exact | Self::Numeric | Self::Ranking)
    }

    /// The distance between two outputs, or `None` if measuring the distance takes an embedding model.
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
