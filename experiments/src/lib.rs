//! The paper's experiments. Each is a client of the library: it records, syncs and challenges as any user would.

mod answers;
mod attack;
mod call_log;
mod chain;
mod cheats;
mod contacts;
mod fidelity;
mod folder;
mod gas;
mod lab;
mod link;
mod live;
mod overhead;
mod partition;
pub mod pipeline;
mod plan;
mod processes;
mod result;
mod rules;
mod stages;
mod timetable;
mod trials;
mod troupe;
mod withholding;

use eyre::Result;
use indicatif::ProgressBar;
use reprove_analysis::results::{Condition, Results};

use self::{
    answers::{Answers, Schedule},
    chain::Chain,
    folder::Folder,
    lab::Lab,
    rules::Contest,
};
pub use self::{
    contacts::Contacts,
    plan::{AnswerSource, Name, Network, Plan, Venue},
    result::ExperimentResult,
};

/// Makes a progress bar from a label and a length.
pub type Bars = Box<dyn Fn(&str, usize) -> ProgressBar + Send + Sync>;

/// Runs one honest pass of the pipeline and then each experiment, and returns all that the folder then holds.
///
/// Whatever can be refused is refused before the first transaction or model call.
pub async fn run(plan: Plan, bars: Bars) -> Result<Results> {
    let answers = Answers::open(&plan)?;
    let mut scheduled = Vec::new();
    for name in plan.experiments() {
        match Work::schedule(name, &answers, &plan) {
            Err(error) if plan.names.contains(&name) => return Err(error),
            work => scheduled.push((name, work)),
        }
    }
    let chain = Chain::open(&plan.venue).await?;
    let mut folder = Folder::open(&plan, &answers, &chain)?;
    let anchors =
        scheduled.iter().flat_map(|(_, work)| work).map(Work::anchors).fold(stages::STAGES, usize::saturating_add);
    chain.check_cost(anchors).await?;
    let lab = Lab::open(plan, answers, chain, bars).await?;

    folder.results.stages = stages::check(&lab).await?;
    for (name, work) in &scheduled {
        folder.clear(*name);
        match work {
            Ok(work) => work.run(&lab, &mut folder).await?,
            Err(cannot) => lab.note(format!("not run: {cannot}")),
        }
        folder.save(*name, lab.take_remarks())?;
    }
    let finished = scheduled.iter().map(|(name, _)| name.to_string()).chain([stages::NAME.to_owned()]);
    lab.answers.finish(finished.collect())?;
    Ok(folder.results)
}

/// An experiment that the answers in hand can support.
enum Work {
    Overhead(Schedule),
    Fidelity(Schedule),
    Trials(Condition, Schedule),
    Withholding(Schedule),
    Partition(Contacts),
    Rules(Contest),
    Gas,
}

impl Work {
    fn schedule(name: Name, answers: &Answers, plan: &Plan) -> Result<Self> {
        let trials = plan.trials;
        Ok(match (name, name.condition()) {
            (_, Some(condition)) => Self::Trials(condition, trials::schedule(answers, condition, trials)?),
            (Name::Overhead, _) => Self::Overhead(overhead::schedule(answers, trials)?),
            (Name::Fidelity, _) => Self::Fidelity(fidelity::schedule(answers, trials)?),
            (Name::Withholding, _) => Self::Withholding(withholding::schedule(answers, trials)?),
            (Name::Rules, _) => Self::Rules(Contest::schedule(answers, trials)?),
            (Name::Gas, _) => Self::Gas,
            _ => Self::Partition(plan.contacts.clone()),
        })
    }

    /// What it costs, in anchors.
    fn anchors(&self) -> usize {
        match self {
            Self::Overhead(schedule) => overhead::anchors(schedule),
            Self::Fidelity(schedule) => fidelity::ANSWERS * schedule.trials,
            Self::Trials(_, schedule) => schedule.trials,
            Self::Withholding(schedule) => 4 * schedule.trials + cheats::WITHHOLDING_ANCHORS,
            Self::Partition(contacts) => partition::TRANSACTIONS + contacts.stages() + cheats::PARTITION_ANCHORS,
            Self::Gas => gas::ANCHORS,
            Self::Rules(contest) => contest.anchors(),
        }
    }

    async fn run(&self, lab: &Lab, folder: &mut Folder) -> Result<()> {
        if let Self::Overhead(schedule)
        | Self::Fidelity(schedule)
        | Self::Trials(_, schedule)
        | Self::Withholding(schedule) = self
        {
            schedule.left_out.iter().for_each(|note| lab.note(note.clone()));
        }
        match self {
            Self::Overhead(schedule) => folder.results.overhead = overhead::run(lab, schedule).await?,
            Self::Fidelity(schedule) => folder.results.fidelity = fidelity::run(lab, schedule).await?,
            Self::Trials(condition, schedule) => folder.add_trials(trials::run(lab, *condition, schedule).await?),
            Self::Withholding(schedule) => {
                folder.results.withholding = withholding::run(lab, schedule).await?;
                folder.results.cheats.extend(cheats::withholding(lab).await?);
            }
            Self::Gas => folder.results.gas = gas::run(lab).await?,
            Self::Rules(contest) => folder.results.rules = contest.run(lab).await?,
            Self::Partition(contacts) => {
                folder.results.partition = [partition::run(lab).await?, processes::run(lab, contacts).await?].concat();
                folder.results.cheats.extend(cheats::partition(lab).await?);
            }
        }
        Ok(())
    }
}
