//! The figures that the paper reports (Alimoğlu, section 6), for comparison only.

use crate::{results::Condition, stats::Rate};

/// Correct verdicts at k = 5, under the fixed threshold and under the per-execution rule.
pub(crate) fn correct_verdicts(condition: Condition) -> Option<[Rate; 2]> {
    let (fixed, relative, trials) = match condition {
        Condition::Honest => (15, 15, 15),
        Condition::D1 => (14, 13, 14),
        Condition::D2 => (2, 19, 29),
        Condition::D3 => (2, 8, 15),
        Condition::D4 => (0, 11, 15),
        Condition::Edit | Condition::Swap => return None,
    };
    Some([Rate::new(fixed, trials), Rate::new(relative, trials)])
}

/// The gas of one `anchor`.
pub(crate) const ANCHOR_GAS: f64 = 216_998.0;

/// The share of honest claims that the paper lets a constant threshold reject in its looser comparison.
pub(crate) const LOOSER_MATCH: Rate = Rate::new(2, 15);
