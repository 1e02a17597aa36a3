//! The facts score: how oddly a claim stands among its re-executions.
//!
//! All arithmetic is in integers. Anchored policies hold thresholds on a score's scale, so a released version never
//! changes.

mod lexicon;
mod v1;

use std::fmt;

use serde::Serialize;
pub(crate) use v1::Panel;

use crate::Millionths;

/// The version of the score that this program computes.
pub const VERSION: u32 = 1;

/// 1 in the fixed point that the score is computed in.
const ONE: u64 = Millionths::ONE.0 as u64;

/// One sign of forgery in a claim, for a person to read.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Evidence {
    /// What the sign is.
    pub sign: &'static str,
    /// Some of the tokens that show it, as the score reads them.
    pub tokens: Vec<String>,
}

impl fmt::Display for Evidence {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.sign)?;
        if self.tokens.is_empty() { Ok(()) } else { write!(f, ": {:?}", self.tokens.join(", ")) }
    }
}

/// How much of two outputs' wording differs, from 0 to 1. It is shown beside a score, and decides nothing.
pub(crate) fn wording_distance(a: &[u8], b: &[u8]) -> Millionths {
    let mut panel = Panel::new(b"");
    let (a, b) = (panel.add(a), panel.add(b));
    panel.wording_distance(a, b)
}
