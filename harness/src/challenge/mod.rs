//! Verifies a commitment, re-executes its stage and decides.
//!
//! A challenger needs no key and no contact with the recorder. It reads the commitment from the chain and the
//! artifacts from stores, and treats both as hostile.

mod finding;
mod verify;

pub use finding::{Defect, Judgement, Missing, Outcome, Retention, Verified, utc};
use reprove_protocol::{CommitmentId, FormatError, rule::RuleError};

use crate::{
    executor::{Executor, ExecutorError, Job},
    ledger::{Ledger, LedgerError},
    metric::{Meter, MetricError},
    store::{FetchLimits, Store},
};

/// Why a challenge came to no verdict. It is the challenger's trouble, and never held against the recorder.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each message documents its variant")]
pub enum ChallengeError {
    #[error("the policy takes {k} re-executions and the budget is {budget}; raise the budget to challenge it")]
    OverBudget { k: usize, budget: usize },
    #[error("there is no store to fetch the artifacts from; name one")]
    NoStore,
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
}

impl Challenger {
    /// The budget unless another is set.
    pub const DEFAULT_BUDGET: usize = 20;

    /// A challenger that trusts `ledger`, and tries `stores` in order for each artifact.
    pub fn new(ledger: Ledger, stores: Vec<Store>) -> Self {
        Self { ledger, stores, meter: Meter::default(), limits: FetchLimits::default(), budget: Self::DEFAULT_BUDGET }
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
        // Learn that the metric cannot be computed before paying for any re-execution.
        self.meter.prepare(&policy.metric, &[]).await?;

        let job = Job { committed: Some(context), ..Job::new(&artifacts.input, &policy.environment) };
        let samples = executor.sample(job, k).await?;
        let outputs: Vec<&[u8]> = samples.iter().map(|sample| sample.output.as_slice()).collect();
        let distances = self.meter.distances(&policy.metric, &artifacts.output, &outputs).await?;
        let decision = policy.rule.decide(&distances)?;
        Ok(Judgement { claim, samples, origin: executor.origin(), distances, decision })
    }
}
