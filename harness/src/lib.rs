//! The library [`reprove`] under the name that it was first released with. New programs depend on `reprove` itself.

pub use reprove::*;
pub use reprove_experiments::pipeline;
pub use reprove_host::{clock, tether};
