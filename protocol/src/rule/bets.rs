//! How an audit splits its stake over the bets of a [`super::Wager`], and what each split returns.

use serde::{Deserialize, Serialize};

use crate::Millionths;

/// A whole stake, in millionths.
pub(super) const ONE: u128 = Millionths::ONE.0 as u128;

/// One way to split a stake between the panel, rank and deep bets. An audit plays them all, since it does not know how
/// noisy the stage is or how many claims are forged. Any numbers here keep the audit's α. These were chosen for power
/// on the inputs that the score was designed on.
pub(super) struct Strategy {
    /// The strategy's share of the audit's first stake, in 32nds. The wording bet has what the strategies leave.
    pub(super) prior: u32,
    /// In the panel bet an output weighs 1, and up to this much more the odder it is.
    boost: u128,
    /// The score at which an output gets half of `boost`, in millionths.
    midpoint: u64,
    /// The part of each stake that goes to the deep bet under a high cap, in millionths.
    deep: u128,
    /// The part of each stake that goes to the rank bet, in millionths.
    rank: u128,
}

pub(super) const STRATEGIES: [Strategy; 7] = [
    // Few claims are forged, on a steady stage.
    Strategy { prior: 6, boost: 8, midpoint: 1_000_000, deep: 0, rank: 0 },
    // Few claims are forged, on a stage whose honest answers often look odd.
    Strategy { prior: 6, boost: 40, midpoint: 9_000_000, deep: 40_000, rank: 0 },
    // The stage has a second answer, which looks forged until it comes up again. Only the deep bet can tell.
    Strategy { prior: 5, boost: 0, midpoint: 1_000_000, deep: 60_000, rank: 0 },
    // A good share is forged, plainly.
    Strategy { prior: 4, boost: 14, midpoint: 3_500_000, deep: 130_000, rank: 0 },
    // A good share is forged, slightly.
    Strategy { prior: 3, boost: 17, midpoint: 800_000, deep: 120_000, rank: 0 },
    // A good share is forged, and each forgery is only just the oddest.
    Strategy { prior: 4, boost: 3, midpoint: 800_000, deep: 0, rank: 200_000 },
    // Nearly all are forged.
    Strategy { prior: 2, boost: 30, midpoint: 300_000, deep: 450_000, rank: 450_000 },
];
/// The wording bet's share of the audit's first stake, in 32nds.
pub(super) const WORDING_PRIOR: u32 = 2;
pub(super) const ALL_PRIORS: u32 = 32;

/// What a stake of 1 on one claim returned, under each of an audit's strategies. Each return is an e-value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Bets(pub(super) [Millionths; STRATEGIES.len() + 1]);

impl Bets {
    /// No evidence either way.
    pub const NEUTRAL: Self = Self([Millionths::ONE; STRATEGIES.len() + 1]);

    /// The bets on a claim that has one `e_value` of its own. Each strategy stakes another share, so that many honest
    /// claims do not wash out a few forged ones.
    pub fn on(e_value: Millionths) -> Self {
        const STAKES_IN_PERCENT: [u64; STRATEGIES.len() + 1] = [90, 70, 50, 30, 15, 7, 3, 1];
        let returned = |stake| ((100 - stake) * u64::from(Millionths::ONE.0) + stake * u64::from(e_value.0)) / 100;
        Self(STAKES_IN_PERCENT.map(|stake| Millionths(returned(stake) as u32)))
    }

    pub(super) fn priors() -> impl Iterator<Item = u32> {
        STRATEGIES.iter().map(|strategy| strategy.prior).chain([WORDING_PRIOR])
    }

    /// The bets as one e-value: the evidence of an audit of this claim alone.
    pub fn mean(&self) -> Millionths {
        let weighted = self.0.iter().zip(Self::priors()).map(|(bet, prior)| u64::from(bet.0) * u64::from(prior));
        Millionths((weighted.sum::<u64>() / u64::from(ALL_PRIORS)) as u32)
    }

    /// The bets with each return capped at the stake, for a claim that looks odd for an innocent reason.
    #[must_use]
    pub fn without_gains(self) -> Self {
        Self(self.0.map(|bet| bet.min(Millionths::ONE)))
    }
}

impl Strategy {
    /// What a stake of 1 returns under a `cap` on re-executions, given the scores of the `panel` and what the `rank`
    /// and `deep` bets returned.
    pub(super) fn returned(&self, cap: usize, panel: &[u64], rank: u128, deep: u128) -> Millionths {
        // Under a low cap the deep bet can return little, so a strategy that expects many honest claims stakes less.
        let cap = cap as u128 * ONE;
        let deep_stake = self.deep * cap / (cap + 30 * (ONE - self.deep - self.rank));
        let on_the_panel = (ONE - deep_stake - self.rank) * self.panel_bet(panel);
        Millionths(((on_the_panel + deep_stake * deep + self.rank * rank) / ONE) as u32)
    }

    /// The weight of the first of `scores` over the mean weight, in millionths.
    fn panel_bet(&self, scores: &[u64]) -> u128 {
        let weight = |score: &u64| {
            let power = fourth_power(*score);
            ONE + self.boost * ONE * power / (power + fourth_power(self.midpoint))
        };
        weight(&scores[0]) * ONE * scores.len() as u128 / scores.iter().map(weight).sum::<u128>()
    }
}

/// The fourth power of a score, taken in whole thousandths. A score counts up to 1,000, so the result is at most 10^24.
pub(super) fn fourth_power(score: u64) -> u128 {
    u128::from((score / 1000).min(1_000_000)).pow(4)
}
