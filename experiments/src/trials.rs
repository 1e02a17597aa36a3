//! Soundness trials (the paper's section 6.3): a claim is made, anchored and challenged.

use eyre::{Result, ensure};
use futures::{StreamExt, TryStreamExt, stream};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use reprove::{
    executor::Execution,
    protocol::{CommitmentId, Policy, rule::PAPER_K},
};
use reprove_analysis::results::{Condition, Decimal, PaperRule, Text, Trial, TrialRow};
use serde::{Deserialize, Serialize};

use super::{
    answers::{AnswerStage, Answers, Needs, Schedule},
    attack::{Attacker, Claim, Strategy},
    lab::{Anchor, Lab, Position},
};
use crate::pipeline::Question;

/// A line of `texts.jsonl`. Model text stays out of CSV, where a spreadsheet would run it.
#[derive(Serialize, Deserialize)]
pub(super) struct Texts {
    pub(super) condition: Condition,
    trial: usize,
    claim: String,
    samples: Vec<String>,
    probes: Vec<String>,
    candidates: Vec<String>,
}

pub(super) fn schedule(answers: &Answers, condition: Condition, trials: Option<usize>) -> Result<Schedule> {
    let Strategy { probes, candidates } = Strategy::of(condition);
    let samples = PAPER_K as usize + if condition == Condition::D1 { 0 } else { probes };
    let schedule = answers.schedule(&condition.to_string(), Needs { samples, forgeries: candidates }, trials)?;
    ensure!(condition != Condition::D1 || schedule.questions.len() > 1, "d1 needs at least two questions");
    Ok(schedule)
}

/// The name and the policy that a condition's recorder commits.
///
/// The paper commits the fixed threshold throughout. Here D4 commits the per-execution rule that it aims at, which the
/// paper could only measure. Either way, both rules are applied to the same re-executions.
fn committed_policy(condition: Condition) -> (&'static str, Policy) {
    match condition {
        Condition::D4 => ("paper-relative", Policy::paper_relative()),
        _ => ("paper-fixed", Policy::paper_fixed()),
    }
}

/// A trial between its commitment and its challenge.
struct CommittedTrial<'a> {
    index: usize,
    id: CommitmentId,
    claim: Claim,
    stage: AnswerStage<'a>,
}

/// Commits every trial, anchors them all, and then challenges each. So no re-execution is drawn before its commitment
/// is on the chain.
pub(super) async fn run(lab: &Lab, condition: Condition, schedule: &Schedule) -> Result<Vec<(Trial, Texts)>> {
    let name = condition.to_string();
    let committing = stream::iter(0..schedule.trials)
        .map(|index| commit(lab, condition, schedule, index))
        .buffered(lab.concurrency());
    let bar = lab.bar(&format!("{name}: committing"), schedule.trials);
    let committed: Vec<CommittedTrial> = bar.wrap_stream(committing).try_collect().await?;
    bar.finish_and_clear();

    lab.sync(&name).await?;

    let challenging =
        stream::iter(committed).map(|trial| challenge(lab, condition, schedule, trial)).buffered(lab.concurrency());
    lab.bar(&format!("{name}: challenging"), schedule.trials).wrap_stream(challenging).try_collect().await
}

/// A question other than that of trial `index`, drawn at random because neighbours in a file often share a topic.
pub(super) fn unrelated(schedule: &Schedule, index: usize) -> &Question {
    let others = schedule.questions.len().max(2) as u64 - 1;
    schedule.question(index + 1 + ChaCha8Rng::seed_from_u64(index as u64).random_range(0..others) as usize)
}

async fn commit<'a>(
    lab: &'a Lab,
    condition: Condition,
    schedule: &Schedule,
    index: usize,
) -> Result<CommittedTrial<'a>> {
    let question = schedule.question(index);
    let round = schedule.round(index);
    let draw = format!("{condition}/{round}");
    let unrelated = unrelated(schedule, index);

    let policy = lab.answers.pin(committed_policy(condition).1);
    let mut stage = lab.answers.stage(None, &draw);
    let attacker = Attacker { answers: &lab.answers, meter: &lab.challenger.meter, condition, draw: &draw };
    let claim = attacker.claim(&mut stage, question, unrelated).await?;
    let workflow = format!("{condition}/{}", index + 1);
    let id = lab.record(Position::first(&workflow), &policy, question.text.as_bytes(), &claim.execution)?;
    Ok(CommittedTrial { index, id, claim, stage })
}

async fn challenge(
    lab: &Lab,
    condition: Condition,
    schedule: &Schedule,
    committed: CommittedTrial<'_>,
) -> Result<(Trial, Texts)> {
    let CommittedTrial { index, id, claim, stage } = committed;
    let judgement = lab.judge(id, &stage).await?;
    let Anchor { tx_hash, gas_used } = lab.anchor_of(id)?;
    let fixed = PaperRule::Fixed.at(PAPER_K).decide(&judgement.ruling.distances)?;
    let relative = PaperRule::Relative.at(PAPER_K).decide(&judgement.ruling.distances)?;
    let row = TrialRow {
        condition,
        trial: index + 1,
        question_id: Text(schedule.question(index).id.to_string()),
        commitment_id: id.to_string(),
        tx_hash,
        k: PAPER_K,
        median_distance: Decimal(relative.score),
        relative_threshold: Decimal(relative.threshold),
        fixed_verdict: fixed.verdict(),
        relative_verdict: relative.verdict(),
        committed_policy: Some(committed_policy(condition).0.to_owned()),
        attacker_distance: claim.estimate.map(|estimate| Decimal(estimate.score)),
        attacker_threshold: claim.estimate.map(|estimate| Decimal(estimate.threshold)),
        gas_used,
        answers: Some(judgement.origin.to_string()),
    };
    let text = |output: &[u8]| String::from_utf8_lossy(output).into_owned();
    let texts_of = |executions: &[Execution]| executions.iter().map(|execution| text(&execution.output)).collect();
    let texts = Texts {
        condition: row.condition,
        trial: row.trial,
        claim: text(&judgement.claim.artifacts.output),
        samples: texts_of(&judgement.ruling.samples),
        probes: texts_of(&claim.probes),
        candidates: texts_of(&claim.candidates),
    };
    Ok((Trial { row, distances: judgement.ruling.distances }, texts))
}
