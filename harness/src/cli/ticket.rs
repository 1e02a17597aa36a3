//! `reprove ticket`.

use std::{path::PathBuf, time::Duration};

use clap::{Args, Subcommand};
use eyre::{Result, bail};
use reprove::{
    ledger::Contracts,
    protocol::{Address, ArtifactKind, Digest, Terms},
    results::TicketResult,
    seal::seal_terms,
};
use reprove_host::clock;

use super::{
    Invocation, files,
    options::{self, POLICY_HELP, duration},
};

/// Fix a stage's input and policy before it runs, with the dispatcher's and the recorder's signatures
///
/// None of these commands needs a network.
#[derive(Args)]
#[command(after_help = "Example:
  reprove ticket issue --recorder 0xAb… --workflow run-1 --stage 1 \\
    --input q.txt --policy exact --out ticket.json")]
pub(super) struct Ticket {
    #[command(subcommand)]
    action: Action,
}

#[derive(Subcommand)]
enum Action {
    Issue(Issue),
    Accept(Accept),
    Show(Show),
}

/// Sign a ticket as its dispatcher, with the home's key and for the home's chain
#[derive(Args)]
#[command(after_help = "Example:
  reprove ticket issue --recorder 0xAb… --workflow run-1 --stage 1 --input q.txt \\
    --policy exact --deadline 2h --response-window 1d --artifact-demands --out ticket.json")]
struct Issue {
    /// Who is to run the stage
    #[arg(long, value_name = "ADDRESS", value_parser = options::address)]
    recorder: Address,

    /// The name of this run of the pipeline
    #[arg(long, value_name = "NAME")]
    workflow: String,

    /// The stage's position in the run
    #[arg(long, value_name = "N")]
    stage: u32,

    /// Raise this to ask for a retry
    #[arg(long, value_name = "N", default_value_t = 1)]
    attempt: u32,

    /// What the stage is to be given
    #[arg(long, value_name = "FILE")]
    input: PathBuf,

    #[arg(long, value_name = "POLICY", help = POLICY_HELP)]
    policy: PathBuf,

    /// How long from now the recorder has to anchor the commitment
    #[arg(long, value_name = "TIME", value_parser = duration, default_value = "1h")]
    deadline: Duration,

    /// How long the recorder has to answer a demand. The window must outlast the recorder's contact gaps
    #[arg(long, value_name = "TIME", value_parser = duration, default_value = "1d")]
    response_window: Duration,

    /// How long the recorder must serve the artifacts [default: the policy's retention]
    #[arg(long, value_name = "TIME", value_parser = duration)]
    retention: Option<Duration>,

    /// Allow demands for an artifact. An answer makes the artifact public, and no artifact may be over 120 KiB
    #[arg(long)]
    artifact_demands: bool,

    /// Issue it for a recorder whose home is sealed. The ticket then has the stage's key [default: if this home is
    /// sealed]
    #[arg(long, overrides_with = "no_seal")]
    seal: bool,

    /// Issue it for a recorder that records in the clear, although this home is sealed
    #[arg(long)]
    no_seal: bool,

    /// The ticket to write
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
}

/// Countersign a ticket as its recorder. The dispatcher needs the result to make a demand
#[derive(Args)]
#[command(
    after_help = "Example:\n  reprove ticket accept ticket.json --input q.txt --policy exact --out accepted.json"
)]
struct Accept {
    /// The dispatcher's ticket
    ticket: PathBuf,

    /// The input that the ticket is for
    #[arg(long, value_name = "FILE")]
    input: PathBuf,

    #[arg(long, value_name = "POLICY", help = POLICY_HELP)]
    policy: PathBuf,

    /// The accepted ticket to write
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
}

/// Check a ticket's signatures, and show its terms
#[derive(Args)]
#[command(after_help = "Example:\n  reprove ticket show accepted.json")]
struct Show {
    /// The ticket
    ticket: PathBuf,
}

impl Ticket {
    pub(super) fn run(self, invocation: &Invocation) -> Result<()> {
        let (ticket, out) = match self.action {
            Action::Issue(issue) => (issue.sign(invocation)?, Some(issue.out)),
            Action::Accept(accept) => (accept.countersign(invocation)?, Some(accept.out)),
            Action::Show(Show { ticket }) => (files::read_ticket(&ticket)?, None),
        };
        if let Some(fault) = ticket.fault(&ticket.domain(), Contracts::of(ticket.terms.registry).disputes) {
            bail!("the ticket {fault}");
        }
        let result = TicketResult::from(&ticket);
        match out {
            Some(out) => files::write_out(&invocation.console, &out, ticket.to_json()?, result.is_sealed, &result),
            None => invocation.console.result(&result),
        }
    }
}

impl Accept {
    fn countersign(&self, invocation: &Invocation) -> Result<reprove::protocol::Ticket> {
        files::check_one_stdin([&self.ticket, &self.input, &self.policy])?;
        let ticket = files::read_ticket(&self.ticket)?;
        let policy = files::read_policy(&self.policy)?;
        let recorder = invocation.home()?.recorder()?;
        let input = files::read_artifact(ArtifactKind::Input, &self.input)?;
        Ok(recorder.accept(&ticket, &input, &policy)?)
    }
}

impl Issue {
    fn sign(&self, invocation: &Invocation) -> Result<reprove::protocol::Ticket> {
        files::check_one_stdin([&self.input, &self.policy])?;
        let home = invocation.home()?;
        let policy = files::read_policy(&self.policy)?;
        let domain = home.domain();
        let seconds = |seconds: u64| u32::try_from(seconds).unwrap_or(u32::MAX);
        let input = files::read_artifact(ArtifactKind::Input, &self.input)?;
        let policy_bytes = policy.to_bytes()?;
        let terms = Terms {
            dispatcher: home.address(),
            recorder: self.recorder,
            registry: domain.registry,
            workflow: self.workflow.clone(),
            stage: self.stage,
            attempt: self.attempt,
            input_digest: Digest::of(&input),
            policy_digest: Digest::of(&policy_bytes),
            deadline: (clock::now() + self.deadline).as_secs(),
            retention_seconds: seconds(self.retention.map_or(policy.retention_seconds, |time| time.as_secs())),
            response_window_seconds: seconds(self.response_window.as_secs()),
            artifact_demands: self.artifact_demands,
        };
        let key = home.key()?;
        let issue = |terms| key.issue(terms, domain.chain_id, Contracts::of(domain.registry).disputes);
        if self.seal || (home.is_sealed() && !self.no_seal) {
            let (terms, seal) = seal_terms(terms, &input, &policy_bytes)?;
            return Ok(issue(terms)?.with_seal(seal));
        }
        Ok(issue(terms)?)
    }
}
