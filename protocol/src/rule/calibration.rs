//! Split conformal calibration of the whole sequential procedure, from honest samples alone.
//!
//! A *look* scores a claim against the re-executions so far, and the *horizon* is the most re-executions that a
//! challenge may draw: see [`super::Inquiry`].
//!
//! The procedure rejects a claim just when its lowest score over all looks is above the threshold, so that lowest score
//! is what is calibrated. The question is the independent unit: each counts once, however many samples it has, and a
//! new question counts as always rejected (conformal risk control, Angelopoulos et al.). A claim on a new question from
//! the same source is then falsely rejected with probability at most α.

use super::{
    Rule, RuleError,
    inquiry::{FIRST_LOOK, NO_SCORE, conformal_score, rejected_ranks},
};
use crate::{
    Digest, Millionths,
    facts::{Panel, Scorer},
};

/// The cap on re-executions unless another is chosen.
pub const DEFAULT_CAP: usize = 12;
/// How many challenges are simulated on each question, each with another claim and order of samples.
const TRIALS: usize = 60;

/// [`lowest_scores_with`] under version 1 of the score.
pub fn lowest_scores(input: &[u8], claim: &[u8], samples: &[&[u8]]) -> Vec<Millionths> {
    lowest_scores_with(&Scorer::VERSION_1, input, claim, samples)
}

/// The conformal rule's score for a claim if the challenge could draw at most 3, 4, … `samples.len()` re-executions.
pub fn lowest_scores_with(scorer: &Scorer, input: &[u8], claim: &[u8], samples: &[&[u8]]) -> Vec<Millionths> {
    let mut panel = scorer.panel(input);
    let outputs: Vec<usize> = [claim].iter().chain(samples).map(|output| panel.add(output)).collect();
    Trial::new(&mut panel, &outputs).at_horizon
}

/// One simulated challenge: a claim against its samples in one order, scored at every look.
#[derive(Clone, Debug)]
struct Trial {
    /// The claim's score if the samples end after 3, 4, and so on.
    at_horizon: Vec<Millionths>,
    /// The claim's lowest score after 3, 4, … samples, if more samples are still to come. A look before the horizon
    /// does not count while a named part of the claim has a value that no sample has.
    early: Vec<Millionths>,
}

impl Trial {
    /// `outputs` are the claim and then the samples.
    fn new(panel: &mut Panel, outputs: &[usize]) -> Self {
        let mut trial = Self { at_horizon: Vec::new(), early: Vec::new() };
        let mut lowest = NO_SCORE;
        for count in FIRST_LOOK + 1..=outputs.len() {
            let so_far = &outputs[..count];
            let score = if lowest == Millionths::ZERO { lowest } else { lowest.min(conformal_score(panel, so_far)) };
            if !panel.has_an_unseen_part(so_far) {
                lowest = score;
            }
            trial.at_horizon.push(score);
            trial.early.push(lowest);
        }
        trial
    }

    /// The claim's score at the horizon that allows `later_looks` after the first. A trial with too few samples for
    /// that horizon gives its last early score, which can only be too high.
    fn score(&self, later_looks: usize) -> Option<Millionths> {
        self.at_horizon.get(later_looks).or(self.early.last()).copied()
    }
}

/// How honest claims score on one question.
#[derive(Clone, Debug)]
pub struct HonestScores(Vec<Trial>);

impl HonestScores {
    /// The fewest samples that a question needs: a claim and a first look.
    pub(crate) const FEWEST_SAMPLES: usize = 1 + FIRST_LOOK;

    /// [`Self::measure_with`] under version 1 of the score.
    pub fn measure(input: &[u8], samples: &[&[u8]], cap: usize) -> Option<Self> {
        Self::measure_with(&Scorer::VERSION_1, input, samples, cap)
    }

    /// Simulates challenges with each sample in turn as the claim. `None` if there are fewer than four samples.
    pub fn measure_with(scorer: &Scorer, input: &[u8], samples: &[&[u8]], cap: usize) -> Option<Self> {
        if samples.len() < Self::FEWEST_SAMPLES {
            return None;
        }
        let mut panel = scorer.panel(input);
        let samples: Vec<usize> = samples.iter().map(|sample| panel.add(sample)).collect();
        // The orders depend on positions alone, and never on what a sample says.
        let shuffled = |round: usize| {
            let mut order = samples.clone();
            order.sort_by_cached_key(|position| Digest::of(format!("{round}/{position}").as_bytes()));
            order
        };
        let claims = shuffled(TRIALS);
        let trials = claims.iter().cycle().take(TRIALS).enumerate().map(|(round, claim)| {
            let others = shuffled(round).into_iter().filter(|other| other != claim).take(cap.max(FIRST_LOOK));
            Trial::new(&mut panel, &Vec::from_iter([*claim].into_iter().chain(others)))
        });
        Some(Self(trials.collect()))
    }

    /// The share of this question's honest claims that a conformal rule with `thresholds` rejects, and the mean number
    /// of re-executions that it takes.
    pub fn under(&self, thresholds: &[Millionths]) -> (f64, f64) {
        let mut rejected = 0;
        let mut drawn = 0;
        for trial in &self.0 {
            let looks = trial.at_horizon.len().min(thresholds.len());
            let Some(last) = looks.checked_sub(1) else { continue };
            rejected += usize::from(trial.at_horizon[last] > thresholds[last]);
            drawn += FIRST_LOOK + trial.early[..last].iter().take_while(|score| **score > thresholds[last]).count();
        }
        (rejected as f64 / TRIALS as f64, drawn as f64 / TRIALS as f64)
    }
}

/// The fewest questions that can support `alpha`.
pub(crate) fn questions_needed(alpha: Millionths) -> usize {
    Millionths::ONE.0.div_ceil(alpha.0.max(1)).saturating_sub(1) as usize
}

/// Checks that `questions` can support `alpha`.
///
/// # Errors
/// If `alpha` is out of range, or takes more questions. The error then says how many.
pub fn check_support(alpha: Millionths, questions: usize) -> Result<(), RuleError> {
    super::check_alpha(alpha)?;
    if rejected_ranks(alpha, questions) == 0 {
        return Err(RuleError::TooFewQuestions { alpha, needed: questions_needed(alpha), got: questions });
    }
    Ok(())
}

/// The conformal rule with the lowest thresholds that keep false accusation within `alpha`, one for each horizon.
///
/// # Errors
/// If there are too few questions for `alpha`.
pub fn fit(questions: &[&HonestScores], alpha: Millionths) -> Result<Rule, RuleError> {
    check_support(alpha, questions.len())?;
    let one = u64::from(Millionths::ONE.0);
    // The most trials that may be rejected if (the sum of the questions' rejection rates + 1) / (n + 1) is to be at
    // most α.
    let tolerated = (u64::from(alpha.0) * (questions.len() as u64 + 1) - one) * TRIALS as u64 / one;
    let trials = || questions.iter().flat_map(|question| &question.0);
    let threshold = |later_looks: usize| {
        let mut scores: Vec<Millionths> = trials().filter_map(|trial| trial.score(later_looks)).collect();
        scores.sort_unstable();
        scores.into_iter().rev().nth(tolerated as usize).unwrap_or_default()
    };
    // Questions with few samples may leave a named part unseen, and so cannot vouch for any threshold at a longer
    // horizon.
    let most_looks = trials().map(|trial| trial.at_horizon.len()).max().unwrap_or(0);
    let thresholds: Vec<Millionths> =
        (0..most_looks).map(threshold).take_while(|threshold| *threshold != NO_SCORE).collect();
    let rule = Rule::conformal(alpha, thresholds, questions.len() as u32);
    rule.validate().map(|()| rule)
}
