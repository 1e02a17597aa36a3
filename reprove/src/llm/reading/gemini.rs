//! Gemini's `generateContent`. Each event of a stream has the shape of a whole reply, with the next parts in it.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};

use super::{
    answer::{Action, Answer, rest_of},
    assembler::Assembler,
    contents::Reading,
};
use crate::llm::json::{self, list, text};

const REPLY_FIELDS: &[&str] =
    &["candidates", "promptFeedback", "usageMetadata", "modelVersion", "responseId", "createTime"];
/// The fields of a candidate that say where its claims come from.
const SOURCES: &[&str] = &["citationMetadata", "groundingMetadata", "urlContextMetadata"];
const CANDIDATE_FIELDS: &[&str] = &["content", "finishReason", "finishMessage", "tokenCount"];

#[derive(Default)]
pub(super) struct GeminiAssembler {
    answers: BTreeMap<u64, Answer>,
    /// The indices of the candidates that have ended.
    finished: BTreeSet<u64>,
}

impl GeminiAssembler {
    fn read(&mut self, reply: &Value, is_streamed: bool, reading: &mut Reading) {
        reading.identify(&reply["modelVersion"], &reply["responseId"], &reply["usageMetadata"]["candidatesTokenCount"]);
        reading.read_envelope(reply, REPLY_FIELDS);
        // A prompt that was blocked gets no candidate, and the reason is then the whole answer.
        let feedback = &reply["promptFeedback"];
        reading.read_envelope(feedback, &["blockReason"]);
        if let Some(reason) = feedback["blockReason"].as_str() {
            self.answers.entry(0).or_default().stops_for(&json!(format!("prompt blocked: {reason}")));
            self.finished.insert(0);
        }
        let mut seen = BTreeSet::new();
        for (position, candidate) in (0..).zip(list(&reply["candidates"])) {
            let index = candidate["index"].as_u64().filter(|_| is_streamed).unwrap_or(position);
            if !seen.insert(index) {
                reading.conflict("a chunk has two candidates with one index");
            }
            reading.read_envelope(candidate, &[CANDIDATE_FIELDS, SOURCES].concat());
            let answer = self.answers.entry(index).or_default();
            read_content(&candidate["content"], answer, reading);
            for (name, source) in json::fields(candidate).filter(|(name, _)| SOURCES.contains(name)) {
                answer.add_other(rest_of(&json!({name: [source]}), &[]));
            }
            answer.stops_for(&candidate["finishReason"]);
            // Gemini says `STOP`, in capitals, whether or not the answer calls a function.
            answer.says_it_calls = None;
            answer.stops_in_upper_case = false;
            // A stream's pieces of text do not count as blocks.
            if is_streamed {
                answer.text_blocks = 0;
            }
            if !is_streamed || !json::is_blank(&candidate["finishReason"]) {
                self.finished.insert(index);
            }
        }
    }
}

impl Assembler for GeminiAssembler {
    fn read_whole(&mut self, body: &Value, reading: &mut Reading) {
        self.read(body, false, reading);
    }

    fn read_event(&mut self, event: &Value, reading: &mut Reading) {
        self.read(event, true, reading);
    }

    fn is_complete(&self, _is_done: bool) -> bool {
        !self.answers.is_empty() && self.finished.len() == self.answers.len()
    }

    fn into_answers(self: Box<Self>, _: &mut Reading) -> Vec<Answer> {
        self.answers.into_values().collect()
    }
}

/// Adds a candidate's `content`, or a turn of a request's history, to `answer`.
pub(super) fn read_content(content: &Value, answer: &mut Answer, reading: &mut Reading) {
    answer.add_other(rest_of(content, &["parts"]));
    for part in list(&content["parts"]) {
        let mut read_keys = vec!["thought"];
        match (part["text"].as_str(), &part["thought"]) {
            (None, _) => {}
            (Some(piece), Value::Null | Value::Bool(false)) => answer.add_text(piece, serde_json::Map::new()),
            (Some(_), Value::Bool(true)) => reading.skip_reasoning(),
            (Some(_), _) => reading.conflict("a part's `thought` is neither true nor false"),
        }
        if part["text"].is_string() {
            read_keys.push("text");
        }
        if let call @ Value::Object(_) = &part["functionCall"] {
            let arguments = if call["args"].is_null() { json!({}) } else { call["args"].clone() };
            answer.actions.push(Action::call(
                text(&call["id"]),
                text(&call["name"]),
                arguments,
                rest_of(call, &["name", "args"]),
            ));
            read_keys.push("functionCall");
        }
        let rest = Value::from(rest_of(part, &read_keys));
        if !json::is_blank(&rest) {
            answer.actions.push(Action::item(&rest));
        }
    }
}
