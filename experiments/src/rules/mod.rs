//! The calibrated rule beside the paper's two, on identical samples.

mod claims;
mod folds;

use eyre::{OptionExt, Result, ensure};
use futures::{StreamExt, TryStreamExt, stream};
use reprove::{
    executor::InHand,
    protocol::{
        CommitmentId, Millionths, Policy, Rule,
        facts::Scorer,
        rule::{Decision, PAPER_K, calibration::lowest_scores_with},
    },
};
use reprove_analysis::results::{Contender, Decimal, PaperRule, RulesRow, Text};

use self::folds::Folds;
use super::{
    answers::{AnswerStage, Answers, Needs, Schedule},
    lab::{Lab, Position},
    trials,
};

/// The honest trials for each question. One each is too few to measure a rate of 2%.
const HONEST_ROUNDS: usize = 5;

/// The `rules` experiment: each contender's schedule, or the reason why there are too few answers for that contender.
pub(super) struct RuleComparison {
    honest: Schedule,
    others: Vec<(Contender, Result<Schedule>)>,
}

impl RuleComparison {
    pub(super) fn schedule(answers: &Answers, trials: Option<usize>) -> Result<Self> {
        let mut honest = answers.schedule("rules", Needs { samples: 1 + PAPER_K as usize, forgeries: None }, trials)?;
        let questions = honest.questions.len().min(honest.trials);
        ensure!(
            questions >= Folds::FEWEST,
            "rules needs {} questions to calibrate on, and has {questions}",
            Folds::FEWEST
        );
        honest.questions.truncate(questions);
        honest.trials *= HONEST_ROUNDS;

        let schedule_of = |contender: Contender| match contender.condition() {
            Some(condition) => trials::schedule(answers, condition, trials),
            None => claims::schedule(answers, contender, trials),
        };
        let others = Contender::ALL.into_iter().filter(|contender| *contender != Contender::Honest);
        Ok(Self { honest, others: others.map(|contender| (contender, schedule_of(contender))).collect() })
    }

    fn supported(&self) -> impl Iterator<Item = (Contender, &Schedule)> {
        let others = self.others.iter().filter_map(|(contender, schedule)| Some((*contender, schedule.as_ref().ok()?)));
        [(Contender::Honest, &self.honest)].into_iter().chain(others)
    }

    pub(super) fn anchors(&self) -> usize {
        self.supported().map(|(_, schedule)| schedule.trials).sum()
    }

    /// Commits every trial, anchors them all, and then challenges each. So no re-execution is drawn before its
    /// commitment is on the chain.
    pub(super) async fn run(&self, lab: &Lab) -> Result<Vec<RulesRow>> {
        for (contender, schedule) in &self.others {
            if let Err(reason) = schedule {
                lab.note(format!("{} left out: {reason}", contender.label()));
            }
        }
        for (_, schedule) in self.supported() {
            if let Some(note) = &schedule.left_out {
                lab.note(note.clone());
            }
        }
        let folds = Folds::fit(lab, &self.honest.questions).await?;

        let trials = self.supported().flat_map(|(contender, schedule)| {
            (0..schedule.trials).map(move |index| RulesTrial { contender, schedule, index })
        });
        let committing = stream::iter(trials).map(|trial| commit(lab, &folds, trial)).buffered(lab.concurrency());
        let bar = lab.bar("rules: committing", self.anchors());
        let committed: Vec<CommittedRulesTrial> = bar.wrap_stream(committing).try_collect().await?;
        bar.finish_and_clear();

        lab.sync("rules").await?;

        let challenging = stream::iter(committed).map(|trial| challenge(lab, trial)).buffered(lab.concurrency());
        lab.bar("rules: challenging", self.anchors()).wrap_stream(challenging).try_collect().await
    }
}

/// One of a contender's trials.
#[derive(Clone, Copy)]
struct RulesTrial<'a> {
    contender: Contender,
    schedule: &'a Schedule,
    index: usize,
}

/// A trial between its commitment and its challenge.
struct CommittedRulesTrial<'a> {
    trial: RulesTrial<'a>,
    id: CommitmentId,
    rule: &'a Rule,
    /// The decision that the informed attacker's own probes predicted.
    estimate: Option<Decision>,
    stage: AnswerStage<'a>,
}

async fn commit<'a>(lab: &'a Lab, folds: &'a Folds, trial: RulesTrial<'a>) -> Result<CommittedRulesTrial<'a>> {
    let RulesTrial { contender, schedule, index } = trial;
    let question = schedule.question(index);
    let draw = format!("rules/{contender:?}/{}", schedule.round(index));
    let policy = folds.policy_for(question);
    let mut stage = lab.answers.stage(None, &draw);
    let (claim, estimate) = claims::make(lab, trial, &draw, &policy.rule, &mut stage).await?;
    let workflow = format!("rules/{contender:?}/{}", index + 1);
    let id = lab.record(Position::first(&workflow), policy, question.text.as_bytes(), &claim)?;
    Ok(CommittedRulesTrial { trial, id, rule: &policy.rule, estimate, stage })
}

/// Draws all the re-executions that the calibrated rule could ask for, so that its threshold can be swept afterwards.
async fn challenge(lab: &Lab, committed: CommittedRulesTrial<'_>) -> Result<RulesRow> {
    let CommittedRulesTrial { trial, id, rule, estimate, mut stage } = committed;
    let question = trial.schedule.question(trial.index);
    let in_hand = InHand { samples: stage.take_up_to(&question.text, rule.k()).await?, origin: lab.answers.origin() };
    let judgement = lab.judge(id, &in_hand).await?;

    let claim = &judgement.claim.artifacts.output;
    let ruling = &judgement.ruling;
    let outputs: Vec<&[u8]> = in_hand.samples.iter().map(|sample| &*sample.output).collect();
    let lowest = lowest_scores_with(&Scorer::VERSION_2, question.text.as_bytes(), claim, &outputs)
        .pop()
        .ok_or_eyre("too few samples")?;
    let first = outputs.get(..PAPER_K as usize).ok_or_eyre("too few samples")?;
    let distances = lab.challenger.meter.distances(&Policy::paper_relative().metric, claim, first).await?;
    let relative = PaperRule::Relative.at(PAPER_K).decide(&distances)?;
    Ok(RulesRow {
        contender: trial.contender,
        trial: trial.index + 1,
        question_id: Text(question.id.to_string()),
        commitment_id: id.to_string(),
        tx_hash: lab.anchor_of(id)?.tx_hash,
        answers: judgement.origin.to_string(),
        alpha: Decimal(rule.alpha().unwrap_or_default()),
        samples: outputs.len(),
        samples_used: ruling.samples.len(),
        score: Decimal(ruling.decision.score),
        threshold: Decimal(ruling.decision.threshold),
        verdict: ruling.verdict(),
        lowest_score: Decimal(lowest),
        e_value: Decimal(ruling.e_value),
        median_distance: Decimal(relative.score),
        pairwise_mean: Decimal(Rule::relative(PAPER_K, Millionths::ZERO).decide(&distances)?.threshold),
        relative_threshold: Decimal(relative.threshold),
        attacker_score: estimate.map(|estimate| Decimal(estimate.score)),
        attacker_threshold: estimate.map(|estimate| Decimal(estimate.threshold)),
    })
}
