//! One token of a claim, and the most that an honest recorder's sampler could have favoured each alternative.
//!
//! The chances here are an upper bound on how often an honest sampler picks unlikely tokens. So they hold for both
//! orders in which servers apply their settings, for a sampler that is colder or cuts more than is known, and for the
//! rounding by which two servers differ.

use super::Sampler;

/// How far a token's log-probability may be below a sampler's cut, and the token still count as possible. Under other
/// batch and thread settings, the lowest of 8,102 honest tokens of an 8-bit model was 0.53 below the cut.
const ROUNDING: f64 = 0.6;
/// Rounding also makes a sampler look hotter, most of all a greedy one. This is added to the temperature in quadrature.
const BLUR: f64 = 0.25;
/// More tokens than any model's vocabulary has.
const VOCABULARY: f64 = 300_000.0;
/// The error of a sum of probabilities that a server computed in 32 bits.
const SUM_ERROR: f64 = 1e-6;

/// What the model made of the text before one token of a claim.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Step {
    /// The natural logarithms of the likeliest tokens' probabilities, before any sampler, the likeliest first.
    top: Vec<f64>,
    /// The claimed token's place in `top`, or the length of `top` if the token is less likely than all of those.
    place: usize,
}

impl Step {
    /// A step at which the claimed token is at `place` among the `top` log-probabilities, or is not among them. Returns
    /// `None` unless `top` has at least one log-probability, and none is above the one before it.
    pub fn new(top: Vec<f64>, place: Option<usize>) -> Option<Self> {
        let is_sound = top.first().is_some_and(|first| first.is_finite() && *first < 0.01)
            && top.is_sorted_by(|earlier, later| earlier >= later);
        is_sound.then(|| Self { place: place.unwrap_or(top.len()).min(top.len()), top })
    }

    /// How often an honest `sampler` picks each of the top tokens or a less likely one, and then one outside the top.
    pub fn tails(&self, sampler: Sampler) -> Vec<f64> {
        let mut tails = self.chances(sampler);
        for place in (1..tails.len()).rev() {
            tails[place - 1] += tails[place];
        }
        tails
    }

    /// How often an honest `sampler` picks the claimed token or a less likely one.
    pub fn tail(&self, sampler: Sampler) -> f64 {
        self.tails(sampler)[self.place]
    }

    pub(super) fn place(&self) -> usize {
        self.place
    }

    /// How far the log-probability at `place` is below the likeliest token's. Outside the top, it is at least this far.
    pub(super) fn gap(&self, place: usize) -> f64 {
        self.top.first().zip(self.top.get(place).or(self.top.last())).map_or(0.0, |(first, own)| first - own)
    }

    /// How far the claimed token's log-probability is below the least that `sampler` can pick.
    pub(super) fn depth(&self, sampler: Sampler) -> f64 {
        self.gap(self.place) - self.widest_gap(sampler)
    }

    /// The chance that `sampler` picks each of the top tokens, and then the chance that it picks any other.
    pub(super) fn chances(&self, sampler: Sampler) -> Vec<f64> {
        let Some(first) = self.top.first() else { return vec![1.0] };
        let exponent = 1.0 / temperature_of(sampler).hypot(BLUR);
        let widest_gap = self.widest_gap(sampler);
        let weight = |place| if self.gap(place) <= widest_gap { (-self.gap(place) * exponent).exp() } else { 0.0 };
        let mut weights = Vec::from_iter((0..=self.top.len()).map(weight));

        // Only the sum of the other tokens' probabilities is known. A cold sampler favours those tokens most if each is
        // as likely as the last of the top, and a hot one if they are spread over the whole vocabulary.
        let others = ((1.0 - self.top.iter().map(|own| own.exp()).sum::<f64>()).max(0.0) + SUM_ERROR) / first.exp();
        if let Some(last) = weights.last_mut().filter(|weight| **weight > 0.0) {
            *last = if exponent >= 1.0 {
                others * (-self.gap(self.top.len()) * (exponent - 1.0)).exp()
            } else {
                VOCABULARY.powf(1.0 - exponent) * others.powf(exponent)
            };
        }
        let total: f64 = weights.iter().sum();
        weights.into_iter().map(|weight| weight / total).collect()
    }

    /// The largest [`Self::gap`] of a token that `sampler` can pick, rounding included.
    fn widest_gap(&self, sampler: Sampler) -> f64 {
        let temperature = temperature_of(sampler);
        let within_top = |place: usize| (place < self.top.len()).then(|| self.gap(place));
        let by_top_k = sampler.top_k.filter(|k| *k >= 1.0).and_then(|k| within_top(k as usize - 1));
        // vLLM applies the temperature before it cuts, and llama.cpp after. Each limit is the wider of the two.
        let by_min_p = sampler.min_p.filter(|p| *p > 0.0).map(|p| -p.min(1.0).ln() * temperature.max(1.0));
        let by_top_p = sampler.top_p.filter(|p| *p < 1.0 && temperature <= 1.0).and_then(|p| {
            // Rounding moves the sum too, and so may let a much less likely token in.
            let mut wanted = 1.0 - (1.0 - p) * (-ROUNDING / 2.0).exp();
            within_top(self.top.iter().position(|own| {
                wanted -= own.exp();
                wanted <= 0.0
            })?)
        });
        let by_greed = (temperature == 0.0).then_some(0.0);
        [by_top_k, by_min_p, by_top_p, by_greed].into_iter().flatten().fold(f64::INFINITY, f64::min) + ROUNDING
    }
}

/// An unknown temperature counts as 1, which no usual server's default exceeds.
fn temperature_of(sampler: Sampler) -> f64 {
    sampler.temperature.unwrap_or(1.0).max(0.0)
}
