//! What Reprove's crates need from the machine that they run on: text files, atomic writes, the clock, child processes
//! and HTTP clients.
//!
//! This crate serves the other Reprove crates, and may change in any release. The exception is [`input`], which the
//! other crates re-export, and whose API later releases keep.

mod almost_json;
pub mod clock;
mod encoding;
#[cfg(feature = "http")]
pub mod http;
pub mod input;
mod output;
#[cfg(feature = "http")]
pub mod redact;
pub mod tether;
mod words;

pub use output::{replace_file, replace_private_file, target_of_temporary, write_atomically};
pub use words::count;
