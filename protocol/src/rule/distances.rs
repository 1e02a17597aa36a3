//! The distances that a challenge measures.

use crate::Millionths;

/// Every distance among a claim and its re-executions, which is all that the paper's rules read.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Distances {
    to_claim: Vec<Millionths>,
    /// The pairs (0,1), (0,2), (1,2), (0,3), …, so that those of the first k samples are a prefix.
    pairwise: Vec<Millionths>,
}

impl Distances {
    /// Measures a claim against `samples`.
    pub fn measure<T>(claim: &T, samples: &[T], mut metric: impl FnMut(&T, &T) -> Millionths) -> Self {
        Self {
            to_claim: samples.iter().map(|sample| metric(claim, sample)).collect(),
            pairwise: Self::pairs(samples.len()).map(|(a, b)| metric(&samples[a], &samples[b])).collect(),
        }
    }

    /// Distances that were measured before: `None` unless there is one for each of [`Self::pairs`], in that order.
    pub fn from_parts(to_claim: Vec<Millionths>, pairwise: Vec<Millionths>) -> Option<Self> {
        let in_range = to_claim.iter().chain(&pairwise).all(|distance| *distance <= Millionths::MAX_DISTANCE);
        (in_range && pairwise.len() == pair_count(to_claim.len())).then_some(Self { to_claim, pairwise })
    }

    /// The pairs among `samples` samples, in the order of [`Self::pairwise`].
    pub fn pairs(samples: usize) -> impl Iterator<Item = (usize, usize)> {
        (0..samples).flat_map(|b| (0..b).map(move |a| (a, b)))
    }

    /// The distance from the claim to each sample.
    pub fn to_claim(&self) -> &[Millionths] {
        &self.to_claim
    }

    /// The distance between each two samples, in the order of [`Self::pairs`].
    pub fn pairwise(&self) -> &[Millionths] {
        &self.pairwise
    }

    /// What a challenge that stopped at `k` samples would have measured, if there are that many.
    pub fn first(&self, k: usize) -> Option<Self> {
        let to_claim = self.to_claim.get(..k)?.to_vec();
        Some(Self { to_claim, pairwise: self.pairwise.get(..pair_count(k))?.to_vec() })
    }
}

fn pair_count(samples: usize) -> usize {
    samples * samples.saturating_sub(1) / 2
}

/// The middle value, or the mean of the middle two with a half rounded up. `None` if there are no values.
pub fn median(values: &[Millionths]) -> Option<Millionths> {
    let mut sorted = values.to_vec();
    sorted.sort_unstable();
    let low = sorted.get(sorted.len().checked_sub(1)? / 2)?;
    let high = sorted.get(sorted.len() / 2)?;
    Some(Millionths(low.0 + (high.0 - low.0).div_ceil(2)))
}
