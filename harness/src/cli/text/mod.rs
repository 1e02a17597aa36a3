//! Each command's result as text for a person. `--json` prints the same value through serde.

pub(super) mod audit;
mod calibrate;
mod case;
pub(super) mod chain;
pub(super) mod commitment;
pub(super) mod compare;
pub(super) mod difference;
mod dispute;
mod evidence;
mod experiment;
mod fields;
mod home;
pub(super) mod judgement;
pub(super) mod preview;
pub(super) mod receipt;
pub(super) mod workflow;

pub(super) use evidence::e_value;
pub(super) use fields::with_counts;
use serde::Serialize;

/// A command's result, which can be printed as JSON or as text.
pub(super) trait Printable: Serialize {
    /// The result for a person to read.
    fn text(&self) -> String;
}
