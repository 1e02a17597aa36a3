//! `reprove dispute`.

use std::path::PathBuf;

use clap::{ArgGroup, Args, Subcommand};
use eyre::{OptionExt, Result, bail, ensure, eyre};
use reprove::{
    challenge::{Challenger, Target},
    key::Key,
    ledger::{Filing, Ledger, MAX_FEE_PER_GAS, Subject},
    protocol::{Address, ArtifactKind, DemandId, Digest, MAX_SERVED_BYTES, Ticket},
    results::{DemandResult, DisputesResult, ForkResult},
};

use super::{
    Invocation, files,
    options::{self, Payer},
    sources::{NO_CHAIN, Sources},
    target,
    text::Printable,
};

/// Demand what a recorder owes, answer a demand, or prove a fork, all on the public record
#[derive(Args)]
#[command(after_help = "Example:\n  reprove dispute demand accepted.json")]
pub(super) struct Dispute {
    #[command(subcommand)]
    action: Action,
}

#[derive(Subcommand)]
enum Action {
    Demand(Demand),
    Answer(Answer),
    Fork(Fork),
    List(List),
}

/// As a ticket's dispatcher, demand its commitment after the deadline, or an artifact within retention
#[derive(Args)]
#[command(after_help = "Examples:
  reprove dispute demand accepted.json
  reprove dispute demand accepted.json --artifact output --commitment 0x1f…")]
struct Demand {
    /// The ticket, with the recorder's acceptance
    ticket: PathBuf,

    /// Demand this artifact. The answer is public
    #[arg(long, value_name = "KIND", value_parser = options::artifact_kind())]
    artifact: Option<ArtifactKind>,

    /// The commitment that the artifact belongs to [default: the one that answered the demand for the commitment]
    #[arg(long, value_name = "ID|BUNDLE", requires = "artifact")]
    commitment: Option<PathBuf>,

    #[command(flatten)]
    sender: Sender,
}

/// Answer a demand. Anyone can, and a recorder's `sync` does by itself
#[derive(Args)]
#[command(after_help = "Examples:
  reprove dispute answer 0x9c… --file answer.txt
  reprove dispute answer 0x9c… --commitment stage.json")]
#[command(group = ArgGroup::new("with").required(true))]
struct Answer {
    /// The demand's id
    demand: DemandId,

    /// The artifact that the demand asks for. Its bytes become public
    #[arg(long, value_name = "FILE", group = "with")]
    file: Option<PathBuf>,

    /// The anchored commitment that the demand asks for
    #[arg(long, value_name = "ID|BUNDLE", group = "with")]
    commitment: Option<PathBuf>,

    #[command(flatten)]
    sender: Sender,
}

/// Mark a recorder for good, with two of its commitments that share a predecessor or an execution id
#[derive(Args)]
#[command(after_help = "Example:\n  reprove dispute fork 0x1f… other-branch.json")]
struct Fork {
    /// An anchored commitment's id, or the bundle of one that is at least signed
    #[arg(value_name = "ID|BUNDLE")]
    first: PathBuf,

    /// The other commitment, in either form
    #[arg(value_name = "ID|BUNDLE")]
    second: PathBuf,

    #[command(flatten)]
    sender: Sender,
}

/// Show whether a recorder is marked, and every demand that was made of it
#[derive(Args)]
#[command(after_help = "Example:\n  reprove dispute list --recorder 0xAb… --rpc-url https://node.example")]
struct List {
    #[command(flatten)]
    sources: Sources,
}

#[derive(Args)]
struct Sender {
    #[command(flatten)]
    payer: Payer,

    #[command(flatten)]
    sources: Sources,
}

impl Dispute {
    pub(super) async fn run(self, invocation: &Invocation) -> Result<()> {
        match self.action {
            Action::Demand(demand) => demand.run(invocation).await,
            Action::Answer(answer) => answer.run(invocation).await,
            Action::Fork(fork) => fork.run(invocation).await,
            Action::List(list) => list.run(invocation).await,
        }
    }
}

impl Sender {
    /// Opens the chain for writing, lets `send` use it with a key, and prints the result. With `required`, the key must be
    /// that account's.
    async fn with_chain<R: Printable>(
        &self,
        invocation: &Invocation,
        required: Option<Address>,
        send: impl AsyncFnOnce(&Challenger, &Key) -> Result<R>,
    ) -> Result<()> {
        let stores = self.sources.stores()?;
        let home = invocation.home_if_any()?;
        let key = self.payer.key_for(home.as_ref(), required)?;
        let chain = match (&self.sources.node.rpc_url, &home) {
            (Some(url), Some(home)) => home.journalling(Ledger::connect(url).await?).into(),
            (Some(url), None) => Ledger::connect(url).await?.into(),
            (None, Some(home)) => home.writable_chain(&key).await?,
            (None, None) => bail!(NO_CHAIN),
        };
        let (challenger, _) = self.sources.challenger_on(chain.ledger.clone(), stores, home)?;
        let result = send(&challenger, &key).await?;
        chain.save().await?;
        invocation.console.result(&result)
    }
}

/// Sends `filing`, and reads the demand `id` as it then stands.
async fn file_for(ledger: &Ledger, key: &Key, filing: Filing<'_>, id: DemandId) -> Result<DemandResult> {
    let receipt = ledger.file(key, filing, MAX_FEE_PER_GAS).await?;
    DemandResult::after(ledger, &receipt, id).await?.ok_or_eyre("the node does not show the demand yet")
}

impl Demand {
    async fn run(self, invocation: &Invocation) -> Result<()> {
        let ticket = files::read_ticket(&self.ticket)?;
        ensure!(
            ticket.acceptance.is_some(),
            "this ticket has no acceptance; give the file that `reprove ticket accept` wrote"
        );
        let send = async |challenger: &Challenger, key: &Key| self.send(&ticket, challenger, key).await;
        self.sender.with_chain(invocation, Some(ticket.terms.dispatcher), send).await
    }

    async fn send(&self, ticket: &Ticket, challenger: &Challenger, key: &Key) -> Result<DemandResult> {
        let ledger = challenger.ledger();
        let recorder = ticket.terms.recorder;
        ensure!(
            ticket.domain() == ledger.domain(),
            "the ticket is for the {}, and this is the {}",
            ticket.domain(),
            ledger.domain()
        );
        let for_commitment = Subject::Commitment(ticket.terms.execution_id()).demand_id(recorder);
        let Some(kind) = self.artifact else {
            return file_for(ledger, key, Filing::DemandCommitment(ticket), for_commitment).await;
        };
        let target = match (&self.commitment, ledger.demand(for_commitment).await?.and_then(|demand| demand.answer)) {
            (Some(argument), _) => target::read(argument).await?.find(None, challenger).await?,
            (None, Some(answer)) => Target::Id(answer),
            (None, None) => bail!("say whose artifact it is with --commitment, or demand the commitment first"),
        };
        let mut challenger = challenger.clone();
        challenger.likely_recorder = Some(recorder);
        let exhibit = target::exhibit(&target, &challenger).await?;
        let id = Subject::Artifact(target.id(), kind).demand_id(recorder);
        file_for(ledger, key, Filing::DemandArtifact(ticket, &exhibit, kind), id).await
    }
}

impl Answer {
    async fn run(self, invocation: &Invocation) -> Result<()> {
        let send = async |challenger: &Challenger, key: &Key| {
            let ledger = challenger.ledger();
            let id = self.demand;
            let demand = ledger
                .demand(id)
                .await?
                .ok_or_else(|| eyre!("there is no demand {id}; `reprove dispute list` has the ids"))?;
            match (demand.subject, &self.file, &self.commitment) {
                (Subject::Artifact(_, kind), Some(path), _) => {
                    let bytes = files::read_artifact(kind, path)?;
                    // The node would see the bytes before the contract refuses them, and they may be a plaintext.
                    let wanted = demand.digest.unwrap_or_default();
                    ensure!(
                        Digest::of(&bytes) == wanted,
                        "that is not the demanded {kind}, whose SHA-256 is {}; a store has it under that name, and for a \
                         sealed stage it is ciphertext",
                        wanted.hex()
                    );
                    ensure!(bytes.len() <= MAX_SERVED_BYTES, "one answer can carry {} KiB", MAX_SERVED_BYTES >> 10);
                    file_for(ledger, key, Filing::ServeArtifact(id, &bytes), id).await
                }
                (Subject::Commitment(execution), _, Some(argument)) => {
                    let shown = target::read(argument).await?.find(None, challenger).await?;
                    let exhibit = target::exhibit(&shown, challenger).await?;
                    ensure!(exhibit.commitment.execution_id == execution, "that is not {}", demand.subject);
                    file_for(ledger, key, Filing::ShowCommitment(&exhibit), id).await
                }
                (Subject::Artifact(..), ..) => bail!("the demand is for {}; give it with --file", demand.subject),
                (Subject::Commitment(_), ..) => {
                    bail!("the demand is for {}; give it with --commitment", demand.subject)
                }
            }
        };
        self.sender.with_chain(invocation, None, send).await
    }
}

impl Fork {
    async fn run(self, invocation: &Invocation) -> Result<()> {
        let first = target::read(&self.first).await?;
        let second = target::read(&self.second).await?;
        let send = async |challenger: &Challenger, key: &Key| {
            let ledger = challenger.ledger();
            let first = target::exhibit(&first.find(None, challenger).await?, challenger).await?;
            let second = target::exhibit(&second.find(None, challenger).await?, challenger).await?;
            let receipt = ledger.file(key, Filing::ProveEquivocation(&first, &second), MAX_FEE_PER_GAS).await?;
            Ok(ForkResult::after(ledger, &receipt, first.commitment.recorder).await?)
        };
        self.sender.with_chain(invocation, None, send).await
    }
}

impl List {
    async fn run(self, invocation: &Invocation) -> Result<()> {
        let (challenger, home) = self.sources.challenger(invocation).await?;
        let recorder =
            self.sources.recorder.or(home.map(|home| home.address())).ok_or_eyre("say whose with --recorder")?;
        invocation.console.result(&DisputesResult::of(challenger.ledger(), recorder).await?)
    }
}
