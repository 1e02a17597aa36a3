//! The three ways to anchor.

use std::{fmt, str::FromStr};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// How commitments get on the chain. Their ids and their order are the same in each.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum AnchorMode {
    /// A transaction each, which stores the paper's eight fields.
    Full,
    /// Many in a transaction, under the same three bindings, with one fresh slot each.
    #[default]
    Batch,
    /// One Merkle root for any number. The bindings are left to audit.
    Checkpoint,
}

impl AnchorMode {
    /// All three, dearest first.
    pub const ALL: [Self; 3] = [Self::Full, Self::Batch, Self::Checkpoint];
}

impl fmt::Display for AnchorMode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

impl FromStr for AnchorMode {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        Self::ALL.into_iter().find(|mode| mode.to_string() == name).ok_or("expected full, batch or checkpoint")
    }
}
