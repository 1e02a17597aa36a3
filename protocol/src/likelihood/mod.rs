//! The likelihood test: whether a model's sampler could have written a claim, from the model's own probabilities.
//!
//! Before each token of the claim, the test bets that the token will be an unlikely one. Against an honest recorder no
//! bet gains on average, so a stake of 1 ever reaches 1/α with probability at most α (Ville's inequality). That takes no
//! calibration, and holds at any length. The test has nothing against a claim that is likelier than usual.

mod sampler;
mod step;

pub use sampler::{ParseSamplerError, Sampler};
pub use step::Step;

use crate::Millionths;

/// The share of an honest claim's tokens that may be anything, for causes that the test does not model. For example, a
/// server leaves special tokens out of its text.
const MISHAPS: f64 = 1e-3;
/// As [`MISHAPS`], for a token that is [`ABSURD_DEPTH`] or more below its sampler's cut. Only the p-value relies on this
/// rate, so one such token can reject a claim, and cannot flag a recorder.
const GROSS_MISHAPS: f64 = 2e-5;
const ABSURD_DEPTH: f64 = 2.0;
/// A token is unlikely if an honest sampler picks it, or a less likely one, at most this often.
const UNLIKELY: f64 = 1e-4;
/// How many tokens after an unlikely one are passed over, since one mishap can make the next tokens look odd too.
const PASSED_OVER: usize = 2;
/// Half of the chance of rejecting a claim for one token is spent on this many of its first tokens.
const HALF_SPENT_AT: f64 = 32.0;
/// The largest e-value of one claim.
const MOST_EVIDENCE: f64 = 4000.0;

/// A way to bet on each token.
#[derive(Clone, Copy)]
enum Bet {
    /// Put `stake` of the money on the tokens that an honest sampler picks, or less likely ones, at most `tail` of the
    /// time.
    Tail { tail: f64, stake: f64 },
    /// Spread the money as a sampler would that is this much hotter.
    Hotter(f64),
}

/// Each bet starts with an equal share. Any bets keep the test's α. These were chosen for power on other prompts than
/// those of `experiment seeded`.
const BETS: [Bet; 5] = [
    Bet::Tail { tail: UNLIKELY, stake: 0.005 },
    Bet::Tail { tail: UNLIKELY, stake: 0.04 },
    Bet::Tail { tail: 0.003, stake: 0.01 },
    Bet::Tail { tail: 0.03, stake: 0.03 },
    Bet::Hotter(0.08),
];

/// What the test makes of one claim.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Outcome {
    /// An honest claim gets a p-value this small, or smaller, at most this often.
    pub p_value: f64,
    /// Evidence that can be multiplied over claims. Its mean is at most 1 for honest claims.
    pub e_value: Millionths,
    /// The indices of the steps whose tokens an honest sampler would hardly ever pick.
    pub unlikely: Vec<usize>,
    /// At how many steps any token would have been among those. Most of the test's power comes from such steps.
    pub guarded: usize,
}

/// Tests whether `sampler` picked the tokens of `steps`.
///
/// Set `is_dependent` if the claim was drawn with the same seed as another that is tested. A seed can then favour
/// unlikely tokens in every claim, so only the tokens that no seed could pick count.
pub fn test(steps: &[Step], sampler: Sampler, is_dependent: bool) -> Outcome {
    let mut log_stakes = [0.0; BETS.len()];
    let mut log_evidence = 0.0;
    let mut most_log_evidence = 0.0_f64;
    let mut by_one_token = 1.0_f64;
    let mut unlikely = Vec::<usize>::new();
    for (index, step) in steps.iter().enumerate() {
        let tail = if is_dependent { f64::from(u8::from(step.depth(sampler) <= 0.0)) } else { step.tail(sampler) };
        let mishaps = if tail > 0.0 || step.depth(sampler) >= ABSURD_DEPTH { GROSS_MISHAPS } else { MISHAPS };
        let at = index as f64 + HALF_SPENT_AT;
        by_one_token = by_one_token.min((tail + mishaps) * at * (at + 1.0) / HALF_SPENT_AT);
        if unlikely.last().is_some_and(|last| index <= last + PASSED_OVER) {
            continue;
        }
        unlikely.extend((tail <= UNLIKELY).then_some(index));
        for (log_stake, bet) in log_stakes.iter_mut().zip(BETS) {
            *log_stake += bet.returned(step, sampler, is_dependent).ln();
        }
        log_evidence = log_mean(&log_stakes);
        most_log_evidence = most_log_evidence.max(log_evidence);
    }
    // The bets and the least likely token are two tests, and each gets half of α.
    let p_value = (2.0 * by_one_token.min((-most_log_evidence).exp())).clamp(f64::MIN_POSITIVE, 1.0);
    let e_value = Millionths((log_evidence.exp().min(MOST_EVIDENCE) * f64::from(Millionths::ONE.0)) as u32);
    let is_guarded = |step: &&Step| step.tails(sampler).last().is_some_and(|tail| *tail <= UNLIKELY);
    Outcome { p_value, e_value, unlikely, guarded: steps.iter().filter(is_guarded).count() }
}

impl Bet {
    /// What a stake of 1 on `step` returns. A less likely token never returns less, so the bet is also fair against a
    /// sampler that picks likelier tokens than `sampler` does.
    fn returned(self, step: &Step, sampler: Sampler, is_dependent: bool) -> f64 {
        let on_an_event = |stake: f64, has_happened: bool, chance: f64| {
            1.0 - stake + if has_happened { stake / (chance + MISHAPS) } else { 0.0 }
        };
        match self {
            Self::Tail { stake, .. } if is_dependent => on_an_event(stake, step.depth(sampler) > 0.0, 0.0),
            Self::Hotter(_) if is_dependent => 1.0,
            Self::Tail { tail, stake } => {
                let tails = step.tails(sampler);
                let chance = tails.iter().copied().find(|own| *own <= tail).unwrap_or(0.0);
                on_an_event(stake, tails[step.place()] <= tail, chance)
            }
            Self::Hotter(by) => {
                const WIDEST_PAID_GAP: f64 = 12.0;
                let payoff = |place| (by * step.gap(place).min(WIDEST_PAID_GAP)).exp();
                let chances = step.chances(sampler).into_iter().enumerate();
                let mean: f64 = chances.map(|(place, chance)| chance * payoff(place)).sum();
                payoff(step.place()) / (mean + MISHAPS * payoff(usize::MAX))
            }
        }
    }
}

/// The logarithm of the mean of the numbers whose logarithms are `logs`.
fn log_mean(logs: &[f64]) -> f64 {
    let largest = logs.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    largest + (logs.iter().map(|log| (log - largest).exp()).sum::<f64>() / logs.len() as f64).ln()
}
