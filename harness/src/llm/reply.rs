//! A model's reply, whichever API gave it and whether or not it was streamed.

use reprove_protocol::canonical;
use serde::Serialize;
use serde_json::Value;

use super::{LlmError, anthropic, openai, sse::EventReader};
use crate::executor::Execution;

/// A wire format.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Api {
    /// OpenAI's chat completions.
    OpenAi,
    /// Anthropic's messages.
    Anthropic,
}

impl Api {
    pub(super) fn variable_prefix(self) -> &'static str {
        if self == Self::OpenAi { "OPENAI" } else { "ANTHROPIC" }
    }
}

/// A complete reply.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Reply {
    /// The model, as the server named it. That may be an echo of the request, or a file's path.
    pub model: Option<String>,
    /// The answers: one, unless the request asked for more.
    pub choices: Vec<Choice>,
    /// The tokens that the server says it generated.
    pub output_tokens: Option<u64>,
}

/// One answer, without the model's reasoning.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Choice {
    /// Its text, or its refusal.
    pub text: String,
    /// The tools that it calls.
    pub tool_calls: Vec<ToolCall>,
}

/// A call of a tool, without its id, which is new each time.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct ToolCall {
    /// The tool.
    pub name: String,
    /// Its arguments: JSON, or the model's text if that is not JSON.
    pub arguments: Value,
}

impl ToolCall {
    pub(super) fn new(name: String, arguments: &str) -> Self {
        let arguments = if arguments.trim().is_empty() { "{}" } else { arguments };
        Self { name, arguments: serde_json::from_str(arguments).unwrap_or_else(|_| arguments.into()) }
    }
}

/// Builds a reply from a whole JSON body, or from a stream's events.
pub(super) trait Assembler: Default {
    fn add(&mut self, message: &Value);

    /// `None` unless the reply came to its proper end.
    fn finish(self) -> Option<Reply>;
}

impl Reply {
    /// Reads the body of a successful response: one JSON document, or server-sent events.
    ///
    /// # Errors
    /// If it reports an error, is cut short, or is not a reply at all.
    pub fn parse(api: Api, body: &[u8]) -> Result<Self, LlmError> {
        match api {
            Api::OpenAi => assemble::<openai::Completion>(body),
            Api::Anthropic => assemble::<anthropic::Message>(body),
        }
    }

    /// What is compared of it: the text of a plain answer, and otherwise canonical JSON of each choice's text and
    /// tool calls.
    pub fn output(&self) -> Vec<u8> {
        match &self.choices[..] {
            [only] if only.tool_calls.is_empty() => only.text.clone().into_bytes(),
            // What was parsed from JSON has a JSON form, unless a number is beyond a double.
            choices => canonical::to_vec("reply", &choices).unwrap_or_else(|_| format!("{choices:?}").into_bytes()),
        }
    }

    pub(super) fn into_execution(self) -> Execution {
        let mut execution = Execution { model: self.model.clone(), ..Execution::of(self.output()) };
        if self.output_tokens == Some(0) && !execution.output.is_empty() {
            execution.warnings.push("a reply used no tokens, so it may be from a cache and no new sample".to_owned());
        }
        execution
    }
}

fn assemble<A: Assembler>(body: &[u8]) -> Result<Reply, LlmError> {
    let documents = if body.trim_ascii_start().starts_with(b"{") {
        vec![String::from_utf8_lossy(body).into_owned()]
    } else {
        EventReader::default().read(body)
    };
    let mut assembler = A::default();
    for document in documents.iter().map(|data| data.trim()).filter(|data| !matches!(*data, "" | "[DONE]")) {
        let message: Value = serde_json::from_str(document)
            .map_err(|error| LlmError::transient(format!("the reply is not valid JSON: {error}")))?;
        // OpenRouter puts a provider's failure inside the choice.
        if let Some(error) = [&message["error"], &message["choices"][0]["error"]].into_iter().find(|e| !e.is_null()) {
            return Err(LlmError::from_object(error));
        }
        assembler.add(&message);
    }
    assembler.finish().ok_or_else(|| LlmError::transient("the reply is cut short, or is not one of this API"))
}
