//! The rules by which an audit tests one claim. The recorder chooses its own policy, so the auditor cannot rely on it.

use std::collections::BTreeSet;

use reprove_protocol::{
    Api, Metric, Millionths, Policy, Rule, Verdict,
    rule::{Bets, DEFAULT_AUDIT_CAP, Decision, EProcess, FIRST_LOOK},
};

use super::{
    Audit, Standing,
    evidence::{ClaimEvidence, IfEdited},
};
use crate::{
    challenge::{
        Basis, ChallengeError, Challenger, Likelihood, LikelihoodTest, Reexecutions, Ruling, Testable, applied_to,
    },
    executor::Executor,
    metric::Meter,
    results::Answers,
};

/// Tests claims and measures their evidence, for an audit or a [comparison](crate::compare).
#[derive(Clone, Copy)]
pub(crate) struct Examiner<'a> {
    pub(crate) meter: &'a Meter,
    /// The most re-executions that a policy may demand.
    pub(crate) budget: usize,
    /// The most re-executions of a claim that keeps standing out.
    pub(crate) cap: usize,
    /// The policy to apply in place of each claim's own.
    pub(crate) required: Option<&'a Policy>,
    pub(crate) likelihood: Option<LikelihoodTest>,
    /// No more re-executions are made once the evidence reaches 1 over this.
    pub(crate) stop_at: Millionths,
}

/// What testing one claim gave.
pub(crate) struct Tested {
    /// `Reproduced` or `Diverged`, or `Unchecked` if the test did not decide.
    pub(crate) standing: Standing,
    pub(crate) detail: String,
    /// `None` if no bet was made.
    pub(crate) bets: Option<Bets>,
    pub(crate) if_edited: Option<IfEdited>,
    pub(crate) basis: Basis,
    pub(crate) calls: usize,
    /// As [`Finding::allowance`](super::Finding::allowance).
    pub(crate) allowance: Option<Millionths>,
    /// Whether the recorder's own threshold could not be applied to a claim that failed the auditor's test.
    pub(crate) is_partly_tested: bool,
    pub(crate) warnings: BTreeSet<String>,
    pub(crate) answers: Answers,
}

impl Tested {
    /// The result of `ruling` alone, with no bet.
    fn of(claim: Testable, ruling: Ruling, detail: String) -> Self {
        let samples = ruling.samples.iter().map(|sample| &sample.output[..]);
        let api = claim.policy.environment.api;
        Self {
            standing: ruling.verdict().into(),
            detail,
            bets: None,
            if_edited: None,
            basis: ruling.basis,
            calls: ruling.calls,
            allowance: None,
            is_partly_tested: false,
            answers: Answers::of(api, claim.input, claim.compared, samples, &ruling.evidence),
            warnings: ruling.warnings,
        }
    }

    /// Whether re-execution failed after some bets had been made.
    pub(crate) fn was_interrupted(&self) -> bool {
        self.standing == Standing::Unchecked && self.bets.is_some()
    }
}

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

impl<'a> Audit<'a> {
    pub(super) fn examiner(&self) -> Examiner<'a> {
        let Challenger { meter, budget, audit_cap, required, likelihood, .. } = self.challenger;
        // A caller that has set a budget means it for audits too.
        let default_cap = if *budget == Challenger::DEFAULT_BUDGET { DEFAULT_AUDIT_CAP } else { *budget };
        Examiner {
            meter,
            budget: *budget,
            cap: audit_cap.unwrap_or(default_cap),
            required: required.policy.as_ref(),
            likelihood: *likelihood,
            stop_at: self.shard.stopping_alpha(self.alpha),
        }
    }
}

impl Examiner<'_> {
    /// Re-executes `claim`, and decides on it. `so_far` is the evidence of the claims that were tested earlier, and
    /// `shares_its_seed` says whether one of those was drawn with the same seed.
    pub(crate) async fn test(
        &self,
        claim: Testable<'_>,
        executor: &dyn Executor,
        so_far: &EProcess,
        shares_its_seed: bool,
    ) -> Result<Tested, ChallengeError> {
        let reexecutions = Reexecutions::new(self.meter, self.budget, claim, executor)?;
        let is_for_embeddings = claim.policy.environment.api.is_some_and(Api::is_for_embeddings);
        if let Some(test) = self.likelihood.filter(|_| !is_for_embeddings) {
            let ruling = reexecutions.score(LikelihoodTest { shares_its_seed, ..test }).await?;
            let p_value = ruling.likelihood.as_ref().map(Likelihood::p_value_in_words).unwrap_or_default();
            let bets = Some(Bets::on(ruling.e_value));
            let signs = ruling.likelihood.as_ref().map(Likelihood::signs).unwrap_or_default();
            let mut tested = Tested::of(claim, ruling, format!("p-value {p_value}, by the likelihood test"));
            tested.answers.signs = signs;
            return Ok(Tested { bets, allowance: Some(test.alpha), ..tested });
        }
        if claim.seed.is_some() {
            let ruling = reexecutions.apply(claim.policy).await?;
            let detail =
                if is_rejected(&ruling) { "its seed gives another answer" } else { "its seed gives the claim" };
            let tested = Tested::of(claim, ruling, detail.to_owned());
            return Ok(Tested { bets: Some(Bets::NEUTRAL), if_edited: Some(IfEdited::Refuted), ..tested });
        }
        let is_text_model = executor.model().is_some() && !is_for_embeddings;
        let mut unapplied_promise = None;
        let (policy, mut ruling) = match self.plan(claim, is_text_model) {
            TestPlan::Only(policy) => (policy.clone(), reexecutions.apply(&policy).await?),
            TestPlan::RankAndPinned(rank_test) => {
                let ranked = reexecutions.apply(&rank_test).await?;
                // A rejection by either policy counts, even if the recorder's policy cannot be applied.
                match reexecutions.apply(claim.policy).await {
                    Ok(pinned) if is_rejected(&pinned) => (claim.policy.clone(), pinned),
                    Err(error) if !is_rejected(&ranked) => return Err(error),
                    applied => {
                        unapplied_promise = applied.err();
                        (rank_test, ranked)
                    }
                }
            }
            TestPlan::WideTolerance(built_in) => {
                let pinned = reexecutions.apply(claim.policy).await?;
                if !is_rejected(&pinned) && is_rejected(&reexecutions.apply(&built_in).await?) {
                    let detail = format!(
                        "only the recorder's own tolerance accepts it ({}), and the usual one does not ({built_in}); \
                         require a policy to say which tolerance counts",
                        claim.policy
                    );
                    return Ok(Tested { standing: Standing::Unchecked, ..Tested::of(claim, pinned, detail) });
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
        ruling.samples = reexecutions.made().await?;
        ruling.calls = reexecutions.calls().await;
        let mut tested = Tested::of(claim, ruling, detail);
        if let Some(cause) = evidence.interruption.filter(|_| !is_refuted) {
            tested.standing = Standing::Unchecked;
            tested.detail = format!("the claim stood out, and then {cause}");
        }
        Ok(Tested {
            bets: Some(evidence.bets),
            if_edited: evidence.if_edited,
            allowance,
            is_partly_tested: unapplied_promise.is_some(),
            ..tested
        })
    }

    /// Chooses the policies for `claim`. `is_text_model` says whether a live model re-executes it and answers in text.
    fn plan(&self, claim: Testable, is_text_model: bool) -> TestPlan {
        let pinned = claim.policy;
        let budget = self.budget;
        if let Some(required) = self.required {
            return TestPlan::Only(applied_to(required, pinned));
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
