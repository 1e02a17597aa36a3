//! The library [`reprove`] under the name that it was first released with. New programs depend on `reprove` itself.

pub mod pipeline;

pub use reprove::*;
pub use reprove_host::{clock, tether};
use reprove_host::{http, redact};
