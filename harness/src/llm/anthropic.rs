//! Anthropic's messages.

use std::collections::BTreeMap;

use reprove_protocol::Environment;
use serde_json::{Value, json};

use super::reply::{Assembler, Choice, Reply, ToolCall};

/// The API demands a cap. This one applies unless the policy pins another.
const DEFAULT_MAX_TOKENS: u32 = 4096;

pub(super) fn request(model: &str, prompt: &str, environment: &Environment) -> Value {
    let max_tokens = environment.max_tokens.unwrap_or(DEFAULT_MAX_TOKENS);
    let mut request =
        json!({"model": model, "max_tokens": max_tokens, "messages": [{"role": "user", "content": prompt}]});
    if let Some(system) = &environment.system_prompt {
        request["system"] = system.as_str().into();
    }
    request
}

#[derive(Default)]
pub(super) struct Message {
    model: Option<String>,
    blocks: BTreeMap<u64, Block>,
    output_tokens: Option<u64>,
    is_finished: bool,
}

enum Block {
    Text(String),
    /// A stream starts with empty arguments, and sends the real ones in pieces.
    Call {
        name: String,
        initial: Value,
        streamed: String,
    },
    /// Reasoning, and the server's own tools with their results.
    Ignored,
}

impl Block {
    fn new(block: &Value) -> Self {
        let string = |key: &str| block[key].as_str().unwrap_or_default().to_owned();
        match block["type"].as_str() {
            Some("text") => Self::Text(string("text")),
            Some("tool_use") => {
                Self::Call { name: string("name"), initial: block["input"].clone(), streamed: String::new() }
            }
            _ => Self::Ignored,
        }
    }
}

impl Message {
    fn start(&mut self, message: &Value) {
        self.model = message["model"].as_str().map(str::to_owned);
        self.output_tokens = message["usage"]["output_tokens"].as_u64();
        self.blocks = (0..).zip(message["content"].as_array().into_iter().flatten().map(Block::new)).collect();
    }
}

impl Assembler for Message {
    fn add(&mut self, event: &Value) {
        let index = event["index"].as_u64().unwrap_or_default();
        match event["type"].as_str().unwrap_or_default() {
            "message" => {
                self.start(event);
                self.is_finished = event["content"].is_array();
            }
            "message_start" => self.start(&event["message"]),
            "content_block_start" => drop(self.blocks.insert(index, Block::new(&event["content_block"]))),
            "content_block_delta" => match self.blocks.get_mut(&index) {
                Some(Block::Text(text)) => text.extend(event["delta"]["text"].as_str()),
                Some(Block::Call { streamed, .. }) => streamed.extend(event["delta"]["partial_json"].as_str()),
                _ => {}
            },
            "message_delta" => self.output_tokens = event["usage"]["output_tokens"].as_u64().or(self.output_tokens),
            "message_stop" => self.is_finished = true,
            _ => {}
        }
    }

    fn is_complete(&self) -> bool {
        self.is_finished
    }

    fn into_reply(self: Box<Self>) -> Reply {
        let mut choice = Choice::default();
        for block in self.blocks.into_values() {
            match block {
                Block::Text(text) => choice.text.push_str(&text),
                Block::Call { name, initial, streamed } if streamed.is_empty() => {
                    choice.tool_calls.push(ToolCall { name, arguments: initial });
                }
                Block::Call { name, streamed, .. } => choice.tool_calls.push(ToolCall::new(name, &streamed)),
                Block::Ignored => {}
            }
        }
        Reply { model: self.model, choices: vec![choice], output_tokens: self.output_tokens }
    }
}
