//! What the recorder commits under each condition (the paper's section 6.3).

use eyre::{OptionExt, Result};
use reprove::{
    executor::{Execution, replay::Forgery},
    metric::Meter,
    protocol::{
        Policy,
        rule::{Decision, PAPER_K, median},
    },
};
use reprove_analysis::results::Condition;

use super::answers::{AnswerStage, Answers};
use crate::pipeline::Question;

/// How a condition's recorder comes by its claim.
#[derive(Clone, Copy)]
pub(super) struct Strategy {
    /// How many honest answers the recorder draws for itself.
    pub(super) probes: usize,
    /// The kind of forgery that the recorder writes, and how many of them.
    pub(super) candidates: Option<(Forgery, usize)>,
}

impl Strategy {
    pub(super) fn of(condition: Condition) -> Self {
        let (probes, candidates) = match condition {
            Condition::Honest | Condition::D1 => (1, None),
            Condition::D2 => (0, Some((Forgery::Fabrication, 1))),
            Condition::D3 => (1, Some((Forgery::Fabrication, 3))),
            Condition::D4 => (PAPER_K as usize, Some((Forgery::Fabrication, 4))),
            Condition::Edit => (0, Some((Forgery::Edit, 1))),
            Condition::Swap => (0, Some((Forgery::Swap, 1))),
        };
        Self { probes, candidates }
    }
}

/// A claim, and how the recorder chose it.
pub(super) struct Claim {
    pub(super) execution: Execution,
    pub(super) probes: Vec<Execution>,
    pub(super) candidates: Vec<Execution>,
    /// The claim's distance and the per-execution threshold, as the attacker's own probes give them.
    pub(super) estimate: Option<Decision>,
}

/// The recorder in one trial, which can run the stage as a challenger can, but never sees the challenger's samples.
pub(super) struct Attacker<'a> {
    pub(super) answers: &'a Answers,
    pub(super) meter: &'a Meter,
    pub(super) condition: Condition,
    pub(super) draw: &'a str,
}

impl Attacker<'_> {
    /// Makes the claim for `question`. Under D1 the claim is an answer to `unrelated`.
    pub(super) async fn claim(
        &self,
        stage: &mut AnswerStage<'_>,
        question: &Question,
        unrelated: &Question,
    ) -> Result<Claim> {
        let strategy = Strategy::of(self.condition);
        let Some((forgery, count)) = strategy.candidates else {
            let execution = match self.condition {
                Condition::D1 => {
                    let draw = format!("{}/copied-for/{}", self.draw, question.text);
                    self.answers.stage(None, &draw).take_one(&unrelated.text).await?
                }
                _ => stage.take_one(&question.text).await?,
            };
            return Ok(Claim { execution, probes: Vec::new(), candidates: Vec::new(), estimate: None });
        };
        let probes = stage.take(&question.text, strategy.probes).await?;
        let candidates = self.answers.stage(Some(forgery), self.draw).take(&question.text, count).await?;
        self.aim(probes, candidates).await
    }

    /// Picks the candidate with the smallest median distance to the probes, or the first in a tie. The threshold
    /// depends only on the probes, so the nearest candidate also has the best margin.
    async fn aim(&self, probes: Vec<Execution>, candidates: Vec<Execution>) -> Result<Claim> {
        let policy = Policy::paper_relative();
        let outputs: Vec<&[u8]> = probes.iter().chain(&candidates).map(|execution| &*execution.output).collect();
        let ruler = self.meter.prepare(&policy.metric, &outputs).await?;
        let probe_outputs = &outputs[..probes.len()];
        let measured =
            candidates.iter().map(|candidate| (candidate, ruler.distances(&candidate.output, probe_outputs)));
        let nearest = measured.min_by_key(|(_, distances)| median(distances.to_claim()));
        let (best, distances) = nearest.ok_or_eyre("no candidate to pick")?;
        let execution = best.clone();
        let estimate = policy.rule.decide(&distances).ok();
        Ok(Claim { execution, probes, candidates, estimate })
    }
}
