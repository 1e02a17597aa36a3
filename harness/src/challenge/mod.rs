//! Verifies a commitment, re-executes its stage and decides.
//!
//! A challenger needs no key and no contact with the recorder. It reads the commitment from the chain and the
//! artifacts from stores, and treats both as hostile.

mod finding;
mod ruling;
mod verify;
mod workflow;

use std::time::Duration;

pub use finding::{Defect, Judgement, Missing, Outcome, Retention, Verified, utc};
use reprove_protocol::{Address, CommitmentId, FormatError, Policy, rule::RuleError};
pub use ruling::{Ruling, compared};
pub use workflow::Link;

use crate::{
    executor::{Executor, ExecutorError, Job, Origin},
    ledger::{Ledger, LedgerError},
    metric::{Meter, MetricError},
    store::{FetchLimits, Store},
};

/// Why a challenge came to no verdict. It is the challenger's trouble, and never held against the recorder.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each message documents its variant")]
pub enum ChallengeError {
    #[error("the policy takes {k} re-executions and the budget is {budget}; raise it with --budget")]
    OverBudget { k: usize, budget: usize },
    #[error("there is no store to fetch the artifacts from; name one with --store")]
    NoStore,
    #[error("the run has more than {0} commitments with all that fed it; audit its recorder instead")]
    RunTooLong(usize),
    #[error("cannot re-execute the stage: {0}")]
    Executor(#[from] ExecutorError),
    #[error(transparent)]
    Format(FormatError),
    #[error(transparent)]
    Ledger(#[from] LedgerError),
    #[error(transparent)]
    Metric(#[from] MetricError),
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
    /// What one store may cost for one artifact.
    pub limits: FetchLimits,
    /// The most re-executions that a policy may demand.
    pub budget: usize,
    /// A recorder can pin a lax policy. One that falls short of this makes its commitment invalid.
    pub required_policy: Option<Policy>,
    /// Anyone can anchor anything. A commitment by another account than this is invalid.
    pub required_recorder: Option<Address>,
    /// Retention counts as running for this long at least, whatever a policy pins.
    pub min_retention: Option<Duration>,
}

impl Challenger {
    /// The budget unless another is set.
    pub const DEFAULT_BUDGET: usize = 20;

    /// A challenger that trusts `ledger`, and tries `stores` in order for each artifact.
    pub fn new(ledger: Ledger, stores: Vec<Store>) -> Self {
        Self {
            ledger,
            stores,
            meter: Meter::default(),
            limits: FetchLimits::default(),
            budget: Self::DEFAULT_BUDGET,
            required_policy: None,
            required_recorder: None,
            min_retention: None,
        }
    }

    /// The registry that it trusts.
    pub fn ledger(&self) -> &Ledger {
        &self.ledger
    }

    /// The stores that it fetches from.
    pub fn stores(&self) -> &[Store] {
        &self.stores
    }

    /// Verifies the commitment `id`, then re-executes its stage with `executor` and applies its policy.
    ///
    /// # Errors
    /// If the chain, the executor or the model fails, or the policy is over budget.
    pub async fn challenge(&self, id: CommitmentId, executor: &dyn Executor) -> Result<Outcome, ChallengeError> {
        Ok(match self.verify(id).await? {
            Ok(claim) => Outcome::Judged(Box::new(self.judge(claim, executor).await?)),
            Err(defect) => Outcome::Defective(defect),
        })
    }

    /// Re-executes a verified claim's stage and applies its policy.
    ///
    /// # Errors
    /// If the executor or the model fails, or the policy is over budget.
    pub async fn judge(&self, claim: Verified, executor: &dyn Executor) -> Result<Judgement, ChallengeError> {
        let Verified { artifacts, context, policy, .. } = &claim;
        let k = policy.rule.k();
        if k > self.budget {
            return Err(ChallengeError::OverBudget { k, budget: self.budget });
        }
        let job = Job { committed: Some(context), ..Job::new(&artifacts.input, &policy.environment) };
        let (mut ruling, origin) =
            (Ruling::make(&self.meter, policy, job, &claim.claim, executor).await?, executor.origin());
        if let (Origin::Live, Some(committed)) = (origin, &context.model) {
            let others =
                ruling.samples.iter().filter_map(|sample| sample.model.as_ref()).filter(|model| *model != committed);
            ruling.warnings.extend(
                others.map(|model| format!("the claim is from model {committed:?}, and {model:?} re-executed it")),
            );
        }
        Ok(Judgement { claim, origin, ruling })
    }

    /// The same challenger for a check of a whole chain, where a missing artifact is excused once its retention has
    /// ended. Unless the user has said otherwise, that is after 30 days at the soonest, since a recorder would
    /// otherwise pin no retention on what it wants to hide.
    pub(crate) fn for_whole_chain(&self) -> Self {
        let default = self.required_policy.as_ref().unwrap_or(&Policy::exact()).retention_seconds;
        Self { min_retention: self.min_retention.or(Some(Duration::from_secs(default))), ..self.clone() }
    }
}
