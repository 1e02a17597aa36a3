//! `reprove record` and `reprove run`.

use std::{ffi::OsString, fs, io, path::PathBuf, time::Duration};

use clap::Args;
use eyre::{Result, WrapErr, bail, ensure, eyre};
use reprove::{
    Stage,
    executor::{Executor, Job, Program},
    protocol::{ArtifactKind, Context, Entropy, Policy},
    recorder::{RecordError, Recorder},
    seed,
};

use super::{
    Invocation,
    files::{self, is_stdio},
    ids::Id,
    jsonl,
    options::{self, POLICY_HELP},
    text::preview,
};

/// Commit a stage that has run, and print its id
///
/// Recording needs no network. Recording the same execution with the same output again prints the same id.
#[derive(Args)]
#[command(
    override_usage = "reprove record [OPTIONS] --policy <POLICY> --workflow <NAME> --stage <N> --input <FILE> --output <FILE>
       reprove record [OPTIONS] --policy <POLICY> --ticket <FILE> --input <FILE> --output <FILE>
       reprove record [OPTIONS] --policy <POLICY> --jsonl <FILE>"
)]
#[command(after_help = "Examples:
  reprove record --workflow run-1 --stage 1 --policy standard --input q.txt --output a.txt
  reprove record --jsonl stages.jsonl --policy exact")]
pub(super) struct Record {
    #[arg(long, value_name = "POLICY", help = POLICY_HELP)]
    policy: PathBuf,

    /// Commit many stages: lines of {workflow, stage, input, output}. The ids are printed one on each line
    #[arg(long, value_name = "FILE", conflicts_with_all = ["Execution", "output", "failure"])]
    jsonl: Option<PathBuf>,

    /// What the stage returned. Its bytes are committed untouched
    #[arg(long, value_name = "FILE", required_unless_present_any = ["jsonl", "failure"], requires = "input")]
    output: Option<PathBuf>,

    /// Commit that the ticket's stage gave no output, for this reason. The reason is committed with the stage
    #[arg(long, value_name = "TEXT", requires = "ticket", conflicts_with = "output")]
    failure: Option<String>,

    #[command(flatten)]
    execution: Execution,
}

/// Run a command as a stage, commit its stdout, and print the id
///
/// The policy is read before the command starts. A command that fails is not committed, except under a ticket: then its
/// failure is.
#[derive(Args)]
#[command(after_help = "Examples:
  reprove run --workflow run-1 --stage 1 --policy exact --input in.txt --output out.txt -- sort
  reprove run --ticket ticket.json --policy exact --input in.txt -- sort")]
#[command(mut_arg("workflow", |argument| argument.required_unless_present("ticket")))]
pub(super) struct Run {
    #[arg(long, value_name = "POLICY", help = POLICY_HELP)]
    policy: PathBuf,

    #[command(flatten)]
    execution: Execution,

    /// Also write the command's stdout here. With -, the id goes to stderr
    #[arg(long, value_name = "FILE")]
    output: Option<PathBuf>,

    /// The time allowed [default: no limit]
    #[arg(long, value_name = "TIME", value_parser = options::duration)]
    timeout: Option<Duration>,

    /// The command, which gets the input on stdin, and any entropy or seed in REPROVE_ENTROPY
    #[arg(last = true, required = true, value_name = "CMD")]
    command: Vec<OsString>,
}

#[derive(Args)]
struct Execution {
    /// The name of this run of the pipeline
    #[arg(long, value_name = "NAME", requires_all = ["stage", "input"])]
    workflow: Option<String>,

    /// The stage's position in the run
    #[arg(long, value_name = "N", requires = "workflow")]
    stage: Option<u32>,

    /// What the stage is given. Its bytes are committed untouched
    #[arg(long, value_name = "FILE")]
    input: Option<PathBuf>,

    /// A dispatcher's ticket for the stage, which names the workflow and the stage
    #[arg(long, value_name = "FILE", requires = "input")]
    ticket: Option<PathBuf>,

    /// A commitment that fed this stage [default: an earlier stage of the workflow whose output is this input]
    #[arg(long = "parent", value_name = "ID")]
    parents: Vec<Id>,

    /// The model that answered
    #[arg(long, value_name = "NAME")]
    model: Option<String>,

    /// An outside value that the stage used, which a challenge will inject. Under a seeded policy it is the seed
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
    /// Reads the stage's context and input. A ticket that the recorder has not accepted yet is accepted here.
    fn read(self, recorder: &Recorder, policy: &Policy) -> Result<(Context, Vec<u8>)> {
        let ticket = self.ticket.as_deref().map(files::read_ticket).transpose()?;
        let dispatched = ticket.as_ref().map(|ticket| (ticket.workflow().to_owned(), ticket.terms.stage));
        let (Some((workflow, stage)), Some(input)) = (self.workflow.zip(self.stage).or(dispatched.clone()), self.input)
        else {
            bail!("give --workflow, --stage and --input");
        };
        if let Some((named, number)) = dispatched.filter(|dispatched| *dispatched != (workflow.clone(), stage)) {
            bail!("the ticket is for {}", preview::position(&named, number));
        }
        let mut context = Context::new(workflow, stage);
        context.parents = self.parents.iter().map(|id| id.in_journal(recorder.journal())).collect::<Result<_>>()?;
        context.model = self.model;
        context.entropy = self.entropy.map(|(source, value)| Entropy { source, value });
        for (name, value) in self.fields {
            ensure!(context.user.insert(name.clone(), value.into()).is_none(), "--field {name} is given twice");
        }
        let input = files::read_artifact(ArtifactKind::Input, &input)?;
        context.ticket = ticket.map(|ticket| recorder.accept(&ticket, &input, policy)).transpose()?;
        Ok((context, input))
    }
}

/// Saves an output that could not be committed, and gives the file's path.
fn keep(output: &[u8]) -> io::Result<PathBuf> {
    let file = tempfile::Builder::new().prefix("reprove-refused-").tempfile()?;
    fs::write(&file, output)?;
    Ok(file.keep()?.1)
}

impl Record {
    pub(super) fn run(self, invocation: &Invocation) -> Result<()> {
        let Execution { input, ticket, .. } = &self.execution;
        files::check_one_stdin([&self.jsonl, input, ticket, &self.output].into_iter().flatten().chain([&self.policy]))?;
        let policy = files::read_policy(&self.policy)?;
        let recorder = invocation.home()?.recorder()?;
        if let Some(path) = &self.jsonl {
            return jsonl::record(path, &policy, &recorder, &invocation.console);
        }
        let output = self
            .output
            .as_deref()
            .map(|path| files::read_artifact(ArtifactKind::Output, path))
            .transpose()?
            .unwrap_or_default();
        let (context, input) = self.execution.read(&recorder, &policy)?;
        let id = match (&context.ticket, self.failure) {
            (Some(ticket), Some(reason)) => recorder.record_failure(ticket, &reason)?,
            _ => recorder.record(Stage { policy: &policy, context: &context, input: &input, output: &output })?,
        };
        invocation.console.ids(&[id])
    }
}

impl Run {
    /// Checks every argument before the stage's command starts, and gives the future that runs the command.
    pub(super) fn prepare(self, invocation: &Invocation) -> Result<impl Future<Output = Result<()>>> {
        files::check_one_stdin(
            [&self.execution.input, &self.execution.ticket].into_iter().flatten().chain([&self.policy]),
        )?;
        let policy = files::read_policy(&self.policy)?;
        let recorder = invocation.home()?.recorder()?;
        let mut words = self.command.into_iter();
        let is_piped = self.execution.input.as_deref().is_some_and(is_stdio);
        let name = words.next().unwrap_or_default();
        let mut program = Program::new(&name, words);
        // A slip of the hand must not use up a ticket's attempt.
        ensure!(program.exists(), "there is no command {}; for a shell's syntax, write -- sh -c '…'", name.display());
        let (mut context, input) = self.execution.read(&recorder, &policy)?;
        seed::assign(&policy, &mut context, &input).wrap_err("the stage would be invalid")?;
        if is_piped && input.is_empty() {
            tracing::warn!(
                "the input is empty; if an earlier stage of this pipe failed, this one is committed all the same"
            );
        }
        program.entropy = context.entropy.clone();
        program.timeout = self.timeout.unwrap_or(Duration::MAX);

        Ok(async move {
            // Under a ticket the recorder owes a commitment, so a failure is committed too.
            let fail = |cause: String, note: String| {
                let Some(ticket) = &context.ticket else { return eyre!("{cause}{note}") };
                match recorder.record_failure(ticket, &cause) {
                    Ok(id) => {
                        eyre!("{cause}{note}; a retry needs the next --attempt, since this one is committed as {id}")
                    }
                    Err(error) => eyre!("{cause}{note}; nor could that failure be committed: {error}"),
                }
            };
            let executed = program.execute(Job::new(&input, &policy.environment)).await;
            let output = executed.map_err(|error| fail(error.to_string(), String::new()))?.output;
            if output.is_empty() {
                tracing::warn!("the output is empty, since the command printed nothing to stdout");
            }
            let id = recorder
                .record(Stage { policy: &policy, context: &context, input: &input, output: &output })
                .map_err(|refusal| {
                    // The output may have been costly, so it is kept in a file. It must not go to stdout as if it were committed.
                    let note = keep(&output)
                        .map(|path| format!(" (the command's output is in {})", path.display()))
                        .unwrap_or_default();
                    // Trouble with the journal may pass, and the attempt can then still be committed.
                    if matches!(refusal, RecordError::Ticket(_)) {
                        fail(refusal.to_string(), note)
                    } else {
                        eyre!("{refusal}{note}")
                    }
                })?;
            // The next stage of a pipe gets the output only now, and so finds its parent.
            let written = match &self.output {
                Some(path) if is_stdio(path) => invocation.console.bytes(&output),
                Some(path) => {
                    fs::write(path, &output).map_err(|error| eyre!("cannot write {}: {error}", path.display()))
                }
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
