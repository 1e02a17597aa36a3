//! One message of a chat completion: its text and its tool calls, whole or in a stream's deltas.

use serde_json::{Map, Value, json};

use super::{
    answer::{Action, Answer, arguments_in, rest_of},
    contents::Reading,
};
use crate::llm::json::{self, text};

const REASONING_FIELDS: &[&str] =
    &["reasoning", "reasoning_content", "reasoning_details", "reasoning_text", "reasoning_opaque", "thinking_blocks"];

/// A message, whole or as far as it has been streamed.
#[derive(Default)]
pub(super) struct MessageBuilder {
    answer: Answer,
    calls: Vec<ToolCallBuilder>,
    /// The call in `function_call`, which is the API's older form.
    older_call: Option<ToolCallBuilder>,
    /// The fields that are not read by name, with their pieces joined.
    rest: Value,
}

/// A tool call, whole or as far as it has been streamed.
#[derive(Default)]
struct ToolCallBuilder {
    index: Option<u64>,
    id: String,
    name: String,
    has_repeated_name: bool,
    arguments: String,
    nesting: Nesting,
    /// The fields that are not read by name, with their pieces joined.
    rest: Value,
}

/// Counts the open braces in a call's streamed arguments, to find their end without parsing them after every piece.
#[derive(Default)]
struct Nesting {
    has_opened: bool,
    depth: usize,
    is_in_string: bool,
    is_escaped: bool,
}

impl Nesting {
    fn read(&mut self, piece: &str) {
        for byte in piece.bytes() {
            match byte {
                _ if self.is_escaped => self.is_escaped = false,
                b'\\' => self.is_escaped = true,
                b'"' => self.is_in_string = !self.is_in_string,
                b'{' if !self.is_in_string => {
                    self.has_opened = true;
                    self.depth += 1;
                }
                b'}' if !self.is_in_string => self.depth = self.depth.saturating_sub(1),
                _ => {}
            }
        }
    }

    fn is_closed(&self) -> bool {
        self.has_opened && self.depth == 0
    }
}

/// The `index` of a choice or a tool call, if it has one.
pub(super) fn index_of(item: &Value, reading: &mut Reading) -> Option<u64> {
    let index = item["index"].as_u64();
    if index.is_none() && !item["index"].is_null() {
        reading.conflict("an index is not a whole number");
    }
    index
}

/// Adds a whole message, such as one in a request's history, to `answer`.
pub(super) fn read_message(message: &Value, answer: &mut Answer, reading: &mut Reading) {
    let mut whole = MessageBuilder::default();
    whole.add(message, false, reading);
    let Answer { text, refusal, actions, .. } = whole.into_answer(reading);
    answer.text += &text;
    answer.refusal += &refusal;
    answer.actions.extend(actions);
}

impl MessageBuilder {
    pub(super) fn add_text(&mut self, piece: &str) {
        self.answer.text.push_str(piece);
    }

    pub(super) fn add(&mut self, part: &Value, is_delta: bool, reading: &mut Reading) {
        for (name, value) in json::fields(part) {
            match (name, value) {
                ("content", Value::String(piece)) => self.add_text(piece),
                ("content", Value::Array(blocks)) => {
                    for block in blocks {
                        self.add_block(block, is_delta, reading);
                    }
                }
                ("refusal", Value::String(piece)) => self.answer.refusal.push_str(piece),
                ("tool_calls", Value::Array(calls)) => {
                    for call in calls {
                        self.add_call(call, is_delta, reading);
                    }
                }
                ("function_call", Value::Object(_)) => {
                    self.older_call.get_or_insert_default().add(&json!({"function": value}))
                }
                // LiteLLM repeats the provider's own reply here, and OpenAI's open models name their channel.
                ("provider_specific_fields" | "channel" | "token_id", _) => {
                    reading.skip(&format!("the field {name:?}"))
                }
                _ if REASONING_FIELDS.contains(&name) => reading.skip_reasoning(),
                _ => join(&mut self.rest[name], name, value),
            }
        }
    }

    fn add_block(&mut self, block: &Value, is_delta: bool, reading: &mut Reading) {
        match (text(&block["type"]), block["text"].as_str()) {
            ("" | "text" | "output_text", Some(piece)) => {
                self.answer.add_text(piece, rest_of(block, &["type", "text"]));
                if is_delta {
                    self.answer.text_blocks = 0;
                }
            }
            ("thinking" | "reasoning", _) => reading.skip_reasoning(),
            _ => self.answer.actions.push(Action::item(block)),
        }
    }

    /// Adds `piece` to the tool call that it continues, or else begins a new call.
    fn add_call(&mut self, piece: &Value, is_delta: bool, reading: &mut Reading) {
        let index = if is_delta { index_of(piece, reading) } else { None };
        // Indices never fall from one call to the next, so the last call with this index can be searched for.
        let last = self.calls.partition_point(|call| index.is_none() || call.index <= index).checked_sub(1);
        if is_delta
            && let Some(call) = last.map(|last| &mut self.calls[last])
            && (index.is_none() || call.index == index)
            && !call.is_followed_by(piece, index.is_some())
        {
            call.add(piece);
            return;
        }
        let previous = self.calls.last().and_then(|call| call.index);
        if index.is_some() && index < previous {
            reading.conflict("tool calls begin in another order than their indices give");
        }
        let mut call = ToolCallBuilder { index: index.max(previous), ..ToolCallBuilder::default() };
        call.add(piece);
        self.calls.push(call);
    }

    pub(super) fn into_answer(self, reading: &mut Reading) -> Answer {
        let Self { mut answer, calls, older_call, mut rest } = self;
        if calls.iter().chain(&older_call).any(|call| call.has_repeated_name) {
            reading.skip("that the stream repeats a tool's name, which OpenAI's client would join to the first");
        }
        answer.actions.extend(calls.into_iter().map(ToolCallBuilder::into_action));
        // Some servers give one call in both forms.
        let older_call = older_call
            .map(ToolCallBuilder::into_action)
            .filter(|older| answer.actions.first().is_none_or(|first| first.content != older.content));
        answer.actions.extend(older_call);
        if let Some(audio) = rest.get_mut("audio").filter(|audio| audio.is_object()) {
            *audio = rest_of(audio, &[]).into();
        }
        answer.add_other(rest_of(&rest, &[]));
        answer.text = without_thinking(&answer.text, reading).to_owned();
        answer
    }
}

/// The member of a tool call that has the tool's name and arguments.
struct Function<'a> {
    value: &'a Value,
    /// The member's key in the call.
    key: &'static str,
    /// The key of the arguments in `value`.
    arguments_key: &'static str,
}

fn function_of(call: &Value) -> Function<'_> {
    if call["type"] == "custom" || (call["custom"].is_object() && !call["function"].is_object()) {
        Function { value: &call["custom"], key: "custom", arguments_key: "input" }
    } else {
        Function { value: &call["function"], key: "function", arguments_key: "arguments" }
    }
}

impl ToolCallBuilder {
    /// Whether `piece` begins another call. Some servers give every call the index 0, and others give none an index.
    fn is_followed_by(&self, piece: &Value, has_index: bool) -> bool {
        let Function { value: function, arguments_key, .. } = function_of(piece);
        let id = text(&piece["id"]);
        let name = text(&function["name"]);
        let has_new_id = !id.is_empty() && !self.id.is_empty() && id != self.id;
        let is_whole = self.nesting.is_closed();
        if name.is_empty() || self.name.is_empty() {
            return false;
        }
        if name != self.name {
            return has_new_id || !has_index || is_whole;
        }
        // The same name again is either another call of that tool, or a server that repeats the name in every chunk.
        let has_arguments = !json::is_blank(&function[arguments_key]);
        (has_new_id && self.arguments.is_empty()) || ((has_new_id || has_arguments) && is_whole)
    }

    fn add(&mut self, piece: &Value) {
        let Function { value: function, key, arguments_key } = function_of(piece);
        if self.id.is_empty() {
            text(&piece["id"]).clone_into(&mut self.id);
        }
        // Some servers repeat the name in every chunk.
        if !self.name.is_empty() && function["name"] == self.name {
            self.has_repeated_name = true;
        } else {
            self.name.push_str(text(&function["name"]));
        }
        let old_length = self.arguments.len();
        match &function[arguments_key] {
            Value::String(piece) => self.arguments.push_str(piece),
            Value::Null => {}
            whole => self.arguments.push_str(&json::held(&json::canonical(whole))),
        }
        self.nesting.read(&self.arguments[old_length..]);
        let mut rest: Map<String, Value> = rest_of(piece, &[key]);
        rest.extend(rest_of(function, &["name", arguments_key]));
        rest.retain(|name, value| name != "type" || value != "function");
        if key == "custom" {
            rest.insert("type".to_owned(), "custom".into());
        }
        join(&mut self.rest, "", &rest.into());
    }

    fn into_action(self) -> Action {
        let rest = if let Value::Object(rest) = self.rest { rest } else { Map::new() };
        // A custom tool takes free text, in which white space may matter.
        let is_custom = rest.get("type").is_some_and(|kind| kind == "custom");
        let arguments = Value::from(self.arguments);
        Action::call(&self.id, &self.name, if is_custom { arguments } else { arguments_in(&arguments) }, rest)
    }
}

/// Adds a streamed `piece` of the field `name` to what has come `so_far`, as OpenAI's client does.
fn join(so_far: &mut Value, name: &str, piece: &Value) {
    match (so_far, piece) {
        (Value::Object(fields), Value::Object(_)) => {
            for (name, piece) in json::fields(piece) {
                join(fields.entry(name).or_insert(Value::Null), name, piece);
            }
        }
        (Value::Array(items), Value::Array(more)) => items.extend_from_slice(more),
        // A label such as the role may be repeated in every chunk.
        (Value::String(text), Value::String(more)) if text != more || matches!(name, "transcript" | "data") => {
            text.push_str(more)
        }
        (so_far, piece) => piece.clone_into(so_far),
    }
}

/// `text` without the `<think>…</think>` reasoning that some servers leave at its start. The opening tag may be
/// missing, when the chat template wrote that tag. If the closing tag is missing, all of `text` is reasoning.
fn without_thinking<'a>(text: &'a str, reading: &mut Reading) -> &'a str {
    let (thinking, answer) = match (text.split_once("</think>"), text.trim_start().starts_with("<think>")) {
        (Some((thinking, _)), false) if thinking.contains("<think>") => return text,
        (Some(parts), _) => parts,
        (None, true) => (text, ""),
        (None, false) => return text,
    };
    let thinking = thinking.trim().trim_start_matches("<think>").trim();
    if thinking.is_empty() {
        reading.skip("empty reasoning tags in the text");
    } else {
        reading.skip(&format!(
            "reasoning inside the text, which a client may show: {:?}",
            thinking.chars().take(120).collect::<String>()
        ));
    }
    answer.trim_start()
}
