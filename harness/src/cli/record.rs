//! `reprove record` and `reprove run`.

use std::{
    ffi::OsString,
    fs,
    io::{self, Read},
    path::{Path, PathBuf},
    time::Duration,
};

use clap::Args;
use eyre::{Result, WrapErr, bail, ensure};
use harness::{
    Stage,
    executor::{Executor, Job, Program},
    protocol::{CommitmentId, Context, Entropy},
    recorder::MAX_ARTIFACT_BYTES,
};

use super::{
    Invocation, jsonl,
    options::{self, POLICY_HELP, is_stdio},
};

/// Commit a stage that has run, and print its id
///
/// It needs no network. Recording the same execution with the same output again prints the same id.
#[derive(Args)]
#[command(after_help = "Examples:
  reprove record --workflow run-1 --stage 1 --policy rank-test --input question.txt --output answer.txt
  reprove record --jsonl stages.jsonl --policy exact")]
pub(super) struct Record {
    #[arg(long, value_name = "POLICY", help = POLICY_HELP)]
    policy: PathBuf,

    /// Commit many stages: lines of {workflow, stage, input, output}. It prints an id a line
    #[arg(long, value_name = "FILE", required_unless_present = "workflow", conflicts_with_all = ["Execution", "output"])]
    jsonl: Option<PathBuf>,

    /// What the stage returned. Its bytes are committed untouched
    #[arg(long, value_name = "FILE", required_unless_present = "jsonl")]
    output: Option<PathBuf>,

    #[command(flatten)]
    execution: Execution,
}

/// Run a command as a stage, commit its stdout, and print the id
///
/// The policy is read before the command starts. A command that fails is not committed.
#[derive(Args)]
#[command(after_help = "Example:
  reprove run --workflow run-1 --stage 1 --policy exact --input names.txt --output sorted.txt -- sort")]
#[command(mut_arg("workflow", |argument| argument.required(true)))]
pub(super) struct Run {
    #[arg(long, value_name = "POLICY", help = POLICY_HELP)]
    policy: PathBuf,

    #[command(flatten)]
    execution: Execution,

    /// Also write its stdout here. With -, the id goes to stderr
    #[arg(long, value_name = "FILE")]
    output: Option<PathBuf>,

    /// The time allowed [default: no limit]
    #[arg(long, value_name = "TIME", value_parser = options::duration)]
    timeout: Option<Duration>,

    /// The command. It gets the input on stdin, and any entropy in REPROVE_ENTROPY
    #[arg(last = true, required = true, value_name = "CMD")]
    command: Vec<OsString>,
}

#[derive(Args)]
struct Execution {
    /// The name of this run of the pipeline
    #[arg(long, value_name = "NAME", requires_all = ["stage", "input"])]
    workflow: Option<String>,

    /// The stage's position in it
    #[arg(long, value_name = "N")]
    stage: Option<u32>,

    /// What the stage is given. Its bytes are committed untouched
    #[arg(long, value_name = "FILE")]
    input: Option<PathBuf>,

    /// A commitment that fed this stage [default: an earlier stage of the workflow whose output is this input]
    #[arg(long = "parent", value_name = "ID")]
    parents: Vec<CommitmentId>,

    /// The model that answered
    #[arg(long, value_name = "NAME")]
    model: Option<String>,

    /// An outside value that the stage used, which a challenge will inject
    #[arg(long, value_name = "SOURCE=VALUE", value_parser = pair)]
    entropy: Option<(String, String)>,

    /// A field of your own to commit
    #[arg(long = "field", value_name = "NAME=VALUE", value_parser = pair)]
    fields: Vec<(String, String)>,
}

fn pair(text: &str) -> Result<(String, String), &'static str> {
    text.split_once('=')
        .map(|(name, value)| (name.to_owned(), value.to_owned()))
        .ok_or("expected a name, =, and a value")
}

impl Execution {
    /// Its context and its input.
    fn read(self) -> Result<(Context, Vec<u8>)> {
        let (Some(workflow), Some(stage), Some(input)) = (self.workflow, self.stage, self.input) else {
            bail!("give --workflow, --stage and --input");
        };
        let mut context = Context::new(workflow, stage);
        (context.parents, context.model) = (self.parents, self.model);
        context.entropy = self.entropy.map(|(source, value)| Entropy { source, value });
        for (name, value) in self.fields {
            ensure!(context.user.insert(name.clone(), value.into()).is_none(), "--field {name} is given twice");
        }
        Ok((context, read_artifact(&input)?))
    }
}

/// One byte past the limit is enough for the recorder to refuse it.
fn read_artifact(path: &Path) -> Result<Vec<u8>> {
    let (mut bytes, most) = (Vec::new(), MAX_ARTIFACT_BYTES as u64 + 1);
    let read = options::open(path).and_then(|source| source.take(most).read_to_end(&mut bytes));
    read.wrap_err_with(|| format!("cannot read {}", path.display()))?;
    Ok(bytes)
}

fn keep(output: &[u8]) -> io::Result<PathBuf> {
    let file = tempfile::Builder::new().prefix("reprove-refused-").tempfile()?;
    fs::write(&file, output)?;
    Ok(file.keep()?.1)
}

impl Record {
    pub(super) fn run(self, invocation: &Invocation) -> Result<()> {
        let sources = [Some(&self.policy), self.jsonl.as_ref(), self.execution.input.as_ref(), self.output.as_ref()];
        ensure!(sources.into_iter().flatten().filter(|path| is_stdio(path)).count() < 2, "only one file can be -");
        let (policy, recorder) = (options::read_policy(&self.policy)?, invocation.home()?.recorder()?);
        let Some(output) = self.output else {
            return jsonl::record(&self.jsonl.unwrap_or_default(), &policy, &recorder, &invocation.console);
        };
        let (context, input) = self.execution.read()?;
        let id = recorder.record(Stage {
            policy: &policy,
            context: &context,
            input: &input,
            output: &read_artifact(&output)?,
        })?;
        invocation.console.ids(&[id])
    }
}

impl Run {
    /// Reads all that could be wrong before the command is run.
    pub(super) fn prepare(self, invocation: &Invocation) -> Result<impl Future<Output = Result<()>>> {
        let (policy, recorder) = (options::read_policy(&self.policy)?, invocation.home()?.recorder()?);
        let (context, input) = self.execution.read()?;
        ensure!(input.len() <= MAX_ARTIFACT_BYTES, "the input is larger than {} MiB", MAX_ARTIFACT_BYTES >> 20);
        let mut words = self.command.into_iter();
        let mut program = Program::new(words.next().unwrap_or_default(), words);
        (program.entropy, program.timeout) = (context.entropy.clone(), self.timeout.unwrap_or(Duration::MAX));

        Ok(async move {
            let output = program.execute(Job::new(&input, &policy.environment)).await?.output;
            let id = match recorder.record(Stage { policy: &policy, context: &context, input: &input, output: &output })
            {
                Ok(id) => id,
                // It may have been dear, so it is kept. It must not reach the next stage as if it were committed.
                Err(refusal) => match keep(&output) {
                    Ok(path) => bail!("{refusal} (the command's output is in {})", path.display()),
                    Err(_) => bail!(refusal),
                },
            };
            // The next stage of a pipe gets the output only now, and so finds its parent.
            let written = match &self.output {
                Some(path) if is_stdio(path) => invocation.console.bytes(&output),
                Some(path) => fs::write(path, &output)
                    .map_err(|error: io::Error| eyre::eyre!("cannot write {}: {error}", path.display())),
                None => Ok(()),
            };
            if self.output.is_some_and(|path| is_stdio(&path)) {
                tracing::info!("{id}");
            } else {
                invocation.console.ids(&[id])?;
            }
            written
        })
    }
}
