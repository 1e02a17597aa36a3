//! Reads the replies of OpenAI's responses API.

use serde_json::Value;

use super::{
    answer::Answer, assembler::Assembler, contents::Reading, responses_items::answer_of, responses_stream::Streamed,
};
use crate::llm::json::{self, list, text};

/// The fields of a response that are read here, that repeat the request's settings, or that report on costs.
#[rustfmt::skip]
const RESPONSE_FIELDS: &[&str] = &[
    "output", "output_text", "status", "incomplete_details", "access_programs", "background", "billing",
    "completed_at", "conversation", "created_at", "frequency_penalty", "image", "instructions", "max_output_tokens",
    "max_tool_calls", "metadata", "parallel_tool_calls", "presence_penalty", "previous_response_id", "prompt",
    "prompt_cache_diagnostics", "prompt_cache_key", "prompt_cache_options", "prompt_cache_retention", "reasoning",
    "safety_identifier", "store", "temperature", "text", "tool_choice", "tool_usage", "tools", "top_logprobs",
    "top_p", "truncation", "user",
];

#[derive(Default)]
pub(super) struct ResponsesAssembler {
    /// The finished response: the whole body, or the one in a stream's last event.
    finished: Option<Value>,
    /// What a stream's events said before the finished response.
    streamed: Streamed,
}

/// Whether a response with `status` has ended. An `incomplete` one was cut, for instance at its cap on length.
fn is_finished(status: &Value) -> bool {
    status == "completed" || status == "incomplete"
}

impl Assembler for ResponsesAssembler {
    fn read_whole(&mut self, body: &Value, _: &mut Reading) {
        if body["output"].is_array() && (is_finished(&body["status"]) || body["status"].is_null()) {
            self.finished = Some(body.clone());
        }
    }

    fn read_event(&mut self, event: &Value, reading: &mut Reading) {
        let response = match text(&event["type"]) {
            "response.completed" | "response.incomplete" | "response.done" => &event["response"],
            // A few gateways leave the type out, or send the bare response as the only event.
            "" if is_finished(&event["response"]["status"]) => &event["response"],
            "" if is_finished(&event["status"]) => event,
            _ => return self.streamed.read(event, reading),
        };
        if response.is_object() && (is_finished(&response["status"]) || response["status"].is_null()) {
            let mut response = response.clone();
            if event["type"] == "response.incomplete" {
                response["status"] = "incomplete".into();
            }
            self.finished = Some(response);
        }
    }

    fn is_complete(&self, _is_done: bool) -> bool {
        self.finished.is_some()
    }

    fn into_answers(self: Box<Self>, reading: &mut Reading) -> Vec<Answer> {
        let response = self.finished.unwrap_or_default();
        reading.identify(&response["model"], &response["id"], &response["usage"]["output_tokens"]);
        reading.read_envelope(&response, RESPONSE_FIELDS);
        // Some gateways end a stream with an empty output, and a client then has only the events to go by.
        let items = match list(&response["output"]) {
            [] => self.streamed.items(),
            items => items.to_vec(),
        };
        let is_untyped = |item: &Value| text(&item["type"]).is_empty() && item["role"] == "assistant";
        if items.iter().any(is_untyped) && items.iter().any(|item| item["type"] == "message") {
            reading.conflict("one message has a type and another has none, and some clients pass over the second");
        }
        let mut answer = answer_of(&items, reading);
        self.streamed.check_against(&items, &mut answer, reading);
        if !json::is_blank(&response["output_text"]) && response["output_text"] != answer.text {
            reading.conflict("`output_text` is not the text in `output`");
        }
        if response["status"] == "incomplete" {
            let reason = &response["incomplete_details"]["reason"];
            answer.stops_for(if json::is_blank(reason) { &response["status"] } else { reason });
        } else if !json::is_blank(&response["incomplete_details"]) {
            reading.skip("the field \"incomplete_details\" of a response that is complete");
        }
        vec![answer]
    }
}
