//! `reprove adjudicate`.

mod propose;
mod validate;

use std::path::{Path, PathBuf};

use clap::{Args, Subcommand};
use eyre::{Result, ensure};
use reprove::{
    Home,
    adjudication::{Proceeding, Range},
    challenge::Challenger,
    input::TextFile,
    key::Key,
    ledger::{EscrowJob, U256},
    protocol::{Address, Case},
};

use super::{
    Invocation,
    exit::{self, ExitCode},
    files,
    ids::Id,
    options::{self, Payer},
    sources::Sources,
    trust::Identities,
};

/// Have validators decide whether a recorder's work is accepted, in a contract that can release a payment
///
/// The dispatcher proposes a case, and the recorder accepts it, does the work and delivers. If the dispatcher contests, each
/// validator audits one sample and votes. Silence approves. Every step can be repeated after an interruption.
#[derive(Args)]
#[command(after_help = "Example:\n  reprove adjudicate status case.json")]
pub(super) struct Adjudicate {
    #[command(subcommand)]
    action: Action,
}

#[derive(Subcommand)]
enum Action {
    Propose(Box<propose::Propose>),
    /// As the recorder, agree to a case and open it on the chain. Read it with `status` first
    #[command(after_help = "Example:\n  reprove adjudicate accept case.json")]
    Accept(Transaction),
    Deliver(Deliver),
    /// Check that the delivered range verifies, holds the work, and has no filler. Nothing is re-executed
    #[command(after_help = "Example:\n  reprove adjudicate check case.json --store https://artifacts.example")]
    Check(Subject),
    /// As the dispatcher, contest the delivery by revealing the secret in your home
    #[command(after_help = "Example:\n  reprove adjudicate contest case.json")]
    Contest(Transaction),
    Validate(validate::Validate),
    #[command(alias = "finalise")]
    Finalize(Finalize),
    /// Show a case's terms, where it stands, and what comes next
    #[command(after_help = "Example:\n  reprove adjudicate status case.json --rpc-url https://node.example")]
    Status(Subject),
    Recompute(Recompute),
}

/// Work each validator's vote out again from its evidence, with no model. --store names the validators' stores
#[derive(Args)]
#[command(after_help = "Example:\n  reprove adjudicate recompute case.json --store https://validator.example")]
struct Recompute {
    /// Write the keys of the range's sealed stages from the evidence to this file, for use with --identity
    #[arg(long, value_name = "FILE")]
    keys: Option<PathBuf>,

    #[command(flatten)]
    subject: Subject,
}

/// Where a party looks, and with which keys.
#[derive(Args)]
struct Access {
    #[command(flatten)]
    identities: Identities,

    #[command(flatten)]
    sources: Sources,
}

#[derive(Args)]
struct Subject {
    /// The case's file
    case: PathBuf,

    #[command(flatten)]
    access: Access,
}

#[derive(Args)]
struct Transaction {
    #[command(flatten)]
    payer: Payer,

    #[command(flatten)]
    subject: Subject,
}

#[derive(Args)]
#[command(next_help_heading = "An ERC-8183 escrow")]
struct Job {
    /// The escrow that holds the payment
    #[arg(long, value_name = "ADDRESS", value_parser = options::address, requires = "job_id")]
    escrow: Option<Address>,

    /// The job's id there. The job must name the case's evaluator
    #[arg(long = "job", value_name = "N", requires = "escrow")]
    job_id: Option<U256>,
}

/// As the recorder, deliver an anchored range of your chain, and submit any job to its escrow
///
/// A case takes one delivery, so the range is first checked as a validator would check it.
#[derive(Args)]
#[command(after_help = "Example:\n  reprove adjudicate deliver case.json --escrow 0xAb… --job 7")]
struct Deliver {
    /// The range's first commitment [default: as many before the last as the case has inputs, or the workflow's first]
    #[arg(long, value_name = "ID")]
    from: Option<Id>,

    /// The range's last commitment [default: as many after --from as the case has inputs, else the newest, or the
    /// workflow's last]
    #[arg(long, value_name = "ID")]
    to: Option<Id>,

    /// Deliver without that check
    #[arg(long)]
    force: bool,

    #[command(flatten)]
    transaction: Transaction,

    #[command(flatten)]
    job: Job,
}

/// Store a decided case's outcome in the contract, and settle any job by it. Anyone can
#[derive(Args)]
#[command(after_help = "Example:\n  reprove adjudicate finalize case.json --escrow 0xAb… --job 7")]
struct Finalize {
    #[command(flatten)]
    transaction: Transaction,

    #[command(flatten)]
    job: Job,
}

impl Adjudicate {
    pub(super) async fn run(self, invocation: &Invocation) -> Result<ExitCode> {
        let console = &invocation.console;
        match self.action {
            Action::Propose(propose) => propose.run(invocation)?,
            Action::Validate(validate) => validate.run(invocation).await?,
            Action::Accept(transaction) => {
                let (case, challenger, home, payer) = transaction.open_in_a_home(invocation).await?;
                console.result(&Proceeding::new(&case, &challenger)?.accept(&home, &payer).await?)?;
            }
            Action::Deliver(Deliver { from, to, force, transaction, job }) => {
                let (case, challenger, home, payer) = transaction.open_in_a_home(invocation).await?;
                let mut range = Range::default();
                range.from = from.map(|id| id.in_home(&home)).transpose()?;
                range.to = to.map(|id| id.in_home(&home)).transpose()?;
                range.is_unchecked = force;
                console
                    .result(&Proceeding::new(&case, &challenger)?.deliver(&home, &payer, range, job.get()).await?)?;
            }
            Action::Contest(transaction) => {
                let (case, challenger, home, payer) = transaction.open_in_a_home(invocation).await?;
                console.result(&Proceeding::new(&case, &challenger)?.contest(&home, &payer).await?)?;
            }
            Action::Finalize(Finalize { transaction, job }) => {
                let (case, challenger) = transaction.subject.open(invocation).await?;
                let payer = transaction.payer.key_for(invocation.home_if_any()?.as_ref(), None)?;
                console.result(&Proceeding::new(&case, &challenger)?.finalize(&payer, job.get()).await?)?;
            }
            Action::Status(subject) => {
                let (case, challenger) = subject.open(invocation).await?;
                console.result(&Proceeding::new(&case, &challenger)?.status().await?)?;
            }
            Action::Check(subject) => {
                let (case, challenger) = subject.open(invocation).await?;
                let result = Proceeding::new(&case, &challenger)?.check().await?;
                console.result(&result)?;
                return Ok(exit::code_for(result.verdict));
            }
            Action::Recompute(Recompute { keys, subject }) => {
                let (case, challenger) = subject.open(invocation).await?;
                let proceeding = Proceeding::new(&case, &challenger)?;
                let result = match keys {
                    Some(path) => {
                        let (result, keys) = proceeding.recompute_with_keys().await?;
                        files::replace(&path, &keys, true)?;
                        result
                    }
                    None => proceeding.recompute().await?,
                };
                console.result(&result)?;
                return Ok(exit::code_for_votes(result.support));
            }
        }
        Ok(exit::SUCCESS)
    }
}

fn read_case(path: &Path) -> Result<Case> {
    Ok(TextFile::read(path)?.parse(Case::from_json)?)
}

impl Access {
    /// A challenger whose transactions go through any home's journal.
    async fn challenger(&self, invocation: &Invocation) -> Result<Challenger> {
        ensure!(self.sources.recorder.is_none(), "a case names its recorder, so leave out --recorder");
        let identities = self.identities.read(invocation).await?;
        let mut challenger = self.sources.sender(invocation).await?;
        challenger.identities = identities;
        Ok(challenger)
    }
}

impl Subject {
    async fn open(&self, invocation: &Invocation) -> Result<(Case, Challenger)> {
        let path = self.case.clone();
        let case = tokio::task::spawn_blocking(move || read_case(&path)).await??;
        Ok((case, self.access.challenger(invocation).await?))
    }
}

impl Transaction {
    /// The case, a challenger, the home, and the key that pays.
    async fn open_in_a_home(&self, invocation: &Invocation) -> Result<(Case, Challenger, Home, Key)> {
        let home = invocation.home()?;
        let payer = self.payer.key_for(Some(&home), None)?;
        let (case, challenger) = self.subject.open(invocation).await?;
        Ok((case, challenger, home, payer))
    }
}

impl Job {
    fn get(&self) -> Option<EscrowJob> {
        Some(EscrowJob { escrow: self.escrow?, id: self.job_id? })
    }
}
