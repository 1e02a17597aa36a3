//! OpenAI's chat completions and older completions, as OpenAI and the many compatible servers send them.

use std::collections::{BTreeMap, BTreeSet};

use reprove_protocol::Api;
use serde_json::Value;

use super::{
    answer::Answer,
    assembler::Assembler,
    chat_message::{MessageBuilder, index_of},
    contents::Reading,
};
use crate::llm::json::{self, list};

/// The fields of a choice that are read here, and those in which gateways repeat the finish reason.
const CHOICE_FIELDS: &[&str] = &["message", "delta", "text", "finish_reason", "native_finish_reason", "matched_stop"];

pub(super) struct ChatAssembler {
    api: Api,
    is_streamed: bool,
    /// Whether any event calls itself a chunk. OpenAI's helper for streams reads only such events.
    has_a_chunk: bool,
    /// Whether an event that does not call itself a chunk has a part of the answer.
    has_a_stray_part: bool,
    /// Whether an event that does not call itself a chunk has a reason to stop.
    has_a_stray_end: bool,
    choices: BTreeMap<u64, ChoiceBuilder>,
}

/// One choice, as far as it has been read. A choice can hold its answer under `message`, `delta` or `text`. A client
/// looks in one of the three places, which depends on the API and on streaming.
#[derive(Default)]
struct ChoiceBuilder {
    message: Option<MessageBuilder>,
    delta: Option<MessageBuilder>,
    text: Option<MessageBuilder>,
    finish_reasons: Vec<Value>,
    is_finished: bool,
}

impl ChatAssembler {
    pub(super) fn new(api: Api) -> Self {
        Self {
            api,
            is_streamed: false,
            has_a_chunk: false,
            has_a_stray_part: false,
            has_a_stray_end: false,
            choices: BTreeMap::new(),
        }
    }

    fn read(&mut self, body: &Value, reading: &mut Reading) {
        reading.identify(&body["model"], &body["id"], &body["usage"]["completion_tokens"]);
        reading.read_envelope(body, &["choices"]);
        let mut seen = BTreeSet::new();
        for (position, choice) in (0..).zip(list(&body["choices"])) {
            // In a whole body a client takes a choice by its position, whatever its index says.
            let index = if self.is_streamed { index_of(choice, reading).unwrap_or(position) } else { position };
            if !seen.insert(index) {
                reading.conflict("a chunk has two choices with one index");
            }
            reading.read_envelope(choice, CHOICE_FIELDS);
            self.choices.entry(index).or_default().add(choice, self.is_streamed, reading);
        }
    }
}

impl Assembler for ChatAssembler {
    fn read_whole(&mut self, body: &Value, reading: &mut Reading) {
        self.read(body, reading);
    }

    fn read_event(&mut self, event: &Value, reading: &mut Reading) {
        self.is_streamed = true;
        if event["object"] == "chat.completion.chunk" {
            self.has_a_chunk = true;
        } else {
            for choice in list(&event["choices"]) {
                self.has_a_stray_part |= json::fields(&choice["delta"]).any(|(name, _)| name != "role");
                self.has_a_stray_end |= !json::is_blank(&choice["finish_reason"]);
            }
        }
        self.read(event, reading);
    }

    /// Some servers send no `[DONE]`, and others no finish reason. Either ends a stream.
    fn is_complete(&self, is_done: bool) -> bool {
        let has_failed = |choice: &ChoiceBuilder| choice.finish_reasons.iter().any(|reason| reason == "error");
        !self.choices.is_empty()
            && self.choices.values().all(|choice| (is_done || choice.is_finished) && !has_failed(choice))
    }

    fn into_answers(self: Box<Self>, reading: &mut Reading) -> Vec<Answer> {
        if self.has_a_chunk && self.has_a_stray_part {
            reading.conflict(
                "a part of the answer is in events that are not marked as chunks, which some clients pass over",
            );
        } else if self.has_a_chunk && self.has_a_stray_end {
            reading.skip("that the reason to stop is in an event that is not marked as a chunk");
        }
        self.choices.into_values().map(|choice| choice.into_answer(self.api, self.is_streamed, reading)).collect()
    }
}

/// Whether `other` says only what `answer` says. Some servers send the message so far beside each delta.
fn repeats(other: &Answer, answer: &Answer) -> bool {
    let with_the_same_text = Answer { text: answer.text.clone(), ..other.clone() };
    answer.text.starts_with(&other.text)
        && (other.as_plain_text().is_some() || with_the_same_text.to_json() == answer.to_json())
}

impl ChoiceBuilder {
    fn add(&mut self, choice: &Value, is_streamed: bool, reading: &mut Reading) {
        let message = &choice["message"];
        let delta = &choice["delta"];
        if delta.is_object() {
            self.delta.get_or_insert_default().add(delta, true, reading);
        }
        if message.is_object() {
            // Beside a delta, a message is all that has been said so far.
            let earlier = self.message.take().filter(|_| !delta.is_object());
            self.message.insert(earlier.unwrap_or_default()).add(message, false, reading);
        }
        if let Some(piece) = choice["text"].as_str() {
            self.text.get_or_insert_default().add_text(piece);
        }
        let reason = &choice["finish_reason"];
        if !json::is_blank(reason) {
            self.finish_reasons.push(reason.clone());
        }
        let is_whole = if is_streamed {
            message.is_object() && !delta.is_object()
        } else {
            message.is_object() || choice["text"].is_string()
        };
        self.is_finished |= is_whole || !json::is_blank(reason);
    }

    /// The answer in the place where a client looks first. Any other place must only repeat that answer.
    fn into_answer(self, api: Api, is_streamed: bool, reading: &mut Reading) -> Answer {
        let Self { message, delta, text, finish_reasons, .. } = self;
        let places = match (api, is_streamed) {
            (Api::OpenAiCompletions, _) => [text, delta, message],
            (_, true) => [delta, message, text],
            (_, false) => [message, delta, text],
        };
        // Collected first, so that every place adds its notes to `reading`.
        let answers: Vec<Answer> = places.into_iter().flatten().map(|place| place.into_answer(reading)).collect();
        let mut answers = answers.into_iter();
        let mut answer = answers.next().unwrap_or_default();
        if !answers.all(|other| repeats(&other, &answer)) {
            reading.conflict("a choice has different answers under `message`, `delta` or `text`");
        }
        for reason in &finish_reasons {
            answer.stops_for(reason);
        }
        answer
    }
}
