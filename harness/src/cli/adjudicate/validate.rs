//! `reprove adjudicate validate`.

use std::{
    collections::HashMap,
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

use clap::Args;
use eyre::{OptionExt, Result, WrapErr, ensure};
use reprove::{
    adjudication::{Duty, Proceeding, Validator},
    challenge::Challenger,
    protocol::CaseId,
    results::Phase,
};

use super::{Access, propose::files_at, read_case};
use crate::cli::{
    Invocation,
    console::{Console, message_of},
    options::duration,
    trust::ReExecution,
};

/// The longest pause before a case that has failed is tried again.
const LONGEST_PAUSE: Duration = Duration::from_secs(10 * 60);

/// As a validator, take the step that is due: audit the sample and commit a vote, or publish the evidence and reveal it
///
/// The home's key votes and pays, and the evidence goes to the home's stores. On any trouble of its own a validator does not
/// vote, and can try again until the commit window ends.
#[derive(Args)]
#[command(after_help = "Example:
  reprove adjudicate validate cases/ --watch --llm openai:gpt-4o-mini \\
    --store https://artifacts.example")]
pub(super) struct Validate {
    /// Cases' files, or folders with a .json file for each
    #[arg(value_name = "FILE|DIR", required = true)]
    cases: Vec<PathBuf>,

    /// Keep going until nothing is left to do in these cases. A folder is watched for new ones, without end
    #[arg(long)]
    watch: bool,

    /// With --watch, how often to look at each case
    #[arg(long, value_name = "TIME", value_parser = duration, default_value = "30s", requires = "watch")]
    interval: Duration,

    #[command(flatten)]
    re_execution: ReExecution,

    #[command(flatten)]
    access: Access,
}

/// Takes a validator's steps in one case after another.
struct Rounds<'a> {
    challenger: &'a Challenger,
    validator: Validator<'a>,
    console: &'a Console,
    /// What was printed last of each case.
    printed: HashMap<CaseId, (Phase, Option<Duty>)>,
}

impl Validate {
    pub(super) async fn run(self, invocation: &Invocation) -> Result<()> {
        let home = invocation.home()?;
        let executor = self.re_execution.executor(&invocation.supplied)?;
        let (executor, executor_name) =
            executor.zip(self.re_execution.flags()).ok_or_eyre("say how to re-execute, with --exec or --llm")?;
        let challenger = self.access.challenger(invocation).await?;
        let validator = Validator { home: &home, executor: &*executor, executor_name: &executor_name };
        let mut rounds =
            Rounds { challenger: &challenger, validator, console: &invocation.console, printed: HashMap::new() };
        if self.watch {
            return self.keep_watch(rounds).await;
        }
        let files = self.files()?;
        if let [only] = &files[..] {
            return rounds.step(only).await.map(drop);
        }
        // Trouble in one case must not cost the vote in another.
        let mut failures = 0;
        for file in &files {
            if let Err(error) = rounds.step(file).await.wrap_err_with(|| file.display().to_string()) {
                invocation.console.error(&error);
                failures += 1;
            }
        }
        ensure!(!files.is_empty(), "there is no case in that folder");
        ensure!(failures == 0, "{failures} of the {} cases could not be taken further", files.len());
        Ok(())
    }

    fn files(&self) -> Result<Vec<PathBuf>> {
        let mut files = self.cases.iter().map(|path| files_at(path)).collect::<Result<Vec<_>>>()?.concat();
        files.retain(|file| {
            self.cases.contains(file) || file.extension().is_some_and(|end| end.eq_ignore_ascii_case("json"))
        });
        Ok(files)
    }

    async fn keep_watch(&self, mut rounds: Rounds<'_>) -> Result<()> {
        // A mistake in the flags shows at once, and not when it is too late to vote.
        for file in self.cases.iter().filter(|path| !path.is_dir()) {
            Proceeding::new(&read_case(file)?, rounds.challenger)?.check_can_validate(rounds.validator)?;
        }
        // For each file that has failed, when to try it again and how long that pause was.
        let mut failed = HashMap::<PathBuf, (Instant, Duration)>::new();
        loop {
            let mut is_all_done = !self.cases.iter().any(|path| path.is_dir());
            for file in self.files()? {
                if failed.get(&file).is_some_and(|(retry_at, _)| Instant::now() < *retry_at) {
                    is_all_done = false;
                    continue;
                }
                match rounds.step(&file).await {
                    Ok(is_done) => {
                        is_all_done &= is_done;
                        failed.remove(&file);
                    }
                    Err(error) => {
                        let pause = failed.get(&file).map_or(self.interval, |(_, pause)| LONGEST_PAUSE.min(*pause * 2));
                        let again = humantime::format_duration(pause);
                        tracing::warn!("{}: {}; trying again in {again}", file.display(), message_of(&error));
                        failed.insert(file, (Instant::now() + pause, pause));
                        is_all_done = false;
                    }
                }
            }
            if is_all_done {
                return Ok(());
            }
            tokio::time::sleep(self.interval).await;
        }
    }
}

impl Rounds<'_> {
    /// Takes the due steps of the case in `file`, and prints the case if it has moved on. Says whether nothing is left to do.
    async fn step(&mut self, file: &Path) -> Result<bool> {
        let case = read_case(file)?;
        if self.printed.get(&case.id()).is_some_and(|(_, duty)| *duty == Some(Duty::Done)) {
            return Ok(true);
        }
        let result = Proceeding::new(&case, self.challenger)?.validate(self.validator).await?;
        let standing = (result.phase, result.duty);
        if self.printed.insert(result.id, standing) != Some(standing) || !result.sent.is_empty() {
            self.console.result(&result)?;
        }
        Ok(result.duty == Some(Duty::Done))
    }
}
