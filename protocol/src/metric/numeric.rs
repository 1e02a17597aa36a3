//! A distance that forgives floating-point noise.

use std::sync::LazyLock;

use regex::bytes::Regex;

use crate::Millionths;

#[expect(clippy::expect_used, reason = "the pattern is a constant")]
static NUMBER: LazyLock<Regex> =
    LazyLock::new(|| Regex::new(r"-?[0-9]+(\.[0-9]+)?([eE][-+]?[0-9]+)?").expect("a valid pattern"));

/// The largest `|x − y| / max(1, |x|, |y|)` over corresponding numbers in two outputs.
///
/// Everything between the numbers must be equal, so the metric serves JSON, CSV and prose alike. Two numbers that are
/// both written as integers must be equal too: ids and counts have no rounding noise.
pub fn numeric(a: &[u8], b: &[u8]) -> Millionths {
    if !NUMBER.split(a).eq(NUMBER.split(b)) {
        return Millionths::MAX_DISTANCE;
    }
    let pairs = NUMBER.find_iter(a).zip(NUMBER.find_iter(b));
    pairs.map(|(x, y)| gap(x.as_bytes(), y.as_bytes())).max().unwrap_or_default()
}

fn gap(x: &[u8], y: &[u8]) -> Millionths {
    let is_integer = |number: &[u8]| !number.iter().any(|byte| b".eE".contains(byte));
    let value = |number| String::from_utf8_lossy(number).parse().unwrap_or(f64::NAN);
    if x == y {
        Millionths::ZERO
    } else if is_integer(x) && is_integer(y) {
        Millionths::MAX_DISTANCE
    } else {
        let (x, y): (f64, f64) = (value(x), value(y));
        Millionths::distance((x - y).abs() / x.abs().max(y.abs()).max(1.0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn distance(a: &str, b: &str) -> u32 {
        numeric(a.as_bytes(), b.as_bytes()).0
    }

    #[test]
    fn small_numbers_differ_absolutely_and_large_ones_relatively() {
        assert_eq!(distance(r#"{"p":[0.25,1e-9]}"#, r#"{"p":[0.250003,-2e-9]}"#), 3);
        assert_eq!(distance("total 2000000.0", "total 2000010"), 5);
        assert_eq!(distance("1.0", "1"), 0);
    }

    #[test]
    fn anything_else_is_as_far_as_can_be() {
        for (a, b) in [("x=1.0", "y=1.0"), ("1.0", "1.0 2.0"), ("id 9000000001", "id 9000000002"), ("1e999", "1.0")] {
            assert_eq!(distance(a, b), Millionths::MAX_DISTANCE.0, "{a} / {b}");
        }
    }
}
