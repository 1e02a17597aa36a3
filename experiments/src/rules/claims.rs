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

use super::RulesTrial;
use crate::{
    answers::{AnswerStage, Answers, Needs, Schedule},
    attack::Attacker,
    lab::Lab,
    trials,
};

const PROBES: usize = 5;
/// The most forgeries of each kind that the informed attacker tries.
const CANDIDATES: [(Forgery, usize); 3] = [(Forgery::Fabrication, 4), (Forgery::Edit, 1), (Forgery::Swap, 1)];

/// Schedules the informed attacker or the other model, the two contenders that are not conditions of a soundness trial.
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

/// Makes a trial's claim. For the informed attacker, also returns the decision that the attacker's own probes predict.
pub(super) async fn make(
    lab: &Lab,
    trial: RulesTrial<'_>,
    draw: &str,
    rule: &Rule,
    stage: &mut AnswerStage<'_>,
) -> Result<(Execution, Option<Decision>)> {
    let RulesTrial { contender, schedule, index } = trial;
    let question = schedule.question(index);
    if let Some(condition) = contender.condition() {
        let attacker = Attacker { answers: &lab.answers, meter: &lab.challenger.meter, condition, draw };
        return Ok((attacker.claim(stage, question, trials::unrelated(schedule, index)).await?.execution, None));
    }
    if contender == Contender::OtherModel {
        let answer = lab.answers.of_other_model(question).iter().cycle().nth(schedule.round(index));
        return Ok((Execution::of(answer.ok_or_eyre("the other model has no answer")?.as_str()), None));
    }
    let probes = stage.take(&question.text, PROBES).await?;
    let mut candidates = Vec::new();
    for (forgery, most) in CANDIDATES {
        candidates.extend(lab.answers.stage(Some(forgery), draw).take_up_to(&question.text, most).await?);
    }
    aim(rule, question.text.as_bytes(), &probes, candidates).map(|(claim, estimate)| (claim, Some(estimate)))
}

/// Scores each candidate with the probes as its re-executions, and picks the candidate that scores lowest.
fn aim(rule: &Rule, input: &[u8], probes: &[Execution], candidates: Vec<Execution>) -> Result<(Execution, Decision)> {
    let probes: Vec<&[u8]> = probes.iter().map(|probe| &*probe.output).collect();
    let scored = candidates.into_iter().filter_map(|candidate| {
        let score = lowest_scores_with(&Scorer::VERSION_2, input, &candidate.output, &probes).pop()?;
        Some((score, candidate))
    });
    let (score, best) = scored.min_by_key(|(score, _)| *score).ok_or_eyre("no candidate to pick")?;
    let threshold = Inquiry::new(rule, input, &best.output, probes.len())?.decision().threshold;
    Ok((best, Decision { score, threshold }))
}
