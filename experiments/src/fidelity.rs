//! Distances within and across questions, in two disjoint halves (the paper's section 6.2).

use eyre::{Result, ensure};
use futures::{StreamExt, TryStreamExt, stream};
use reprove::protocol::{CommitmentId, Policy, rule::Distances};
use reprove_analysis::results::{Decimal, FidelityRow, Half, Pair, Text};

use super::{
    answers::{Answers, Needs, Schedule},
    lab::{Lab, Position},
};
use crate::pipeline::Question;

/// How many answers are committed for each question.
pub(super) const ANSWERS: usize = 3;
const PAPER_QUESTIONS: usize = 30;

/// Each trial of this experiment is one question, and no question is used twice.
pub(super) fn schedule(answers: &Answers, questions: Option<usize>) -> Result<Schedule> {
    let schedule = answers.schedule("fidelity", Needs { samples: ANSWERS, forgeries: None }, None)?;
    let trials = questions.unwrap_or(PAPER_QUESTIONS).min(schedule.questions.len());
    ensure!(trials >= 4, "fidelity needs at least 4 questions, 2 for each half, and has {trials}");
    Ok(Schedule { trials, ..schedule })
}

pub(super) async fn run(lab: &Lab, schedule: &Schedule) -> Result<Vec<FidelityRow>> {
    let questions = &schedule.questions[..schedule.trials];
    let committing = stream::iter(questions.iter().enumerate()).map(|(index, question)| commit(lab, index, question));
    let bar = lab.bar("fidelity: committing", questions.len());
    let ids: Vec<Vec<CommitmentId>> = bar.wrap_stream(committing.buffered(lab.concurrency())).try_collect().await?;
    bar.finish_and_clear();
    lab.sync("fidelity").await?;

    // Distances are measured on the outputs as a challenger fetches them.
    let mut answers = Vec::new();
    for id in ids.concat() {
        answers.push(lab.verify(id).await?.artifacts.output);
    }
    let metric = Policy::paper_fixed().metric;
    let outputs = answers.iter().map(Vec::as_slice).collect::<Vec<_>>();
    let ruler = lab.challenger.meter.prepare(&metric, &outputs).await?;
    let row = |half, (question_a, answer_a): (usize, usize), (question_b, answer_b): (usize, usize)| FidelityRow {
        half,
        pair: if question_a == question_b { Pair::Within } else { Pair::Cross },
        question_a: Text(questions[question_a].id.to_string()),
        question_b: Text(questions[question_b].id.to_string()),
        commitment_a: ids[question_a][answer_a].to_string(),
        commitment_b: ids[question_b][answer_b].to_string(),
        distance: Decimal(
            ruler.distance(outputs[question_a * ANSWERS + answer_a], outputs[question_b * ANSWERS + answer_b]),
        ),
    };

    let middle = questions.len() / 2;
    let mut rows = Vec::new();
    for (half, range) in [(Half::Calibration, 0..middle), (Half::HeldOut, middle..questions.len())] {
        for question in range.clone() {
            rows.extend(Distances::pairs(ANSWERS).map(|(a, b)| row(half, (question, a), (question, b))));
        }
        rows.extend(Distances::pairs(range.len()).map(|(a, b)| row(half, (range.start + a, 0), (range.start + b, 0))));
    }
    Ok(rows)
}

async fn commit(lab: &Lab, index: usize, question: &Question) -> Result<Vec<CommitmentId>> {
    let policy = lab.answers.pin(Policy::paper_fixed());
    let answers = lab.answers.stage(None, "fidelity/0").take(&question.text, ANSWERS).await?;
    let record = |(run, answer)| {
        lab.record(Position::first(&format!("fidelity/{index}/{run}")), &policy, question.text.as_bytes(), answer)
    };
    answers.iter().enumerate().map(record).collect()
}
