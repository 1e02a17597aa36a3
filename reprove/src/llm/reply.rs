//! The text and tool calls of a model's reply, for programs that need nothing else from the reply.

use reprove_protocol::Api;
use serde::Serialize;
use serde_json::{Value, json};

use super::{
    error::LlmError,
    json,
    reading::{Answer, Reading},
};
use crate::executor::Execution;

/// A complete reply, reduced to its text and tool calls. A challenge compares more of a reply, such as its citations
/// and an unusual reason to stop.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Reply {
    /// The model, as the server named it. The name may be an echo of the request, or a file's path.
    pub model: Option<String>,
    /// The answers: one, unless the request asked for more.
    pub choices: Vec<Choice>,
    /// How many tokens the server says it generated.
    pub output_tokens: Option<u64>,
}

/// One answer, without the model's reasoning.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Choice {
    /// The answer's text, followed by the model's refusal if there is one.
    pub text: String,
    /// The tools that the answer calls.
    pub tool_calls: Vec<ToolCall>,
}

/// A call of a tool. The call's id is left out, because it differs in every reply.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct ToolCall {
    /// The tool's name.
    pub name: String,
    /// The call's arguments as JSON, or as a string if the model did not write valid JSON.
    pub arguments: Value,
}

impl Reply {
    /// Reads the body of a successful response: one JSON document, or server-sent events.
    ///
    /// # Errors
    /// If the body reports an error, is cut short, can be read in two ways, or is not a reply at all.
    pub fn parse(api: Api, body: &[u8]) -> Result<Self, LlmError> {
        let Reading { model, answers, output_tokens, .. } = Reading::parse(api, body)?;
        Ok(Self { model, choices: answers.into_iter().map(Choice::of).collect(), output_tokens })
    }

    /// The text of a plain answer, and otherwise canonical JSON of each choice's text and tool calls.
    pub fn output(&self) -> Vec<u8> {
        match &self.choices[..] {
            [only] if only.tool_calls.is_empty() => only.text.clone().into_bytes(),
            choices => json::canonical(&json!(choices)).into_bytes(),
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

impl Choice {
    fn of(answer: Answer) -> Self {
        let tool_calls = answer.actions.into_iter().filter_map(|action| {
            let name = action.content["name"].as_str()?.to_owned();
            let arguments = action.content.get("arguments")?;
            let arguments = serde_json::from_str(&json::canonical(arguments)).unwrap_or_else(|_| arguments.clone());
            Some(ToolCall { name, arguments })
        });
        Self { text: json::rejoin(&(answer.text + &answer.refusal)), tool_calls: tool_calls.collect() }
    }
}
