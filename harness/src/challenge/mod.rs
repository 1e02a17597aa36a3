//! Verifies a commitment, re-executes its stage and decides.
//!
//! A challenger needs no key and no contact with the recorder. It reads the commitment from the chain and the
//! artifacts from stores, and treats both as hostile.

mod finding;
mod verify;
mod workflow;

pub use finding::{Defect, Judgement, Missing, Outcome, Retention, Verified, utc};
use reprove_protocol::{Address, CommitmentId, FormatError, Policy, rule::RuleError};
pub use workflow::Link;

use crate::{
    executor::{Executor, ExecutorError, Job},
    ledger::{Ledger, LedgerError},
    llm::Reply,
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
        // Learn that the metric cannot be computed before paying for any re-execution.
        self.meter.prepare(&policy.metric, &[]).await?;

        let job = Job { committed: Some(context), ..Job::new(&artifacts.input, &policy.environment) };
        let mut samples = executor.sample(job, k).await?;
        if let Some(api) = policy.environment.api {
            for sample in &mut samples {
                let not_a_reply =
                    |error| ExecutorError::new(format!("its output must be a reply of the API {api}: {error}"));
                sample.output = Reply::parse(api, &sample.output).map_err(not_a_reply)?.output();
            }
        }
        let outputs: Vec<&[u8]> = samples.iter().map(|sample| sample.output.as_slice()).collect();
        let distances = self.meter.distances(&policy.metric, &claim.claim, &outputs).await?;
        let decision = policy.rule.decide(&distances)?;
        Ok(Judgement { claim, samples, origin: executor.origin(), distances, decision })
    }
}
