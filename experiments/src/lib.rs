//! The experiments of the paper that Reprove implements, with their pipeline, attackers and sample data.
//!
//! This crate is what `reprove experiment` runs. Each experiment is a client of the `reprove` library: it records,
//! syncs and challenges as any user would. The results are CSV files, which `reprove-analysis` turns into a report.
//!
//! Start at [`run`], which takes a [`Plan`] and fills a results folder. [`Name`] lists the experiments, and
//! [`pipeline`] has the questions and the stages that they run.

mod adjudication;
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
mod parties;
mod partition;
pub mod pipeline;
mod plan;
mod processes;
mod result;
mod rules;
mod seeded;
mod stages;
mod timetable;
mod trials;
mod withholding;

use eyre::Result;
use indicatif::ProgressBar;
use reprove_analysis::results::{Condition, Results};

use self::{
    answers::{Answers, Schedule},
    chain::ChainConnection,
    cheats::ReceiptCheats,
    folder::Folder,
    lab::Lab,
    rules::RuleComparison,
    seeded::SeededComparison,
};
pub use self::{
    contacts::Contacts,
    plan::{AnswerSource, Name, Network, OtherServer, Plan, Venue},
    result::ExperimentResult,
};

/// Makes a progress bar from a label and a length.
pub type Bars = Box<dyn Fn(&str, usize) -> ProgressBar + Send + Sync>;

/// Runs one honest pass of the pipeline and then each experiment. Returns everything in the results folder, including
/// what earlier runs left there.
///
/// The input files, the results folder and the payer's balance are checked before the first transaction or model call.
pub async fn run(plan: Plan, bars: Bars) -> Result<Results> {
    let answers = Answers::open(&plan)?;
    let mut scheduled = Vec::new();
    for name in plan.experiments() {
        match ReadyExperiment::schedule(name, &answers, &plan) {
            // An experiment that was asked for by name must run. One that only `all` includes is skipped, with a note.
            Err(error) if plan.names.contains(&name) => return Err(error),
            experiment => scheduled.push((name, experiment)),
        }
    }
    let chain = ChainConnection::open(&plan.venue).await?;
    let mut folder = Folder::open(&plan, &answers, &chain)?;
    let runnable = scheduled.iter().filter_map(|(_, experiment)| experiment.as_ref().ok());
    let anchors = runnable.map(ReadyExperiment::anchors).fold(stages::STAGES, usize::saturating_add);
    chain.check_cost(anchors).await?;
    let lab = Lab::open(plan, answers, chain, bars).await?;

    folder.results.stages = stages::check(&lab).await?;
    for (name, experiment) in &scheduled {
        folder.clear(*name);
        match experiment {
            Ok(experiment) => experiment.run(&lab, &mut folder).await?,
            Err(reason) => lab.note(format!("not run: {reason}")),
        }
        folder.save(*name, lab.take_remarks())?;
    }
    let finished = scheduled.iter().map(|(name, _)| name.to_string()).chain([stages::NAME.to_owned()]);
    lab.answers.finish(finished.collect())?;
    Ok(folder.results)
}

/// An experiment that there are enough answers for, with what it needs to run.
enum ReadyExperiment {
    Overhead(Schedule),
    Fidelity(Schedule),
    Trials(Condition, Schedule),
    Withholding(Schedule),
    Partition(Contacts),
    Rules(RuleComparison),
    Gas,
    Seeded(SeededComparison),
    Receipts(Box<ReceiptCheats>),
    Adjudication,
}

impl ReadyExperiment {
    fn schedule(name: Name, answers: &Answers, plan: &Plan) -> Result<Self> {
        let trials = plan.trials;
        Ok(match (name, name.condition()) {
            (_, Some(condition)) => Self::Trials(condition, trials::schedule(answers, condition, trials)?),
            (Name::Overhead, _) => Self::Overhead(overhead::schedule(answers, trials)?),
            (Name::Fidelity, _) => Self::Fidelity(fidelity::schedule(answers, trials)?),
            (Name::Withholding, _) => Self::Withholding(withholding::schedule(answers, trials)?),
            (Name::Rules, _) => Self::Rules(RuleComparison::schedule(answers, trials)?),
            (Name::Gas, _) => Self::Gas,
            (Name::Seeded, _) => Self::Seeded(SeededComparison::schedule(plan)?),
            (Name::Receipts, _) => Self::Receipts(Box::new(ReceiptCheats::schedule(plan)?)),
            (Name::Adjudication, _) => adjudication::check(plan).map(|()| Self::Adjudication)?,
            _ => Self::Partition(plan.contacts.clone()),
        })
    }

    /// The experiment's cost, as a number of anchoring transactions.
    fn anchors(&self) -> usize {
        match self {
            Self::Overhead(schedule) => overhead::anchors(schedule),
            Self::Fidelity(schedule) => fidelity::ANSWERS * schedule.trials,
            Self::Trials(_, schedule) => schedule.trials,
            Self::Withholding(schedule) => 4 * schedule.trials + cheats::WITHHOLDING_ANCHORS,
            Self::Partition(contacts) => partition::TRANSACTIONS + contacts.stages() + cheats::PARTITION_ANCHORS,
            Self::Gas => gas::ANCHORS,
            Self::Rules(comparison) => comparison.anchors(),
            Self::Seeded(comparison) => comparison.anchors(),
            Self::Receipts(cheats) => cheats.anchors(),
            // Its parties have funds of their own.
            Self::Adjudication => 0,
        }
    }

    async fn run(&self, lab: &Lab, folder: &mut Folder) -> Result<()> {
        if let Self::Overhead(schedule)
        | Self::Fidelity(schedule)
        | Self::Trials(_, schedule)
        | Self::Withholding(schedule) = self
            && let Some(note) = &schedule.left_out
        {
            lab.note(note.clone());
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
            Self::Rules(comparison) => folder.results.rules = comparison.run(lab).await?,
            Self::Seeded(comparison) => folder.results.seeded = comparison.run(lab).await?,
            Self::Receipts(cheats) => folder.results.repeated_cheats = cheats.run(lab).await?,
            Self::Adjudication => folder.results.adjudication = adjudication::run(lab).await?,
            Self::Partition(contacts) => {
                folder.results.partition = [partition::run(lab).await?, processes::run(lab, contacts).await?].concat();
                folder.results.cheats.extend(cheats::partition(lab).await?);
            }
        }
        Ok(())
    }
}
