//! Each command's result as text for a person. `--json` prints the same value through serde.

mod audit;
mod calibrate;
mod chain;
mod commitment;
mod dispute;
mod experiment;
mod fields;
mod home;
pub(super) mod preview;
mod workflow;

use serde::Serialize;

/// A command's result, which can be printed as JSON or as text.
pub(super) trait Printable: Serialize {
    /// The result for a person to read.
    fn text(&self) -> String;
}
