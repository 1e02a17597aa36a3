//! A recorder anchors an honest answer, and then does not serve one of its artifacts (the paper's section 6.3).

use std::fs;

use eyre::Result;
use reprove::{
    challenge::{Defect, Outcome},
    protocol::{ArtifactKind, Policy},
};
use reprove_analysis::results::{Text, WithholdingRow};

use super::{
    answers::{Answers, Schedule},
    lab::{Lab, Position},
    stages,
};

const PAPER_TRIALS: usize = 5;

/// Each trial is run once for each artifact. Its question needs samples too, in case a challenge wrongly goes ahead.
pub(super) fn schedule(answers: &Answers, trials: Option<usize>) -> Result<Schedule> {
    answers.schedule("withholding", stages::NEEDS, trials.or(Some(PAPER_TRIALS)))
}

pub(super) async fn run(lab: &Lab, schedule: &Schedule) -> Result<Vec<WithholdingRow>> {
    let policy = lab.answers.pin(Policy::paper_fixed());
    let cases = ArtifactKind::ALL.into_iter().flat_map(|kind| (0..schedule.trials).map(move |index| (kind, index)));
    let mut committed = Vec::new();
    for (kind, index) in lab.bar("withholding: committing", 4 * schedule.trials).wrap_iter(cases) {
        let workflow = format!("withholding/{kind}/{index}");
        let question = schedule.question(index);
        let mut stage = lab.answers.stage(None, &workflow);
        let answer = stage.take_one(&question.text).await?;
        let id = lab.record(Position::first(&workflow), &policy, question.text.as_bytes(), &answer)?;
        committed.push((kind, index, id, stage));
    }
    lab.sync("withholding").await?;

    let mut rows = Vec::new();
    for (withheld, index, id, stage) in committed {
        // The control: with all four artifacts served, the commitment verifies.
        let served = lab.verify(id).await?;
        let path = lab.artifacts.join(served.commitment.digest(withheld).hex());
        let hidden = path.with_extension("withheld");
        fs::rename(&path, &hidden)?;
        let outcome = lab.challenger.challenge(id, &stage).await;
        fs::rename(&hidden, &path)?;

        let outcome = outcome?;
        let (missing, retention) = match &outcome {
            Outcome::Defective(Defect::Unavailable { missing, retention }) => (&missing[..], retention.name()),
            _ => (&[][..], ""),
        };
        rows.push(WithholdingRow {
            withheld,
            trial: index + 1,
            question_id: Text(schedule.question(index).id.to_string()),
            commitment_id: id.to_string(),
            tx_hash: lab.anchor_of(id)?.tx_hash,
            verdict: outcome.verdict(),
            missing: missing.iter().map(|missing| missing.kind.to_string()).collect::<Vec<_>>().join(" "),
            retention: retention.to_owned(),
        });
    }
    Ok(rows)
}
