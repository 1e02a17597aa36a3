//! Runs the real binary.

use std::{
    collections::HashMap,
    fs,
    path::Path,
    process::{Command, Output, Stdio},
    time::{Duration, Instant},
};

use serde_json::Value;

use super::schema;

/// `reprove` in `folder`, with arguments split at spaces, its home in `home`, and none of the developer's keys.
pub(crate) fn reprove(folder: &Path, arguments: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_reprove"));
    command.current_dir(folder).args(arguments.split_whitespace()).stdin(Stdio::null());
    for (name, _) in std::env::vars_os() {
        let name = name.to_string_lossy();
        let is_ours = ["REPROVE_", "OPENAI_", "ANTHROPIC_", "GEMINI_", "GOOGLE_", "AWS_", "SEPOLIA_"]
            .iter()
            .any(|p| name.starts_with(p));
        if is_ours && !["REPROVE_CACHE", "REPROVE_ANVIL", "REPROVE_MODEL_DIR"].contains(&&*name) {
            command.env_remove(&*name);
        }
    }
    command.env("REPROVE_HOME", "home");
    command
}

pub(crate) trait Run {
    /// Runs to the end, checks the exit code, and returns stdout and stderr.
    fn exits(&mut self, code: i32) -> (String, String);

    fn succeeds(&mut self) -> String {
        self.exits(0).0
    }

    /// Adds `--json`, checks the exit code, and parses stdout.
    fn json(&mut self, code: i32) -> Value;

    /// Checks that it ends in an error that mentions `cause`.
    #[track_caller]
    fn fails_with(&mut self, cause: &str) -> String {
        let (_, stderr) = self.exits(2);
        assert!(stderr.contains(cause), "expected {cause:?} in: {stderr}");
        stderr
    }
}

impl Run for Command {
    #[track_caller]
    fn json(&mut self, code: i32) -> Value {
        serde_json::from_str(&self.arg("--json").exits(code).0).unwrap()
    }

    #[track_caller]
    fn exits(&mut self, code: i32) -> (String, String) {
        let Output { status, stdout, stderr } = self.output().unwrap();
        let (stdout, stderr) = (String::from_utf8_lossy(&stdout), String::from_utf8_lossy(&stderr));
        assert_eq!(status.code(), Some(code), "{self:?}\n{stdout}\n{stderr}");
        check_against_the_schema(self, &stdout);
        (stdout.into_owned(), stderr.into_owned())
    }
}

/// If `command` is `reprove` and prints JSON, checks each line of `stdout`.
#[track_caller]
fn check_against_the_schema(command: &Command, stdout: &str) {
    let words: Vec<&str> = command.get_args().filter_map(|word| word.to_str()).collect();
    let is_not_a_home = |index: &usize| *index == 0 || words[index - 1] != "--home";
    let name = (0..words.len()).filter(is_not_a_home).map(|index| words[index]).find(|word| schema::is_a_command(word));
    let prints_a_file = words.windows(2).any(|pair| matches!(pair, ["--out" | "--output", "-"]));
    if let Some(name) = name
        && command.get_program() == env!("CARGO_BIN_EXE_reprove")
        && (words.contains(&"--json") || name == "judge")
        && !prints_a_file
        && !words.contains(&"--help")
    {
        for line in json_lines(stdout) {
            schema::validate(name, &line).unwrap_or_else(|error| panic!("{command:?} printed {line}\n{error}"));
        }
    }
}

pub(crate) fn csv_rows(path: impl AsRef<Path>) -> Vec<HashMap<String, String>> {
    csv::Reader::from_path(path).unwrap().into_deserialize().map(Result::unwrap).collect()
}

pub(crate) fn json_file(path: impl AsRef<Path>) -> Value {
    serde_json::from_slice(&fs::read(path).unwrap()).unwrap()
}

pub(crate) fn json_lines(text: &str) -> Vec<Value> {
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

/// Waits until `probe` finds something. The deadline only keeps a broken test from hanging.
#[track_caller]
pub(crate) fn eventually<T>(mut probe: impl FnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(found) = probe() {
            return found;
        }
        assert!(started.elapsed() < Duration::from_secs(120), "it never happened");
        std::thread::sleep(Duration::from_millis(20));
    }
}
