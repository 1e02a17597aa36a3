//! Decision rules: from a claim and its re-executions to a verdict, in integer arithmetic alone.
//!
//! A [`Rule`] turns re-executions into a [`Decision`], which gives a [`Verdict`]. The paper's two rules read distances,
//! through [`Rule::decide`]. The conformal rule and the rank test read the facts score, through an [`Inquiry`], whose
//! documentation defines *look*, *horizon* and *oddness*. An audit of many claims uses a [`Wager`] for each claim, and
//! adds up the evidence in an [`EProcess`].

mod bets;
pub mod calibration;
mod distances;
mod e_value;
mod inquiry;
mod reference;
mod wager;

use std::fmt;

pub use bets::Bets;
pub use distances::{Distances, median};
pub use e_value::{EProcess, e_value, e_value_with};
pub(crate) use inquiry::rejected_ranks;
pub use inquiry::{FIRST_LOOK, Inquiry};
pub use reference::{MAX_REFERENCE_BYTES, MAX_REFERENCES, Reference};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
pub use wager::{DEFAULT_AUDIT_CAP, Wager};

use crate::{Millionths, Verdict};

/// The most re-executions that a policy may ask for.
pub const MAX_K: u32 = 256;
/// The most re-executions that a conformal rule or a rank test may ask for. 100 allows a rank test at α = 0.01.
pub const MAX_SEQUENTIAL_K: u32 = 100;
/// The paper's fixed threshold.
pub const PAPER_TAU: Millionths = Millionths(608_000);
/// The paper's sample size.
pub const PAPER_K: u32 = 5;

const MAX_KAPPA: Millionths = Millionths(100_000_000);

/// How a challenge decides. A policy pins the whole rule, even the conventions that have only one choice.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(tag = "kind", rename_all = "lowercase", deny_unknown_fields)]
#[non_exhaustive]
pub enum Rule {
    /// Accept if the claim's median distance to `k` re-executions is at most τ.
    Fixed {
        /// The number of re-executions.
        k: u32,
        /// The threshold.
        #[serde(rename = "tau_millionths")]
        tau: Millionths,
        /// How the claim's distances become one score.
        statistic: Statistic,
        /// How the score is held against the threshold.
        comparison: Comparison,
    },
    /// Accept if the claim's median distance to `k` re-executions is at most μ(D) + κσ(D), where D is the
    /// re-executions' distances from each other.
    Relative {
        /// The number of re-executions, at least 3.
        k: u32,
        /// κ: how many standard deviations above the mean the threshold is.
        #[serde(rename = "kappa_millionths")]
        kappa: Millionths,
        /// How the re-executions' spread, σ(D), is measured.
        dispersion: Dispersion,
        /// How the claim's distances become one score.
        statistic: Statistic,
        /// How the score is held against the threshold.
        comparison: Comparison,
    },
    /// Score the claim after each re-execution from the third on, and accept as soon as the facts score is within a
    /// calibrated threshold.
    Conformal {
        /// The most re-executions.
        k: u32,
        /// The rate of false accusation that the rule was calibrated for. A challenger cannot check the rate from the
        /// policy.
        #[serde(rename = "alpha_millionths")]
        alpha: Millionths,
        /// The thresholds for a challenge that can draw at most 3, 4, … k re-executions. Fewer re-executions give an
        /// honest claim fewer chances to be accepted, and so need a higher threshold.
        #[serde(rename = "thresholds_millionths")]
        thresholds: Vec<Millionths>,
        /// How many questions the rule was calibrated on.
        questions: u32,
        /// How the score is held against the threshold.
        comparison: Comparison,
    },
    /// Score the claim and k re-executions against each other, and reject if the claim has one of the ⌊α(k + 1)⌋
    /// highest facts scores. This rule needs no calibration.
    Rank {
        /// The most re-executions.
        k: u32,
        /// The rate of false accusation, at least 1/(k + 1).
        #[serde(rename = "alpha_millionths")]
        alpha: Millionths,
    },
    /// Accept if one re-execution with the stage's seed gives exactly the claim. This rule goes with the metric `exact`.
    Seeded {
        /// The prompts that a challenger must reproduce before it may reject a claim.
        #[serde(default, skip_serializing_if = "Vec::is_empty")]
        references: Vec<Reference>,
    },
}

/// How a claim's distances to the re-executions become one score.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum Statistic {
    /// The middle distance, or the mean of the middle two with a half rounded up.
    #[serde(rename = "median")]
    Median,
}

/// How the re-executions' spread is measured.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum Dispersion {
    /// The population standard deviation of the distances of all unordered pairs.
    #[serde(rename = "pairwise-population-sd")]
    PairwisePopulationSd,
}

/// How a score is held against a threshold.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum Comparison {
    /// A tie is accepted, so a stage with no spread is an exact match.
    #[serde(rename = "<=")]
    AtMost,
}

/// What a rule makes of one claim and its re-executions: a score, and the threshold that the score is held against.
///
/// A decision is the step between a rule and a verdict. [`Rule::decide`] or an [`Inquiry`] makes the decision, and
/// [`Self::verdict`] gives the [`Verdict`]. The `reprove` crate wraps a decision in a `Ruling`, which adds the
/// re-executions and the evidence.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Decision {
    /// How far the claim is from the re-executions.
    pub score: Millionths,
    /// The largest score that is accepted.
    pub threshold: Millionths,
}

impl Decision {
    /// [`Verdict::Reproduced`] if the score is at most the threshold, and otherwise [`Verdict::Diverged`].
    pub fn verdict(&self) -> Verdict {
        if self.score <= self.threshold { Verdict::Reproduced } else { Verdict::Diverged }
    }
}

/// Why a rule cannot decide.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum RuleError {
    /// A parameter is out of range.
    #[error("{0}")]
    Parameter(String),
    /// There are fewer samples than the rule pins.
    #[error("the rule needs {needed} re-executions and has {got}")]
    TooFewSamples {
        /// The rule's k.
        needed: usize,
        /// The samples in hand.
        got: usize,
    },
    /// There are too few calibration questions for the rate of false accusation.
    #[error("alpha = {} takes at least {needed} questions with 4 or more samples each, and there are {got}", alpha.to_f64())]
    TooFewQuestions {
        /// The rate of false accusation that was asked for.
        alpha: Millionths,
        /// The fewest questions that support the rate.
        needed: usize,
        /// The questions in hand.
        got: usize,
    },
}

impl Rule {
    /// The rule that accepts a claim whose median distance to `k` re-executions is at most `tau`.
    pub fn fixed(k: u32, tau: Millionths) -> Self {
        Self::Fixed { k, tau, statistic: Statistic::Median, comparison: Comparison::AtMost }
    }

    /// The rule that accepts a claim whose median distance to `k` re-executions is at most μ + `kappa` σ of the
    /// re-executions' distances from each other.
    pub fn relative(k: u32, kappa: Millionths) -> Self {
        let dispersion = Dispersion::PairwisePopulationSd;
        Self::Relative { k, kappa, dispersion, statistic: Statistic::Median, comparison: Comparison::AtMost }
    }

    /// The conformal rule with `thresholds` for at most 3, 4, … re-executions. See [`calibration::fit`].
    pub fn conformal(alpha: Millionths, thresholds: Vec<Millionths>, questions: u32) -> Self {
        let k = (FIRST_LOOK + thresholds.len() - 1) as u32;
        Self::Conformal { k, alpha, thresholds, questions, comparison: Comparison::AtMost }
    }

    /// The most re-executions that the rule takes. The paper's rules always take that many. The seeded rule takes one
    /// to accept a claim, and checks the challenger's own server before it rejects one.
    pub fn k(&self) -> usize {
        match self {
            Self::Fixed { k, .. } | Self::Relative { k, .. } | Self::Conformal { k, .. } | Self::Rank { k, .. } => {
                *k as usize
            }
            Self::Seeded { .. } => 1,
        }
    }

    /// The seeded rule's reference prompts. The other rules have none.
    pub fn references(&self) -> &[Reference] {
        if let Self::Seeded { references } = self { references } else { &[] }
    }

    /// The rate of false accusation that the rule states. Only the conformal rule and the rank test state one.
    pub fn alpha(&self) -> Option<Millionths> {
        match self {
            Self::Conformal { alpha, .. } | Self::Rank { alpha, .. } => Some(*alpha),
            Self::Fixed { .. } | Self::Relative { .. } | Self::Seeded { .. } => None,
        }
    }

    /// The conformal rule's thresholds for at most 3, 4, … k re-executions. The other rules have none.
    pub fn thresholds(&self) -> &[Millionths] {
        if let Self::Conformal { thresholds, .. } = self { thresholds } else { &[] }
    }

    /// Checks the parameters.
    ///
    /// # Errors
    /// Names the parameter that is out of range.
    pub fn validate(&self) -> Result<(), RuleError> {
        let k = self.k();
        let refuse = |message: String| Err(RuleError::Parameter(message));
        let (least, most) = match self {
            Self::Fixed { .. } | Self::Seeded { .. } => (1, MAX_K),
            Self::Relative { .. } => (3, MAX_K),
            Self::Conformal { .. } | Self::Rank { .. } => (FIRST_LOOK, MAX_SEQUENTIAL_K),
        };
        if !(least..=most as usize).contains(&k) {
            return refuse(format!("k is {k}; this rule takes {least} to {most}"));
        }
        if let Some(alpha) = self.alpha() {
            check_alpha(alpha)?;
        }
        match self {
            Self::Fixed { tau, .. } if *tau > Millionths::MAX_DISTANCE => {
                refuse(format!("tau is {tau}; the most is 2"))
            }
            Self::Relative { kappa, .. } if *kappa > MAX_KAPPA => refuse(format!("kappa is {kappa}; the most is 100")),
            Self::Conformal { thresholds, .. } if FIRST_LOOK + thresholds.len() != k + 1 => {
                refuse(format!("there must be a threshold for each k from {FIRST_LOOK} to {k}"))
            }
            Self::Rank { alpha, .. } if rejected_ranks(*alpha, k) == 0 => refuse(format!(
                "the rank test's level cannot go below 1/(k+1), so alpha = {} takes k = {} or more; calibrate to use fewer",
                alpha.to_f64(),
                calibration::questions_needed(*alpha)
            )),
            _ => reference::check(self.references()),
        }
    }

    /// Decides on the first k samples under one of the paper's rules or the seeded rule. The other rules go through an
    /// [`Inquiry`].
    ///
    /// # Errors
    /// If the rule is invalid or reads facts, or there are fewer than k samples.
    pub fn decide(&self, distances: &Distances) -> Result<Decision, RuleError> {
        self.validate()?;
        let too_few = || RuleError::TooFewSamples { needed: self.k(), got: distances.to_claim().len() };
        let distances = distances.first(self.k()).ok_or_else(too_few)?;
        let threshold = match *self {
            Self::Fixed { tau, .. } => tau,
            Self::Relative { kappa, .. } => mean_plus_deviations(distances.pairwise(), kappa),
            Self::Seeded { .. } => Millionths::ZERO,
            _ => return Err(RuleError::Parameter("this rule reads facts, and not distances".to_owned())),
        };
        Ok(Decision { score: median(distances.to_claim()).ok_or_else(too_few)?, threshold })
    }
}

/// Checks that `alpha` can be an error rate.
///
/// # Errors
/// Unless `alpha` is above 0 and at most a half.
pub fn check_alpha(alpha: Millionths) -> Result<(), RuleError> {
    if (1..=Millionths::ONE.0 / 2).contains(&alpha.0) {
        return Ok(());
    }
    Err(RuleError::Parameter(format!("alpha is {}; it must be above 0 and at most 0.5", alpha.to_f64())))
}

impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Fixed { k, tau, .. } => write!(f, "median of {k} ≤ {}", tau.to_f64()),
            Self::Relative { k, kappa, .. } => write!(f, "median of {k} ≤ μ + {}σ", kappa.to_f64()),
            Self::Conformal { k, alpha, thresholds, questions, .. } => {
                let threshold = thresholds.last().copied().unwrap_or_default().to_f64();
                let alpha = alpha.to_f64();
                write!(
                    f,
                    "score ≤ {threshold} within {k}, said to be calibrated for α = {alpha} on {questions} questions"
                )
            }
            Self::Rank { k, alpha } => write!(f, "rank test among up to {k} at α = {}", alpha.to_f64()),
            Self::Seeded { references } if references.is_empty() => f.write_str("seeded"),
            Self::Seeded { references } => write!(f, "seeded, with references for {} prompts", references.len()),
        }
    }
}

/// ⌊μ + κσ⌋ exactly. A score is a whole number of millionths, so rounding down changes no comparison, and ties need no
/// tolerance.
///
/// With n values of sum S and sum of squares Q, μ + κσ = (S + κ√(nQ − S²)) / n. The limits on k, κ and distance keep
/// every term below 2^124.
fn mean_plus_deviations(values: &[Millionths], kappa: Millionths) -> Millionths {
    let n = values.len() as u128;
    let kappa = u128::from(kappa.0);
    let one = u128::from(Millionths::ONE.0);
    let values = || values.iter().map(|value| u128::from(value.0.min(Millionths::MAX_DISTANCE.0)));
    let sum: u128 = values().sum();
    let squares: u128 = values().map(|value| value * value).sum();
    let spread = (kappa * kappa * (n * squares - sum * sum)).isqrt();
    Millionths(u32::try_from((sum * one + spread) / (n * one)).unwrap_or(u32::MAX))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Outputs as points on a line.
    fn on_a_line(claim: u32, samples: &[u32]) -> Distances {
        Distances::measure(&claim, samples, |a, b| Millionths(a.abs_diff(*b)))
    }

    fn decide(rule: &Rule, claim: u32, samples: &[u32]) -> (u32, u32, Verdict) {
        let decision = rule.decide(&on_a_line(claim, samples)).unwrap();
        (decision.score.0, decision.threshold.0, decision.verdict())
    }

    #[test]
    fn the_fixed_rule_accepts_a_tie_and_ignores_outliers() {
        let rule = Rule::fixed(5, Millionths(30));
        assert_eq!(decide(&rule, 0, &[900, 10, 30, 800, 20]), (30, 30, Verdict::Reproduced));
        assert_eq!(decide(&rule, 0, &[900, 10, 31, 800, 0]), (31, 30, Verdict::Diverged));
    }

    #[test]
    fn an_even_k_takes_the_mean_of_the_middle_two() {
        assert_eq!(decide(&Rule::fixed(4, Millionths(15)), 0, &[0, 10, 21, 90]), (16, 15, Verdict::Diverged));
    }

    #[test]
    fn the_relative_rule_uses_the_population_deviation() {
        // D = {100, 300, 200}: μ = 200, and σ = 81.6 where the sample deviation would be 100.
        let rule = Rule::relative(3, Millionths::ONE);
        assert_eq!(decide(&rule, 381, &[0, 100, 300]), (281, 281, Verdict::Reproduced));
        assert_eq!(decide(&rule, 382, &[0, 100, 300]), (282, 281, Verdict::Diverged));
        assert_eq!(decide(&Rule::relative(3, Millionths(2_500_000)), 0, &[0, 100, 300]).1, 404);
    }

    #[test]
    fn no_spread_makes_an_exact_match() {
        let rule = Rule::relative(5, Millionths::ONE);
        assert_eq!(decide(&rule, 7, &[7; 5]), (0, 0, Verdict::Reproduced));
        assert_eq!(decide(&rule, 8, &[7; 5]), (1, 0, Verdict::Diverged));
    }

    #[test]
    fn a_threshold_that_falls_on_the_score_is_not_lost_to_rounding() {
        // Three alike and one at x give μ = σ = x / 2.
        for x in [1, 3, 99_999, 1_999_999] {
            assert_eq!(decide(&Rule::relative(4, Millionths::ONE), x, &[0, 0, 0, x]), (x, x, Verdict::Reproduced));
        }
    }

    #[test]
    fn the_largest_parameters_do_not_overflow() {
        let samples: Vec<u32> = (0..MAX_K).map(|i| i % 2 * Millionths::MAX_DISTANCE.0).collect();
        assert_eq!(decide(&Rule::relative(MAX_K, MAX_KAPPA), 0, &samples).1, 101_003_152);
    }

    #[test]
    fn only_the_first_k_samples_count() {
        let rule = Rule::relative(3, Millionths::ONE);
        assert_eq!(decide(&rule, 5, &[0, 100, 300, 9000, 7]), decide(&rule, 5, &[0, 100, 300]));
        assert_eq!(rule.decide(&on_a_line(0, &[1, 2])), Err(RuleError::TooFewSamples { needed: 3, got: 2 }));
    }

    #[test]
    fn parameters_out_of_range_are_refused() {
        let one = Millionths::ONE;
        let too_wide = Rule::fixed(1, Millionths(2_000_001));
        for rule in [Rule::relative(2, one), Rule::fixed(0, one), Rule::fixed(MAX_K + 1, one), too_wide] {
            assert!(matches!(rule.decide(&on_a_line(0, &[0; 5])), Err(RuleError::Parameter(_))), "{rule}");
        }
    }
}
