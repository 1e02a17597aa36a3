//! Decision rules: from a claim and its re-executions to a verdict, in integer arithmetic alone.

mod bets;
pub mod calibration;
mod distances;
mod e_value;
mod inquiry;
mod wager;

use std::fmt;

pub use bets::Bets;
pub use distances::{Distances, median};
pub use e_value::{EProcess, e_value, e_value_with};
pub(crate) use inquiry::rejectable;
pub use inquiry::{FIRST_LOOK, Inquiry};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
pub use wager::{DEFAULT_AUDIT_CAP, Wager};

use crate::{Millionths, Verdict};

/// The most re-executions that a policy may ask for.
pub const MAX_K: u32 = 256;
/// The most under a rule that looks again after each. It allows a rank test at α = 0.01.
pub const MAX_SEQUENTIAL_K: u32 = 100;
/// The paper's fixed threshold.
pub const PAPER_TAU: Millionths = Millionths(608_000);
/// The paper's sample size.
pub const PAPER_K: u32 = 5;

const MAX_KAPPA: Millionths = Millionths(100_000_000);

/// How a challenge decides. A policy pins it whole, down to the conventions that have only one choice today.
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
        /// What is held against it.
        statistic: Statistic,
        /// How.
        comparison: Comparison,
    },
    /// Accept if that median is at most μ(D) + κσ(D), where D is the re-executions' distances from each other.
    Relative {
        /// The number of re-executions, at least 3.
        k: u32,
        /// The standard deviations allowed.
        #[serde(rename = "kappa_millionths")]
        kappa: Millionths,
        /// What D and σ are.
        dispersion: Dispersion,
        /// What is held against the threshold.
        statistic: Statistic,
        /// How.
        comparison: Comparison,
    },
    /// Accept as soon as the facts score is within a calibrated threshold, looking from the third re-execution on.
    Conformal {
        /// The most re-executions.
        k: u32,
        /// The rate of false accusation that it was calibrated for. A challenger cannot check that from the policy.
        #[serde(rename = "alpha_millionths")]
        alpha: Millionths,
        /// The threshold for an inquiry that can go on to 3, 4, … k re-executions. Fewer looks need a higher one.
        #[serde(rename = "thresholds_millionths")]
        thresholds: Vec<Millionths>,
        /// How many questions it was calibrated on.
        questions: u32,
        /// How the score is held against the threshold.
        comparison: Comparison,
    },
    /// Reject if the claim is among the ⌊α(k + 1)⌋ oddest of itself and k re-executions. It needs no calibration.
    Rank {
        /// The most re-executions.
        k: u32,
        /// The rate of false accusation, at least 1/(k + 1).
        #[serde(rename = "alpha_millionths")]
        alpha: Millionths,
    },
}

/// How a claim's distances to the re-executions become one score.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum Statistic {
    /// See [`median`].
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

/// A rule's reading of one claim.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Decision {
    /// How far the claim is from the re-executions.
    pub score: Millionths,
    /// The largest score that is accepted.
    pub threshold: Millionths,
}

impl Decision {
    /// `Reproduced` or `Diverged`.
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
    /// The calibration data cannot support the rate.
    #[error("alpha = {} takes at least {needed} questions with 4 or more samples each, and there are {got}", alpha.to_f64())]
    TooFewQuestions {
        /// The rate.
        alpha: Millionths,
        /// The fewest that support it.
        needed: usize,
        /// Those in hand.
        got: usize,
    },
}

impl Rule {
    /// The median of `k` against `tau`.
    pub fn fixed(k: u32, tau: Millionths) -> Self {
        Self::Fixed { k, tau, statistic: Statistic::Median, comparison: Comparison::AtMost }
    }

    /// The median of `k` against μ + `kappa` σ.
    pub fn relative(k: u32, kappa: Millionths) -> Self {
        let dispersion = Dispersion::PairwisePopulationSd;
        Self::Relative { k, kappa, dispersion, statistic: Statistic::Median, comparison: Comparison::AtMost }
    }

    /// The conformal rule with a threshold for each horizon from the first look on. See [`calibration::fit`].
    pub fn conformal(alpha: Millionths, thresholds: Vec<Millionths>, questions: u32) -> Self {
        let k = (FIRST_LOOK + thresholds.len() - 1) as u32;
        Self::Conformal { k, alpha, thresholds, questions, comparison: Comparison::AtMost }
    }

    /// The most re-executions that it takes. The paper's rules always take that many.
    pub fn k(&self) -> usize {
        let (Self::Fixed { k, .. } | Self::Relative { k, .. } | Self::Conformal { k, .. } | Self::Rank { k, .. }) =
            self;
        *k as usize
    }

    /// The rate of false accusation that it states. Only the rules that read facts state one.
    pub fn alpha(&self) -> Option<Millionths> {
        match self {
            Self::Conformal { alpha, .. } | Self::Rank { alpha, .. } => Some(*alpha),
            Self::Fixed { .. } | Self::Relative { .. } => None,
        }
    }

    /// The conformal rule's threshold for each horizon from the first look on. The other rules have none.
    pub fn thresholds(&self) -> &[Millionths] {
        if let Self::Conformal { thresholds, .. } = self { thresholds } else { &[] }
    }

    /// Checks the parameters.
    ///
    /// # Errors
    /// Names the one that is out of range.
    pub fn validate(&self) -> Result<(), RuleError> {
        let (k, refuse) = (self.k(), |message: String| Err(RuleError::Parameter(message)));
        let (least, most) = match self {
            Self::Fixed { .. } => (1, MAX_K),
            Self::Relative { .. } => (3, MAX_K),
            Self::Conformal { .. } | Self::Rank { .. } => (FIRST_LOOK, MAX_SEQUENTIAL_K),
        };
        if !(least..=most as usize).contains(&k) {
            return refuse(format!("k is {k}; this rule takes {least} to {most}"));
        }
        self.alpha().map(check_alpha).transpose()?;
        match self {
            Self::Fixed { tau, .. } if *tau > Millionths::MAX_DISTANCE => {
                refuse(format!("tau is {tau}; the most is 2"))
            }
            Self::Relative { kappa, .. } if *kappa > MAX_KAPPA => refuse(format!("kappa is {kappa}; the most is 100")),
            Self::Conformal { thresholds, .. } if FIRST_LOOK + thresholds.len() != k + 1 => {
                refuse(format!("there must be a threshold for each k from {FIRST_LOOK} to {k}"))
            }
            Self::Rank { alpha, .. } if rejectable(*alpha, k) == 0 => refuse(format!(
                "the rank test's level cannot go below 1/(k+1), so alpha = {} takes k = {} or more; calibrate to use fewer",
                alpha.to_f64(),
                calibration::questions_needed(*alpha)
            )),
            _ => Ok(()),
        }
    }

    /// Decides on the first k samples under one of the paper's rules. The others go through an [`Inquiry`].
    ///
    /// # Errors
    /// If the rule is invalid or reads facts, or there are fewer than k.
    pub fn decide(&self, distances: &Distances) -> Result<Decision, RuleError> {
        self.validate()?;
        let too_few = || RuleError::TooFewSamples { needed: self.k(), got: distances.to_claim().len() };
        let distances = distances.first(self.k()).ok_or_else(too_few)?;
        let threshold = match *self {
            Self::Fixed { tau, .. } => tau,
            Self::Relative { kappa, .. } => mean_plus_deviations(distances.pairwise(), kappa),
            _ => return Err(RuleError::Parameter("this rule reads facts, and not distances".to_owned())),
        };
        Ok(Decision { score: median(distances.to_claim()).ok_or_else(too_few)?, threshold })
    }
}

/// Checks that `alpha` can be an error rate.
///
/// # Errors
/// Unless it is above 0 and at most a half.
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
                let (threshold, alpha) = (thresholds.last().copied().unwrap_or_default().to_f64(), alpha.to_f64());
                write!(
                    f,
                    "score ≤ {threshold} within {k}, said to be calibrated for α = {alpha} on {questions} questions"
                )
            }
            Self::Rank { k, alpha } => write!(f, "rank test among up to {k} at α = {}", alpha.to_f64()),
        }
    }
}

/// ⌊μ + κσ⌋ exactly. A whole score is at most μ + κσ just when it is at most this, so ties need no tolerance.
///
/// With n values of sum S and sum of squares Q, μ + κσ = (S + κ√(nQ − S²)) / n. The limits on k, κ and distance keep
/// every term below 2^124.
fn mean_plus_deviations(values: &[Millionths], kappa: Millionths) -> Millionths {
    let (n, kappa, one) = (values.len() as u128, u128::from(kappa.0), u128::from(Millionths::ONE.0));
    let values = || values.iter().map(|value| u128::from(value.0.min(Millionths::MAX_DISTANCE.0)));
    let (sum, squares): (u128, u128) = (values().sum(), values().map(|value| value * value).sum());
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
