//! The protocol's only kind of fraction.

use std::{fmt, str::FromStr};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// A non-negative number in millionths.
///
/// Distances are rounded to millionths before any comparison, and thresholds are pinned in millionths, so that two
/// implementations agree on every tie. 0.608 is serialised as the integer 608000, and displayed as `0.608000`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(transparent)]
pub struct Millionths(pub u32);

/// Text that is not a decimal which millionths can hold exactly.
#[derive(Debug, thiserror::Error)]
#[error("{0:?} is not a number from 0 to 4294 with at most six decimal places")]
pub struct ParseMillionthsError(String);

impl Millionths {
    /// 0.
    pub const ZERO: Self = Self(0);
    /// 1.
    pub const ONE: Self = Self(1_000_000);
    /// 2: the largest distance of any metric, and the distance of two outputs that a metric cannot compare.
    pub const MAX_DISTANCE: Self = Self(2_000_000);

    /// Rounds a measured distance to the nearest millionth within 0 to 2. NaN gives 2.
    pub fn distance(value: f64) -> Self {
        if value.is_nan() { Self::MAX_DISTANCE } else { Self((value.clamp(0.0, 2.0) * 1e6).round() as u32) }
    }

    /// The number as a float, for display and statistics.
    pub fn to_f64(self) -> f64 {
        f64::from(self.0) / 1e6
    }
}

impl TryFrom<f64> for Millionths {
    type Error = ParseMillionthsError;

    /// Converts a number that a person wrote, and refuses one that would have to be rounded.
    fn try_from(value: f64) -> Result<Self, Self::Error> {
        let nearest = Self((value * 1e6).round() as u32);
        if nearest.to_f64() == value { Ok(nearest) } else { Err(ParseMillionthsError(value.to_string())) }
    }
}

impl FromStr for Millionths {
    type Err = ParseMillionthsError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        text.parse::<f64>().map_err(|_| ParseMillionthsError(text.to_owned()))?.try_into()
    }
}

impl fmt::Display for Millionths {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{:06}", self.0 / Self::ONE.0, self.0 % Self::ONE.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn decimals_survive_printing_and_parsing() {
        for value in (0..3_000_000).step_by(997).chain([u32::MAX]).map(Millionths) {
            assert_eq!(value.to_string().parse::<Millionths>().unwrap(), value);
        }
        assert_eq!("1E-06".parse::<Millionths>().unwrap(), Millionths(1));
    }

    #[test]
    fn a_number_that_does_not_fit_is_refused() {
        for text in ["0.0000001", "-0.1", "5000", "NaN", "inf", "0,5", ""] {
            assert!(text.parse::<Millionths>().is_err(), "{text}");
        }
    }

    #[test]
    fn distances_round_into_range() {
        assert_eq!(Millionths::distance(-1e-9), Millionths::ZERO);
        assert_eq!(Millionths::distance(0.607_999_6), Millionths(608_000));
        assert_eq!(Millionths::distance(f64::INFINITY), Millionths::MAX_DISTANCE);
        assert_eq!(Millionths::distance(f64::NAN), Millionths::MAX_DISTANCE);
    }
}
