//! Verifies a commitment, re-executes its stage and decides.
//!
//! A challenger needs no contact with the recorder, and no key unless the stage is sealed. It reads the commitment from the chain and the
//! artifacts from stores, and treats both as hostile.

mod artifacts;
mod check;
mod exchange;
mod in_hand;
mod likelihood;
mod listing;
mod opening;
mod outcome;
mod provenance;
mod quotes;
mod reexecutions;
mod requirements;
mod ruling;
mod seeded;
mod target;
mod testable;
mod verify;
mod workflow;

use std::{sync::Arc, time::Duration};

pub use likelihood::{Likelihood, LikelihoodTest, UnlikelyToken};
pub(crate) use outcome::Inspected;
pub use outcome::{Defect, Judgement, Missing, Outcome, Retention, Uniqueness, Unopened, Verified};
pub(crate) use reexecutions::Reexecutions;
use reprove_protocol::{
    Address, CommitmentId, FormatError, Policy, Verdict, facts::PartError, likelihood::Sampler, rule::RuleError,
};
pub use requirements::Requirements;
pub(crate) use requirements::applied_to;
pub(crate) use ruling::scored_part_of;
pub use ruling::{Basis, Ruling, compared};
pub use seeded::Unrepeatable;
pub use target::Target;
pub(crate) use testable::Testable;
pub(crate) use verify::defect_of;
pub(crate) use workflow::second_sealed_claim;
pub use workflow::{Link, RunStage, Summary};

use crate::{
    executor::{Executor, ExecutorError},
    history::{Found, Gap, History, Whose},
    ledger::{Ledger, LedgerError},
    metric::{Meter, MetricError},
    receipt,
    seal::{Identity, SealError},
    store::{FetchLimits, Store},
};

/// Why a challenge came to no verdict. An error is the challenger's trouble, and is never held against the recorder.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each message documents its variant")]
pub enum ChallengeError {
    #[error("the policy takes {} and the budget is {budget}", reprove_host::count(k, "re-execution"))]
    OverBudget { k: usize, budget: usize },
    #[error("there is no store to fetch the artifacts from")]
    NoStore,
    #[error(
        "the run, with all that fed it, has more than {0} commitments or is too large to hold; audit its recorder instead"
    )]
    RunTooLong(usize),
    #[error("the recorder has no commitment in a workflow named {0:?}")]
    UnknownWorkflow(String),
    #[error("the recorder committed that the stage failed ({0:?}), so there is no claim to re-execute")]
    NoClaim(String),
    #[error(
        "the claim differs from its re-executions, but its request was sent again without {0}, which may be the cause"
    )]
    Unfaithful(String),
    #[error(
        "the stage's input is a request to a model and its output is a reply, but its policy names no `api`, so a model \
         would get the whole request as a prompt"
    )]
    UndeclaredCall,
    #[error("a seeded policy takes a live stage that is given the seed, and not samples that were drawn earlier")]
    SeededReplay,
    #[error("the claim differs from its seeded re-execution, but {0}")]
    Unrepeatable(Unrepeatable),
    #[error("the likelihood test cannot judge this claim: {0}")]
    Unscorable(String),
    #[error(
        "the claim is very unlikely under this server's default sampler, but its request leaves {0} to the server, and \
         the recorder's may have other defaults"
    )]
    UnstatedSampler(Sampler),
    #[error("{0}")]
    Sealed(Box<Unopened>),
    #[error(transparent)]
    Seal(#[from] SealError),
    #[error(transparent)]
    History(Gap),
    #[error("cannot re-execute the stage: {0}")]
    Executor(#[from] ExecutorError),
    #[error(transparent)]
    Format(FormatError),
    #[error(transparent)]
    Ledger(#[from] LedgerError),
    #[error(transparent)]
    Metric(#[from] MetricError),
    #[error("cannot use the policy's named parts: {0}")]
    Part(#[from] PartError),
    #[error(transparent)]
    Rule(#[from] RuleError),
}

/// Checks commitments on one registry.
#[derive(Clone)]
pub struct Challenger {
    ledger: Ledger,
    stores: Vec<Store>,
    /// Measures the outputs.
    pub meter: Meter,
    /// The most time and bytes to spend on fetching one artifact from one store.
    pub limits: FetchLimits,
    /// The most re-executions that a policy may demand.
    pub budget: usize,
    /// The most re-executions that an audit spends on one claim which keeps standing out. `None` means
    /// [`DEFAULT_AUDIT_CAP`](reprove_protocol::rule::DEFAULT_AUDIT_CAP), or `budget` if that is not the default.
    pub audit_cap: Option<usize>,
    /// What the challenger requires of a commitment beyond the protocol's own checks.
    pub required: Requirements,
    /// If set, a commitment is invalid without a [receipt] from one of these signers for its own input and output.
    pub receipts: Option<receipt::Required>,
    /// If set, a model's claim is judged by this test, and not by its policy's rule.
    pub likelihood: Option<LikelihoodTest>,
    /// Whose chain to search for an id that has no locator, if no recorder is required.
    pub likely_recorder: Option<Address>,
    /// The keys with which to open [sealed](crate::seal) stages: readers' identities, or the keys of single stages.
    pub identities: Vec<Identity>,
    /// Whether it is an error if a sealed stage does not open, even where a check could do without the plaintext.
    pub must_open: bool,
    /// In a check of one recorder's whole chain, whether any of `identities` is a reader of that recorder.
    readership: Option<Arc<opening::Readership>>,
    /// Whether verifying skips the required policy, dispatcher and receipt. An audit sets this, since it checks those
    /// itself, and only on the claims in its scope.
    pub(crate) leaves_policy_and_ticket_to_audit: bool,
}

impl Challenger {
    /// The default of [`Self::budget`].
    pub const DEFAULT_BUDGET: usize = 20;

    /// A challenger that trusts `ledger`, and tries `stores` in order for each artifact.
    pub fn new(ledger: Ledger, stores: Vec<Store>) -> Self {
        Self {
            ledger,
            stores,
            meter: Meter::default(),
            limits: FetchLimits::default(),
            budget: Self::DEFAULT_BUDGET,
            audit_cap: None,
            required: Requirements::default(),
            receipts: None,
            likelihood: None,
            likely_recorder: None,
            identities: Vec::new(),
            must_open: false,
            readership: None,
            leaves_policy_and_ticket_to_audit: false,
        }
    }

    /// The registry that the challenger trusts.
    pub fn ledger(&self) -> &Ledger {
        &self.ledger
    }

    /// A copy of this challenger whose reads all see one block, the chain's newest: see [`Ledger::pinned`].
    ///
    /// Every verdict is reached at one block, pinned or not. Pinning lets the caller ask which block that is, and reach
    /// several verdicts at that block.
    ///
    /// # Errors
    /// If the node fails.
    pub async fn pinned(&self) -> Result<Self, LedgerError> {
        Ok(Self { ledger: self.ledger.pinned().await?, ..self.clone() })
    }

    /// A reader of recorders' histories that uses the challenger's chain and stores.
    pub fn history(&self) -> History<'_> {
        History { ledger: &self.ledger, stores: &self.stores, limits: self.limits }
    }

    /// Looks for the commitment `id` on the challenger's chain.
    ///
    /// # Errors
    /// As [`History::find`].
    pub async fn find(&self, id: CommitmentId) -> Result<Found, LedgerError> {
        let whose = self.required.recorder.map(Whose::Known).or(self.likely_recorder.map(Whose::Likely));
        self.history().find(id, whose.unwrap_or(Whose::Unknown)).await
    }

    /// Verifies the commitment `id`, then re-executes its stage with `executor` and applies its policy.
    ///
    /// # Errors
    /// If the chain, the executor or the model fails, or the policy is over budget.
    pub async fn challenge(&self, id: CommitmentId, executor: &dyn Executor) -> Result<Outcome, ChallengeError> {
        let challenger = self.pinned().await?;
        Ok(match challenger.verify(id).await? {
            Ok(claim) => Outcome::Judged(Box::new(challenger.judge(claim, executor).await?)),
            Err(defect) => Outcome::Defective(defect),
        })
    }

    /// Re-executes a verified claim's stage and applies its policy, or else applies [`Self::likelihood`].
    ///
    /// # Errors
    /// If the executor or the model fails, the policy is over budget, or what was committed is a failure. Also if the
    /// rule rejects the claim while a part of its request could not be sent, or while the executor may compute otherwise
    /// than the recorder's did.
    pub async fn judge(&self, claim: Verified, executor: &dyn Executor) -> Result<Judgement, ChallengeError> {
        let reexecutions = Reexecutions::new(&self.meter, self.budget, claim.testable(), executor)?;
        let ruling = match self.likelihood {
            Some(test) => reexecutions.score(test).await?,
            None => reexecutions.apply(&claim.policy).await?,
        };
        if ruling.verdict() == Verdict::Diverged {
            self.ledger.check_fresh().await?;
        }
        Ok(Judgement { claim, origin: executor.origin(), ruling })
    }

    /// A copy of this challenger for checking a recorder's whole chain.
    ///
    /// Such a check excuses a missing artifact once its retention has ended, so a recorder could pin no retention on
    /// what it wants to hide. Unless the user has set a minimum retention, the copy therefore uses the required
    /// policy's, or else the default of 30 days.
    pub(crate) fn for_whole_chain(&self) -> Self {
        let default = self.required.policy.as_ref().unwrap_or(&Policy::exact()).retention_seconds;
        let mut challenger = self.clone();
        challenger.required.min_retention.get_or_insert(Duration::from_secs(default));
        challenger.readership = Some(Arc::default());
        challenger
    }
}
