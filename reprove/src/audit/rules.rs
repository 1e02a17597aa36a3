//! The rules by which an audit tests one claim. The recorder chooses its own policy, so the auditor cannot rely on it.

use reprove_protocol::{
    Api, Metric, Millionths, Policy, Rule, Verdict,
    rule::{EProcess, FIRST_LOOK},
};

use super::{Audit, Finding, Standing, evidence::Evidence};
use crate::{
    challenge::{ChallengeError, Ruling, Trial, Verified},
    executor::Executor,
};

/// What an audit does with a claim.
enum Plan {
    /// It applies one policy.
    Only(Policy),
    /// It applies its own rank test, and then the fixed threshold that the recorder promised to meet.
    RankAndPinned(Policy),
    /// It applies the recorder's tolerance for numbers, which is wider than this built-in one. A claim that needs the
    /// extra width is neither accused nor cleared.
    WideTolerance(Policy),
}

impl Audit<'_> {
    /// Re-executes `claim`, and gives what becomes of the finding that the survey made of it. `so_far` is the evidence
    /// of the claims before it.
    pub(super) async fn test(
        &self,
        surveyed: &Finding,
        claim: &Verified,
        executor: &dyn Executor,
        so_far: &EProcess,
    ) -> Result<Finding, ChallengeError> {
        let trial = Trial::new(self.challenger, claim, executor)?;
        let gives_words =
            executor.model().is_some() && !claim.policy.environment.api.is_some_and(Api::is_for_embeddings);
        let (policy, ruling) = match self.plan(claim, gives_words) {
            Plan::Only(policy) => (policy.clone(), trial.apply(&policy).await?),
            Plan::RankAndPinned(rank_test) => {
                let own = trial.apply(&rank_test).await?;
                match trial.apply(&claim.policy).await {
                    Ok(pinned) if is_rejected(&pinned) => (claim.policy.clone(), pinned),
                    Err(error) if !is_rejected(&own) => return Err(error),
                    _ => (rank_test, own),
                }
            }
            Plan::WideTolerance(built_in) => {
                let pinned = trial.apply(&claim.policy).await?;
                if !is_rejected(&pinned) && is_rejected(&trial.apply(&built_in).await?) {
                    let detail = format!(
                        "only the recorder's own tolerance accepts it ({}), and the usual one does not ({built_in}); \
                         require a policy to say which tolerance counts",
                        claim.policy
                    );
                    return Ok(Finding::like(surveyed, (Standing::Unchecked, detail)));
                }
                (claim.policy.clone(), pinned)
            }
        };

        // One re-execution settles a stage that repeats itself, and a bet would take rounding for forgery.
        let is_settled = !gives_words && (is_for_numbers(&policy) || is_exact(&policy));
        let evidence = if is_settled {
            Evidence::settled(&policy, claim, &ruling)
        } else {
            self.bet(&trial, claim, so_far).await?
        };
        let allowance = policy.rule.alpha();
        let (score, threshold, origin) = (ruling.decision.score, ruling.decision.threshold, executor.origin());
        let by = if policy.to_string() == claim.policy.to_string() { String::new() } else { format!(", by {policy}") };
        let detail = format!("score {score}, threshold {threshold}, {origin}{by}");
        let outcome = match (is_rejected(&ruling), evidence.interruption) {
            (true, _) if allowance.is_none() => (Standing::Diverged, detail),
            (_, Some(cause)) => (Standing::Unchecked, format!("the claim stood out, and then {cause}")),
            (true, None) => (Standing::Diverged, detail),
            (false, None) => (Standing::Reproduced, detail),
        };
        Ok(Finding {
            e_value: Some(evidence.bets.mean()),
            bets: Some(evidence.bets),
            if_edited: evidence.if_edited,
            calls: trial.calls().await,
            allowance,
            warnings: ruling.warnings,
            ..Finding::like(surveyed, outcome)
        })
    }

    fn plan(&self, claim: &Verified, gives_words: bool) -> Plan {
        let (pinned, budget) = (&claim.policy, self.challenger.budget);
        if let Some(required) = self.challenger.required.policy_for(claim) {
            return Plan::Only(required);
        }
        let built_in = match pinned.metric {
            Metric::Numeric => Policy::embeddings(),
            Metric::Ranking => Policy::ranking(),
            _ => Policy::exact(),
        };
        if is_as_tight_as(pinned, &built_in) && pinned.rule.k() <= budget {
            Plan::Only(pinned.clone())
        } else if is_for_numbers(pinned) && !gives_words {
            Plan::WideTolerance(built_in)
        } else if matches!(pinned.rule, Rule::Fixed { .. }) {
            Plan::RankAndPinned(standard_within(budget))
        } else {
            Plan::Only(standard_within(budget))
        }
    }
}

fn is_rejected(ruling: &Ruling) -> bool {
    ruling.verdict() == Verdict::Diverged
}

pub(super) fn is_exact(policy: &Policy) -> bool {
    is_as_tight_as(policy, &Policy::exact())
}

fn is_for_numbers(policy: &Policy) -> bool {
    matches!(policy.metric, Metric::Numeric | Metric::Ranking)
}

fn is_as_tight_as(policy: &Policy, built_in: &Policy) -> bool {
    Policy::new(policy.metric.clone(), policy.rule.clone()).shortfall(built_in).is_none()
}

/// The built-in policy `standard`. With a budget below its k, the test rejects the oddest of fewer samples, at a higher α.
fn standard_within(budget: usize) -> Policy {
    let mut policy = Policy::standard();
    let k = budget.clamp(FIRST_LOOK, policy.rule.k()) as u32;
    policy.rule = Rule::Rank { k, alpha: Millionths(Millionths::ONE.0.div_ceil(k + 1)) };
    policy
}
