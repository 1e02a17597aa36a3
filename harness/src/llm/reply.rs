//! A model's reply, whichever API gave it and whether or not it was streamed.

use reprove_protocol::{Api, canonical};
use serde::Serialize;
use serde_json::Value;

use super::{LlmError, anthropic, openai, responses, sse::EventReader};
use crate::executor::Execution;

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
pub(super) trait Assembler: Send + Sync {
    fn add(&mut self, message: &Value);

    /// Whether the answer has come to its proper end.
    fn is_complete(&self) -> bool;

    fn into_reply(self: Box<Self>) -> Reply;
}

impl Reply {
    /// Reads the body of a successful response: one JSON document, or server-sent events.
    ///
    /// # Errors
    /// If it reports an error, is cut short, or is not a reply at all.
    pub fn parse(api: Api, body: &[u8]) -> Result<Self, LlmError> {
        let mut reader = ReplyReader::new(api);
        if body.trim_ascii_start().starts_with(b"{") {
            reader.add(&String::from_utf8_lossy(body));
        } else {
            reader.read(body);
        }
        reader.finish()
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

/// Reads a reply as it arrives.
pub(crate) struct ReplyReader {
    api: Api,
    events: EventReader,
    assembler: Box<dyn Assembler>,
    error: Option<LlmError>,
    has_seen_done: bool,
}

impl ReplyReader {
    pub(crate) fn new(api: Api) -> Self {
        let assembler: Box<dyn Assembler> = match api {
            Api::OpenAiChat | Api::OpenAiCompletions => Box::<openai::Completion>::default(),
            Api::OpenAiResponses => Box::<responses::Response>::default(),
            Api::AnthropicMessages => Box::<anthropic::Message>::default(),
        };
        Self { api, events: EventReader::default(), assembler, error: None, has_seen_done: false }
    }

    /// Reads the next bytes of a stream.
    pub(crate) fn read(&mut self, bytes: &[u8]) {
        self.events.read(bytes).iter().for_each(|data| self.add(data.trim()));
    }

    pub(crate) fn is_between_events(&self) -> bool {
        self.events.is_between_events()
    }

    /// Whether the reply would be an answer if it ended here.
    pub(crate) fn is_complete(&self) -> bool {
        self.error.is_none() && self.assembler.is_complete()
    }

    /// Whether the stream has said that nothing more will come. A completion's usage follows its finish reason.
    pub(crate) fn has_ended(&self) -> bool {
        self.has_seen_done || (self.is_complete() && matches!(self.api, Api::OpenAiResponses | Api::AnthropicMessages))
    }

    fn add(&mut self, document: &str) {
        self.has_seen_done |= document == "[DONE]";
        if self.has_seen_done || document.is_empty() || self.error.is_some() {
            return;
        }
        match serde_json::from_str::<Value>(document) {
            Ok(message) => {
                // OpenRouter puts a provider's failure inside the choice.
                let errors = [&message["error"], &message["choices"][0]["error"], &message["response"]["error"]];
                self.error = errors.into_iter().find(|error| !error.is_null()).map(LlmError::from_object);
                self.assembler.add(&message);
            }
            Err(error) => self.error = Some(LlmError::transient(format!("the reply is not valid JSON: {error}"))),
        }
    }

    fn finish(self) -> Result<Reply, LlmError> {
        match self.error {
            Some(error) => Err(error),
            None if self.assembler.is_complete() => Ok(self.assembler.into_reply()),
            None => Err(LlmError::transient("the reply is cut short, or is not one of this API")),
        }
    }
}
