//! The Reprove protocol: digests, policies, contexts, commitments, checkpoints, tickets, cases, metrics and decision rules.
//!
//! Nothing here does I/O or loads a model. `docs/protocol.md` specifies the same formats for a second implementation.

mod bundle;
pub mod canonical;
mod case;
mod checkpoint;
mod commitment;
mod context;
mod countersignature;
mod digest;
mod domain;
pub mod facts;
pub mod likelihood;
mod locator;
pub mod metric;
mod millionths;
mod mode;
mod policy;
pub mod rule;
mod sealed;
mod seed;
mod signing;
mod ticket;
mod verdict;

pub use alloy_primitives::{Address, Signature};
pub use bundle::{Bundle, SealedBundle};
pub use canonical::FormatError;
pub use case::{Brief, Case, CaseTerms, Work};
pub use checkpoint::{Checkpoint, CheckpointProof, Exhibit, ListPage, MerkleTree};
pub use commitment::{ArtifactKind, Artifacts, Commitment, MAX_ARTIFACT_BYTES, Sequence, SignedCommitment};
pub use context::{Context, Entropy};
pub use countersignature::Countersignature;
pub use digest::{CaseId, CommitmentId, DemandId, Digest, ExecutionId, ParseHashError, WorkflowId};
pub use domain::Domain;
pub use locator::Locator;
pub use metric::Metric;
pub use millionths::{Millionths, ParseMillionthsError};
pub use mode::AnchorMode;
pub use policy::{Api, Environment, Policy, PolicyFileError, Shortfall, bare_model_name};
pub use rule::Rule;
pub use sealed::{CommittedContext, SealedContext, StageKey};
pub use seed::{Seed, SeedError, SeedSource, Seeding};
pub use ticket::{MAX_SERVED_BYTES, Terms, Ticket, TicketSeal};
pub use verdict::Verdict;
