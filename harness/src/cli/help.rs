//! Help that clap does not give by itself: the commands in groups, for `--help` and for the reference, and a tip.

use std::ffi::OsString;

use clap::{
    Command,
    builder::styling::Styles,
    error::{ContextKind, ContextValue, ErrorKind},
};

/// Each group's heading, and its commands.
pub(super) const GROUPS: [(&str, &[&str]); 7] = [
    ("Set up", &["init", "chain", "deploy"]),
    ("Record", &["run", "record", "proxy", "sync", "status", "log", "show", "export", "erase"]),
    ("Check", &["verify", "challenge", "audit", "compare"]),
    ("Fit a policy", &["calibrate", "judge"]),
    ("Hold a recorder to its word", &["ticket", "dispute", "witness", "notary", "adjudicate"]),
    ("Reproduce the paper", &["experiment", "report"]),
    ("For scripts and shells", &["schema", "completions"]),
];
/// The columns that are left for a command's summary.
const SUMMARY_WIDTH: usize = 85;

/// `program` with a help that lists its commands under headings, which clap cannot do by itself.
pub(super) fn in_groups(program: Command) -> Command {
    let styles = Styles::default();
    let (header, literal) = (styles.get_header(), styles.get_literal());
    let mut listing = String::new();
    for (heading, names) in GROUPS {
        listing += &format!("{header}{heading}:{header:#}\n");
        for command in names.iter().filter_map(|name| program.find_subcommand(name)) {
            let summary = wrapped(&command.get_about().map(ToString::to_string).unwrap_or_default());
            listing += &format!("  {literal}{:<13}{literal:#}{summary}\n", command.get_name());
        }
        listing += "\n";
    }
    program.help_template(format!(
        "{{about-with-newline}}\n{{usage-heading}} {{usage}}\n\n{listing}{header}Options:{header:#}\n{{options}}{{after-help}}"
    ))
}

/// `error`, with a tip if `arguments` give a check its command after `--`, as `run` takes one.
pub(super) fn with_tip(mut error: clap::Error, arguments: &[OsString]) -> clap::Error {
    let has = |word: &str| arguments.iter().any(|argument| argument == word);
    if error.kind() == ErrorKind::UnknownArgument && has("--") && (has("challenge") || has("audit")) {
        let tip = "to re-execute with a command, write --exec 'COMMAND'".into();
        error.insert(ContextKind::Suggested, ContextValue::StyledStrs(vec![tip]));
    }
    error
}

fn wrapped(summary: &str) -> String {
    let mut lines: Vec<String> = Vec::new();
    for word in summary.split(' ') {
        match lines.last_mut() {
            Some(line) if line.chars().count() + word.chars().count() < SUMMARY_WIDTH => *line += &format!(" {word}"),
            _ => lines.push(word.to_owned()),
        }
    }
    lines.join(&format!("\n{:15}", ""))
}

#[test]
fn every_command_is_in_one_group() {
    let program = <super::Arguments as clap::CommandFactory>::command();
    let mut commands = Vec::from_iter(program.get_subcommands().map(Command::get_name));
    let mut grouped = GROUPS.map(|(_, names)| names).concat();
    commands.sort_unstable();
    grouped.sort_unstable();
    assert_eq!(commands, grouped);
}
