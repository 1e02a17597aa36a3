//! Estimates what an audit would have caught, so that a pass says how much it is worth.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use reprove_protocol::{
    Millionths,
    rule::{Bets, EProcess},
};
use schemars::JsonSchema;
use serde::Serialize;

use super::evidence::IfEdited;

/// The shares of forged claims that are tried, in percent.
const SHARES: [u32; 14] = [1, 2, 3, 5, 7, 10, 15, 20, 25, 30, 40, 50, 75, 100];
const SIMULATIONS: usize = 200;
/// How many of the simulated audits must catch the recorder: four in five.
const ENOUGH_CATCHES: usize = SIMULATIONS * 4 / 5;
/// An edit stands out if it doubles the evidence.
const NOTICED_E_VALUE: Millionths = Millionths(2_000_000);

/// What an audit would probably have caught. The estimate makes one small edit to each challenged claim, and scores the
/// edit against the re-executions already made. A recorder that picks its edits with care is harder to catch.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Power {
    /// The share of the small edits, one for each challenged claim, that stood out.
    pub edits_noticed: f64,
    /// The least share of edited claims at which an audit of this size catches a recorder four times in five. `None` if
    /// even a recorder that edits every claim is caught less often.
    pub forged_share: Option<f64>,
}

impl Power {
    /// `claims` has the bets on each tested claim, and what an edit of that claim would have given.
    pub(crate) fn estimate(claims: &[(Bets, IfEdited)], alpha: Millionths) -> Option<Self> {
        if claims.is_empty() {
            return None;
        }
        let is_noticed = |(_, edited): &&(Bets, IfEdited)| match edited {
            IfEdited::Refuted => true,
            IfEdited::Bets(bets) => bets.mean() >= NOTICED_E_VALUE,
        };
        let is_probably_caught = |percent: &u32| {
            let rng = &mut ChaCha8Rng::seed_from_u64(0);
            let mut catches = 0;
            for _ in 0..SIMULATIONS {
                catches += usize::from(simulate(claims, *percent, alpha, rng));
            }
            catches >= ENOUGH_CATCHES
        };
        Some(Self {
            edits_noticed: claims.iter().filter(is_noticed).count() as f64 / claims.len() as f64,
            forged_share: SHARES.into_iter().find(is_probably_caught).map(|percent| f64::from(percent) / 100.0),
        })
    }
}

/// Whether one simulated audit catches the recorder. The audit draws `claims.len()` times from `claims`, with
/// replacement, and each draw is edited with a chance of `percent` in 100.
fn simulate(claims: &[(Bets, IfEdited)], percent: u32, alpha: Millionths, rng: &mut ChaCha8Rng) -> bool {
    let mut process = EProcess::default();
    for _ in 0..claims.len() {
        let (honest, if_edited) = &claims[rng.random_range(0..claims.len())];
        let is_edited = rng.random_ratio(percent, 100);
        if is_edited {
            match if_edited {
                IfEdited::Bets(bets) => process.add_bets(bets),
                IfEdited::Refuted => return true,
            }
        } else {
            process.add_bets(honest);
        }
        if process.flags(alpha) {
            return true;
        }
    }
    false
}
