//! Soundness trials (the paper's section 6.3): a claim is made, anchored and challenged.

use eyre::{Result, ensure};
use futures::{StreamExt, TryStreamExt, stream};
use harness::{
    executor::Execution,
    pipeline::Question,
    protocol::{CommitmentId, Policy, rule::PAPER_K},
};
use reprove_analysis::results::{Condition, Decimal, PaperRule, Text, Trial, TrialRow};
use serde::{Deserialize, Serialize};

use super::{
    answers::{AnswerStage, Answers},
    attack::{Attacker, Claim, Strategy},
    lab::{Anchoring, Lab, Position},
};

/// Trials under way at once. Each has its own draws, so this changes no result.
const AT_ONCE: usize = 4;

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

/// The questions that one condition's trials go round.
pub(super) struct Schedule {
    condition: Condition,
    questions: Vec<Question>,
    pub(super) trials: usize,
    skipped: Option<String>,
}

impl Schedule {
    /// Leaves out questions with too few recorded answers, since none is ever used twice in a trial.
    pub(super) fn new(answers: &Answers, condition: Condition, trials: Option<usize>) -> Result<Self> {
        let Strategy { probes, candidates } = Strategy::of(condition);
        let samples = PAPER_K as usize + if condition == Condition::D1 { 0 } else { probes };
        let has_enough = |question: &&Question| {
            answers.has(question, None, samples)
                && candidates.is_none_or(|(forgery, count)| answers.has(question, Some(forgery), count))
        };
        let questions: Vec<Question> = answers.questions.iter().filter(has_enough).cloned().collect();

        let forgeries =
            candidates.map(|(forgery, count)| format!(" and {count} of kind {forgery}")).unwrap_or_default();
        let needs = format!("{condition} needs {samples} honest samples{forgeries} for each question");
        ensure!(!questions.is_empty(), "{needs}, and no question has that many");
        ensure!(condition != Condition::D1 || questions.len() > 1, "{needs}, and at least two such questions");
        let skipped = answers.questions.len() - questions.len();
        let skipped = (skipped > 0).then(|| format!("{needs}; {skipped} with fewer were left out"));
        Ok(Self { condition, trials: trials.unwrap_or(questions.len()), questions, skipped })
    }

    fn question(&self, index: usize) -> &Question {
        &self.questions[index % self.questions.len()]
    }

    /// The paper commits the fixed threshold throughout. D4 commits the rule that it aims at, which the paper could
    /// only measure. Either way both rules are read off the same re-executions.
    fn policy(&self) -> (&'static str, Policy) {
        match self.condition {
            Condition::D4 => ("paper-relative", Policy::paper_relative()),
            _ => ("paper-fixed", Policy::paper_fixed()),
        }
    }
}

/// A trial between its commitment and its challenge.
struct Committed<'a> {
    index: usize,
    id: CommitmentId,
    claim: Claim,
    stage: AnswerStage<'a>,
}

/// No re-execution is drawn before its commitment is on the chain.
pub(super) async fn run(lab: &Lab, schedule: &Schedule) -> Result<Vec<(Trial, Texts)>> {
    let name = schedule.condition.to_string();
    if let Some(skipped) = &schedule.skipped {
        lab.note(skipped.clone());
    }
    let committing = stream::iter(0..schedule.trials).map(|index| commit(lab, schedule, index)).buffered(AT_ONCE);
    let bar = lab.bar(&format!("{name}: committing"), schedule.trials);
    let committed: Vec<Committed> = bar.wrap_stream(committing).try_collect().await?;
    bar.finish_and_clear();

    lab.sync(&name).await?;

    let challenging = stream::iter(committed).map(|trial| challenge(lab, schedule, trial)).buffered(AT_ONCE);
    lab.bar(&format!("{name}: challenging"), schedule.trials).wrap_stream(challenging).try_collect().await
}

async fn commit<'a>(lab: &'a Lab, schedule: &Schedule, index: usize) -> Result<Committed<'a>> {
    let (condition, question) = (schedule.condition, schedule.question(index));
    let round = index / schedule.questions.len();
    let draw = format!("{condition}/{round}");
    let unrelated = schedule.question(index + 1 + round % (schedule.questions.len() - 1).max(1));

    let policy = lab.answers.pin(schedule.policy().1);
    let mut stage = lab.answers.stage(None, &draw);
    let attacker = Attacker { answers: &lab.answers, meter: &lab.challenger.meter, condition, draw: &draw };
    let claim = attacker.claim(&mut stage, question, unrelated).await?;
    let workflow = format!("{condition}/{}", index + 1);
    let id = lab.record(Position::first(&workflow), &policy, question.text.as_bytes(), &claim.execution)?;
    Ok(Committed { index, id, claim, stage })
}

async fn challenge(lab: &Lab, schedule: &Schedule, committed: Committed<'_>) -> Result<(Trial, Texts)> {
    let Committed { index, id, claim, stage } = committed;
    let (judgement, Anchoring { tx_hash, gas_used }) = (lab.judge(id, &stage).await?, lab.anchoring(id)?);
    let fixed = PaperRule::Fixed.at(PAPER_K).decide(&judgement.distances)?;
    let relative = PaperRule::Relative.at(PAPER_K).decide(&judgement.distances)?;
    let row = TrialRow {
        condition: schedule.condition,
        trial: index + 1,
        question_id: Text(schedule.question(index).id.to_string()),
        commitment_id: id.to_string(),
        tx_hash,
        k: PAPER_K,
        median_distance: Decimal(relative.score),
        relative_threshold: Decimal(relative.threshold),
        fixed_verdict: fixed.verdict(),
        relative_verdict: relative.verdict(),
        committed_policy: Some(schedule.policy().0.to_owned()),
        attacker_distance: claim.estimate.map(|estimate| Decimal(estimate.score)),
        attacker_threshold: claim.estimate.map(|estimate| Decimal(estimate.threshold)),
        gas_used,
        answers: Some(judgement.origin.to_string()),
    };
    let text = |output: &[u8]| String::from_utf8_lossy(output).into_owned();
    let each = |executions: &[Execution]| executions.iter().map(|execution| text(&execution.output)).collect();
    let texts = Texts {
        condition: row.condition,
        trial: row.trial,
        claim: text(&judgement.claim.artifacts.output),
        samples: each(&judgement.samples),
        probes: each(&claim.probes),
        candidates: each(&claim.candidates),
    };
    Ok((Trial { row, distances: judgement.distances }, texts))
}
