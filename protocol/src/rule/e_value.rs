//! Evidence against a recorder that adds up over claims.

use super::{
    bets::{ALL_PRIORS, Bets, STRATEGIES},
    inquiry::FIRST_LOOK,
};
use crate::{
    Millionths,
    facts::{Scorer, v1},
};

/// What a claim earns by its rank among itself and three re-executions, the oddest first. The mean is 1.
const PAYOFFS: [u32; FIRST_LOOK + 1] = [3_000_000, 550_000, 250_000, 200_000];

/// An e-value from the first three re-executions: its mean is at most 1 if the claim is exchangeable with them.
///
/// The four outputs are ranked by how far their wording is from the others', and those that tie share their payoffs.
/// An honest claim is equally likely to be any of the four, so nothing else is assumed and nothing is calibrated.
/// Wording is what gives another model away even when its facts are right. With fewer than three samples the e-value is
/// 1: no evidence.
pub fn e_value(claim: &[u8], samples: &[&[u8]]) -> Millionths {
    e_value_with(&Scorer::VERSION_1, b"", claim, samples)
}

/// [`e_value`] under a policy's score. Version 2 ranks the outputs by that score, and by wording only where they tie.
pub fn e_value_with(scorer: &Scorer, input: &[u8], claim: &[u8], samples: &[&[u8]]) -> Millionths {
    let Some(samples) = samples.get(..FIRST_LOOK) else { return Millionths::ONE };
    let texts = [&[claim], samples].concat();
    let mut oddness = vec![0; texts.len()];
    if !scorer.is_version_1() {
        let mut panel = scorer.panel(input);
        let outputs: Vec<usize> = texts.iter().map(|text| panel.add(text)).collect();
        oddness = panel.oddness(&outputs);
    }
    let mut panel = v1::Panel::new(b"");
    let outputs: Vec<usize> = texts.iter().map(|text| panel.add(text)).collect();
    let remoteness = |a: &usize| outputs.iter().map(|b| panel.wording_distance(*a, *b).0).sum::<u32>();
    let keys: Vec<(u64, u32)> = oddness.into_iter().zip(outputs.iter().map(remoteness)).collect();
    let odder = keys.iter().filter(|other| **other > keys[0]).count();
    let tied = keys.iter().filter(|other| **other == keys[0]).count();
    Millionths(PAYOFFS[odder..odder + tied].iter().sum::<u32>() / tied as u32)
}

/// The evidence from distinct claims that were chosen at random: what a stake of 1 has grown to, when all that each
/// claim returns is staked on the next.
///
/// For an honest recorder the evidence ever reaches 1/α with probability at most α (Ville's inequality), so an audit
/// may look after every claim and stop when it likes.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct EProcess {
    /// For each of the bets in [`Bets`], the logarithm of the product of its returns.
    log_products: [f64; STRATEGIES.len() + 1],
    claims: usize,
}

impl EProcess {
    /// Multiplies one more claim's e-value in.
    pub fn add(&mut self, e_value: Millionths) {
        self.add_bets(&Bets([e_value; STRATEGIES.len() + 1]));
    }

    /// Multiplies in what each strategy's bet on one more claim returned.
    pub fn add_bets(&mut self, bets: &Bets) {
        for (log_product, bet) in self.log_products.iter_mut().zip(bets.0) {
            *log_product += bet.to_f64().ln();
        }
        self.claims += 1;
    }

    /// The evidence so far: the weighted mean of the strategies' products. After [`Self::add`] alone, that is the
    /// product of the e-values.
    pub fn product(&self) -> f64 {
        self.log_evidence().exp()
    }

    fn log_evidence(&self) -> f64 {
        let largest = self.log_products.into_iter().fold(f64::NEG_INFINITY, f64::max);
        if largest == f64::NEG_INFINITY {
            return largest;
        }
        let weighted = self.log_products.iter().zip(Bets::priors());
        let sum: f64 = weighted.map(|(log_product, prior)| f64::from(prior) * (log_product - largest).exp()).sum();
        largest + (sum / f64::from(ALL_PRIORS)).ln()
    }

    /// How many claims have been added.
    pub fn claims(&self) -> usize {
        self.claims
    }

    /// Whether the evidence is 1/`alpha` or more.
    pub fn flags(&self, alpha: Millionths) -> bool {
        self.log_evidence() >= -alpha.to_f64().ln()
    }

    /// After how many of `e_values` the product first reaches 1/`alpha`, if it does.
    pub fn stopping_time(e_values: impl IntoIterator<Item = Millionths>, alpha: Millionths) -> Option<usize> {
        let mut process = Self::default();
        for e_value in e_values {
            process.add(e_value);
            if process.flags(alpha) {
                return Some(process.claims);
            }
        }
        None
    }
}
