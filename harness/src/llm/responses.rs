//! OpenAI's responses.

use serde_json::Value;

use super::reply::{Assembler, Choice, Reply, ToolCall};

/// A stream's last event repeats the whole response, so the deltas before it need no reading.
#[derive(Default)]
pub(super) struct Response(Option<Reply>);

impl Assembler for Response {
    fn add(&mut self, event: &Value) {
        let response = event.get("response").unwrap_or(event);
        // `incomplete` is an answer that reached its cap on length.
        let (Some("completed" | "incomplete"), Some(items)) =
            (response["status"].as_str(), response["output"].as_array())
        else {
            return;
        };
        let mut choice = Choice::default();
        for item in items {
            let string = |key: &str| item[key].as_str().unwrap_or_default();
            match string("type") {
                "message" => {
                    let parts = item["content"].as_array().into_iter().flatten();
                    choice.text.extend(parts.filter_map(|part| part["text"].as_str().or(part["refusal"].as_str())));
                }
                "function_call" => {
                    choice.tool_calls.push(ToolCall::new(string("name").to_owned(), string("arguments")))
                }
                "custom_tool_call" => choice.tool_calls.push(ToolCall::new(string("name").to_owned(), string("input"))),
                _ => {}
            }
        }
        let (model, output_tokens) =
            (response["model"].as_str().map(str::to_owned), response["usage"]["output_tokens"].as_u64());
        self.0 = Some(Reply { model, choices: vec![choice], output_tokens });
    }

    fn is_complete(&self) -> bool {
        self.0.is_some()
    }

    fn into_reply(self: Box<Self>) -> Reply {
        self.0.unwrap_or_default()
    }
}
