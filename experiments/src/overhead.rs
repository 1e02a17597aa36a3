//! What the protocol adds to each stage, and to chains of stages (the paper's section 6.1).

use std::time::Duration;

use eyre::Result;
use reprove_analysis::results::{Mode, OverheadRow, Series};

use super::{
    answers::{Answers, Schedule},
    lab::{Lab, Position},
    stages::{self, ReadyStage, StageRun, timed},
};

const PAPER_REPEATS: usize = 15;
const CHAIN_LENGTHS: [usize; 3] = [3, 10, 30];
const CHAIN_MODES: [Mode; 3] = [Mode::Unverified, Mode::Synchronous, Mode::Deferred];
const MOST_CHAIN_REPEATS: usize = 3;
/// The input of every tool stage in a chain of stages.
const RANKING: &[u8] = br#"[{"id":0,"score":0.9},{"id":1,"score":0.5},{"id":2,"score":0.1}]"#;

pub(super) fn schedule(answers: &Answers, repeats: Option<usize>) -> Result<Schedule> {
    answers.schedule("overhead", stages::NEEDS, repeats.or(Some(PAPER_REPEATS)))
}

pub(super) fn anchors(schedule: &Schedule) -> usize {
    let chains =
        schedule.trials.min(MOST_CHAIN_REPEATS) * CHAIN_LENGTHS.iter().sum::<usize>() * (CHAIN_MODES.len() - 1);
    schedule.trials * stages::STAGES * (Mode::ALL.len() - 1) + chains
}

/// Times one stage at a time, with the modes taking turns, so that neither load nor drift favours a mode.
pub(super) async fn run(lab: &Lab, schedule: &Schedule) -> Result<Vec<OverheadRow>> {
    let mut rows = Vec::new();
    for repeat in lab.bar("overhead: stages", schedule.trials).wrap_iter(1..=schedule.trials) {
        for mode in Mode::ALL {
            let workflow = format!("overhead/{mode:?}/{repeat}");
            let stages = stages::run(lab, &workflow, schedule.question(repeat - 1), mode).await?;
            lab.syncer().run(|_| {}).await?;
            for stage in stages.chunks(1) {
                rows.push(row(lab, Series::Stage, mode, repeat, stage)?);
            }
        }
    }

    let repeats = schedule.trials.min(MOST_CHAIN_REPEATS);
    let chains = (1..=repeats).flat_map(|repeat| CHAIN_LENGTHS.map(|length| (repeat, length)));
    for (repeat, length) in lab.bar("overhead: chains", repeats * CHAIN_LENGTHS.len()).wrap_iter(chains) {
        for mode in CHAIN_MODES {
            rows.push(chain(lab, mode, repeat, length).await?);
        }
    }
    Ok(rows)
}

async fn chain(lab: &Lab, mode: Mode, repeat: usize, length: usize) -> Result<OverheadRow> {
    let workflow = format!("overhead/chain-{length}/{mode:?}/{repeat}");
    let mut at = Position::first(&workflow);
    let mut stages = Vec::new();
    for _ in 0..length {
        let stage = ReadyStage::tool(lab).run(lab, at, RANKING, mode).await?;
        at = stage.next(at);
        stages.push(stage);
    }
    let (_, later) = timed(async { Ok(lab.syncer().run(|_| {}).await?) }).await?;
    let later_us = (mode == Mode::Deferred).then(|| microseconds(later));
    Ok(OverheadRow { later_us, ..row(lab, Series::Chain, mode, repeat, &stages)? })
}

/// A row with the total times and gas of `stages`, whose commitments must be anchored already.
fn row(lab: &Lab, series: Series, mode: Mode, repeat: usize, stages: &[StageRun]) -> Result<OverheadRow> {
    let total = |part: fn(&StageRun) -> Option<Duration>| stages.iter().map(part).sum::<Option<_>>().map(microseconds);
    let is_replayed = stages.iter().any(|stage| stage.is_replayed);
    let gas_of_each = stages.iter().filter_map(|stage| stage.committed).map(|(id, _)| Ok(lab.anchor_of(id)?.gas_used));
    Ok(OverheadRow {
        series,
        stage: stages.first().map_or("", |stage| stage.name).to_owned(),
        length: stages.len(),
        mode,
        repeat,
        origin: if is_replayed { "replayed" } else { "live" }.to_owned(),
        execute_us: total(|stage| Some(stage.executing)).filter(|_| !is_replayed),
        commit_us: total(|stage| Some(stage.committed?.1)),
        anchor_us: total(|stage| stage.anchoring),
        challenge_us: total(|stage| Some(stage.challenged.as_ref()?.1)),
        later_us: None,
        gas_used: gas_of_each.sum::<Result<Option<u64>>>()?.filter(|_| mode != Mode::Unverified),
    })
}

pub(super) fn microseconds(duration: Duration) -> u64 {
    duration.as_micros() as u64
}
