//! OpenAI's chat completions, as the many servers that copy them speak them.

use std::collections::BTreeMap;

use reprove_protocol::Environment;
use serde_json::{Value, json};

use super::reply::{Assembler, Choice, Reply, ToolCall};

/// OpenAI's own reasoning models refuse `max_tokens`, and most other servers know no other name for it.
pub(super) fn request(model: &str, prompt: &str, environment: &Environment, is_openai_itself: bool) -> Value {
    let system = environment.system_prompt.iter().map(|prompt| json!({"role": "system", "content": prompt}));
    let messages: Vec<Value> = system.chain([json!({"role": "user", "content": prompt})]).collect();
    let mut request = json!({"model": model, "messages": messages});
    if let Some(max_tokens) = environment.max_tokens {
        request[if is_openai_itself { "max_completion_tokens" } else { "max_tokens" }] = max_tokens.into();
    }
    request
}

#[derive(Default)]
pub(super) struct Completion {
    model: Option<String>,
    choices: BTreeMap<u64, PartialChoice>,
    output_tokens: Option<u64>,
}

#[derive(Default)]
struct PartialChoice {
    text: String,
    /// Each call's name and arguments, by its index.
    calls: BTreeMap<u64, (String, String)>,
    is_finished: bool,
}

impl Assembler for Completion {
    fn add(&mut self, message: &Value) {
        self.model = message["model"].as_str().filter(|name| !name.is_empty()).map(str::to_owned).or(self.model.take());
        self.output_tokens = message["usage"]["completion_tokens"].as_u64().or(self.output_tokens);
        for (choice, position) in message["choices"].as_array().into_iter().flatten().zip(0..) {
            let partial = self.choices.entry(choice["index"].as_u64().unwrap_or(position)).or_default();
            let is_whole = choice["message"].is_object() && !choice["delta"].is_object();
            partial.add(&choice[if is_whole { "message" } else { "delta" }]);
            // The older completions API has its text in the choice itself.
            partial.text.extend(choice["text"].as_str().filter(|_| !is_whole && !choice["delta"].is_object()));
            partial.is_finished |= is_whole || !matches!(choice["finish_reason"].as_str(), None | Some("" | "error"));
        }
    }

    /// Not every server sends `[DONE]`, so a stream is whole when each choice has its finish reason.
    fn is_complete(&self) -> bool {
        !self.choices.is_empty() && self.choices.values().all(|choice| choice.is_finished)
    }

    fn into_reply(self: Box<Self>) -> Reply {
        let choices = self.choices.into_values().map(PartialChoice::into_choice).collect();
        Reply { model: self.model, choices, output_tokens: self.output_tokens }
    }
}

impl PartialChoice {
    fn add(&mut self, part: &Value) {
        let blocks = part["content"].as_array().into_iter().flatten().map(|block| &block["text"]);
        self.text.extend(blocks.chain([&part["content"], &part["refusal"]]).filter_map(Value::as_str));

        for call in part["tool_calls"].as_array().into_iter().flatten() {
            let function = if call["custom"].is_object() { &call["custom"] } else { &call["function"] };
            // Without an index, a name starts a new call and anything else continues the last.
            let last = self.calls.last_key_value().map(|(index, _)| *index);
            let implied = last.map_or(0, |last| last.saturating_add(function["name"].is_string().into()));
            self.add_call(call["index"].as_u64().unwrap_or(implied), function);
        }
        if part["function_call"].is_object() && part["tool_calls"].is_null() {
            self.add_call(0, &part["function_call"]);
        }
    }

    fn add_call(&mut self, index: u64, function: &Value) {
        let (name, arguments) = self.calls.entry(index).or_default();
        // Some servers repeat the name in every chunk.
        if let Some(piece) = function["name"].as_str().filter(|piece| piece != name) {
            name.push_str(piece);
        }
        match function.get("arguments").unwrap_or(&function["input"]) {
            Value::String(piece) => arguments.push_str(piece),
            Value::Null => {}
            whole => arguments.push_str(&whole.to_string()),
        }
    }

    fn into_choice(self) -> Choice {
        let tool_calls = self.calls.into_values().map(|(name, arguments)| ToolCall::new(name, &arguments)).collect();
        Choice { text: without_thinking(&self.text).to_owned(), tool_calls }
    }
}

/// Some servers leave reasoning at the start of the content. Reasoning that never ends leaves no answer.
fn without_thinking(text: &str) -> &str {
    match text.trim_start().strip_prefix("<think>") {
        Some(rest) => rest.split_once("</think>").map_or("", |(_, answer)| answer.trim_start()),
        None => text,
    }
}
