//! Record the stages of an AI pipeline, anchor them on an EVM chain, and challenge them.
//!
//! A program that records needs [`Home`], [`Stage`] and the types in [`protocol`]:
//!
//! ```no_run
#![doc = include_str!("../examples/record.rs")]
//! ```
//!
//! A stage's way through the modules is a straight line:
//!
//! ```text
//! execute      commit and sign   journal     sync              verify, re-execute, decide
//! [executor] → [recorder]      → [journal] → [sync]          → [challenge]
//!                                            [ledger] [store]  [history] [metric]
//! ```
//!
//! What is documented here is the API that later releases keep.

// The journal, the recorder and the clients have helpers that only the two servers call. A build with both servers
// still reports any dead code.
#![cfg_attr(not(all(feature = "proxy", feature = "witness")), allow(dead_code, unused_imports))]

pub mod audit;
pub mod calibration;
pub mod challenge;
pub mod claim;
mod compression;
pub mod executor;
pub mod history;
pub mod home;
pub mod journal;
pub mod key;
pub mod ledger;
pub mod llm;
mod lock;
pub mod metric;
mod process;
pub mod provision;
#[cfg(feature = "proxy")]
pub mod proxy;
pub mod recorder;
pub mod results;
mod sqlite;
pub mod store;
pub mod sync;
pub mod witness;

pub use home::{Home, Setup};
pub use recorder::Stage;
pub use reprove_host::input;
use reprove_host::{clock, http, redact, tether};
pub use reprove_protocol as protocol;
