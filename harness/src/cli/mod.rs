//! Parses arguments and prints results. Results go to stdout, and progress to stderr.

mod adjudicate;
mod advice;
mod audit;
mod calibrate;
mod chain;
mod challenge;
mod colour;
mod compare;
mod completions;
mod console;
mod dispute;
pub mod embedded;
mod erase;
mod exit;
mod experiment;
mod files;
mod help;
mod ids;
mod inspect;
mod jsonl;
mod judge;
mod notary;
mod options;
mod page;
mod proxy;
mod receipts;
mod record;
#[cfg(test)]
mod reference;
mod report;
mod schema;
mod setup;
mod signals;
mod sources;
mod sync;
mod target;
mod text;
mod ticket;
mod trust;
mod verify;
mod witness;

use std::{ffi::OsString, path::PathBuf};

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};
use eyre::{OptionExt, Result, eyre};
use futures::TryFutureExt;
use reprove::{Home, home::HomeError};

use self::{
    console::Console,
    embedded::Supplied,
    exit::ExitCode,
    signals::{until_interrupted, with_signals},
};

/// Record what each stage of an AI pipeline did, so that someone who does not trust your machine can check it.
#[derive(Parser)]
#[command(name = "reprove", version, max_term_width = 100)]
#[command(after_help = "Example:
  reprove init
  id=$(reprove run --workflow demo --stage 1 --policy exact --input fruit.txt -- sort)
  reprove sync && reprove challenge $id --exec sort

Exit codes: 0 success or reproduced, 1 diverged or differs, 2 error, 3 unavailable, 4 invalid")]
struct Arguments {
    /// The folder with the key, the journal and the settings [default: ~/.reprove]
    #[arg(long, global = true, value_name = "DIR", env = "REPROVE_HOME", help_heading = "Global options")]
    home: Option<PathBuf>,

    /// Print results as JSON
    #[arg(long, global = true, help_heading = "Global options")]
    json: bool,

    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Init(setup::Init),
    Chain(chain::Chain),
    Deploy(setup::Deploy),
    Record(record::Record),
    Run(record::Run),
    Proxy(proxy::Proxy),
    Sync(sync::Sync),
    Status(inspect::Status),
    Log(inspect::Log),
    Show(inspect::Show),
    Export(inspect::Export),
    Erase(erase::Erase),
    Verify(verify::Verify),
    Challenge(challenge::Challenge),
    Audit(Box<audit::Audit>),
    Compare(compare::Compare),
    Ticket(ticket::Ticket),
    Dispute(dispute::Dispute),
    Adjudicate(Box<adjudicate::Adjudicate>),
    Witness(witness::Witness),
    Notary(notary::Notary),
    Calibrate(calibrate::Calibrate),
    Judge(judge::Judge),
    Experiment(Box<experiment::Experiment>),
    Report(report::Report),
    Schema(schema::Schema),
    Completions(completions::Completions),
}

/// What every command is given.
struct Invocation {
    home: Option<PathBuf>,
    console: Console,
    supplied: Supplied,
    /// The path that starts this command again. `None` means this process's own executable.
    program: Option<PathBuf>,
}

/// The folder of the home: the `named` one, or else the default.
fn home_path(named: Option<PathBuf>) -> Result<PathBuf> {
    named.or_else(|| Some(dirs::home_dir()?.join(".reprove"))).ok_or_eyre("give --home")
}

impl Invocation {
    fn home_path(&self) -> Result<PathBuf> {
        home_path(self.home.clone())
    }

    fn home(&self) -> Result<Home> {
        Ok(Home::open(&self.home_path()?)?)
    }

    /// The home, or `None` if there is no home. For a command that can do without one.
    fn home_if_any(&self) -> Result<Option<Home>> {
        match self.home_path().map(|path| Home::open(&path)) {
            Ok(Err(HomeError::Absent(_))) | Err(_) => Ok(None),
            Ok(home) => Ok(Some(home?)),
        }
    }
}

/// Runs the command line `arguments`, whose first is the program's name, and gives the exit code. An experiment starts
/// further processes of the command: from `program` if that is given, and otherwise from this process's executable.
pub fn main(arguments: Vec<OsString>, program: Option<PathBuf>) -> u8 {
    // Many errors repeat the argument that caused them. What follows `--` is the stage's own command.
    let is_secret = |argument: &OsString| argument.to_string_lossy().to_uppercase().contains("AGE-SECRET-KEY-1");
    if arguments.iter().take_while(|argument| *argument != "--").any(is_secret) {
        Console::start(false).error(&eyre!(
            "an argument has a secret key of age, which other users of this machine can see; give --identity the key's \
             file, and --reader the public key that starts with age1"
        ));
        return exit::ERROR;
    }
    let matches = help::in_groups(Arguments::command())
        .try_get_matches_from(&arguments)
        .unwrap_or_else(|error| help::with_tip(error, &arguments).exit());
    let Arguments { home, json, command } = Arguments::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    let invocation = Invocation { home, console: Console::start(json), supplied: Supplied::default(), program };
    command.run(&invocation).unwrap_or_else(|error| {
        invocation.console.error(&error);
        exit::ERROR
    })
}

impl Command {
    fn run(self, invocation: &Invocation) -> Result<ExitCode> {
        let done = |()| exit::SUCCESS;
        match self {
            Self::Init(command) => until_interrupted(command.run(invocation).map_ok(done)),
            Self::Chain(command) => until_interrupted(command.run(invocation).map_ok(done)),
            Self::Deploy(command) => until_interrupted(command.run(invocation).map_ok(done)),
            Self::Record(command) => command.run(invocation).map(done),
            Self::Run(command) => {
                let prepared = command.prepare(invocation)?;
                until_interrupted(prepared.map_ok(done))
            }
            Self::Proxy(command) => with_signals(async |signals| command.run(invocation, signals).await),
            Self::Sync(command) => until_interrupted(command.run(invocation).map_ok(done)),
            Self::Status(command) => command.run(invocation).map(done),
            Self::Log(command) => until_interrupted(command.run(invocation).map_ok(done)),
            Self::Show(command) => command.run(invocation).map(done),
            Self::Export(command) => command.run(invocation).map(done),
            Self::Erase(command) => until_interrupted(command.run(invocation)),
            Self::Verify(command) => until_interrupted(command.run(invocation)),
            Self::Challenge(command) => until_interrupted(command.run(invocation)),
            Self::Audit(command) => until_interrupted(command.run(invocation)),
            Self::Compare(command) => until_interrupted(command.run(invocation)),
            Self::Ticket(command) => command.run(invocation).map(done),
            Self::Dispute(command) => until_interrupted(command.run(invocation).map_ok(done)),
            Self::Adjudicate(command) => until_interrupted(command.run(invocation)),
            Self::Witness(command) => until_interrupted(command.run(invocation).map_ok(done)),
            Self::Notary(command) => until_interrupted(command.run(invocation).map_ok(done)),
            Self::Completions(command) => command.run(Arguments::command(), &invocation.console).map(done),
            Self::Schema(command) => command.run(&invocation.console).map(done),
            Self::Calibrate(command) => until_interrupted(command.run(invocation).map_ok(done)),
            Self::Judge(command) => {
                let prepared = command.prepare(&invocation.console)?;
                until_interrupted(prepared.map_ok(done))
            }
            Self::Experiment(command) => until_interrupted(command.run(invocation).map_ok(done)),
            Self::Report(command) => command.run(&invocation.console).map(done),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn check_examples(command: &clap::Command) {
        let help = command.get_after_help().map(ToString::to_string).unwrap_or_default();
        assert!(help.starts_with("Example"), "{} has no example", command.get_name());
        assert!(
            help.lines().all(|line| line.chars().count() < 100),
            "help would wrap an example of {}",
            command.get_name()
        );
        let hash = "1".repeat(64);
        let help =
            help.replace("\\\n", " ").replace("0xAb…", &hash[..40]).replace("0x1f…", &hash).replace("0x9c…", &hash);
        let help = help.replace("age1…", "age12x5hxr30h8xl2ty02ypqet2uy52ygmtz98jwqpqtnkr2gutlx9gsdxpzvv");
        for (_, example) in help.lines().filter_map(|line| line.split_once("reprove ")) {
            let words = example.split(['(', ')', '>', '&']).next().unwrap().split_whitespace();
            Arguments::try_parse_from(["reprove"].into_iter().chain(words))
                .map(drop)
                .unwrap_or_else(|error| panic!("{example}: {error}"));
        }
        command.get_subcommands().for_each(check_examples);
    }

    #[test]
    fn every_command_has_examples_and_each_parses() {
        Arguments::command().get_subcommands().for_each(check_examples);
    }
}
