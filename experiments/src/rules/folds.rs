//! Calibration by cross-validation, so that every question is judged under a threshold that it had no part in.

use std::collections::HashMap;

use eyre::{OptionExt, Result};
use futures::{StreamExt, TryStreamExt, stream};
use reprove::protocol::{
    Metric, Millionths, Policy,
    facts::Scorer,
    rule::calibration::{DEFAULT_CAP, HonestScores, check_support, fit},
};

use crate::lab::Lab;
use crate::pipeline::Question;

/// The most folds. With no more questions than this, each question is a fold of its own.
const MOST_FOLDS: usize = 200;
/// The values of α to try, in order. The rule is calibrated for the first that there are enough questions for.
const ALPHAS: [Millionths; 4] = [Millionths(20_000), Millionths(50_000), Millionths(100_000), Millionths(250_000)];

pub(super) struct Folds {
    /// For each fold, the policy that was fitted on all the other folds. There is at least one.
    policies: Vec<Policy>,
    /// Each question's fold, by the question's text.
    fold_of: HashMap<String, usize>,
}

impl Folds {
    /// The fewest questions that support the highest α when one question is left out.
    pub(super) const FEWEST: usize = 4;

    pub(super) async fn fit(lab: &Lab, questions: &[Question]) -> Result<Self> {
        let measuring = stream::iter(questions).map(|question| measure(lab, question)).buffered(lab.concurrency());
        let bar = lab.bar("rules: calibrating", questions.len());
        let scores: Vec<HonestScores> = bar.wrap_stream(measuring).try_collect().await?;
        bar.finish_and_clear();

        let folds = questions.len().min(MOST_FOLDS);
        let fewest = questions.len() - questions.len().div_ceil(folds);
        let alpha = ALPHAS.into_iter().find(|alpha| check_support(*alpha, fewest).is_ok());
        let alpha = alpha.ok_or_eyre("too few questions to calibrate on")?;
        let policy_without = |fold: usize| {
            let rest = scores.iter().enumerate().filter(|(position, _)| position % folds != fold);
            let rule = fit(&rest.map(|(_, scores)| scores).collect::<Vec<_>>(), alpha)?;
            Ok(lab.answers.pin(Policy::new(Metric::FACTS_2, rule)))
        };
        let fold_of =
            questions.iter().enumerate().map(|(position, question)| (question.text.clone(), position % folds));
        Ok(Self { policies: (0..folds).map(policy_without).collect::<Result<_>>()?, fold_of: fold_of.collect() })
    }

    /// A policy that was fitted without `question`. A question that is in no fold gets the first fold's policy.
    pub(super) fn policy_for(&self, question: &Question) -> &Policy {
        &self.policies[self.fold_of.get(&question.text).copied().unwrap_or(0)]
    }
}

async fn measure(lab: &Lab, question: &Question) -> Result<HonestScores> {
    let samples = lab.answers.stage(None, "rules/calibration").take_up_to(&question.text, DEFAULT_CAP + 1).await?;
    let input = question.text.clone();
    let measure = move || {
        let outputs: Vec<&[u8]> = samples.iter().map(|sample| &*sample.output).collect();
        HonestScores::measure_with(&Scorer::VERSION_2, input.as_bytes(), &outputs, DEFAULT_CAP)
    };
    tokio::task::spawn_blocking(measure).await?.ok_or_eyre("a question has too few samples to calibrate on")
}
