//! Evidence against a recorder that adds up over claims.

use super::inquiry::FIRST_LOOK;
use crate::{Millionths, facts::Panel};

/// What a claim earns by its rank among itself and three re-executions, the oddest first. The mean is 1.
const PAYOFFS: [u32; FIRST_LOOK + 1] = [3_000_000, 550_000, 250_000, 200_000];

/// An e-value from the first three re-executions: its mean is at most 1 if the claim is exchangeable with them.
///
/// The four outputs are ranked by how far their wording is from the others', and those that tie share their payoffs.
/// An honest claim is equally likely to be any of the four, so nothing else is assumed and nothing is calibrated.
/// Wording is what gives another model away even when its facts are right. With fewer samples it is 1: no evidence.
pub fn e_value(claim: &[u8], samples: &[&[u8]]) -> Millionths {
    let Some(samples) = samples.get(..FIRST_LOOK) else { return Millionths::ONE };
    let mut panel = Panel::new(b"");
    let outputs: Vec<usize> = [claim].iter().chain(samples).map(|output| panel.add(output)).collect();
    let remoteness = |a: &usize| outputs.iter().map(|b| panel.wording_distance(*a, *b).0).sum::<u32>();
    let (own, all) = (remoteness(&outputs[0]), || outputs.iter().map(remoteness));
    let (odder, tied) = (all().filter(|other| *other > own).count(), all().filter(|other| *other == own).count());
    Millionths(PAYOFFS[odder..odder + tied].iter().sum::<u32>() / tied as u32)
}

/// The product of the e-values of distinct claims that were chosen at random.
///
/// For an honest recorder it ever reaches 1/α with probability at most α (Ville's inequality), so an audit may look
/// after every claim and stop when it likes.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct EProcess {
    log_product: f64,
    claims: usize,
}

impl EProcess {
    /// Multiplies one more claim's e-value in.
    pub fn add(&mut self, e_value: Millionths) {
        self.log_product += e_value.to_f64().ln();
        self.claims += 1;
    }

    /// The product so far.
    pub fn product(&self) -> f64 {
        self.log_product.exp()
    }

    /// How many claims it is over.
    pub fn claims(&self) -> usize {
        self.claims
    }

    /// Whether the product is 1/`alpha` or more.
    pub fn flags(&self, alpha: Millionths) -> bool {
        self.log_product >= -alpha.to_f64().ln()
    }

    /// After how many of `e_values` the product first reaches 1/`alpha`, if it does.
    pub fn stopping_time(e_values: impl IntoIterator<Item = Millionths>, alpha: Millionths) -> Option<usize> {
        let mut process = Self::default();
        e_values.into_iter().find_map(|e_value| {
            process.add(e_value);
            process.flags(alpha).then_some(process.claims)
        })
    }
}
