//! `reprove dispute`.

use std::path::PathBuf;

use clap::{ArgGroup, Args, Subcommand};
use eyre::{OptionExt, Result, bail, ensure, eyre};
use reprove::{
    challenge::Challenger,
    key::{KEY_VARIABLE, Key},
    ledger::{Filing, Ledger, MAX_FEE_PER_GAS, Receipt, Subject},
    protocol::{Address, ArtifactKind, DemandId, MAX_SERVED_BYTES, Ticket},
};
use serde_json::{Value, json};

use super::{
    Invocation, files,
    options::{self, Payer},
    preview::{self, Fields},
    sources::{NO_CHAIN, Sources, Target},
    standing,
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

    /// The commitment that it belongs to [default: the one that answered the demand for it]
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

    /// The artifact that it asks for. Its bytes become public
    #[arg(long, value_name = "FILE", group = "with")]
    file: Option<PathBuf>,

    /// The anchored commitment that it asks for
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

    /// The other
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
    /// Lets `send` use the chain with the first key in hand, or with that of `required`, and prints what it gives.
    async fn with_chain(
        &self,
        invocation: &Invocation,
        required: Option<Address>,
        send: impl AsyncFnOnce(&Challenger, &Key) -> Result<(Receipt, Value, Fields)>,
    ) -> Result<()> {
        let (stores, home) = (self.sources.stores()?, invocation.home_if_any()?);
        let will_do = |address| required.is_none_or(|required| required == address);
        let key = match (self.payer.key()?.filter(|key| will_do(key.address())), &home) {
            (Some(key), _) => Some(key),
            (None, Some(home)) if will_do(home.address()) => Some(home.key()?),
            _ => Key::from_env(KEY_VARIABLE)?.filter(|key| will_do(key.address())),
        };
        let whose = required
            .map_or_else(|| "a funded key".to_owned(), |required| format!("the key of the dispatcher, {required}"));
        let key = key.ok_or_else(|| {
            eyre!("this takes {whose}: use its home, give its keystore as --payer, or set {KEY_VARIABLE}")
        })?;
        let chain = match (&self.sources.node.rpc_url, &home) {
            (Some(url), Some(home)) => home.journalling(Ledger::connect(url).await?).into(),
            (Some(url), None) => Ledger::connect(url).await?.into(),
            (None, Some(home)) => home.writable_chain(&key).await?,
            (None, None) => bail!(NO_CHAIN),
        };
        let (challenger, _) = self.sources.challenger_on(chain.ledger.clone(), stores, home)?;
        let (receipt, json, mut text) = send(&challenger, &key).await?;
        chain.save().await?;
        let json = preview::merged(json, json!({"tx_hash": receipt.transaction_hash, "gas_used": receipt.gas_used}));
        invocation.console.result(
            &json,
            text.add("sent", format!("transaction {}, {} gas", receipt.transaction_hash, receipt.gas_used)),
        )
    }
}

/// Sends `filing`, and describes the demand `id` as it then stands.
async fn file_for(ledger: &Ledger, key: &Key, filing: Filing<'_>, id: DemandId) -> Result<(Receipt, Value, Fields)> {
    let (receipt, mut text) = (ledger.file(key, filing, MAX_FEE_PER_GAS).await?, Fields::default());
    let demand = ledger.after(&receipt).await?.demand(id).await?.ok_or_eyre("the node does not show the demand yet")?;
    Ok((receipt, standing::demand(&demand, &mut text), text))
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

    async fn send(&self, ticket: &Ticket, challenger: &Challenger, key: &Key) -> Result<(Receipt, Value, Fields)> {
        let (ledger, recorder) = (challenger.ledger(), ticket.terms.recorder);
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
            (Some(argument), _) => Target::read(argument).await?,
            (None, Some(answer)) => Target::Id(answer),
            (None, None) => bail!("say whose artifact it is with --commitment, or demand the commitment first"),
        };
        let mut challenger = challenger.clone();
        challenger.likely_recorder = Some(recorder);
        let (exhibit, id) =
            (target.exhibit(&challenger).await?, Subject::Artifact(target.id(), kind).demand_id(recorder));
        file_for(ledger, key, Filing::DemandArtifact(ticket, &exhibit, kind), id).await
    }
}

impl Answer {
    async fn run(self, invocation: &Invocation) -> Result<()> {
        let send = async |challenger: &Challenger, key: &Key| {
            let (ledger, id) = (challenger.ledger(), self.demand);
            let demand = ledger
                .demand(id)
                .await?
                .ok_or_else(|| eyre!("there is no demand {id}; `reprove dispute list` has the ids"))?;
            match (demand.subject, &self.file, &self.commitment) {
                (Subject::Artifact(_, kind), Some(path), _) => {
                    let bytes = files::read_artifact(kind, path)?;
                    ensure!(bytes.len() <= MAX_SERVED_BYTES, "one answer can carry {} KiB", MAX_SERVED_BYTES >> 10);
                    file_for(ledger, key, Filing::ServeArtifact(id, &bytes), id).await
                }
                (Subject::Commitment(execution), _, Some(argument)) => {
                    let exhibit = Target::read(argument).await?.exhibit(challenger).await?;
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
        let (first, second) = (Target::read(&self.first).await?, Target::read(&self.second).await?);
        let send = async |challenger: &Challenger, key: &Key| {
            let (ledger, first, second) =
                (challenger.ledger(), first.exhibit(challenger).await?, second.exhibit(challenger).await?);
            let receipt = ledger.file(key, Filing::ProveEquivocation(&first, &second), MAX_FEE_PER_GAS).await?;
            let (recorder, mut text) = (first.commitment.recorder, Fields::default());
            let marked_at = ledger.after(&receipt).await?.marked_at(recorder).await?;
            standing::mark(marked_at, text.add("recorder", recorder));
            Ok((receipt, json!({"recorder": recorder, "marked_at": marked_at}), text))
        };
        self.sender.with_chain(invocation, None, send).await
    }
}

impl List {
    async fn run(self, invocation: &Invocation) -> Result<()> {
        let (challenger, home) = self.sources.challenger(invocation).await?;
        let recorder =
            self.sources.recorder.or(home.map(|home| home.address())).ok_or_eyre("say whose with --recorder")?;
        let (ledger, mut text) = (challenger.ledger(), Fields::default());
        // An empty record must not come from the wrong chain.
        ledger.head(recorder).await?;
        ledger.check_fresh().await?;
        let (marked_at, demands) = (ledger.marked_at(recorder).await?, ledger.demands(recorder, 0).await?);
        let mark = if marked_at.is_some() { "marked" } else { "not marked" };
        standing::mark(
            marked_at,
            text.add("recorder", format!("{recorder}: {mark}; demands made of it: {}", demands.len())),
        );
        let demands = Value::from_iter(demands.iter().map(|demand| standing::demand(demand, &mut text)));
        invocation.console.result(&json!({"recorder": recorder, "marked_at": marked_at, "demands": demands}), text)
    }
}
