//! `reprove adjudicate propose`.

use std::{
    collections::BTreeSet,
    fs,
    num::NonZeroU32,
    path::{Path, PathBuf},
    time::Duration,
};

use clap::{ArgGroup, Args, ValueEnum, builder::PossibleValuesParser};
use eyre::{OptionExt, Result, WrapErr, ensure};
use reprove::{
    adjudication::{self, Proposal},
    ledger::B256,
    protocol::{Address, Api, ArtifactKind, Brief, CaseTerms, Digest, Millionths, Work},
    receipt::Signer,
    results::CaseResult,
    seal::Recipient,
    store::Store,
};
use reprove_host::clock;

use crate::cli::{
    Invocation, files,
    options::{self, POLICY_HELP, duration},
    trust::ReExecution,
};

/// As the dispatcher, write and sign a case. It needs no network, and its secret stays in the home
///
/// --exec or --llm names how validators re-execute. A validator must give the very same flags itself.
#[derive(Args)]
#[command(after_help = "Example:
  reprove adjudicate propose --recorder 0xAb… --validator 0xAb… --inputs questions/ \\
    --policy standard --llm openai:gpt-4o-mini --store https://artifacts.example --out case.json")]
#[command(group = ArgGroup::new("work").required(true))]
pub(super) struct Propose {
    /// Who is to do the work
    #[arg(long, value_name = "ADDRESS", value_parser = options::address)]
    recorder: Address,

    /// Who is to vote. Repeat it to name up to 16
    #[arg(long = "validator", value_name = "ADDRESS", value_parser = options::address, value_delimiter = ',')]
    #[arg(required = true)]
    validators: Vec<Address>,

    /// How many equal votes decide [default: the smallest majority]
    #[arg(long, value_name = "N")]
    quorum: Option<u8>,

    /// The work is one claim for each of these inputs: files, or folders with a file for each
    #[arg(long, value_name = "FILE|DIR", num_args = 1.., group = "work")]
    inputs: Vec<PathBuf>,

    /// Or the work is the stages of this workflow, each under a ticket of yours
    #[arg(long, value_name = "NAME", group = "work", requires = "claims")]
    workflow: Option<String>,

    /// With --workflow, how many claims are due at least
    #[arg(long, value_name = "N", conflicts_with = "inputs")]
    claims: Option<NonZeroU32>,

    /// With --workflow, count and re-execute only this stage
    #[arg(long, value_name = "N", conflicts_with = "inputs")]
    stage: Option<u32>,

    #[arg(long, value_name = "POLICY", help = POLICY_HELP)]
    policy: PathBuf,

    /// The API whose request bodies the inputs are, as the proxy records them. With `none` they are prompts, or a
    /// command's inputs [default: the policy's, or none]
    #[arg(long, value_name = "API", value_parser = PossibleValuesParser::new(api_names()))]
    api: Option<String>,

    /// Where the recorder must serve its artifacts. Repeat it to name several
    #[arg(long = "store", value_name = "LOCATION", required = true)]
    stores: Vec<String>,

    /// Have the stages and the evidence sealed for this party. Name each validator, and the recorder. A sealed home adds
    /// itself
    #[arg(long = "reader", value_name = "AGE-RECIPIENT")]
    readers: Vec<Recipient>,

    /// Each claim needs this signer's receipt. Repeat it to accept any of several
    #[arg(long, value_name = "SIGNER")]
    require_receipt: Vec<Signer>,

    /// The most claims that a validator re-executes
    #[arg(long, value_name = "N", default_value = "30")]
    sample: NonZeroU32,

    /// The chance that one validator flags an honest recorder
    #[arg(long, value_name = "A", value_parser = options::alpha, default_value = "0.01")]
    alpha: Millionths,

    /// What a delivery counts as if the validators reach no quorum
    #[arg(long, value_name = "OUTCOME", default_value = "rejected")]
    inconclusive: Fallback,

    /// How long from now the recorder has to accept and to deliver
    #[arg(long, value_name = "TIME", value_parser = duration, default_value = "7d")]
    deliver_within: Duration,

    /// How long you have to contest, from the delivery. The sample is drawn when this window ends
    #[arg(long, value_name = "TIME", value_parser = duration, default_value = "1d")]
    contest_window: Duration,

    /// How long the validators then have to audit and commit their votes
    #[arg(long, value_name = "TIME", value_parser = duration, default_value = "1d")]
    commit_window: Duration,

    /// How long they then have to reveal them
    #[arg(long, value_name = "TIME", value_parser = duration, default_value = "1d")]
    reveal_window: Duration,

    /// A smart account that is the dispatcher, and accepts the home's signature [default: the home's account]
    #[arg(long, value_name = "ADDRESS", value_parser = options::address, conflicts_with = "workflow")]
    dispatcher: Option<Address>,

    /// The case to write, for the recorder and each validator
    #[arg(long, value_name = "FILE")]
    out: PathBuf,

    #[command(flatten)]
    re_execution: ReExecution,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Fallback {
    /// The dispatcher is refunded
    Rejected,
    /// The recorder is paid. A recorder can bring that about, by making its store or a re-execution fail
    Approved,
}

fn api_names() -> Vec<&'static str> {
    Api::ALL.iter().map(|api| &*api.to_string().leak()).chain(["none"]).collect()
}

impl Propose {
    pub(super) fn run(self, invocation: &Invocation) -> Result<()> {
        let home = invocation.home()?;
        let validators = BTreeSet::from_iter(self.validators.iter().copied());
        ensure!(validators.len() == self.validators.len(), "a validator is named twice");
        let seconds = |window: Duration| window.as_secs() as u32;
        let terms = CaseTerms {
            dispatcher: self.dispatcher.unwrap_or(home.address()),
            recorder: self.recorder,
            quorum: self.quorum.unwrap_or((validators.len() / 2 + 1) as u8),
            validators,
            sample_size: self.sample.get(),
            alpha: self.alpha,
            deliver_by: (clock::now() + self.deliver_within).as_secs(),
            contest_window_seconds: seconds(self.contest_window),
            commit_window_seconds: seconds(self.commit_window),
            reveal_window_seconds: seconds(self.reveal_window),
            secret_hash: B256::ZERO,
            accepts_inconclusive: self.inconclusive == Fallback::Approved,
        };
        let re_execution =
            self.re_execution.flags().ok_or_eyre("say how validators re-execute, with --exec or --llm")?;
        let stores =
            self.stores.iter().map(|location| Ok(Store::open(location)?.to_string())).collect::<Result<_>>()?;
        let salt = B256::from(rand::random::<[u8; 32]>());
        let (work, may_be_calls) = self.work()?;
        let mut policy = files::read_policy(&self.policy)?;
        if let Some(name) = &self.api {
            policy.environment.api = Api::ALL.into_iter().find(|api| api.to_string() == *name);
        }
        ensure!(
            self.api.is_some()
                || policy.environment.api.is_some()
                || !may_be_calls
                || !re_execution.starts_with("--llm"),
            "say what the inputs are: request bodies that the recorder's proxy records, as with --api openai-chat, or \
             prompts, with --api none"
        );
        let mut brief = Brief::new(salt, work, policy, re_execution, stores);
        brief.receipt_signers = self.require_receipt.iter().map(ToString::to_string).collect();
        if !self.readers.is_empty() {
            let own = home.recipient().map(str::to_owned);
            brief.readers = self.readers.iter().map(ToString::to_string).chain(own).collect();
        }
        let case = adjudication::propose(&home, Proposal { terms, brief })?;
        let is_private = !case.brief().readers.is_empty();
        files::write_out(&invocation.console, &self.out, case.to_json()?, is_private, &CaseResult::proposed(&case))
    }

    /// The work, and whether its inputs may be request bodies.
    fn work(&self) -> Result<(Work, bool)> {
        if let Some((workflow, claims)) = self.workflow.clone().zip(self.claims) {
            return Ok((Work::Tickets { workflow, claims: claims.get(), stage: self.stage }, true));
        }
        let (mut digests, mut has_an_object) = (BTreeSet::new(), false);
        for argument in &self.inputs {
            for path in files_at(argument)? {
                let input = files::read_artifact(ArtifactKind::Input, &path)?;
                has_an_object |= input.trim_ascii_start().starts_with(b"{");
                let is_new = digests.insert(Digest::of(&input));
                ensure!(is_new, "{} is the same as another input, and claims on one input count once", path.display());
            }
        }
        Ok((Work::Inputs(digests), has_an_object))
    }
}

/// The file at `path`, or the files in that folder apart from hidden ones, by name.
pub(super) fn files_at(path: &Path) -> Result<Vec<PathBuf>> {
    if !path.is_dir() {
        return Ok(vec![path.to_owned()]);
    }
    let mut files = Vec::new();
    for entry in fs::read_dir(path).wrap_err_with(|| format!("cannot read {}", path.display()))? {
        let entry = entry?;
        if !entry.file_name().as_encoded_bytes().starts_with(b".") {
            files.push(entry.path());
        }
    }
    files.sort();
    Ok(files)
}
