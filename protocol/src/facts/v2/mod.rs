//! Version 2 of the facts score. Any difference from re-executions that agree is evidence, except the few that
//! [`harmless`] lists. `vectors/facts-2.jsonl` pins the score.
//!
//! An output is read as a sequence of tokens, and is then measured in two ways:
//!
//! - By *place* ([`places`]). The output is lined up with each of the others. A place where it differs from all of
//!   them, and they agree with each other, is what a small edit leaves. Only the worst place counts, so the length of
//!   the text around it does not matter.
//! - By *vocabulary* ([`vocabulary`]). Tokens that only this output has, and tokens that only it lacks, give away an
//!   answer that was written afresh and so cannot be lined up.
//!
//! Each measure counts for less the more of it the other outputs show ([`points`]). So a stage that often changes its
//! numbers is forgiven a number, and is not forgiven an operator.

mod alignment;
mod code;
mod harmless;
mod json;
mod panel;
mod places;
mod points;
mod reading;
mod text;
mod vocabulary;
mod weights;

pub(super) use json::value_at;
pub(super) use panel::Panel;

use super::{ONE, lexicon};

/// The product of two fixed-point numbers.
fn times(a: u64, b: u64) -> u64 {
    a.saturating_mul(b) / ONE
}

/// `a` / `b` in fixed point, or 0 if `b` is 0.
fn ratio(a: u64, b: u64) -> u64 {
    a.saturating_mul(ONE).checked_div(b).unwrap_or(0)
}

/// The square root of a fixed-point number.
fn square_root(a: u64) -> u64 {
    a.saturating_mul(ONE).isqrt()
}
