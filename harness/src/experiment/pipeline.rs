//! One honest run of the three stages, each committed at its boundary, anchored and challenged.

use eyre::Result;
use harness::{
    executor::{Executor, Job},
    pipeline::{EntropySource, Retrieval, Tool},
    protocol::{Policy, rule::PAPER_K},
};
use reprove_analysis::results::{Decimal, StageRow, Text};

use super::lab::{Anchoring, Lab, Position};

pub(super) async fn run(lab: &Lab) -> Result<Vec<StageRow>> {
    let is_answered = |question: &&_| lab.answers.has(question, None, 1 + PAPER_K as usize);
    let Some(question) = lab.answers.questions.iter().find(is_answered) else { return Ok(Vec::new()) };
    let retrieval = Retrieval { meter: lab.challenger.meter.clone() };
    let tool = Tool { source: EntropySource::System };

    let mut answering = lab.answers.stage(None, "pipeline");
    let (mut at, policy) = (Position::first("pipeline"), lab.answers.pin(Policy::paper_fixed()));
    let answer = answering.take_one(&question.text).await?;
    let mut id = lab.record(at, &policy, question.text.as_bytes(), &answer)?;
    let mut stages: Vec<(_, &dyn Executor, _)> = vec![("answer", &answering, id)];

    if question.paragraphs.is_empty() {
        lab.note(
            "the retrieval and tool stages did not run: without --dataset these questions have no paragraphs".into(),
        );
    } else {
        let mut input = Retrieval::input(question, &answer.output);
        let later: [(_, &dyn Executor, _); 2] =
            [("retrieval", &retrieval, Policy::ranking()), ("tool", &tool, Policy::exact())];
        for (name, executor, policy) in later {
            let execution = executor.execute(Job::new(&input, &policy.environment)).await?;
            at = at.after(id);
            id = lab.record(at, &policy, &input, &execution)?;
            stages.push((name, executor, id));
            input = execution.output;
        }
    }
    lab.sync("pipeline").await?;

    let mut rows = Vec::new();
    for (name, executor, id) in stages {
        let (judgement, Anchoring { tx_hash, gas_used }) = (lab.judge(id, executor).await?, lab.anchoring(id)?);
        rows.push(StageRow {
            question_id: Text(question.id.to_string()),
            stage: judgement.claim.context.stage,
            name: name.to_owned(),
            origin: judgement.origin.to_string(),
            metric: judgement.claim.policy.metric.to_string(),
            commitment_id: id.to_string(),
            tx_hash,
            gas_used,
            k: judgement.samples.len(),
            median_distance: Decimal(judgement.decision.score),
            threshold: Decimal(judgement.decision.threshold),
            verdict: judgement.decision.verdict(),
        });
    }
    Ok(rows)
}
