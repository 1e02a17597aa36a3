//! Runs a command inside another program, such as the Python package. The command's own code runs, so its options, checks
//! and results are those of the command line.

use std::{ffi::OsString, sync::Arc};

use clap::{CommandFactory, FromArgMatches};
use eyre::{Report, Result, bail};
use reprove::{executor::Executor, input::TextFile};

pub use super::console::{Printed, escape};
use super::{
    Arguments, Command, Invocation, advice,
    console::{self, Console},
};

/// What a host program gives a command in place of arguments and files.
#[derive(Clone, Default)]
pub struct Supplied {
    /// Re-executes the stage in `challenge` and `audit`.
    pub function: Option<Function>,
    /// What the customer sent, for `verify` and `challenge`.
    pub input: Option<Vec<u8>>,
    /// What the customer got, for `verify` and `challenge`.
    pub output: Option<Vec<u8>>,
    /// The prompts of `compare`.
    pub prompts: Option<TextFile>,
    /// The reference of `compare`.
    pub reference: SuppliedSide,
    /// The candidate of `compare`.
    pub candidate: SuppliedSide,
    /// The results that `audit` is to merge.
    pub shards: Vec<TextFile>,
}

/// A function of the host program that runs a stage.
#[derive(Clone)]
pub struct Function {
    /// Calls the function.
    pub executor: Arc<dyn Executor>,
    /// What results call the function.
    pub name: String,
    /// A text that differs between any two functions. An interrupted command is resumed only under the same text.
    pub identity: String,
}

/// What a host program gives for one side of `compare`.
#[derive(Clone, Default)]
pub struct SuppliedSide {
    /// Answers in place of a model.
    pub function: Option<Function>,
    /// The side's own API key.
    pub api_key: Option<String>,
}

/// Why a command gave no result.
#[derive(Debug)]
pub struct Failure {
    /// What went wrong.
    pub message: String,
    /// What to do about it on the command line.
    pub hint: Option<&'static str>,
    /// Whether the arguments were refused, so that nothing was run.
    pub is_usage: bool,
}

impl From<Report> for Failure {
    fn from(error: Report) -> Self {
        Self { message: console::message_of(&error), hint: error.chain().find_map(advice::for_error), is_usage: false }
    }
}

/// Runs the command that `arguments` spell, without the program's name, and gives the result that it would have printed.
/// Dropping the future stops the command as Ctrl-C does.
///
/// # Errors
/// Where the command would exit with 2 and print no result.
pub async fn run(arguments: Vec<OsString>, supplied: Supplied) -> Result<Printed, Failure> {
    let optional = |argument: clap::Arg| argument.required(false);
    let parser = Arguments::command()
        .no_binary_name(true)
        .mut_subcommand("compare", |compare| compare.mut_arg("reference", optional).mut_arg("candidate", optional));
    let parsed = parser.try_get_matches_from(arguments).and_then(|matches| Arguments::from_arg_matches(&matches));
    let Arguments { home, command, .. } = parsed.map_err(|error| {
        // The paragraphs after the first are about the command line's syntax.
        let text = error.to_string();
        let cause = text.trim_start_matches("error: ").split("\n\n").next().unwrap_or_default();
        Failure { message: Vec::from_iter(cause.split_whitespace()).join(" "), hint: None, is_usage: true }
    })?;
    let invocation = Invocation { home, console: Console::keeping_the_result(), supplied, program: None };
    dispatch(command, &invocation).await?;
    Ok(invocation.console.kept())
}

async fn dispatch(command: Command, invocation: &Invocation) -> Result<()> {
    match command {
        Command::Init(command) => command.run(invocation).await,
        Command::Sync(command) => command.run(invocation).await,
        Command::Status(command) => command.run(invocation),
        Command::Verify(command) => command.run(invocation).await.map(drop),
        Command::Challenge(command) => command.run(invocation).await.map(drop),
        Command::Audit(command) => command.run(invocation).await.map(drop),
        Command::Compare(command) => command.run(invocation).await.map(drop),
        _ => bail!("this command runs only from the command line"),
    }
}

/// Opens the home in `folder`, or the one that the command line would use.
///
/// # Errors
/// If there is no home there.
pub fn open_home(folder: Option<std::path::PathBuf>) -> Result<reprove::Home, Failure> {
    let folder = folder.or_else(|| std::env::var_os("REPROVE_HOME").filter(|path| !path.is_empty()).map(Into::into));
    Ok(reprove::Home::open(&super::home_path(folder)?).map_err(Report::from)?)
}

/// A built-in policy by its name, or else a policy file.
///
/// # Errors
/// If `name` is neither.
pub fn read_policy(name: &std::path::Path) -> Result<reprove::protocol::Policy, Failure> {
    Ok(super::files::read_policy(name)?)
}
