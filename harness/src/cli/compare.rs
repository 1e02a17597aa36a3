//! `reprove compare`.

use std::{env, path::PathBuf, sync::Arc};

use clap::Args;
use eyre::{Result, WrapErr, bail, ensure};
use reprove::{
    challenge::LikelihoodTest,
    compare::{Comparison, Prompts, Role, Side},
    executor::{Executor, replay::Replay},
    input::TextFile,
    llm::Llm,
    protocol::{Digest, Environment, Millionths, likelihood::Sampler},
    results::{CompareResult, ComparedPrompt},
};
use reprove_host::{http, redact};

use super::{
    Invocation,
    exit::{self, ExitCode},
    options::{self, CallLimits, Model},
    page::{self, Html},
    text::{self, Printable},
};

/// Test whether an endpoint answers like a model that you trust
///
/// The candidate answers each prompt once, and the reference several times. The comparison stops as soon as it finds a
/// difference, and goes on where it stopped if it is interrupted. It needs no home, key or chain.
///
/// A side with a URL of its own gets only the API key in REPROVE_REFERENCE_API_KEY or REPROVE_CANDIDATE_API_KEY. A side
/// without one is reached as for --llm, with OPENAI_API_KEY and the like.
///
/// Exits with 0 for no difference found, 1 for differs, and 2 if the comparison could not be completed.
#[derive(Args)]
#[command(after_help = "Examples:
  reprove compare --reference openai:gpt-4o-mini --candidate openai:gpt-4o-mini \\
    --candidate-url https://reseller.example/v1 --html report.html
  reprove compare prompts.txt --reference openai:llama3 --candidate openai:llama3:q4 --dry-run")]
pub(super) struct Compare {
    /// One prompt on each line, JSON Lines with `input`, or the bodies of requests [default: 50 built-in prompts]
    prompts: Option<PathBuf>,

    /// The model that you trust: openai:MODEL, anthropic:MODEL, gemini:MODEL, claude-cli:MODEL or replay:FILE
    #[arg(long, value_name = "SPEC", required = true)]
    reference: Option<Model>,

    /// The model to test, named in the same way
    #[arg(long, value_name = "SPEC", required = true)]
    candidate: Option<Model>,

    /// The reference's base URL
    #[arg(long, value_name = "URL", env = "REPROVE_REFERENCE_URL", hide_env_values = true)]
    reference_url: Option<String>,

    /// The candidate's base URL
    #[arg(long, value_name = "URL", env = "REPROVE_CANDIDATE_URL", hide_env_values = true)]
    candidate_url: Option<String>,

    /// Say the most calls that the comparison will make, and make none
    #[arg(long, conflicts_with = "html")]
    dry_run: bool,

    #[command(flatten)]
    html: Html,

    #[command(flatten)]
    request: Request,

    #[command(flatten)]
    test: Test,
}

#[derive(Args)]
#[command(next_help_heading = "What both sides are sent")]
struct Request {
    /// The system prompt for each plain prompt
    #[arg(long, value_name = "TEXT")]
    system_prompt: Option<String>,

    /// The temperature for each plain prompt [default: none is sent, so each server uses its own]
    #[arg(long, value_name = "T")]
    temperature: Option<Millionths>,

    /// The cap on the length of each answer to a plain prompt
    #[arg(long, value_name = "N")]
    max_tokens: Option<u32>,

    /// Send this field of a request's body, although it is not known to be safe. Repeat it to name several
    #[arg(long = "send-field", value_name = "NAME")]
    extra_fields: Vec<String>,

    #[command(flatten)]
    limits: CallLimits,
}

#[derive(Args)]
#[command(next_help_heading = "The test")]
struct Test {
    /// How many prompts to ask, drawn at random [default: 30, and up to 100 while the evidence leans towards a difference]
    #[arg(long, value_name = "N")]
    sample: Option<usize>,

    /// The most often that a candidate which is the same as the reference is said to differ
    #[arg(long, value_name = "A", value_parser = options::alpha, default_value = "0.01")]
    alpha: Millionths,

    /// The most answers to one prompt that the reference is asked for. Most prompts take about five
    #[arg(long, value_name = "K", default_value_t = Comparison::DEFAULT_BUDGET)]
    budget: usize,

    /// Ask the reference how likely it was to write each of the candidate's answers. The reference must be open weights
    /// on llama.cpp's or vLLM's server
    #[arg(long)]
    likelihood: bool,

    /// The settings of the candidate's server, for what a request does not state, such as
    /// temperature=0.8,top_k=40,top_p=0.95,min_p=0.05
    #[arg(long, value_name = "SETTINGS", requires = "likelihood")]
    sampler: Option<Sampler>,

    /// Picks the prompts and their order [default: random]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,

    /// Where to keep the answers until the comparison is over [default: a file in the cache]
    #[arg(long, value_name = "FILE")]
    state: Option<PathBuf>,
}

/// A side, ready to be asked.
struct Endpoint {
    executor: Arc<dyn Executor>,
    name: String,
    identity: String,
}

impl Endpoint {
    fn as_side(&self) -> Side<'_> {
        Side { executor: &*self.executor, name: &self.name, identity: &self.identity }
    }
}

impl Compare {
    pub(super) async fn run(self, invocation: &Invocation) -> Result<ExitCode> {
        let console = &invocation.console;
        self.html.check()?;
        let prompts = match (&invocation.supplied.prompts, self.prompts.clone()) {
            (Some(file), _) => Prompts::parse(file)?,
            (None, Some(path)) => Prompts::parse(&tokio::task::spawn_blocking(move || TextFile::read(&path)).await??)?,
            (None, None) => Prompts::built_in(),
        };
        let reference = self.endpoint(Role::Reference, invocation)?;
        let candidate = self.endpoint(Role::Candidate, invocation)?;
        let Request { system_prompt, temperature, max_tokens, .. } = self.request;
        let mut comparison = Comparison::new(reference.as_side(), candidate.as_side(), &prompts);
        comparison.environment = Environment { system_prompt, temperature, max_tokens, ..Environment::default() };
        comparison.sample = self.test.sample;
        comparison.alpha = self.test.alpha;
        comparison.budget = self.test.budget;
        comparison.likelihood =
            self.test.likelihood.then(|| LikelihoodTest::new(self.test.sampler.unwrap_or_default()));
        comparison.seed = self.test.seed;
        comparison.state = self.test.state.as_deref();
        ensure!(
            !comparison.environment.shapes_a_request()
                || [&reference, &candidate].iter().all(|side| side.executor.model().is_some()),
            "only a live model is sent --system-prompt, --temperature and --max-tokens, so the sides would differ in them"
        );

        let plan = comparison.plan()?;
        if self.dry_run {
            return console.result(&plan).map(|()| exit::SUCCESS);
        }
        tracing::info!("{}", plan.text().trim_end());
        let bar = console.quiet_bar("comparing", plan.most_prompts);
        let advance = |prompt: &ComparedPrompt| {
            bar.inc(1);
            let evidence =
                format!("evidence {} of {:.0}", text::e_value(prompt.e_value_so_far), 1.0 / self.test.alpha.to_f64());
            if bar.is_hidden() {
                tracing::info!("prompt {} of at most {}: {evidence}", bar.position(), plan.most_prompts);
            }
            bar.set_message(evidence);
        };
        let result = CompareResult::of(&comparison, advance).await;
        drop(bar);

        let result = result?;
        console.result(&result)?;
        self.html.write(|| page::of_comparison(&result))?;
        Ok(exit::code_for_comparison(result.verdict))
    }

    fn endpoint(&self, role: Role, invocation: &Invocation) -> Result<Endpoint> {
        let (model, url, supplied) = match role {
            Role::Reference => (&self.reference, &self.reference_url, &invocation.supplied.reference),
            Role::Candidate => (&self.candidate, &self.candidate_url, &invocation.supplied.candidate),
        };
        match (&supplied.function, model) {
            (Some(function), _) => Ok(Endpoint {
                executor: function.executor.clone(),
                name: function.name.clone(),
                identity: function.identity.clone(),
            }),
            (None, Some(Model::Live(spec))) => {
                let key = supplied.api_key.clone().or_else(|| env::var(role.key_variable()).ok());
                let options = self.request.limits.apply(role.options(spec.provider, url.as_deref(), key.as_deref())?);
                let host = options.base_url.as_deref().and_then(http::parse_url).map(|url| redact::origin(&url));
                let identity = format!("{spec} {:?} {:?}", options.base_url, self.request.extra_fields);
                let llm = Llm::new(spec, options)
                    .wrap_err_with(|| format!("cannot reach the {role} (--{role}-url names its server)"))?;
                Ok(Endpoint {
                    executor: Arc::new(llm.sending(self.request.extra_fields.clone())),
                    name: host.map_or_else(|| spec.to_string(), |host| format!("{spec} at {host}")),
                    identity,
                })
            }
            (None, Some(Model::Replay(path))) => self.replay(role, &TextFile::read(path)?),
            (None, None) => bail!("name the {role} with --{role}"),
        }
    }

    /// A side that plays `file`. If both sides play one file, the candidate gets the first draw on each prompt and the
    /// reference the others, so that no recorded answer is compared with itself.
    fn replay(&self, role: Role, file: &TextFile) -> Result<Endpoint> {
        let digest = Digest::of(file.text().as_bytes()).hex();
        let is_shared = role == Role::Reference
            && matches!(&self.candidate, Some(Model::Replay(other)) if TextFile::read(other)?.text() == file.text());
        // The draws must be the same when an interrupted comparison goes on, so they do not depend on a random seed.
        let draws = Replay::parse(file)?.draws(None, format!("{digest} {:?}", self.test.seed));
        Ok(Endpoint {
            executor: Arc::new(draws.skipping(usize::from(is_shared))),
            name: format!("replay:{}", file.name()),
            identity: digest,
        })
    }
}
