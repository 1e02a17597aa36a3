//! Re-executes one verified claim. If a part of its request cannot be sent again, the recorder is never accused.

use reprove_protocol::{Millionths, Policy, Verdict};
use tokio::sync::OnceCell;

use super::{
    ChallengeError, LikelihoodTest, Ruling, Testable, likelihood,
    ruling::{as_compared, draw},
    seeded,
};
use crate::{
    executor::{Execution, Executor, ExecutorError, Fidelity, Job, Origin, Shared},
    metric::Meter,
    redact,
};

/// The re-executions of one claim, made on demand. Every rule that is applied reads the same samples.
pub(crate) struct Reexecutions<'a> {
    meter: &'a Meter,
    /// The most re-executions that a policy may demand.
    budget: usize,
    claim: Testable<'a>,
    executor: &'a dyn Executor,
    samples: Shared<'a>,
    fidelity: Fidelity,
    is_given_by_its_seed: OnceCell<bool>,
}

impl<'a> Reexecutions<'a> {
    /// Prepares to re-execute `claim` with `executor`, and runs nothing yet.
    ///
    /// # Errors
    /// If a failure was committed, or `executor` would not run the stage.
    pub(crate) fn new(
        meter: &'a Meter,
        budget: usize,
        claim: Testable<'a>,
        executor: &'a dyn Executor,
    ) -> Result<Self, ChallengeError> {
        if let Some(failure) = &claim.context.failure {
            return Err(ChallengeError::NoClaim(redact::excerpt(failure)));
        }
        if executor.model().is_some() && claim.is_an_undeclared_call() {
            return Err(ChallengeError::UndeclaredCall);
        }
        let fidelity = executor.fidelity(claim.job())?;
        let samples = Shared::new(executor);
        Ok(Self { meter, budget, claim, executor, samples, fidelity, is_given_by_its_seed: OnceCell::new() })
    }

    /// Decides on the claim with the metric and the rule of `policy`. The environment is always the claim's own.
    ///
    /// # Errors
    /// If `policy` is over budget, [`Ruling::make`] fails, or the rule rejects the claim while a part of its request
    /// was left out.
    pub(crate) async fn apply(&self, policy: &Policy) -> Result<Ruling, ChallengeError> {
        let k = policy.rule.k();
        let budget = self.budget;
        if k > budget {
            return Err(ChallengeError::OverBudget { k, budget });
        }
        if let Some(seeding) = self.claim.seed.filter(|_| policy.is_seeded()) {
            // The claim's own references count. A required policy has the same ones, or none.
            return self.qualified(seeded::rule_on(self.claim, seeding.value, self.executor).await?);
        }
        let mut policy = policy.clone();
        policy.environment.clone_from(&self.claim.policy.environment);
        let mut ruling =
            Ruling::make(self.meter, &policy, self.claim.job(), self.claim.compared, &self.samples).await?;
        let looks_odd = ruling.verdict() == Verdict::Diverged || ruling.e_value > Millionths::ONE;
        if looks_odd && self.is_given_by_its_seed().await? {
            ruling.is_given_by_its_seed = true;
            ruling.e_value = Millionths::ONE;
            ruling.warnings.insert("the claim is unusual, but the seed in its request gives exactly this answer; whoever chose the seed could have tried many".to_owned());
        }
        ruling.calls = self.calls().await;
        self.qualified(ruling)
    }

    /// Decides on the claim by the likelihood `test`, whatever its policy.
    ///
    /// # Errors
    /// If the executor cannot score the claim, or the test rejects the claim while a part of its request was left out.
    pub(crate) async fn score(&self, test: LikelihoodTest) -> Result<Ruling, ChallengeError> {
        self.qualified(likelihood::rule_on(self.claim, test, self.executor).await?)
    }

    /// `ruling` with the warnings that hold under any test, or an error if its rejection rests on an unfaithful request.
    fn qualified(&self, mut ruling: Ruling) -> Result<Ruling, ChallengeError> {
        ruling.warnings.extend(self.claim.warnings.iter().cloned());
        ruling.warnings.extend(self.other_model_warnings(&ruling));
        if ruling.verdict() == Verdict::Diverged {
            ruling.warnings.extend(likely_slip(self.claim.compared, &ruling.samples).map(str::to_owned));
            if self.executor.model().is_some() && !self.claim.looks_like_a_models() {
                let warning = "a model re-executed the stage, and nothing in its record says that a model ran it";
                ruling.warnings.insert(warning.to_owned());
            }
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

    /// `count` re-executions, starting at index `first`, each cut to the part that the claim's policy compares.
    pub(crate) async fn samples(&self, first: usize, count: usize) -> Result<Vec<Execution>, ExecutorError> {
        draw(self.claim.policy, Job { index: first, ..self.claim.job() }, count, &self.samples).await
    }

    /// The re-executions that have been made, each cut as in [`Self::samples`].
    pub(crate) async fn made(&self) -> Result<Vec<Execution>, ExecutorError> {
        self.samples(0, self.samples.drawn().await).await
    }

    /// How many re-executions can be had, up to `cap`. The count is 0 if a part of the request would be left out, since
    /// such re-executions are no evidence.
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
            Ok::<_, ChallengeError>(as_compared(self.claim.policy, sample)?.output == self.claim.compared)
        };
        Ok(self.fidelity.has_seed && *self.is_given_by_its_seed.get_or_try_init(replay).await?)
    }

    /// A warning for each live re-execution that names another model than the committed one.
    fn other_model_warnings(&self, ruling: &Ruling) -> Vec<String> {
        let (Origin::Live, Some(committed)) = (self.executor.origin(), &self.claim.context.model) else {
            return Vec::new();
        };
        let models = ruling.samples.iter().filter_map(|sample| sample.model.as_ref());
        let others = models.filter(|model| *model != committed);
        others.map(|model| format!("the claim is from model {committed:?}, and {model:?} re-executed it")).collect()
    }
}

/// A warning if `samples` differ from `claim` in a way that points to how they were made, and not to a forgery.
fn likely_slip(claim: &[u8], samples: &[Execution]) -> Option<&'static str> {
    let are_all =
        |test: &dyn Fn(&[u8]) -> bool| !samples.is_empty() && samples.iter().all(|sample| test(&sample.output));
    let without_newline = |bytes: &[u8]| {
        let kept = bytes.iter().rposition(|byte| !matches!(byte, b'\n' | b'\r')).map_or(0, |last| last + 1);
        bytes[..kept].to_vec()
    };
    if are_all(&|output| without_newline(output) == without_newline(claim)) {
        Some("only a final newline differs, as when `echo` adds one or `$(…)` takes one off")
    } else if are_all(&|output| output.trim_ascii().is_empty()) {
        Some("every re-execution is empty; a command must read the input from stdin and print its output to stdout")
    } else {
        None
    }
}
