//! Record the stages of an AI pipeline, anchor them on an EVM chain, and challenge them.
//!
//! A stage's way through the modules is a straight line:
//!
//! ```text
//! execute      commit and sign   journal     sync              verify, re-execute, decide
//! [executor] → [recorder]      → [journal] → [sync]          → [challenge]
//!                                            [ledger] [store]  [metric]
//! ```

pub mod challenge;
mod clock;
pub mod executor;
mod http;
pub mod journal;
pub mod key;
pub mod ledger;
pub mod llm;
pub mod metric;
pub mod pipeline;
mod process;
pub mod provision;
pub mod recorder;
mod redact;
pub mod store;
pub mod sync;

pub use reprove_protocol as protocol;
