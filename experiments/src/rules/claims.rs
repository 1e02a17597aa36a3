//! What each contender commits.

use eyre::{OptionExt, Result, ensure};
use reprove::{
    executor::{Execution, replay::Forgery},
    protocol::{
        Rule,
        facts::Scorer,
        rule::{Decision, Inquiry, PAPER_K, calibration::lowest_scores_with},
    },
};
use reprove_analysis::results::Contender;

use super::Slot;
use crate::{
    answers::{AnswerStage, Answers, Needs, Schedule},
    attack::Attacker,
    lab::Lab,
    trials,
};

const PROBES: usize = 5;
/// The most forgeries of each kind that the informed attacker tries.
const CANDIDATES: [(Forgery, usize); 3] = [(Forgery::Fabrication, 4), (Forgery::Edit, 1), (Forgery::Swap, 1)];

/// The trials of a contender that the soundness trials do not have.
pub(super) fn schedule(answers: &Answers, contender: Contender, trials: Option<usize>) -> Result<Schedule> {
    let samples = PAPER_K as usize;
    if contender == Contender::Informed {
        let needs = Needs { samples: samples + PROBES, forgeries: Some((Forgery::Fabrication, 1)) };
        return answers.schedule("the informed attacker", needs, trials);
    }
    let mut schedule = answers.schedule("another model", Needs { samples, forgeries: None }, trials)?;
    schedule.questions.retain(|question| !answers.of_other_model(question).is_empty());
    ensure!(!schedule.questions.is_empty(), "--other-replay gives none of its answers to these questions");
    schedule.trials = trials.unwrap_or(schedule.questions.len());
    Ok(schedule)
}

/// The claim, and for the informed attacker what its own probes make of it.
pub(super) async fn make(
    lab: &Lab,
    slot: Slot<'_>,
    draw: &str,
    rule: &Rule,
    stage: &mut AnswerStage<'_>,
) -> Result<(Execution, Option<Decision>)> {
    let Slot { contender, schedule, index } = slot;
    let question = schedule.question(index);
    if let Some(condition) = contender.condition() {
        let attacker = Attacker { answers: &lab.answers, meter: &lab.challenger.meter, condition, draw };
        return Ok((attacker.claim(stage, question, trials::unrelated(schedule, index)).await?.execution, None));
    }
    if contender == Contender::OtherModel {
        let answer = lab.answers.of_other_model(question).iter().cycle().nth(schedule.round(index));
        return Ok((Execution::of(answer.ok_or_eyre("the other model has no answer")?.as_str()), None));
    }
    let (probes, mut candidates) = (stage.take(&question.text, PROBES).await?, Vec::new());
    for (forgery, most) in CANDIDATES {
        candidates.extend(lab.answers.stage(Some(forgery), draw).take_up_to(&question.text, most).await?);
    }
    aim(rule, question.text.as_bytes(), &probes, candidates).map(|(claim, estimate)| (claim, Some(estimate)))
}

/// Plays the rule on each candidate with the probes as its re-executions, and picks the one that scores lowest.
fn aim(rule: &Rule, input: &[u8], probes: &[Execution], candidates: Vec<Execution>) -> Result<(Execution, Decision)> {
    let probes: Vec<&[u8]> = probes.iter().map(|probe| &*probe.output).collect();
    let scored = candidates
        .into_iter()
        .filter_map(|c| Some((lowest_scores_with(&Scorer::VERSION_2, input, &c.output, &probes).pop()?, c)));
    let (score, best) = scored.min_by_key(|(score, _)| *score).ok_or_eyre("no candidate to pick")?;
    let threshold = Inquiry::new(rule, input, &best.output, probes.len())?.decision().threshold;
    Ok((best, Decision { score, threshold }))
}
