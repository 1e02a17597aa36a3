//! Version 1 of the facts score. It is frozen: `vectors/facts-1.jsonl` pins a case of every sign.
//!
//! The score looks for a list of *signs* of forgery: a name, number or negation that no re-execution has, one that they
//! all have and the claim lacks, or roles swapped inside the same wording. Each sign counts for less the more often the
//! re-executions show it against each other. The score ignores case and punctuation, and so misses most changes to
//! code.

mod alignment;
mod numbers;
mod panel;
mod reading;
mod signs;
mod tokens;

pub(crate) use panel::Panel;

use super::{ONE, lexicon};
