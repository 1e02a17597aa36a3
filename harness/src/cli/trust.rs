//! The flags by which a challenger says what it requires and how it re-executes. No artifact has a say in either.

use std::{collections::BTreeSet, num::NonZeroUsize, path::PathBuf, sync::Arc, time::Duration};

use clap::Args;
use eyre::{Result, ensure};
use reprove::{
    Home,
    challenge::{Challenger, LikelihoodTest, Target},
    executor::{Executor, Program, replay::Replay},
    input::TextFile,
    llm::Llm,
    protocol::{Address, ArtifactKind, likelihood::Sampler, rule::DEFAULT_AUDIT_CAP},
    seal::Identity,
};

use reprove_host::count;

use super::{
    Invocation,
    embedded::Supplied,
    files,
    options::{self, CallLimits, Model},
    receipts::Receipts,
    sources::Sources,
    target,
};

#[derive(Args)]
#[command(next_help_heading = "What to require")]
pub(super) struct Trust {
    /// A policy, by name or file. A commitment with a laxer policy is invalid
    #[arg(long, value_name = "POLICY")]
    require_policy: Option<PathBuf>,

    /// A commitment without a ticket from this account is invalid
    #[arg(long, value_name = "ADDRESS", value_parser = options::address)]
    dispatcher: Option<Address>,

    /// A commitment that this witness has not countersigned is invalid. Repeat it to name several
    #[arg(long = "witness", value_name = "ADDRESS", value_parser = options::address)]
    witnesses: Vec<Address>,

    /// How many of those witnesses are enough [default: all]
    #[arg(long, value_name = "N", requires = "witnesses")]
    quorum: Option<NonZeroUsize>,

    /// Count retention as running for at least this long, whatever a policy pins [default: when a whole chain is
    /// checked, that of --require-policy or else 30 days]
    #[arg(long, value_name = "TIME", value_parser = options::duration)]
    min_retention: Option<Duration>,

    /// The most re-executions of one claim [default: 20 for a policy's rule, and 199 for a claim that stays the oddest
    /// in an audit]
    #[arg(long, value_name = "K")]
    budget: Option<usize>,

    #[command(flatten)]
    identities: Identities,

    #[command(flatten)]
    receipts: Receipts,

    #[command(flatten)]
    pub(super) sources: Sources,
}

impl Trust {
    /// A challenger with these requirements, and the home if the home is for the challenger's chain.
    pub(super) async fn challenger(&self, invocation: &Invocation) -> Result<(Challenger, Option<Home>)> {
        let policy = self.require_policy.as_deref().map(files::read_policy).transpose()?;
        let witnesses = BTreeSet::from_iter(self.witnesses.clone());
        let quorum = self.quorum.map(NonZeroUsize::get);
        ensure!(
            quorum.unwrap_or(0) <= witnesses.len(),
            "--quorum is more than the {} named",
            count(witnesses.len(), "witness")
        );
        let identities = self.identities.read(invocation).await?;
        let receipts = self.receipts.clone();
        let receipts = tokio::task::spawn_blocking(|| receipts.required()).await??;

        let (mut challenger, home) = self.sources.challenger(invocation).await?;
        challenger.identities = identities;
        challenger.receipts = receipts;
        challenger.must_open = !self.identities.files.is_empty();
        let required = &mut challenger.required;
        required.policy = policy;
        required.min_retention = self.min_retention;
        required.dispatcher = self.dispatcher;
        required.witnesses = witnesses;
        required.quorum = quorum;
        challenger.budget = self.budget.unwrap_or(Challenger::DEFAULT_BUDGET);
        challenger.audit_cap = Some(self.budget.unwrap_or(DEFAULT_AUDIT_CAP));
        Ok((challenger, home))
    }

    /// As [`Self::challenger`], for the one commitment that the argument `subject` names.
    pub(super) async fn challenger_for(
        &self,
        invocation: &Invocation,
        subject: &PathBuf,
        exchange: Exchange,
    ) -> Result<(Challenger, Target, Option<Home>)> {
        files::check_one_stdin(
            [&exchange.input, &exchange.output].into_iter().flatten().chain([subject]).chain(&self.identities.files),
        )?;
        let (input, output) = exchange.read().await?;
        let named = target::read(subject).await?;
        let (mut challenger, home) = self.challenger(invocation).await?;
        let target = named.find(home.as_ref(), &challenger).await?;
        if let Some(recorder) = target::recorder_of(&target)
            .or(self.sources.recorder.filter(|_| target::own_recorder(&target, home.as_ref()).is_none()))
        {
            self.sources.check_is_shared(home.as_ref(), recorder)?;
        }
        challenger.required.input = input.or_else(|| invocation.supplied.input.clone());
        challenger.required.output = output.or_else(|| invocation.supplied.output.clone());
        target::require_own_recorder(&target, home.as_ref(), &mut challenger);
        Ok((challenger, target, home))
    }
}

#[derive(Args)]
pub(super) struct Identities {
    /// Open sealed stages with the age identities in this file, or with the key in a sealed ticket. A sealed home's own
    /// identity is always tried
    #[arg(id = "identities", long = "identity", value_name = "FILE", help_heading = "Sealed stages")]
    files: Vec<PathBuf>,
}

impl Identities {
    /// The keys of `--identity`, and then the home's own, whichever chain the home is for.
    pub(super) async fn read(&self, invocation: &Invocation) -> Result<Vec<Identity>> {
        let mut identities = Vec::new();
        for path in self.files.clone() {
            identities.extend(tokio::task::spawn_blocking(move || Identity::read_all(&path)).await??);
        }
        match invocation.home_if_any()?.map(|home| home.identity()) {
            Some(Ok(own)) => identities.extend(own),
            Some(Err(lost)) => tracing::warn!("{lost}"),
            None => {}
        }
        Ok(identities)
    }
}

/// What a customer sent to one stage, and what it got.
#[derive(Args)]
#[command(next_help_heading = "What to require")]
pub(super) struct Exchange {
    /// What you sent. A commitment for another input is invalid
    #[arg(long, value_name = "FILE")]
    input: Option<PathBuf>,

    /// What you got. A commitment for another output is invalid
    #[arg(long, value_name = "FILE")]
    output: Option<PathBuf>,
}

impl Exchange {
    /// Reads the input and the output, where given.
    async fn read(self) -> Result<(Option<Vec<u8>>, Option<Vec<u8>>)> {
        let read = |kind, path: Option<PathBuf>| path.map(|path| files::read_artifact(kind, &path)).transpose();
        let read_both = move || Ok((read(ArtifactKind::Input, self.input)?, read(ArtifactKind::Output, self.output)?));
        tokio::task::spawn_blocking(read_both).await?
    }
}

#[derive(Args)]
#[command(next_help_heading = "The likelihood test")]
pub(super) struct Likelihood {
    /// Judge a model's claim by how likely the model was to write it, whatever its policy. --llm must name open weights
    /// on llama.cpp's or vLLM's server
    #[arg(long, requires = "llm", conflicts_with = "exec")]
    likelihood: bool,

    /// The settings of the recorder's server, for what a request does not state, such as
    /// temperature=0.8,top_k=40,top_p=0.95,min_p=0.05
    #[arg(long, value_name = "SETTINGS", requires = "likelihood")]
    sampler: Option<Sampler>,
}

impl Likelihood {
    pub(super) fn test(&self) -> Option<LikelihoodTest> {
        self.likelihood.then(|| LikelihoodTest::new(self.sampler.unwrap_or_default()))
    }
}

#[derive(Args)]
#[command(next_help_heading = "How to re-execute")]
pub(super) struct ReExecution {
    /// A shell command that gets the input on stdin, and any committed entropy or seed in REPROVE_ENTROPY
    #[arg(long, value_name = "CMD", conflicts_with = "llm")]
    exec: Option<String>,

    /// A model: openai:MODEL, anthropic:MODEL, gemini:MODEL, claude-cli:MODEL or replay:FILE
    #[arg(long, value_name = "SPEC")]
    llm: Option<Model>,

    /// Send this field of a recorded request, although it is not known to be safe. Repeat it to name several
    #[arg(long = "send-field", value_name = "NAME", requires = "llm")]
    extra_fields: Vec<String>,

    #[command(flatten)]
    limits: CallLimits,
}

impl ReExecution {
    /// A text that differs between any two ways to re-execute. An audit resumes only under the same text.
    pub(super) fn name(&self, supplied: &Supplied) -> String {
        match &supplied.function {
            Some(function) => function.identity.clone(),
            None => format!("{:?} {:?} {:?}", self.exec, self.llm, self.extra_fields),
        }
    }

    /// What re-executes the stage, for others to read. A command is not quoted, since it may hold a secret.
    pub(super) fn description(&self, supplied: &Supplied) -> Option<String> {
        match (&supplied.function, &self.exec, &self.llm) {
            (Some(function), ..) => Some(function.name.clone()),
            (_, Some(_), _) => Some("a command of the challenger's".to_owned()),
            (.., Some(Model::Replay(_))) => Some("outputs that were replayed from a file".to_owned()),
            _ => self.live_model(),
        }
    }

    /// The flags that choose the executor, as a case names it.
    pub(super) fn flags(&self) -> Option<String> {
        let chosen = match (&self.exec, &self.llm) {
            (Some(command), _) => format!("--exec {command}"),
            (_, Some(Model::Live(spec))) => format!("--llm {spec}"),
            (_, Some(Model::Replay(path))) => format!("--llm replay:{}", path.display()),
            (None, None) => return None,
        };
        let fields = BTreeSet::from_iter(&self.extra_fields).into_iter().map(|field| format!(" --send-field {field}"));
        Some(chosen + &fields.collect::<String>())
    }

    pub(super) fn live_model(&self) -> Option<String> {
        if let Some(Model::Live(spec)) = &self.llm { Some(spec.to_string()) } else { None }
    }

    pub(super) fn executor(&self, supplied: &Supplied) -> Result<Option<Arc<dyn Executor>>> {
        if let Some(function) = &supplied.function {
            return Ok(Some(function.executor.clone()));
        }
        Ok(match (&self.exec, &self.llm) {
            (Some(command), _) => {
                let mut program = Program::shell(command);
                // A command may well keep state in a file, so its runs overlap only if the user says so.
                program.timeout = self.limits.timeout;
                program.concurrency = self.limits.concurrency.unwrap_or(program.concurrency);
                Some(Arc::new(program))
            }
            (_, Some(Model::Live(spec))) => {
                Some(Arc::new(Llm::new(spec, self.limits.for_model(spec))?.sending(self.extra_fields.clone())))
            }
            (_, Some(Model::Replay(path))) => {
                Some(Arc::new(Replay::parse(&TextFile::read(path)?)?.draws(None, rand::random::<u64>().to_string())))
            }
            (None, None) => None,
        })
    }
}
