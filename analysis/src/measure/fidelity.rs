//! A threshold swept on one half of the questions and applied to the other (the paper's section 6.2).

use std::collections::BTreeMap;

use reprove_protocol::Millionths;

use crate::{
    results::{FidelityRow, Half, Pair},
    stats::Rate,
};

/// One half's pairs, each kind in ascending order of distance. Neither kind is empty.
pub(crate) struct Pairs<'a> {
    within: Vec<&'a FidelityRow>,
    cross: Vec<&'a FidelityRow>,
}

impl<'a> Pairs<'a> {
    pub(crate) fn of(rows: &'a [FidelityRow], half: Half) -> Option<Self> {
        let mut rows: Vec<_> = rows.iter().filter(|row| row.half == half).collect();
        rows.sort_by_key(|row| row.distance);
        let (within, cross): (Vec<_>, Vec<_>) = rows.into_iter().partition(|row| row.pair == Pair::Within);
        (!within.is_empty() && !cross.is_empty()).then_some(Self { within, cross })
    }

    /// The most accurate threshold, which is the middle of a gap between two distances. In a tie, the widest gap wins.
    pub(crate) fn sweep(&self) -> Millionths {
        let distances = self.within.iter().chain(&self.cross).map(|row| row.distance.0.0);
        let mut points: Vec<u32> = distances.chain([0, Millionths::MAX_DISTANCE.0]).collect();
        points.sort_unstable();
        points.dedup();
        let gaps = points.windows(2).map(|gap| (Millionths(gap[0].midpoint(gap[1])), gap[1] - gap[0]));
        gaps.max_by_key(|(tau, width)| (self.accuracy(*tau).hits, *width)).unwrap_or_default().0
    }

    pub(crate) fn accuracy(&self, tau: Millionths) -> Rate {
        let honest = self.false_rejections(tau);
        let divergent = self.false_acceptances(tau);
        Rate::new(honest.hits + divergent.hits, honest.trials + divergent.trials).complement()
    }

    pub(crate) fn false_rejections(&self, tau: Millionths) -> Rate {
        Rate::new(self.within.partition_point(|row| row.distance.0 <= tau), self.within.len()).complement()
    }

    /// The questions with any falsely rejected pair. Pairs share answers, but questions are independent.
    pub(crate) fn false_rejections_by_question(&self, tau: Millionths) -> Rate {
        let mut has_erred = BTreeMap::new();
        for row in &self.within {
            *has_erred.entry(&row.question_a).or_default() |= row.distance.0 > tau;
        }
        Rate::of(has_erred.into_values())
    }

    /// The cross-question pairs that `tau` accepts. The pairs share answers, so the rate has no confidence interval.
    pub(crate) fn false_acceptances(&self, tau: Millionths) -> Rate {
        Rate::new(self.cross.partition_point(|row| row.distance.0 <= tau), self.cross.len())
    }

    /// The farthest honest pair and the nearest divergent one.
    fn extremes(&self) -> (Millionths, Millionths) {
        let distance = |row: Option<&&FidelityRow>| row.map(|row| row.distance.0).unwrap_or_default();
        (distance(self.within.last()), distance(self.cross.first()))
    }

    pub(crate) fn overlaps(&self) -> bool {
        let (within, cross) = self.extremes();
        cross <= within
    }

    pub(crate) fn describe_overlap(&self) -> String {
        let (within, cross) = self.extremes();
        let within = within.to_f64();
        let cross = cross.to_f64();
        if self.overlaps() {
            format!("{cross:.3} to {within:.3}")
        } else {
            format!("none: a gap from {within:.3} to {cross:.3}")
        }
    }
}

/// The swept threshold, and the held-out pairs that it is applied to.
pub(crate) fn held_out(rows: &[FidelityRow]) -> Option<(Millionths, Pairs<'_>)> {
    Some((Pairs::of(rows, Half::Calibration)?.sweep(), Pairs::of(rows, Half::HeldOut)?))
}
