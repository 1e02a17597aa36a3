//! The three ways to anchor.

use std::{fmt, str::FromStr};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// How commitments get on the chain. The commitments' ids and order are the same in every mode.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum AnchorMode {
    /// One transaction for each commitment, which stores the paper's eight fields.
    Full,
    /// Many commitments in one transaction, with one new storage slot each. The registry still checks each commitment's
    /// sequence number, predecessor and execution id.
    #[default]
    Batch,
    /// One Merkle root for any number of commitments. Their sequence numbers, predecessors and execution ids are left
    /// for an audit to check.
    Checkpoint,
}

impl AnchorMode {
    /// All three modes, from the most gas to the least.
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
