//! Re-executes one verified claim, and keeps a test that was not faithful from accusing the recorder.

use reprove_protocol::{Millionths, Policy, Verdict};
use tokio::sync::OnceCell;

use super::{
    ChallengeError, Challenger, Ruling, Verified,
    ruling::{as_compared, draw},
};
use crate::{
    executor::{Execution, Executor, ExecutorError, Fidelity, Job, Origin, Shared},
    redact,
};

/// The re-executions of one claim. Every rule that is applied reads the same ones.
pub(crate) struct Trial<'a> {
    challenger: &'a Challenger,
    claim: &'a Verified,
    executor: &'a dyn Executor,
    samples: Shared<'a>,
    fidelity: Fidelity,
    is_given_by_its_seed: OnceCell<bool>,
}

impl Verified {
    /// The job that re-executes this stage.
    pub(crate) fn job(&self) -> Job<'_> {
        Job { committed: Some(&self.context), ..Job::new(&self.artifacts.input, &self.policy.environment) }
    }
}

impl<'a> Trial<'a> {
    /// Nothing is re-executed yet.
    ///
    /// # Errors
    /// If a failure was committed, or `executor` would not run the stage.
    pub(crate) fn new(
        challenger: &'a Challenger,
        claim: &'a Verified,
        executor: &'a dyn Executor,
    ) -> Result<Self, ChallengeError> {
        if let Some(failure) = &claim.context.failure {
            return Err(ChallengeError::NoClaim(redact::excerpt(failure)));
        }
        let (fidelity, samples) = (executor.fidelity(claim.job())?, Shared::new(executor));
        Ok(Self { challenger, claim, executor, samples, fidelity, is_given_by_its_seed: OnceCell::new() })
    }

    /// Decides on the claim with the metric and the rule of `policy`. The environment is always the claim's own.
    ///
    /// # Errors
    /// Also if the rule rejects the claim while a part of its request was left out.
    pub(crate) async fn apply(&self, policy: &Policy) -> Result<Ruling, ChallengeError> {
        let (k, budget) = (policy.rule.k(), self.challenger.budget);
        if k > budget {
            return Err(ChallengeError::OverBudget { k, budget });
        }
        let mut policy = policy.clone();
        policy.environment.clone_from(&self.claim.policy.environment);
        let meter = &self.challenger.meter;
        let mut ruling = Ruling::make(meter, &policy, self.claim.job(), &self.claim.claim, &self.samples).await?;
        ruling.warnings.extend(self.claim.warnings.iter().cloned());
        ruling.warnings.extend(self.other_models(&ruling));

        let is_rejected = ruling.verdict() == Verdict::Diverged;
        if (is_rejected || ruling.e_value > Millionths::ONE) && self.is_given_by_its_seed().await? {
            ruling.is_given_by_its_seed = true;
            ruling.e_value = Millionths::ONE;
            ruling.warnings.insert("the claim is unusual, but the seed in its request gives exactly this answer; whoever chose the seed could have tried many".to_owned());
        }
        if !self.fidelity.left_out.is_empty() {
            let left_out = self.fidelity.left_out.join(" and ");
            if ruling.verdict() == Verdict::Diverged {
                return Err(ChallengeError::Unfaithful(left_out));
            }
            ruling.e_value = Millionths::ONE;
            ruling.warnings.insert(format!(
                "the request was sent again without {left_out}, so this test could not have rejected the claim"
            ));
        }
        Ok(ruling)
    }

    /// `count` re-executions from the one numbered `first` on, as the claim's policy compares them.
    pub(crate) async fn samples(&self, first: usize, count: usize) -> Result<Vec<Execution>, ExecutorError> {
        draw(&self.claim.policy, Job { index: first, ..self.claim.job() }, count, &self.samples).await
    }

    /// How many re-executions there can be, up to `cap`. It is 0 if they would not be faithful, and so no evidence.
    pub(crate) fn faithful_samples(&self, cap: usize) -> usize {
        if self.fidelity.left_out.is_empty() {
            self.executor.available(self.claim.job()).unwrap_or(cap).min(cap)
        } else {
            0
        }
    }

    /// How many re-executions have been made.
    pub(crate) async fn calls(&self) -> usize {
        self.samples.drawn().await + usize::from(self.is_given_by_its_seed.initialized())
    }

    /// Whether the request names a seed, and gives exactly the claim when that seed is sent too.
    pub(crate) async fn is_given_by_its_seed(&self) -> Result<bool, ChallengeError> {
        let replay = async || {
            let sample = self.executor.execute_with_seed(self.claim.job()).await?;
            Ok::<_, ChallengeError>(as_compared(&self.claim.policy, sample)?.output == self.claim.claim)
        };
        Ok(self.fidelity.has_seed && *self.is_given_by_its_seed.get_or_try_init(replay).await?)
    }

    fn other_models(&self, ruling: &Ruling) -> Vec<String> {
        let (Origin::Live, Some(committed)) = (self.executor.origin(), &self.claim.context.model) else {
            return Vec::new();
        };
        let models = ruling.samples.iter().filter_map(|sample| sample.model.as_ref());
        let others = models.filter(|model| *model != committed);
        others.map(|model| format!("the claim is from model {committed:?}, and {model:?} re-executed it")).collect()
    }
}
