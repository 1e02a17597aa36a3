//! Estimates what an audit would have caught, so that a pass says how much it is worth.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use reprove_protocol::{
    Millionths,
    rule::{Bets, EProcess},
};
use schemars::JsonSchema;
use serde::Serialize;

use super::{Finding, evidence::IfEdited};

/// The shares of forged claims that are tried, in percent.
const SHARES: [u32; 14] = [1, 2, 3, 5, 7, 10, 15, 20, 25, 30, 40, 50, 75, 100];
const SIMULATIONS: usize = 200;
/// "Probably" is four times in five.
const ENOUGH: usize = SIMULATIONS * 4 / 5;
/// An edit stands out if it doubles the evidence.
const NOTICED: Millionths = Millionths(2_000_000);

/// What an audit would probably have caught. It comes from one small edit of each challenged claim, held against the
/// re-executions in hand. A recorder that picks its edits with care is harder to catch.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Power {
    /// The share of those edits that stood out.
    pub edits_noticed: f64,
    /// The least share of claims that a recorder could edit and be caught four times in five, by an audit of as many
    /// claims. `None` if it could edit them all.
    pub forged_share: Option<f64>,
}

impl Power {
    pub(super) fn estimate(findings: &[Finding], alpha: Millionths) -> Option<Self> {
        let claims: Vec<(Bets, IfEdited)> =
            findings.iter().filter_map(|finding| finding.bets.zip(finding.if_edited)).collect();
        if claims.is_empty() {
            return None;
        }
        let is_noticed = |(_, edited): &&(Bets, IfEdited)| match edited {
            IfEdited::Refuted => true,
            IfEdited::Bets(bets) => bets.mean() >= NOTICED,
        };
        let is_enough = |percent: &u32| {
            let rng = &mut ChaCha8Rng::seed_from_u64(0);
            (0..SIMULATIONS).filter(|_| simulate(&claims, *percent, alpha, rng)).count() >= ENOUGH
        };
        Some(Self {
            edits_noticed: claims.iter().filter(is_noticed).count() as f64 / claims.len() as f64,
            forged_share: SHARES.into_iter().find(is_enough).map(|percent| f64::from(percent) / 100.0),
        })
    }
}

/// Whether an audit of as many claims, drawn from these with `percent` of them edited, catches the recorder.
fn simulate(claims: &[(Bets, IfEdited)], percent: u32, alpha: Millionths, rng: &mut ChaCha8Rng) -> bool {
    let mut process = EProcess::default();
    (0..claims.len()).any(|_| {
        let (honest, edited) = &claims[rng.random_range(0..claims.len())];
        match edited {
            _ if !rng.random_ratio(percent, 100) => process.add_bets(honest),
            IfEdited::Bets(bets) => process.add_bets(bets),
            IfEdited::Refuted => return true,
        }
        process.flags(alpha)
    })
}
