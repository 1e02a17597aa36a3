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
//! execute      commit and sign   journal     sync              verify, re-execute, decide   report
//! [executor] → [recorder]      → [journal] → [sync]          → [challenge] [audit]        → [results]
//!                                            [ledger] [store]  [history] [metric]
//! ```
//!
//! # Results
//!
//! A program that checks a recorder mostly needs only [`results`], which has one type for what each operation reports.
//! The steps behind a result have types of their own, which lie on one path:
//!
//! 1. [`Challenger::verify`](challenge::Challenger::verify) checks a commitment's anchor and artifacts. It gives the
//!    verified claim, or a [`Defect`](challenge::Defect).
//! 2. [`Challenger::judge`](challenge::Challenger::judge) re-executes the stage and gives a
//!    [`Judgement`](challenge::Judgement): the claim with its [`Ruling`](challenge::Ruling). The ruling has the
//!    re-executions and the rule's [`Decision`](protocol::rule::Decision), which is a score and a threshold.
//! 3. [`Challenger::challenge`](challenge::Challenger::challenge) takes both steps. Its [`Outcome`](challenge::Outcome)
//!    is a judgement or a defect, and comes to one of the four [`Verdict`](protocol::Verdict)s.
//! 4. An [`Audit`](audit::Audit) makes a [`Finding`](audit::Finding) for each commitment of a recorder. The finding's
//!    [`Standing`](audit::Standing) is a verdict, or a word for why no rule was applied.
//!
//! An `Err` is always the caller's own trouble, such as a node that is down, and says nothing of a recorder.
//!
//! # Cargo features
//!
//! All but `attestation` are on by default, and a program that only records in the clear needs none.
//!
//! | Feature | What it adds |
//! |---|---|
//! | `attestation` | Checking that a [receipt]'s signer has its key in an enclave |
//! | `embedding` | The embedding model behind the cosine metric |
//! | `notary` | The server that signs receipts for a provider |
//! | `proxy` | The server that records a model's calls |
//! | `remote-stores` | Stores on S3, a web server or IPFS |
//! | `sealing` | Recording stages encrypted, and opening such stages: see [`seal`] |
//! | `witness` | The server that countersigns commitments |

// The journal, the recorder and the clients have helpers that only the servers call. A build with all of those
// still reports any dead code.
#![cfg_attr(
    not(all(feature = "attestation", feature = "notary", feature = "witness")),
    allow(dead_code, unused_imports)
)]

pub mod adjudication;
pub mod audit;
pub mod calibration;
pub mod challenge;
pub mod claim;
pub mod compare;
mod compression;
pub mod executor;
pub mod history;
pub mod home;
pub mod journal;
pub mod key;
pub mod ledger;
#[cfg(any(feature = "notary", feature = "witness"))]
mod limits;
pub mod llm;
mod lock;
pub mod metric;
mod process;
pub mod provision;
#[cfg(feature = "proxy")]
pub mod proxy;
pub mod receipt;
pub mod recorder;
pub mod results;
mod resume;
pub mod seal;
pub mod seed;
mod sqlite;
pub mod store;
pub mod sync;
pub mod witness;

pub use home::{Home, Setup};
pub use recorder::Stage;
pub use reprove_host::input;
use reprove_host::{clock, http, redact, tether};
pub use reprove_protocol as protocol;
