//! What a calibrated policy is worth: how often it rejects an honest claim, and how often it catches a forged one.

use rayon::prelude::*;
use reprove_protocol::{
    Millionths, Rule,
    facts::{Scorer, small_edit},
    rule::calibration::{HonestScores, lowest_scores_with},
};
use schemars::JsonSchema;
use serde::Serialize;
use statrs::distribution::{Beta, ContinuousCDF};

use crate::{
    challenge::scored_part_of,
    executor::replay::{Recording, Replay},
};

/// How many forgeries of each kind are tried on one question.
const TRIES: usize = 2;
/// A policy that catches a smaller share of the answers to other inputs cannot tell the stage's outputs apart.
const LEAST_OF_OTHER_INPUTS: f64 = 0.9;
/// A policy that catches a smaller share of small edits gets a warning.
const LEAST_OF_EDITS: f64 = 0.6;
/// The search for an edit that changes a named part reads at most this many bytes.
const PART_SEARCH_BYTES: usize = 1 << 21;
/// The search for an edit that changes a named part makes at most this many edits.
const PART_SEARCH_EDITS: usize = 500;

/// How a calibrated rule does on the samples that it was fitted to. Each rate is a share from 0 to 1.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Worth {
    /// How many questions had enough samples.
    pub questions: usize,
    /// The share of the honest claims among the calibration's samples that the rule rejects.
    pub honest_rejected: f64,
    /// The largest share of honest claims on new questions that the rule rejects, with 95% confidence. α is a mean over
    /// all the calibrations that could have been made, and this bound is for the one that was.
    pub honest_rejected_at_most: f64,
    /// The mean number of re-executions for an honest claim.
    pub calls: f64,
    /// The share of honest answers to another input that the rule rejects. `None` if all inputs get the same answers.
    pub other_inputs_caught: Option<f64>,
    /// The share of [`small_edit`]s of an honest answer that the rule rejects. `None` if the answers have nothing to
    /// edit.
    pub edits_caught: Option<f64>,
    /// The share of edits to a named part that the rule rejects. `None` if there is no part, or no edit changes one.
    pub part_edits_caught: Option<f64>,
    /// For each named part, the share of the samples that have the part.
    pub parts_found: Vec<f64>,
    /// Why the policy checks little or nothing, if that is so.
    pub warnings: Vec<String>,
}

impl Worth {
    /// Measures `rule` on the samples in `replay`. `measured` has one entry for each of the replay's questions, and
    /// `rule` was fitted to `measured` under `scorer`.
    pub fn measure(scorer: &Scorer, rule: &Rule, replay: &Replay, measured: &[Option<HonestScores>]) -> Self {
        let thresholds = rule.thresholds();
        let usable = replay
            .recordings()
            .iter()
            .zip(measured)
            .filter_map(|(question, scores)| Some((question, scores.as_ref()?)));
        let (questions, honest): (Vec<&Recording>, Vec<(f64, f64)>) =
            usable.map(|(question, scores)| (question, scores.under(thresholds))).unzip();
        let rejected: f64 = honest.iter().map(|(rejected, _)| rejected).sum();
        let count = questions.len().max(1) as f64;
        // The threshold was fitted to allow `tolerated` rejections. With ties fewer are seen, but a bound on the number
        // seen would be chosen after the fact.
        let tolerated = rule.alpha().unwrap_or_default().to_f64() * (count + 1.0) - 1.0;

        let trials = ForgeryTrials { scorer, thresholds, cap: rule.k(), questions: &questions };
        let mut worth = Self {
            questions: questions.len(),
            honest_rejected: rejected / count,
            honest_rejected_at_most: upper_bound(tolerated.max(0.0), questions.len()),
            calls: honest.iter().map(|(_, calls)| calls).sum::<f64>() / count,
            other_inputs_caught: trials.caught(|_, of_another_input, _| Some(of_another_input.to_vec())),
            edits_caught: trials.caught(small_edit),
            part_edits_caught: trials.caught(|answer, donor, seed| edit_of_a_part(scorer, answer, donor, seed)),
            parts_found: parts_found(scorer, &questions),
            warnings: Vec::new(),
        };
        worth.warnings.extend(worth.weakness());
        worth
    }

    /// A warning about the gravest weakness of the policy, if it has any.
    fn weakness(&self) -> Option<String> {
        let percent = |share: f64| format!("{:.0}%", 100.0 * share);
        let tried = Vec::from_iter(self.other_inputs_caught.into_iter().chain(self.edits_caught));
        if !tried.is_empty() && tried.iter().all(|share| *share == 0.0) {
            return Some(
                "this policy rejects nothing: it passed every forgery that was tried, because too many honest answers look \
                 as odd as a forgery; calibrate with a higher α, more questions or more samples of each"
                    .to_owned(),
            );
        }
        if let Some(share) = self.other_inputs_caught.filter(|share| *share < LEAST_OF_OTHER_INPUTS) {
            return Some(format!(
                "this stage is too noisy to check at this α: the policy passes {} of the answers to other inputs; name the \
                 part that matters, lower the stage's temperature, or calibrate with a higher α",
                percent(1.0 - share)
            ));
        }
        let too_few_caught = self.edits_caught.filter(|share| *share < LEAST_OF_EDITS)?;
        let passed = percent(1.0 - too_few_caught);
        let (place, advice) = if self.parts_found.is_empty() {
            ("", "; name the part that matters")
        } else {
            (" outside its named parts", "")
        };
        Some(format!(
            "this stage is too noisy to check for small changes{place}: the policy passes {passed} of the edits that were \
             tried{advice}"
        ))
    }
}

/// The one-sided 95% Clopper–Pearson bound on a rate that was seen `hits` times in `trials`. `hits` may be a sum of
/// fractions, each from 0 to 1.
fn upper_bound(hits: f64, trials: usize) -> f64 {
    Beta::new(hits + 1.0, trials as f64 - hits).map_or(1.0, |distribution| distribution.inverse_cdf(0.95))
}

/// Tries forgeries on each question, against the samples that they were not made from.
struct ForgeryTrials<'a> {
    scorer: &'a Scorer,
    thresholds: &'a [Millionths],
    cap: usize,
    questions: &'a [&'a Recording],
}

impl ForgeryTrials<'_> {
    /// The share of forgeries that the rule rejects, or `None` if none could be made. `forge` makes a forgery from an
    /// honest answer, an answer to another input and a seed.
    fn caught(&self, forge: impl Fn(&[u8], &[u8], u64) -> Option<Vec<u8>> + Sync) -> Option<f64> {
        let count = self.questions.len();
        let is_rejected = |trial: usize| {
            let position = trial / TRIES;
            let attempt = trial % TRIES;
            let question = self.questions[position];
            // Neighbours in a file are often alike, so the other input is from far away.
            let other = self.questions[(position + count / 2 + attempt) % count];
            let forgery = forge(question.samples[attempt].as_bytes(), other.samples[attempt].as_bytes(), trial as u64)?;
            // What the stage itself gives for this input is no forgery.
            if question.samples.iter().any(|sample| sample.as_bytes() == forgery) {
                return None;
            }
            let others = question.samples.iter().enumerate().filter(|(index, _)| *index != attempt);
            let samples: Vec<&[u8]> = others.map(|(_, sample)| sample.as_bytes()).take(self.cap).collect();
            let scores = lowest_scores_with(self.scorer, scored_part_of(question.input.as_bytes()), &forgery, &samples);
            // A challenge may have more samples than this question, and then uses the last threshold.
            let (score, threshold) = scores.iter().zip(self.thresholds).next_back()?;
            Some(score > threshold.max(self.thresholds.last()?))
        };
        let outcomes: Vec<bool> = (0..count * TRIES).into_par_iter().filter_map(is_rejected).collect();
        let caught = outcomes.iter().filter(|is_caught| **is_caught).count();
        (!outcomes.is_empty()).then(|| caught as f64 / outcomes.len() as f64)
    }
}

/// A [`small_edit`] of `answer` that gives a named part another value.
fn edit_of_a_part(scorer: &Scorer, answer: &[u8], donor: &[u8], seed: u64) -> Option<Vec<u8>> {
    let values = scorer.values(answer);
    let has_a_part = values.iter().any(Option::is_some);
    let tries = if has_a_part { PART_SEARCH_EDITS.min(PART_SEARCH_BYTES / answer.len().max(1)) } else { 0 };
    let mut edits =
        (0..tries).filter_map(|attempt| small_edit(answer, donor, seed * PART_SEARCH_EDITS as u64 + attempt as u64));
    edits.find(|edited| scorer.values(edited).iter().zip(&values).any(|(new, old)| new.is_some() && new != old))
}

/// For each named part, the share of the samples that have the part.
fn parts_found(scorer: &Scorer, questions: &[&Recording]) -> Vec<f64> {
    let samples = questions.iter().flat_map(|question| &question.samples);
    let values: Vec<Vec<Option<String>>> = samples.map(|sample| scorer.values(sample.as_bytes())).collect();
    let share =
        |part: usize| values.iter().filter(|values| values[part].is_some()).count() as f64 / values.len() as f64;
    (0..values.first().map_or(0, Vec::len)).map(share).collect()
}
