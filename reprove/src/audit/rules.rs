//! The rules by which an audit tests one claim. The recorder chooses its own policy, so the auditor cannot rely on it.

use reprove_protocol::{
    Api, Metric, Millionths, Policy, Rule, Verdict,
    rule::{Bets, Decision, EProcess, FIRST_LOOK},
};

use super::{
    Audit, Finding, Standing,
    evidence::{ClaimEvidence, IfEdited},
};
use crate::{
    challenge::{ChallengeError, Likelihood, LikelihoodTest, Reexecutions, Ruling, Verified},
    executor::Executor,
};

/// Which policies an audit applies to a claim.
enum TestPlan {
    /// Apply only this policy.
    Only(Policy),
    /// Apply this rank test of the auditor's, and then the fixed threshold that the recorder promised to meet.
    RankAndPinned(Policy),
    /// Apply the recorder's tolerance for numbers, which is wider than this built-in one. A claim that needs the extra
    /// width is neither accused nor cleared.
    WideTolerance(Policy),
}

impl Audit<'_> {
    /// Re-executes `claim`, and returns the finding that replaces `surveyed`, the survey's finding on the claim.
    /// `so_far` is the evidence of the claims that were challenged earlier, and `shares_its_seed` says whether one of
    /// those was drawn with the same seed.
    pub(super) async fn test(
        &self,
        surveyed: &Finding,
        claim: &Verified,
        executor: &dyn Executor,
        so_far: &EProcess,
        shares_its_seed: bool,
    ) -> Result<Finding, ChallengeError> {
        let reexecutions = Reexecutions::new(self.challenger, claim, executor)?;
        let is_for_embeddings = claim.policy.environment.api.is_some_and(Api::is_for_embeddings);
        if let Some(test) = self.challenger.likelihood.filter(|_| !is_for_embeddings) {
            let ruling = reexecutions.score(LikelihoodTest { shares_its_seed, ..test }).await?;
            let p_value = ruling.likelihood.as_ref().map(Likelihood::p_value_in_words).unwrap_or_default();
            let tested =
                surveyed.revised(ruling.verdict().into(), format!("p-value {p_value}, by the likelihood test"));
            let bets = Bets::on(ruling.e_value);
            return Ok(Finding { allowance: Some(test.alpha), ..tested.with_evidence(ruling, bets, None) });
        }
        if claim.seed.is_some() {
            let ruling = reexecutions.apply(&claim.policy).await?;
            let detail =
                if is_rejected(&ruling) { "its seed gives another answer" } else { "its seed gives the claim" };
            let tested = surveyed.revised(ruling.verdict().into(), detail.to_owned());
            return Ok(tested.with_evidence(ruling, Bets::NEUTRAL, Some(IfEdited::Refuted)));
        }
        let is_text_model = executor.model().is_some() && !is_for_embeddings;
        let mut unapplied_promise = None;
        let (policy, mut ruling) = match self.plan(claim, is_text_model) {
            TestPlan::Only(policy) => (policy.clone(), reexecutions.apply(&policy).await?),
            TestPlan::RankAndPinned(rank_test) => {
                let ranked = reexecutions.apply(&rank_test).await?;
                // A rejection by either policy counts, even if the recorder's policy cannot be applied.
                match reexecutions.apply(&claim.policy).await {
                    Ok(pinned) if is_rejected(&pinned) => (claim.policy.clone(), pinned),
                    Err(error) if !is_rejected(&ranked) => return Err(error),
                    applied => {
                        unapplied_promise = applied.err();
                        (rank_test, ranked)
                    }
                }
            }
            TestPlan::WideTolerance(built_in) => {
                let pinned = reexecutions.apply(&claim.policy).await?;
                if !is_rejected(&pinned) && is_rejected(&reexecutions.apply(&built_in).await?) {
                    let detail = format!(
                        "only the recorder's own tolerance accepts it ({}), and the usual one does not ({built_in}); \
                         require a policy to say which tolerance counts",
                        claim.policy
                    );
                    return Ok(surveyed.revised(Standing::Unchecked, detail));
                }
                (claim.policy.clone(), pinned)
            }
        };

        // One re-execution settles a stage that repeats itself, and a bet would take rounding for forgery.
        let is_settled = !is_text_model && (is_for_numbers(&policy) || is_exact(&policy));
        let evidence = if is_settled {
            ClaimEvidence::settled(&policy, claim, &ruling)
        } else {
            self.bet(&reexecutions, claim, so_far).await?
        };
        if let Some(error) = &unapplied_promise {
            ruling.warnings.insert(format!("the recorder's own rule could not be applied: {error}"));
        }
        let allowance = policy.rule.alpha();
        let Decision { score, threshold } = ruling.decision;
        let origin = executor.origin();
        let by = if policy.to_string() == claim.policy.to_string() { String::new() } else { format!(", by {policy}") };
        let detail = format!("score {score}, threshold {threshold}, {origin}{by}");
        // A rejection by a rule that states no α stands without the bets, so an interruption does not undo it.
        let is_refuted = is_rejected(&ruling) && allowance.is_none();
        let tested = match evidence.interruption {
            Some(cause) if !is_refuted => {
                surveyed.revised(Standing::Unchecked, format!("the claim stood out, and then {cause}"))
            }
            _ if is_rejected(&ruling) => surveyed.revised(Standing::Diverged, detail),
            _ => surveyed.revised(Standing::Reproduced, detail),
        };
        Ok(Finding {
            calls: reexecutions.calls().await,
            allowance,
            is_partly_tested: unapplied_promise.is_some(),
            ..tested.with_evidence(ruling, evidence.bets, evidence.if_edited)
        })
    }

    /// Chooses the policies for `claim`. `is_text_model` says whether a live model re-executes it and answers in text.
    fn plan(&self, claim: &Verified, is_text_model: bool) -> TestPlan {
        let pinned = &claim.policy;
        let budget = self.challenger.budget;
        if let Some(required) = self.challenger.required.policy_for(claim) {
            return TestPlan::Only(required);
        }
        let built_in = match pinned.metric {
            Metric::Numeric => Policy::embeddings(),
            Metric::Ranking => Policy::ranking(),
            _ => Policy::exact(),
        };
        if is_as_tight_as(pinned, &built_in) && pinned.rule.k() <= budget {
            TestPlan::Only(pinned.clone())
        } else if is_for_numbers(pinned) && !is_text_model {
            TestPlan::WideTolerance(built_in)
        } else if matches!(pinned.rule, Rule::Fixed { .. }) {
            TestPlan::RankAndPinned(standard_within(budget))
        } else {
            TestPlan::Only(standard_within(budget))
        }
    }
}

fn is_rejected(ruling: &Ruling) -> bool {
    ruling.verdict() == Verdict::Diverged
}

pub(super) fn is_exact(policy: &Policy) -> bool {
    policy.is_seeded() || is_as_tight_as(policy, &Policy::exact())
}

fn is_for_numbers(policy: &Policy) -> bool {
    matches!(policy.metric, Metric::Numeric | Metric::Ranking)
}

/// Whether the metric and the rule of `policy` are at least as strict as those of `built_in`.
fn is_as_tight_as(policy: &Policy, built_in: &Policy) -> bool {
    Policy::new(policy.metric.clone(), policy.rule.clone()).shortfall(built_in).is_none()
}

/// The built-in policy `standard`, cut to `budget`. With a budget below the policy's k, the test rejects the oddest of
/// fewer samples, at a higher α.
fn standard_within(budget: usize) -> Policy {
    let mut policy = Policy::standard();
    let k = budget.clamp(FIRST_LOOK, policy.rule.k()) as u32;
    policy.rule = Rule::Rank { k, alpha: Millionths(Millionths::ONE.0.div_ceil(k + 1)) };
    policy
}
