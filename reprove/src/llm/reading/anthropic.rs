//! Reads the replies of Anthropic's messages API.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::{
    answer::{Action, Answer, arguments_in, rest_of},
    assembler::Assembler,
    contents::Reading,
};
use crate::llm::json::{self, list, text};

/// The fields of a message that are read here, and those that only report on the server's cache.
const MESSAGE_FIELDS: &[&str] = &["content", "role", "stop_reason", "stop_sequence", "diagnostics"];

#[derive(Default)]
pub(super) struct AnthropicAssembler {
    /// The answer without its blocks: why it stopped, and any unusual role.
    answer: Answer,
    blocks: BTreeMap<u64, ContentBlock>,
    /// The index of the block that got the last piece of text.
    last_written: u64,
    has_started: bool,
    /// Whether the event with the reason to stop has come.
    has_message_delta: bool,
    is_finished: bool,
}

/// A content block, and the text or JSON that has been streamed for it.
struct ContentBlock {
    /// The block as it was when it started.
    start: Value,
    streamed: String,
}

impl AnthropicAssembler {
    fn start(&mut self, message: &Value, reading: &mut Reading) {
        if !self.blocks.is_empty()
            || self.has_message_delta
            || (self.has_started && !json::is_blank(&message["content"]))
        {
            reading.conflict("the stream starts its message twice, or after a part of it");
        }
        self.has_started = true;
        reading.identify(&message["model"], &message["id"], &message["usage"]["output_tokens"]);
        self.read_end(message, reading);
        self.answer.add_other(rest_of(&json!({"role": message["role"]}), &[]));
        let blocks = list(&message["content"])
            .iter()
            .map(|block| ContentBlock { start: block.clone(), streamed: String::new() });
        self.blocks.extend((0..).zip(blocks));
    }

    /// Reads why the message stopped, from a whole message or from the `delta` of a `message_delta` event.
    fn read_end(&mut self, message: &Value, reading: &mut Reading) {
        reading.read_envelope(message, MESSAGE_FIELDS);
        self.answer.stops_for(&message["stop_reason"]);
        self.answer.add_other(rest_of(&json!({"stop_sequence": message["stop_sequence"]}), &[]));
    }

    fn add_delta(&mut self, index: u64, delta: &Value, reading: &mut Reading) {
        let Some(ContentBlock { start, streamed }) = self.blocks.get_mut(&index) else {
            return reading.conflict("a delta is for a block that has not started");
        };
        let Some(fields) = start.as_object_mut() else { return reading.conflict("a delta is for no block") };
        match (text(&delta["type"]), fields.get("type").map_or("", text)) {
            ("text_delta", "text") if index < self.last_written => {
                reading.conflict("blocks of text are streamed out of order")
            }
            ("text_delta", "text") => {
                self.last_written = index;
                streamed.push_str(text(&delta["text"]));
            }
            ("input_json_delta", kind) if kind.ends_with("tool_use") => streamed.push_str(text(&delta["partial_json"])),
            ("citations_delta", "text") => match fields.entry("citations").or_insert(Value::Null) {
                Value::Array(citations) => citations.push(delta["citation"].clone()),
                none => *none = json!([delta["citation"]]),
            },
            ("compaction_delta", "compaction") => _ = fields.insert("content".to_owned(), delta["content"].clone()),
            ("thinking_delta" | "signature_delta", _) => reading.skip_reasoning(),
            ("" | "text_delta" | "input_json_delta" | "citations_delta", _) => {
                reading.conflict("a delta is not of its block's type")
            }
            _ => self.answer.add_other(rest_of(&json!({"deltas": [delta]}), &[])),
        }
    }
}

impl Assembler for AnthropicAssembler {
    fn read_whole(&mut self, body: &Value, reading: &mut Reading) {
        self.start(body, reading);
        self.is_finished = body["content"].is_array();
    }

    fn read_event(&mut self, event: &Value, reading: &mut Reading) {
        let index = event["index"].as_u64();
        match (text(&event["type"]), index) {
            ("message", _) => self.read_whole(event, reading),
            ("message_start", _) => self.start(&event["message"], reading),
            // The client appends each block that starts, whatever its index says.
            ("content_block_start", Some(index)) if self.blocks.range(index..).next().is_none() => {
                self.blocks
                    .insert(index, ContentBlock { start: event["content_block"].clone(), streamed: String::new() });
            }
            ("content_block_start", _) => reading.conflict("a block starts twice, out of order or with no index"),
            ("content_block_delta", Some(index)) => self.add_delta(index, &event["delta"], reading),
            ("content_block_delta", None) => reading.conflict("a delta has no index"),
            ("message_delta", _) => {
                self.has_message_delta = true;
                reading.identify(&Value::Null, &Value::Null, &event["usage"]["output_tokens"]);
                reading.read_envelope(event, &["delta"]);
                self.read_end(&event["delta"], reading);
            }
            ("message_stop", _) => self.is_finished = true,
            ("content_block_stop" | "ping" | "error", _) => {}
            (other, _) => reading.skip(&format!("the event {other:?}")),
        }
    }

    fn is_complete(&self, _is_done: bool) -> bool {
        self.is_finished
    }

    fn into_answers(self: Box<Self>, reading: &mut Reading) -> Vec<Answer> {
        let mut answer = self.answer;
        for ContentBlock { mut start, streamed } in self.blocks.into_values() {
            if !streamed.is_empty() {
                let (key, value) = if start["type"] == "text" {
                    ("text", streamed.into())
                } else {
                    ("input", arguments_in(&streamed.into()))
                };
                // A client that prints deltas never sees what the block started with.
                if !json::is_blank(&start[key]) && (key == "text" || start[key] != value) {
                    reading.conflict("a block has content both at its start and in its deltas");
                }
                start[key] = value;
            }
            read_block(&start, &mut answer, reading);
        }
        vec![answer]
    }
}

/// Adds a message's `content`, which a request may give as a plain string, to `answer`.
pub(super) fn read_content(content: &Value, answer: &mut Answer, reading: &mut Reading) {
    answer.text.push_str(text(content));
    for block in list(content) {
        read_block(block, answer, reading);
    }
}

fn read_block(block: &Value, answer: &mut Answer, reading: &mut Reading) {
    match (text(&block["type"]), block["text"].as_str()) {
        ("text", Some(text)) => answer.add_text(text, rest_of(block, &["type", "text"])),
        ("thinking" | "redacted_thinking", _) => reading.skip_reasoning(),
        ("tool_use", _) => {
            let input = if block["input"].is_null() { json!({}) } else { block["input"].clone() };
            let rest = rest_of(block, &["type", "name", "input"]);
            answer.actions.push(Action::call(text(&block["id"]), text(&block["name"]), input, rest));
        }
        _ => answer.actions.push(Action::item(block)),
    }
}
