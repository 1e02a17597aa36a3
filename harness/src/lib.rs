//! The library [`reprove`] under the name that it was first released with. New programs depend on `reprove` itself.

// The Python package runs the command through this module, which is no part of the released API.
#[doc(hidden)]
pub mod cli;

pub use reprove::*;
pub use reprove_experiments::pipeline;
pub use reprove_host::{clock, tether};
