//! The Claude Code CLI as a plain model.

use reprove_protocol::Environment;
use serde_json::Value;
use tokio::process::Command;

use super::{
    error::LlmError,
    options::LlmOptions,
    reply::{Choice, Reply},
};
use crate::{
    executor::Execution,
    process::{self, Placement, ProcessError},
    redact,
};

/// The flags that isolate the CLI. Without them the CLI reads the machine's configuration, so that a re-execution would
/// depend on the machine, and gives tools to a prompt that a recorder wrote. `--bare` would isolate more than
/// `--safe-mode`, but ignores a subscription login.
const ISOLATION: [&str; 6] =
    ["--tools", "", "--strict-mcp-config", "--no-session-persistence", "--safe-mode", "--disable-slash-commands"];

pub(super) async fn ask(
    options: &LlmOptions,
    model: &str,
    prompt: &str,
    environment: &Environment,
) -> Result<Execution, LlmError> {
    if environment.temperature.is_some() {
        return Err(LlmError::permanent(
            "the policy pins a temperature, which the CLI cannot set; use anthropic:MODEL",
        ));
    }
    let program = options.program.display();
    let empty_folder =
        tempfile::tempdir().map_err(|error| LlmError::permanent(format!("no working folder: {error}")))?;
    let mut command = Command::new(&options.program);
    command.args(["--print", "--output-format", "stream-json", "--verbose", "--model", model]).args(ISOLATION);
    command.args(["--system-prompt", environment.system_prompt.as_deref().unwrap_or_default()]);
    // With attachments on, the CLI replaces `@path` in a prompt with that file's contents.
    command.env("CLAUDE_CODE_DISABLE_ATTACHMENTS", "1").current_dir(&empty_folder);
    command.envs(environment.max_tokens.map(|most| ("CLAUDE_CODE_MAX_OUTPUT_TOKENS", most.to_string())));

    let outcome = process::run(command, prompt.as_bytes(), options.timeout, Placement::Contained).await;
    let finished = outcome.map_err(|error| match error {
        ProcessError::TimedOut(_) => LlmError::transient(format!("{program}: {error}")),
        _ => LlmError::permanent(format!("{program}: {error}; is the Claude Code CLI installed?")),
    })?;
    match parse_transcript(&finished.stdout) {
        Ok(reply) if finished.status.success() => Ok(reply.into_execution()),
        Err(error) if finished.complaint.is_empty() => Err(error),
        _ => Err(LlmError::permanent(format!("{program} ended with {}: {}", finished.status, finished.complaint))),
    }
}

/// Reads what the CLI prints with `--output-format stream-json --verbose`.
///
/// # Errors
/// If `stdout` has no result, or the result is an error. The CLI retries by itself, so no error is transient.
pub fn parse_transcript(stdout: &[u8]) -> Result<Reply, LlmError> {
    let events: Vec<Value> =
        stdout.split(|byte| *byte == b'\n').filter_map(|line| serde_json::from_slice(line).ok()).collect();
    let last = |kind: &str| events.iter().rfind(|event| event["type"] == kind);
    let result = last("result").ok_or_else(|| LlmError::permanent("the CLI printed no result"))?;
    // An API failure comes as subtype `success` with `is_error`.
    let has_succeeded = result["subtype"] == "success" && result["is_error"] != true;
    let Some(text) = result["result"].as_str().filter(|_| has_succeeded) else {
        let cause = result["result"].as_str().or(result["subtype"].as_str()).unwrap_or_default();
        return Err(LlmError::permanent(format!("the CLI reports an error: {}", redact::excerpt(cause))));
    };
    Ok(Reply {
        // The result names no model, and the alias that was asked for may mean a different model tomorrow.
        model: last("assistant").and_then(|event| event["message"]["model"].as_str()).map(str::to_owned),
        choices: vec![Choice { text: text.to_owned(), tool_calls: Vec::new() }],
        output_tokens: result["usage"]["output_tokens"].as_u64(),
    })
}
