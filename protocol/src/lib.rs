//! The Reprove protocol: digests, policies, contexts, commitments, metrics and decision rules.
//!
//! Nothing here does I/O or loads a model. `docs/protocol.md` specifies the same formats for a second implementation.

mod bundle;
pub mod canonical;
mod commitment;
mod context;
mod digest;
pub mod facts;
pub mod metric;
mod millionths;
mod policy;
pub mod rule;
mod verdict;

pub use alloy_primitives::{Address, Signature};
pub use bundle::Bundle;
pub use canonical::FormatError;
pub use commitment::{ArtifactKind, Artifacts, Commitment, Domain, Sequence, SignedCommitment};
pub use context::{Context, Entropy};
pub use digest::{CommitmentId, Digest, ExecutionId, ParseHashError, WorkflowId};
pub use metric::Metric;
pub use millionths::{Millionths, ParseMillionthsError};
pub use policy::{Api, Environment, Policy, PolicyFileError};
pub use rule::Rule;
pub use verdict::Verdict;
