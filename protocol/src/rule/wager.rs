//! An audit's bets against one claim. docs/decision-rules.md explains them, and [`super::EProcess`] adds them up.
//!
//! A *bet* is an e-value: what a stake of 1 returns. If the claim is one more draw from the stage, it is as likely to
//! be any of the outputs, so a bet whose returns average 1 over the outputs cannot gain on average. There are four:
//!
//! - The *panel* bet compares the claim with the first few re-executions. It pays in proportion to how odd the claim is
//!   among them, and returns the stake when all are alike, so that honest claims of a steady stage cost nothing.
//! - The *rank* bet pays 20 if the claim is the oddest of itself and 19 re-executions, by however little.
//! - The *deep* bet draws on while the claim stands out, and pays up to one more than the number of re-executions. It
//!   is lost as soon as the claim stops standing out, which for an honest claim is soon (Besag and Clifford).
//! - The *wording* bet is [`super::e_value`]. It exposes another model even where the facts are right.

use std::collections::HashSet;

use super::{
    FIRST_LOOK, RuleError,
    bets::{Bets, ONE, STRATEGIES, fourth_power},
    e_value,
};
use crate::{
    Digest, Millionths,
    facts::{Panel, Scorer},
};

/// The most re-executions of one claim in an audit, unless the auditor chooses another cap.
pub const DEFAULT_AUDIT_CAP: usize = 199;
/// The highest cap. More re-executions would add little evidence, and the work of comparing them grows with the square.
const LARGEST_CAP: usize = 999;

/// Under a cap above this many re-executions, a quarter of the deep bet is settled after this many, so that a claim
/// which stops standing out later still counts.
const EARLY_SETTLEMENT: usize = 39;
/// A claim *stands out* while its [`claim_share`] is at least this, in millionths.
const LEAST_SHARE: u128 = 400_000;
/// The rank bet is settled after this many re-executions. The policy `standard` draws as many for an odd claim anyway.
const RANK_SETTLEMENT: usize = 19;
/// After [`RANK_SETTLEMENT`], a wager is given up if the number of distinct re-executions, times their bytes in all,
/// would pass this limit. Each two outputs are compared, which at the limit takes about 500 MB.
const MOST_WORK: usize = 200_000_000;
/// A score that few honest outputs have, in millionths.
const ODD_IN_ITSELF: u64 = 1_000_000;

/// An audit's bets against one claim.
///
/// Re-execute the stage [`Self::wanted`] times and pass each output to [`Self::add`]. Repeat until nothing is wanted,
/// and then read [`Self::bets`]. A *look* scores the claim and the re-executions so far against each other.
#[derive(Clone, Debug)]
pub struct Wager {
    panel: Panel,
    /// The numbers that `panel` gave to the claim and then to each re-execution.
    outputs: Vec<usize>,
    /// The claim and the samples of the panel bet, as they were given.
    texts: Vec<Vec<u8>>,
    /// The most re-executions that the wager may draw.
    cap: usize,
    /// After how many re-executions the next look comes. `None` once the wager is over.
    next_look: Option<usize>,
    /// The scores of the claim and the samples of the panel bet. Empty until the first look.
    first_scores: Vec<u64>,
    /// What the wording bet returned.
    wording: Millionths,
    /// What the deep bet has returned so far, in millionths.
    deep: u128,
    /// What the rank bet has returned so far, in millionths.
    rank: u128,
    /// The digests of the re-executions.
    distinct: HashSet<Digest>,
    /// The total length of the distinct re-executions.
    distinct_bytes: usize,
}

impl Wager {
    /// Begins a wager that can draw up to `cap` re-executions. `cap` must not depend on their outputs.
    ///
    /// # Errors
    /// If `cap` is below [`FIRST_LOOK`].
    pub fn new(scorer: &Scorer, input: &[u8], claim: &[u8], cap: usize) -> Result<Self, RuleError> {
        if cap < FIRST_LOOK {
            return Err(RuleError::TooFewSamples { needed: FIRST_LOOK, got: cap });
        }
        let mut panel = scorer.panel(input);
        let outputs = vec![panel.add(claim)];
        // Under a low cap the deep bet is worth little and costs little, so the panel gets one re-execution more.
        let panel_size = if cap > EARLY_SETTLEMENT { 4 } else { cap.min(5) };
        Ok(Self {
            panel,
            outputs,
            texts: vec![claim.to_vec()],
            cap: cap.min(LARGEST_CAP),
            next_look: Some(panel_size),
            first_scores: Vec::new(),
            wording: Millionths::ONE,
            deep: 0,
            rank: 0,
            distinct: HashSet::new(),
            distinct_bytes: 0,
        })
    }

    /// How many re-executions have been added.
    pub fn drawn(&self) -> usize {
        self.outputs.len() - 1
    }

    /// How many more re-executions the wager needs before it next scores the claim. 0 means that the wager is over.
    pub fn wanted(&self) -> usize {
        self.next_look.map_or(0, |look| look - self.drawn())
    }

    /// Takes the output of the next re-execution, and scores the claim if a look is due. Once the wager is over,
    /// `sample` is ignored.
    pub fn add(&mut self, sample: &[u8]) {
        if self.wanted() == 0 {
            return;
        }
        self.outputs.push(self.panel.add(sample));
        if self.distinct.insert(Digest::of(sample)) {
            self.distinct_bytes += sample.len();
        }
        if self.first_scores.is_empty() {
            self.texts.push(sample.to_vec());
        }
        if self.wanted() == 0 {
            self.look();
        }
    }

    /// Scores the outputs so far, settles the bets that are due, and sets the next look.
    fn look(&mut self) {
        let scores = self.panel.oddness(&self.outputs);
        let drawn = self.drawn();
        let share = claim_share(&scores);
        self.deep += self.deep_return(drawn, share);
        let is_the_oddest = scores[1..].iter().all(|other| *other < scores[0]);
        if is_the_oddest && drawn == self.cap.min(RANK_SETTLEMENT) {
            self.rank = (drawn as u128 + 1) * ONE;
        }

        let stands_out = share >= LEAST_SHARE;
        // An odder sample may be one of the stage's usual answers, which stops looking odd when it comes up again.
        let may_win_the_rank_bet = stands_out || is_the_oddest || self.panel.is_suspicious(scores[0]);
        self.next_look = self.plan_next_look(stands_out, may_win_the_rank_bet);

        if self.first_scores.is_empty() {
            self.wording = e_value(&self.texts[0], &Vec::from_iter(self.texts[1..].iter().map(Vec::as_slice)));
            self.first_scores = scores;
        }
    }

    /// After how many re-executions to look next. `None` if no bet is left that is worth drawing on for.
    fn plan_next_look(&self, stands_out: bool, may_win_the_rank_bet: bool) -> Option<usize> {
        let drawn = self.drawn();
        let settlements = [RANK_SETTLEMENT, EARLY_SETTLEMENT, self.cap].map(|settlement| settlement.min(self.cap));
        let settlement = settlements.into_iter().find(|settlement| *settlement > drawn)?;
        let is_worth_reaching = if settlement <= RANK_SETTLEMENT {
            may_win_the_rank_bet
        } else {
            let expected_outputs = self.distinct.len() * settlement / drawn;
            let expected_bytes = self.distinct_bytes * settlement / drawn;
            stands_out && expected_outputs.saturating_mul(expected_bytes) <= MOST_WORK
        };
        // Later looks are further apart, so that calls can overlap and the scoring stays cheap.
        is_worth_reaching.then_some(settlement.min(drawn + 1 + drawn / 10))
    }

    /// What the deep bet returns at the look after `drawn` re-executions, where the claim has `share`.
    fn deep_return(&self, drawn: usize, share: u128) -> u128 {
        let quarters_settled = if drawn == self.cap {
            if self.cap > EARLY_SETTLEMENT { 3 } else { 4 }
        } else {
            u128::from(drawn == EARLY_SETTLEMENT)
        };
        quarters_settled * (drawn as u128 + 1) * share / 4
    }

    /// What the bets have returned so far. From the first look on the returns can only grow, so an audit may stop a
    /// wager at any later time and use them.
    pub fn bets(&self) -> Bets {
        if self.first_scores.is_empty() {
            return Bets::NEUTRAL;
        }
        let mut bets = Bets([self.wording; STRATEGIES.len() + 1]);
        for (bet, strategy) in bets.0.iter_mut().zip(&STRATEGIES) {
            *bet = strategy.returned(self.cap, &self.first_scores, self.rank, self.deep);
        }
        bets
    }

    /// About what the bets would have returned if the claim had been `forgery`, with no further re-execution. This is
    /// an estimate of an audit's power, and no evidence.
    ///
    /// The rank and deep bets are taken to be won by a forgery that stands out from the panel, if its score is one that
    /// honest outputs seldom reach or the panel does not vary at all.
    pub fn bets_against(&self, scorer: &Scorer, input: &[u8], forgery: &[u8]) -> Bets {
        let Ok(mut wager) = Self::new(scorer, input, forgery, self.cap) else { return Bets::NEUTRAL };
        for sample in &self.texts[1..] {
            wager.add(sample);
        }
        let Some(&score) = wager.first_scores.first() else { return Bets::NEUTRAL };
        let is_steady = self.texts[1..].iter().all(|sample| *sample == self.texts[1]);
        if wager.wanted() > 0 && (is_steady || score >= ODD_IN_ITSELF) {
            let share = claim_share(&wager.first_scores);
            wager.rank = (wager.cap.min(RANK_SETTLEMENT) as u128 + 1) * ONE;
            wager.deep = (wager.drawn()..=wager.cap).map(|drawn| wager.deep_return(drawn, share)).sum();
        }
        wager.bets()
    }
}

/// How far the claim, whose score is the first, stands out: the fourth power of its score over the sum of the fourth
/// powers of all `scores`, in millionths. The result is 0 if all the scores are 0.
fn claim_share(scores: &[u64]) -> u128 {
    let total = scores.iter().copied().map(fourth_power).sum();
    (fourth_power(scores[0]) * ONE).checked_div(total).unwrap_or(0)
}
