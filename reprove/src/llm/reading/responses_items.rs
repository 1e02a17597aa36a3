//! Reads the items of OpenAI's responses API, such as messages and tool calls, into an answer.

use serde_json::{Value, json};

use super::{
    answer::{Action, Answer, arguments_in, rest_of},
    contents::Reading,
};
use crate::llm::json::{self, list, text};

/// The answer that `items` make up.
pub(super) fn answer_of<'a>(items: impl IntoIterator<Item = &'a Value>, reading: &mut Reading) -> Answer {
    let mut answer = Answer::default();
    for item in items {
        read_item(item, &mut answer, reading);
    }
    answer
}

/// Adds one item of a response's output, or of a request's history, to `answer`.
pub(super) fn read_item(item: &Value, answer: &mut Answer, reading: &mut Reading) {
    let id = text(&item["call_id"]);
    let name = text(&item["name"]);
    match text(&item["type"]) {
        "reasoning" => reading.skip_reasoning(),
        "message" => read_message(item, answer, reading),
        "" if item["role"] == "assistant" => {
            reading.skip("that a message has no type, so that OpenAI's client leaves it out of `output_text`");
            read_message(item, answer, reading);
        }
        "function_call" => {
            let rest = rest_of(item, &["type", "name", "arguments"]);
            answer.actions.push(Action::call(id, name, arguments_in(&item["arguments"]), rest));
        }
        "custom_tool_call" => {
            let mut rest = rest_of(item, &["name", "input"]);
            rest.insert("type".to_owned(), "custom".into());
            answer.actions.push(Action::call(id, name, item["input"].clone(), rest));
        }
        _ => answer.actions.push(Action::item(item)),
    }
}

fn read_message(message: &Value, answer: &mut Answer, reading: &mut Reading) {
    let mut rest = rest_of(message, &["type", "content", "status"]);
    rest.retain(|name, value| name != "phase" || value != "final_answer");
    answer.add_other(rest);
    answer.text.push_str(text(&message["content"]));
    for part in list(&message["content"]) {
        match (text(&part["type"]), part["text"].as_str(), part["refusal"].as_str()) {
            ("output_text", Some(text), _) => answer.add_text(text, rest_of(part, &["type", "text", "logprobs"])),
            ("refusal", None, Some(refusal)) => answer.refusal.push_str(refusal),
            ("reasoning_text", ..) => reading.skip_reasoning(),
            // OpenAI's client leaves a part of this type out of `output_text`, but a few servers send only that type.
            ("" | "text", Some(text), _) if list(&message["content"]).len() == 1 && answer.text.is_empty() => {
                reading.skip("the type of the text's part, which is not `output_text`");
                answer.add_text(text, rest_of(part, &["type", "text"]));
            }
            _ => answer.add_other(rest_of(&json!({"parts": [part]}), &[])),
        }
        if !json::is_blank(&part["logprobs"]) {
            reading.skip("the field \"logprobs\"");
        }
    }
}
