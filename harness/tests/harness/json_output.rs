//! The schema of the commands' JSON, and the line between the library's errors and the command's hints. Every test
//! that runs a command under `--json` also holds its output to the schema.

use std::{fs, path::Path};

use harness::Home;
use serde_json::{Value, json};
use tempfile::tempdir;

use crate::support::{
    program::{Run, reprove},
    schema::{self, PUBLISHED},
};

fn run(arguments: &str) -> String {
    reprove(Path::new("."), arguments).succeeds()
}

fn commands() -> Vec<String> {
    let help = run("--help");
    let list = help.split("Options:\n").next().unwrap();
    let lines = list.lines().filter(|line| line.starts_with("  ") && !line.starts_with("   "));
    lines.map(|line| line.split_whitespace().next().unwrap().to_owned()).collect()
}

#[test]
fn the_published_schema_is_the_one_that_the_types_give() {
    assert!(run("schema") == PUBLISHED, "the types have changed; run `make schema`");
}

#[test]
fn every_command_with_a_result_has_a_schema_of_its_own() {
    let without: Vec<String> = commands().into_iter().filter(|command| !schema::is_a_command(command)).collect();
    assert_eq!(without, ["schema", "completions"]);

    let audit: Value = serde_json::from_str(&run("schema audit")).unwrap();
    assert_eq!(audit["anyOf"], json!([{"$ref": "#/$defs/audit"}]));
    assert!(audit["$defs"]["AuditResult"].is_object() && audit["$defs"]["SyncResult"].is_null());
}

#[test]
fn the_schema_takes_a_new_field_and_refuses_a_wrong_or_missing_one() {
    let valid = json!({"verdict": "invalid", "reason": "too long", "added_later": 1});
    assert_eq!(schema::validate("judge", &valid), Ok(()));
    for wrong in [json!({"verdict": "reproduced", "reason": "too long"}), json!({"verdict": "invalid"})] {
        assert!(schema::validate("judge", &wrong).is_err(), "{wrong}");
    }
    assert!(schema::validate("record", &json!({"id": "0x12"})).is_err());
}

#[test]
fn an_error_of_the_library_gets_its_flag_from_the_command() {
    let folder = tempdir().unwrap();
    let error = Home::open(&folder.path().join("home")).err().unwrap().to_string();
    assert!(!error.contains("--") && !error.contains("reprove init"), "{error}");
    assert_eq!(
        reprove(folder.path(), "status").exits(2).1,
        "error: there is no home at home\nhint: run `reprove init`, or name another home with --home\n"
    );
}

#[test]
fn the_library_names_none_of_the_commands_flags() {
    let script = run("completions bash");
    let words = script.split(|character: char| !character.is_ascii_lowercase() && character != '-');
    let mut flags: Vec<&str> = words.filter(|word| word.len() > 3 && word.starts_with("--")).collect();
    flags.sort_unstable();
    flags.dedup();
    assert!(flags.contains(&"--budget"));

    // These files start anvil, npm, pip and the Claude CLI, which have flags of their own.
    let starts_a_program =
        |path: &Path| ["anvil.rs", "shared.rs", "model.rs", "claude_cli.rs"].iter().any(|name| path.ends_with(name));
    let mut paths = vec![Path::new(env!("CARGO_MANIFEST_DIR")).join("../reprove/src")];
    while let Some(path) = paths.pop() {
        if path.is_dir() {
            paths.extend(fs::read_dir(&path).unwrap().map(|entry| entry.unwrap().path()));
        } else if !starts_a_program(&path) {
            let source = fs::read_to_string(&path).unwrap();
            let named: Vec<_> = flags.iter().filter(|flag| source.contains(**flag)).collect();
            assert!(named.is_empty(), "{} names {named:?}", path.display());
        }
    }
}
