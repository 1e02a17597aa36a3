//! `reprove calibrate`.

use std::path::PathBuf;

use clap::{Args, builder::RangedU64ValueParser};
use eyre::{OptionExt, Result, bail, ensure};
use reprove::{
    calibration::{self, Question, RecordedCalls, References, Sampler, Worth},
    executor::{Executor, replay::Replay},
    input::TextFile,
    protocol::{
        Metric, Millionths, Policy, Rule,
        facts::{Part, Scorer},
        rule::{
            FIRST_LOOK, MAX_SEQUENTIAL_K, RuleError,
            calibration::{DEFAULT_CAP, HonestScores, check_support, fit},
        },
    },
    results::{CalibrateResult, SamplingPlan, SeededCalibration},
};

use super::{Invocation, files, options, text::Printable, trust::ReExecution};

/// Fit a policy with a stated rate of false accusation, from honest samples alone
///
/// Calibrating takes about 1/A questions with four samples or more each, and is sharper with twice as many. It prints how
/// often the policy rejects an honest claim, and how often it catches a forged one.
///
/// With --seeded, it finds out instead whether a server gives one answer for one seed, alone and under load. It then writes
/// a seeded policy with reference prompts, by which a challenger can tell whether its own server computes alike.
#[derive(Args)]
#[command(after_help = "Examples:
  reprove calibrate replay.jsonl --alpha 0.02 --out policy.toml
  reprove calibrate replay.jsonl --alpha 0.05 --out policy.toml --part 'Answer: (.+)'
  reprove calibrate replay.jsonl --alpha 0.02 --out policy.toml \\
    --inputs questions.jsonl --llm openai:gpt-4o-mini
  reprove calibrate replay.jsonl --alpha 0.02 --out policy.toml \\
    --from-home --llm openai:gpt-4o-mini
  reprove calibrate --seeded --llm openai:smollm2 --out policy.toml")]
pub(super) struct Calibrate {
    /// A replay file with the stage's honest samples. Its forgeries are not read
    #[arg(value_name = "REPLAY", required_unless_present = "seeded")]
    replay: Option<PathBuf>,

    /// The most often that an honest claim may be rejected
    #[arg(long, value_name = "A", value_parser = options::alpha, required_unless_present = "seeded")]
    alpha: Option<Millionths>,

    /// Write a seeded policy for the stage of --llm or --exec. The prompts are built in, or those of --inputs, and are
    /// published with the policy
    #[arg(long, conflicts_with_all = ["replay", "alpha", "cap", "parts", "from_home"])]
    seeded: bool,

    /// The policy to write: JSON if its name ends in .json, and otherwise TOML
    #[arg(long, value_name = "FILE")]
    out: PathBuf,

    /// The most re-executions of one challenge
    #[arg(long, value_name = "K", default_value_t = DEFAULT_CAP)]
    #[arg(value_parser = RangedU64ValueParser::<usize>::new().range(FIRST_LOOK as u64..=MAX_SEQUENTIAL_K.into()))]
    cap: usize,

    /// What matters most in an output: a JSON pointer such as /amount, or a regular expression whose last match or its
    /// first group is meant. The part must equal a re-execution's. Repeat the flag to name several
    #[arg(long = "part", value_name = "POINTER|REGEX", allow_hyphen_values = true)]
    parts: Vec<Part>,

    /// A policy whose environment, retention and parts to keep
    #[arg(long, value_name = "POLICY")]
    base: Option<PathBuf>,

    /// First draw samples for these inputs from a live stage, and add them to REPLAY: lines with `input` or `question`
    #[arg(long, value_name = "FILE")]
    inputs: Option<PathBuf>,

    /// As --inputs, with the calls to that model which the home has recorded
    #[arg(long, conflicts_with = "inputs")]
    from_home: bool,

    /// The most recorded calls to take [default: 2/A]
    #[arg(long, value_name = "N", requires = "from_home")]
    questions: Option<usize>,

    /// Only say how many calls the sampling would make
    #[arg(long)]
    dry_run: bool,

    #[command(flatten)]
    stage: ReExecution,
}

impl Calibrate {
    pub(super) async fn run(self, invocation: &Invocation) -> Result<()> {
        let console = &invocation.console;
        let place = |path: &PathBuf| path.canonicalize().or_else(|_| std::path::absolute(path)).ok();
        let is_read = self.replay.iter().chain(&self.inputs).any(|path| place(path) == place(&self.out));
        if is_read && !files::is_stdio(&self.out) {
            bail!("--out would overwrite {}; give the policy a file of its own", self.out.display());
        }
        let mut policy = self.base.as_deref().map_or_else(|| Ok(Policy::exact()), files::read_policy)?;
        // A home's calls may be to several models, and one replay file can gather them all.
        policy.environment.model = policy.environment.model.or(self.stage.live_model().filter(|_| !self.from_home));
        let Some((replay, alpha)) = self.replay.clone().zip(self.alpha) else {
            return self.take_references(policy, invocation).await;
        };
        for part in &self.parts {
            if !policy.parts.contains(part) {
                policy.parts.push(part.clone());
            }
        }
        let scorer = Scorer::with_parts(&policy.parts)?;
        match (self.inputs.is_some() || self.from_home, self.stage.executor(&invocation.supplied)?) {
            (true, Some(executor)) => {
                let sampler = Sampler::open(&replay, self.questions(invocation, &*executor, alpha)?)?;
                check_support(alpha, sampler.questions()).map_err(with_alternative)?;
                let plan = SamplingPlan::new(&sampler, self.cap);
                if self.dry_run {
                    return console.result(&plan);
                }
                tracing::info!("{}", plan.text());
                let bar = console.bar("sampling", plan.inputs);
                sampler.draw(&*executor, &policy, plan.samples_each, || bar.inc(1)).await?;
            }
            (false, None) => ensure!(!self.dry_run, "--dry-run goes with --inputs or --from-home"),
            _ => bail!("--inputs goes with --exec or --llm, and so does --from-home"),
        }

        let cap = self.cap;
        let parts = policy.parts.clone();
        let work = move || fit_to(&Replay::parse(&TextFile::read(&replay)?)?, &scorer, &parts, alpha, cap);
        let (rule, worth) = tokio::task::spawn_blocking(work).await??;
        policy.metric = Metric::FACTS_2;
        policy.rule = rule;
        for warning in &worth.warnings {
            tracing::warn!("{warning}");
        }

        let result = CalibrateResult::new(self.out.to_string_lossy().into_owned(), &policy, worth);
        files::write_out(console, &self.out, self.text_of(&policy)?, false, &result)
    }

    /// Writes `policy` as a seeded one, with references from the live stage.
    async fn take_references(&self, mut policy: Policy, invocation: &Invocation) -> Result<()> {
        let console = &invocation.console;
        let executor = self.stage.executor(&invocation.supplied)?.ok_or_eyre("--seeded goes with --llm or --exec")?;
        ensure!(policy.parts.is_empty(), "a seeded policy compares the whole output, so --base must have no parts");
        let prompts = match &self.inputs {
            Some(path) => {
                calibration::read_inputs(&TextFile::read(path)?)?.into_iter().map(|line| line.input).collect()
            }
            None => References::built_in_prompts(),
        };
        let prompts = References::choose(prompts);
        let plan = SamplingPlan::for_references(prompts.len());
        if self.dry_run {
            return console.result(&plan);
        }
        let bar = console.bar("repeating", plan.calls);
        let taken = References::take(&*executor, prompts, || bar.inc(1)).await?;
        drop(bar);

        let result = SeededCalibration::new(self.out.to_string_lossy().into_owned(), &taken);
        policy.metric = Metric::Exact;
        policy.rule = Rule::Seeded { references: taken.references };
        files::write_out(console, &self.out, self.text_of(&policy)?, false, &result)
    }

    fn text_of(&self, policy: &Policy) -> Result<String> {
        let is_json = self.out.extension().is_some_and(|extension| extension == "json");
        Ok(if is_json { serde_json::to_string_pretty(policy)? + "\n" } else { policy.to_toml()? })
    }

    fn questions(&self, invocation: &Invocation, executor: &dyn Executor, alpha: Millionths) -> Result<Vec<Question>> {
        if let Some(inputs) = &self.inputs {
            return Ok(calibration::read_inputs(&TextFile::read(inputs)?)?.into_iter().map(Question::from).collect());
        }
        let most = self.questions.unwrap_or((2 * Millionths::ONE.0).div_ceil(alpha.0) as usize);
        let RecordedCalls { questions, usable, recorded } =
            RecordedCalls::choose(&invocation.home()?.journal()?, executor, most)?;
        ensure!(
            usable > 0,
            "no commitment of the home's {recorded} is a call to this API and model that can be sent again"
        );
        let taken = questions.len();
        tracing::info!(
            "Commitments in the home: {recorded}. Calls that can be sent again: {usable}. Distinct ones taken: {taken}."
        );
        Ok(questions)
    }
}

fn fit_to(replay: &Replay, scorer: &Scorer, parts: &[Part], alpha: Millionths, cap: usize) -> Result<(Rule, Worth)> {
    let measured = calibration::measure_with(scorer, replay, cap);
    let questions: Vec<&HonestScores> = measured.iter().flatten().collect();
    if questions.len() < measured.len() {
        tracing::warn!(
            "left out for having fewer than 4 samples: {}",
            reprove_host::count(measured.len() - questions.len(), "question")
        );
    }
    let rule = fit(&questions, alpha).map_err(with_alternative)?;
    let worth = Worth::measure(scorer, &rule, replay, &measured);
    for (part, share) in parts.iter().zip(&worth.parts_found) {
        let hint = if matches!(part, Part::Pointer(_)) {
            "; a JSON pointer needs outputs that are JSON, and one into a tool call looks like /0/tool_calls/0/arguments/amount"
        } else {
            ""
        };
        ensure!(*share > 0.0, "the part `{part}` is in none of the samples, so it would check nothing{hint}");
    }
    Ok((rule, worth))
}

fn with_alternative(error: RuleError) -> eyre::Report {
    eyre::eyre!(
        "{error}; without calibration there is the policy `standard`, whose level cannot go below 1/(k+1): 0.05 at k = 19"
    )
}
