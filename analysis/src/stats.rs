//! The statistics that the paper reports.

use std::fmt;

use statrs::distribution::{Binomial, ContinuousCDF, DiscreteCDF, Normal};

/// `hits` out of `trials`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Rate {
    /// How many trials had the outcome.
    pub hits: usize,
    /// How many trials there were in all.
    pub trials: usize,
    /// How many independent units the trials came from: fewer than `trials` when questions repeat.
    pub units: usize,
}

impl Rate {
    /// A rate over independent trials.
    pub const fn new(hits: usize, trials: usize) -> Self {
        Self { hits, trials, units: trials }
    }

    /// The share of `outcomes` that are true.
    pub fn of(outcomes: impl IntoIterator<Item = bool>) -> Self {
        outcomes.into_iter().fold(Self::new(0, 0), |rate, hit| Self::new(rate.hits + usize::from(hit), rate.trials + 1))
    }

    /// The rate of the opposite outcome.
    pub(crate) fn complement(self) -> Self {
        Self { hits: self.trials - self.hits, ..self }
    }

    /// The rate from 0 to 100, if there were trials.
    pub(crate) fn percent(&self) -> Option<f64> {
        (self.trials > 0).then(|| 100.0 * self.hits as f64 / self.trials as f64)
    }

    /// The 95% Wilson interval in percent. Each unit counts once however many trials it gave, which is conservative.
    pub(crate) fn wilson(&self) -> Option<(f64, f64)> {
        let p = self.percent()? / 100.0;
        let n = self.units as f64;
        let z = Normal::standard().inverse_cdf(0.975);
        let centre = p + z * z / (2.0 * n);
        let scale = 100.0 / (1.0 + z * z / n);
        let margin = z * (p * (1.0 - p) / n + z * z / (4.0 * n * n)).sqrt();
        let low = if self.hits == 0 { 0.0 } else { (centre - margin) * scale };
        Some((low, ((centre + margin) * scale).min(100.0)))
    }

    /// The rate and its interval to `places` decimals, as in `66% [47, 80]`.
    pub(crate) fn with_interval(&self, places: usize) -> String {
        let Some((percent, (low, high))) = self.percent().zip(self.wilson()) else { return "no trials".to_owned() };
        format!("{percent:.places$}% [{low:.places$}, {high:.places$}]")
    }
}

impl fmt::Display for Rate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.hits, self.trials)
    }
}

/// The two-sided p-value of McNemar's exact test, from the two counts of discordant pairs. Also serves as a sign test.
pub(crate) fn mcnemar(one_way: usize, other_way: usize) -> f64 {
    let fair_coin = Binomial::new(0.5, (one_way + other_way) as u64);
    fair_coin.map_or(1.0, |coin| (2.0 * coin.cdf(one_way.min(other_way) as u64)).min(1.0))
}

/// A p-value as the paper prints it.
pub(crate) fn format_p(p: f64) -> String {
    if p < 0.001 { format!("{p:.1e}") } else { format!("{p:.3}") }
}

/// The median, if there are values.
pub fn median(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    use statrs::statistics::{Data, Median};
    let values: Vec<f64> = values.into_iter().collect();
    (!values.is_empty()).then(|| Data::new(values).median())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn wilson_intervals_are_the_papers() {
        assert_eq!(Rate::new(1, 15).with_interval(1), "6.7% [1.2, 29.8]");
        assert_eq!(Rate::new(1, 45).with_interval(1), "2.2% [0.4, 11.6]");
        assert_eq!(Rate::new(19, 29).with_interval(0), "66% [47, 80]");
        assert_eq!(Rate::new(11, 15).with_interval(0), "73% [48, 89]");
        assert_eq!(Rate::new(15, 15).with_interval(0), "100% [80, 100]");
        assert_eq!(Rate::new(0, 15).with_interval(0), "0% [0, 20]");
        assert_eq!(Rate::new(0, 0).with_interval(0), "no trials");
    }

    #[test]
    fn repeating_questions_does_not_narrow_an_interval() {
        assert_eq!(Rate { hits: 55, trials: 75, units: 15 }.with_interval(0), "73% [48, 89]");
    }

    #[test]
    fn mcnemar_p_values_are_the_papers() {
        assert_eq!(format_p(mcnemar(19, 2)), "2.2e-4");
        assert_eq!(format_p(mcnemar(11, 0)), "9.8e-4");
        assert_eq!(format_p(mcnemar(7, 1)), "0.070");
        assert_eq!(format_p(mcnemar(1, 7)), "0.070");
        assert_eq!(format_p(mcnemar(0, 0)), "1.000");
    }

    #[test]
    fn the_median_of_an_even_count_is_the_mean_of_the_middle_two() {
        assert_eq!(median([4.0, 1.0, 2.0, 10.0]), Some(3.0));
        assert_eq!(median([]), None);
    }
}
