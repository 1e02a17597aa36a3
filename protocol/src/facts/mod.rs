//! The facts score: how oddly a claim stands among its re-executions. docs/decision-rules.md describes both versions.
//!
//! A *sign* is one way in which an output stands out, such as a number that no other output has. A *panel* holds the
//! outputs for one input, and scores them against each other.
//!
//! All arithmetic is in integers. Anchored policies hold thresholds on a score's scale, so a released version never
//! changes.

mod edit;
mod lexicon;
mod panel;
pub(crate) mod part;
pub(crate) mod v1;
mod v2;

use std::fmt;

pub use edit::small_edit;
pub(crate) use panel::Panel;
pub use panel::Scorer;
pub use part::{MAX_PARTS, Part, PartError};
use schemars::JsonSchema;
use serde::Serialize;

use crate::Millionths;

/// The version that [`crate::Metric::FACTS`] names, and that a function uses unless it is given a [`Scorer`].
pub const VERSION: u32 = 1;

/// 1 in the fixed point that the score is computed in.
const ONE: u64 = Millionths::ONE.0 as u64;

/// One sign of forgery in a claim, for a person to read.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, JsonSchema)]
pub struct Evidence {
    /// What the sign is.
    pub sign: &'static str,
    /// The text that shows the sign. Version 1 gives stems in lower case, and version 2 quotes the outputs.
    pub tokens: Vec<String>,
}

impl fmt::Display for Evidence {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.sign)?;
        for (index, token) in self.tokens.iter().enumerate() {
            write!(f, "{} {token:?}", if index == 0 { ":" } else { "," })?;
        }
        Ok(())
    }
}
