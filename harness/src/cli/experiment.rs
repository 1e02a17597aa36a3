//! `reprove experiment`.

use std::{env, num::NonZeroU32, path::PathBuf, time::Duration};

use clap::{Args, ValueEnum, builder::RangedU64ValueParser};
use eyre::{Result, bail, eyre};
use reprove::{
    key::{KEY_VARIABLE, Key},
    metric::Engine,
    protocol::{Environment, Millionths},
};
use reprove_experiments::{
    AnswerSource, Contacts, ExperimentResult, Name, Network, OtherServer, Plan, Venue,
    pipeline::{EntropySource, RandomOrg},
};

use super::{
    Invocation,
    options::{CallLimits, Model, duration},
};

const SYSTEM_PROMPT: &str = "Answer the question in one or two sentences.";

/// Run the paper's experiments and write their results as CSV
#[derive(Args)]
#[command(after_help = "Examples:
  reprove experiment d4
  reprove experiment all --out results/all
  reprove experiment honest d1 --llm openai:gpt-4o-mini --trials 15")]
pub(super) struct Experiment {
    /// The experiments to run
    #[arg(required = true, value_name = "NAME")]
    names: Vec<Name>,

    /// The results folder [default: results/NAME]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,

    /// Trials of each experiment; past the last question they go round again [default: one for each question, the
    /// paper's number in overhead, fidelity and withholding, and 1000 in seeded]
    #[arg(long, value_name = "N", value_parser = RangedU64ValueParser::<usize>::new().range(1..=1_000_000))]
    trials: Option<usize>,

    /// Fixes the order in which recorded answers are drawn
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,

    /// Questions in either of HotpotQA's schemas [default: the 60 built in]
    #[arg(long, value_name = "FILE")]
    dataset: Option<PathBuf>,

    /// For `rules`, another model's answers as a replay file [default: built in, for the built-in answers]
    #[arg(long, value_name = "FILE")]
    other_replay: Option<PathBuf>,

    /// For `seeded`, a further server's base URL. KIND is other-settings, 4-bit or other-model. Repeat it for each
    #[arg(long = "server", value_name = "KIND=URL", value_parser = other_server)]
    other_servers: Vec<(OtherServer, String)>,

    /// The partition's contact schedule: CSV of start,end in seconds, or one of the orbits cbers2-athens,
    /// cbers2-svalbard and starlink1008-athens [default: three short contacts]
    #[arg(long, value_name = "FILE|ORBIT")]
    contacts: Option<PathBuf>,

    /// Play the contact schedule this many times as fast
    #[arg(long, value_name = "N", default_value = "1")]
    speed: NonZeroU32,

    /// Play each gap for only this long, and report delays in the schedule's own time [default: 4s for an orbit]
    #[arg(long, value_name = "TIME", value_parser = duration)]
    shorten_gaps: Option<std::time::Duration>,

    /// Where the tool stage draws its number
    #[arg(long, value_name = "SOURCE", default_value = "os")]
    entropy: Entropy,

    /// What runs the embedding model: candle, or rust-bert in a build with that feature
    #[arg(long, value_name = "NAME", default_value_t)]
    engine: Engine,

    #[command(flatten, next_help_heading = "Answers")]
    answers: AnswerArguments,

    #[command(flatten, next_help_heading = "Chain")]
    chain: ChainArguments,
}

fn other_server(text: &str) -> Result<(OtherServer, String), &'static str> {
    let parsed =
        text.split_once('=').and_then(|(kind, url)| Some((OtherServer::from_str(kind, false).ok()?, url.to_owned())));
    parsed.ok_or("expected other-settings=URL, 4-bit=URL or other-model=URL")
}

#[derive(Clone, Copy, ValueEnum)]
enum Entropy {
    Os,
    #[value(name = "random.org")]
    RandomOrg,
}

#[derive(Args)]
struct AnswerArguments {
    /// Recorded answers to replay [default: those for the built-in questions]
    #[arg(long, value_name = "FILE", conflicts_with = "llm")]
    replay: Option<PathBuf>,

    /// A live model: openai:MODEL, anthropic:MODEL or claude-cli:MODEL
    #[arg(long, value_name = "SPEC")]
    llm: Option<Model>,

    /// The live model's system prompt
    #[arg(long, value_name = "TEXT", requires = "llm", default_value = SYSTEM_PROMPT)]
    system_prompt: String,

    /// The live model's temperature [default: none is sent]
    #[arg(long, value_name = "T", requires = "llm")]
    temperature: Option<Millionths>,

    /// The cap on the length of the live model's answers
    #[arg(long, value_name = "N", requires = "llm")]
    max_tokens: Option<u32>,

    #[command(flatten)]
    limits: CallLimits,
}

#[derive(Args)]
struct ChainArguments {
    /// The time between blocks of the local anvil, such as 12s [default: a block for each transaction]
    #[arg(long, value_name = "TIME", value_parser = duration, conflicts_with_all = ["rpc_url", "network"])]
    block_time: Option<Duration>,

    /// Anchor on this node, and not on a local anvil
    #[arg(long, value_name = "URL")]
    rpc_url: Option<String>,

    /// The public chain that the node must serve
    #[arg(long, value_name = "NAME", conflicts_with = "chain_id")]
    network: Option<Network>,

    /// The chain id that the node must have
    #[arg(long, value_name = "N", requires = "rpc_url")]
    chain_id: Option<u64>,

    /// The account that pays, with its password in REPROVE_KEYSTORE_PASSWORD [default: REPROVE_PRIVATE_KEY]
    #[arg(long, value_name = "FILE")]
    keystore: Option<PathBuf>,
}

impl Experiment {
    pub(super) async fn run(self, invocation: &Invocation) -> Result<()> {
        let console = &invocation.console;
        let names: Vec<String> = self.names.iter().map(Name::to_string).collect();
        let out = self.out.unwrap_or_else(|| PathBuf::from("results").join(names.join("-")));
        let plan = Plan {
            names: self.names,
            program: invocation.program.clone().map_or_else(env::current_exe, Ok)?,
            out: out.clone(),
            dataset: self.dataset,
            answers: self.answers.validate(),
            other_replay: self.other_replay,
            other_servers: self.other_servers.into_iter().collect(),
            trials: self.trials,
            seed: self.seed,
            venue: self.chain.validate()?,
            entropy: self.entropy.validate()?,
            contacts: Contacts::read(self.contacts.as_deref(), self.speed.get(), self.shorten_gaps)?,
            engine: self.engine,
        };
        let bars = console.clone();
        let results = reprove_experiments::run(plan, Box::new(move |label, length| bars.bar(label, length))).await?;
        console.result(&ExperimentResult::new(out.to_string_lossy().into_owned(), &results))
    }
}

impl Entropy {
    fn validate(self) -> Result<EntropySource> {
        Ok(match self {
            Self::Os => EntropySource::System,
            Self::RandomOrg => {
                let url = env::var("REPROVE_RANDOM_ORG_URL").unwrap_or_else(|_| RandomOrg::URL.to_owned());
                EntropySource::RandomOrg(RandomOrg::new(&url)?)
            }
        })
    }
}

impl AnswerArguments {
    fn validate(self) -> AnswerSource {
        let Self { replay, llm, system_prompt, temperature, max_tokens, limits } = self;
        match llm {
            None => AnswerSource::Replayed(replay),
            Some(Model::Replay(path)) => AnswerSource::Replayed(Some(path)),
            Some(Model::Live(spec)) => {
                let system_prompt = Some(system_prompt).filter(|prompt| !prompt.is_empty());
                let environment = Environment { system_prompt, temperature, max_tokens, ..Environment::default() };
                AnswerSource::Live { options: Box::new(limits.for_model(&spec)), spec, environment }
            }
        }
    }
}

impl ChainArguments {
    fn validate(self) -> Result<Venue> {
        let url = match (self.rpc_url, self.network.map(Network::url_variable)) {
            (Some(url), _) => url,
            (None, Some(variable)) => env::var(variable).map_err(|_| eyre!("give --rpc-url, or set {variable}"))?,
            (None, None) if self.keystore.is_some() => bail!("--keystore goes with --rpc-url or --network"),
            (None, None) => return Ok(Venue::Local { block_time: self.block_time }),
        };
        let payer = match self.keystore {
            Some(path) => Some(Key::from_keystore(&path)?),
            None => Key::from_env(KEY_VARIABLE)?,
        };
        Ok(Venue::Remote { url, chain_id: self.chain_id.or(self.network.map(Network::chain_id)), payer })
    }
}
