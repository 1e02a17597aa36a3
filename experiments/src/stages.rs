//! The three stages in a row, each committed at its boundary, with the time that every step takes.

use std::time::{Duration, Instant};

use eyre::Result;
use reprove::{
    challenge::{Judgement, Ruling},
    executor::{Execution, Executor, Job, Origin},
    protocol::{CommitmentId, Policy, rule::PAPER_K},
};
use reprove_analysis::results::{Decimal, Mode, StageRow, Text};

use super::{
    answers::Needs,
    lab::{Anchor, Lab, Position},
    live::Live,
};
use crate::pipeline::{Question, Retrieval};

pub(super) const NAME: &str = "pipeline";
pub(super) const STAGES: usize = 3;
/// The samples that one run needs: one for the answer, and the rest for its challenge.
pub(super) const NEEDS: Needs = Needs { samples: 1 + PAPER_K as usize, forgeries: None };

/// A stage that is ready to run.
pub(super) struct ReadyStage<'a> {
    pub(super) name: &'static str,
    pub(super) executor: &'a dyn Executor,
    /// What a challenger re-executes the stage with.
    pub(super) re_executor: &'a dyn Executor,
    pub(super) policy: Policy,
}

/// A stage that has run, with the time that each step took. A step that the mode leaves out is `None`.
pub(super) struct StageRun {
    pub(super) name: &'static str,
    pub(super) execution: Execution,
    /// Whether any of the stage's outputs was read from a file. If so, the times do not show how long the stage takes.
    pub(super) is_replayed: bool,
    pub(super) executing: Duration,
    pub(super) committed: Option<(CommitmentId, Duration)>,
    pub(super) anchoring: Option<Duration>,
    pub(super) challenged: Option<(Judgement, Duration)>,
}

impl StageRun {
    /// The position of the next stage, given that this stage stage at `at`.
    pub(super) fn next<'a>(&self, at: Position<'a>) -> Position<'a> {
        self.committed.map_or(at, |(id, _)| at.after(id))
    }
}

impl<'a> ReadyStage<'a> {
    pub(super) fn tool(lab: &'a Lab) -> Self {
        Self { name: "tool", executor: &lab.tool, re_executor: &lab.tool, policy: Policy::exact() }
    }

    pub(super) async fn run(&self, lab: &Lab, at: Position<'_>, input: &[u8], mode: Mode) -> Result<StageRun> {
        let resumed = || lab.answers.live().map(Live::resumed);
        let resumed_before = resumed();
        let (execution, executing) =
            timed(async { Ok(self.executor.execute(Job::new(input, &self.policy.environment)).await?) }).await?;
        let mut committed = None;
        let mut anchoring = None;
        let mut challenged = None;
        if mode != Mode::Unverified {
            let (id, committing) = timed(async { lab.record(at, &self.policy, input, &execution) }).await?;
            committed = Some((id, committing));
            if mode != Mode::Deferred {
                let (_, syncing) = timed(async { Ok(lab.syncer().run(|_| {}).await?) }).await?;
                anchoring = Some(syncing);
            }
            if mode == Mode::Eager {
                challenged = Some(timed(lab.judge(id, self.re_executor)).await?);
            }
        }
        let is_replayed = self.executor.origin() == Origin::Replayed || resumed() != resumed_before;
        Ok(StageRun { name: self.name, execution, is_replayed, executing, committed, anchoring, challenged })
    }
}

pub(super) async fn timed<T>(work: impl Future<Output = Result<T>>) -> Result<(T, Duration)> {
    let started = Instant::now();
    Ok((work.await?, started.elapsed()))
}

/// Runs the pipeline on one question. `workflow` also serves as the `draw` of stage 1's answers.
pub(super) async fn run(lab: &Lab, workflow: &str, question: &Question, mode: Mode) -> Result<Vec<StageRun>> {
    let answering = lab.answers.stage(None, workflow);
    let re_answering = lab.answers.stage(None, workflow).skip_one();
    let policy = lab.answers.pin(Policy::paper_fixed());
    let answer = ReadyStage { name: "answer", executor: &answering, re_executor: &re_answering, policy };
    let at = Position::first(workflow);
    let answer = answer.run(lab, at, question.text.as_bytes(), mode).await?;
    if question.paragraphs.is_empty() {
        lab.note("the retrieval and tool stages did not follow the answer: they need paragraphs from --dataset".into());
        return Ok(vec![answer]);
    }

    let retrieval = ReadyStage {
        name: "retrieval",
        executor: &lab.retrieval,
        re_executor: &lab.retrieval,
        policy: Policy::ranking(),
    };
    let at = answer.next(at);
    let retrieval = retrieval.run(lab, at, &Retrieval::input(question, &answer.execution.output), mode).await?;
    let tool = ReadyStage::tool(lab).run(lab, retrieval.next(at), &retrieval.execution.output, mode).await?;
    Ok(vec![answer, retrieval, tool])
}

/// Runs the pipeline once, honestly, and challenges every stage. A broken set-up thus fails before an experiment spends
/// gas or model calls.
pub(super) async fn check(lab: &Lab) -> Result<Vec<StageRow>> {
    let Ok(schedule) = lab.answers.schedule(NAME, NEEDS, None) else { return Ok(Vec::new()) };
    let question = schedule.question(0);
    let _bar = lab.bar("pipeline: one honest run", 1);
    let mut rows = Vec::new();
    for stage in run(lab, &format!("{NAME}/1"), question, Mode::Eager).await? {
        let Some((judgement, _)) = stage.challenged else { continue };
        let Judgement { claim, origin, ruling: Ruling { samples, decision, .. }, .. } = judgement;
        let Anchor { tx_hash, gas_used } = lab.anchor_of(claim.id)?;
        rows.push(StageRow {
            question_id: Text(question.id.to_string()),
            stage: claim.context.stage,
            name: stage.name.to_owned(),
            origin: origin.to_string(),
            metric: claim.policy.metric.to_string(),
            commitment_id: claim.id.to_string(),
            tx_hash,
            gas_used,
            k: samples.len(),
            median_distance: Decimal(decision.score),
            threshold: Decimal(decision.threshold),
            verdict: decision.verdict(),
        });
    }
    Ok(rows)
}
