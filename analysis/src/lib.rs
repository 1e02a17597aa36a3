//! The files that Reprove's experiments write, and the tables and report that follow from them.
//!
//! Nothing here needs a chain or a model: every figure is recomputed from CSV.
//!
//! ```text
//! [input] → [results] → measure → [tables], claims, plots → [render] → [Report]
//! ```
//!
//! Start at [`Report::write`], or at [`results::Results::load`] for the rows themselves.

mod measure;
mod paper;
pub mod render;
mod report;
pub mod results;
pub mod stats;
pub mod tables;

pub use report::{Report, ReportError};
pub use reprove_host::{input, write_atomically};
