//! The files that Reprove's experiments write, and the tables that follow from them.
//!
//! Nothing here needs a chain or a model: every figure is recomputed from CSV.

pub mod input;
mod output;
mod paper;
pub mod render;
pub mod results;
pub mod stats;
pub mod tables;

pub use output::write_atomically;
