//! What each of Reprove's operations has to tell its user, as one typed value.
//!
//! A result serialises to the JSON that the `reprove` command prints, and the command's text is drawn from the same
//! value. Each type also derives [`schemars::JsonSchema`]. Later releases may add fields, and keep those that are here.
//!
//! | Command | Result |
//! |---|---|
//! | `init` | [`InitResult`] |
//! | `deploy`, `chain` | [`DeployResult`], [`ChainResult`] |
//! | `record`, `run`, `proxy` | [`RecordResult`] |
//! | `sync` | [`SyncResult`] |
//! | `status`, `log`, `show`, `export` | [`StatusResult`], [`LogResult`], [`ShowResult`], [`ExportResult`] |
//! | `erase` | [`EraseResult`] |
//! | `verify` | [`VerifyResult`], or [`WorkflowResult`] for a whole run |
//! | `challenge` | [`ChallengeResult`] |
//! | `audit` | [`AuditResult`] |
//! | `compare` | [`CompareResult`], or [`ComparePlan`] for a dry run |
//! | `judge` | [`JudgeResult`] |
//! | `calibrate` | [`CalibrateResult`], or [`SamplingPlan`] for a dry run |
//! | `ticket` | [`TicketResult`] |
//! | `dispute` | [`DemandResult`], [`ForkResult`], [`DisputesResult`] |
//! | `adjudicate` | [`CaseResult`], [`DeliveryResult`], [`VotesResult`] |
//! | `witness`, `notary` | [`WitnessResult`], [`NotaryResult`] |
//!
//! The results of `verify`, `challenge`, `audit` and `judge` have a `verdict`, which is a
//! [`Standing`](crate::audit::Standing). Times are in seconds since 1970.

mod answers;
mod audit;
mod calibrate;
mod case;
mod commitment;
mod compare;
mod content;
mod defect;
mod dispute;
mod erase;
mod home;
mod judge;
mod setup;
mod sync;
mod workflow;

pub use answers::{Answers, RepeatedAnswer};
pub use audit::{AuditResult, AuditedCommitment, AuditedReceipts, EvidenceStep, UnreadPart};
pub use calibrate::{CalibrateResult, SamplingPlan, SeededCalibration};
pub use case::{
    CaseResult, DeliveredStage, DeliveryResult, Fault, Phase, RecomputedVote, SentStep, Step, Support, VotesResult,
};
pub use commitment::{
    ChallengeResult, DefectiveCommitment, JudgedCommitment, Sample, UnopenedCommitment, VerifiedCommitment,
    VerifyResult,
};
pub use compare::{ComparePlan, CompareResult, CompareVerdict, ComparedPrompt, ComparedSide};
pub use content::Content;
pub use defect::{DefectDetails, MissingArtifact, StoreMiss, Withholding};
pub use dispute::{DemandDetails, DemandResult, DisputesResult, ForkResult, Sent, TicketResult};
pub use erase::{EraseResult, KeptArtifact};
pub use home::{AnchorState, Counts, ExportResult, LogResult, RecordResult, ShowResult, StatusResult};
pub use judge::{JudgeResult, Score};
pub use setup::{ChainResult, DeployResult, InitResult, NotaryResult, WitnessResult};
pub use sync::{LostArtifact, Recovered, SyncResult};
pub use workflow::{VerifiedStage, WorkflowResult, WorkflowStage};
