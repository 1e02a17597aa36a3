//! The events that OpenAI's responses API streams before the finished response.
//!
//! Such a stream tells its answer up to four times: in deltas, in `.done` events, in finished items, and in the final
//! response. A client may act on any of the four, so each must agree with the answer that is compared.

use std::collections::{BTreeMap, HashMap, HashSet};

use serde_json::{Value, json};

use super::{
    answer::{Answer, arguments_in, rest_of},
    contents::Reading,
    responses_items::answer_of,
};
use crate::llm::json::{self, list, text};

/// The keys under which a `.done` event has its finished value.
const DONE_VALUES: &[&str] = &["text", "refusal", "arguments", "input", "command", "code"];
/// The endings of the events that only report progress.
const PROGRESS: &[&str] = &[
    "keepalive",
    "ping",
    ".added",
    ".done",
    ".in_progress",
    ".completed",
    ".searching",
    ".interpreting",
    ".generating",
    ".compacting",
];

/// What a stream's events said before the finished response.
#[derive(Default)]
pub(super) struct Streamed {
    /// Items as they were announced, by output index.
    added: BTreeMap<u64, Value>,
    /// Items as they were finished, by output index.
    done: BTreeMap<u64, Value>,
    /// Each value that came outside an item, such as a text in deltas, by the kind of event and by output index.
    told: BTreeMap<(EventKind, u64), StreamedValue>,
    /// The text's deltas in the order of their arrival, which is how a client prints them.
    printed: String,
    annotations: Vec<Value>,
}

/// The kind of event that a value came in.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct EventKind {
    /// The event's type without its ending, such as `response.output_text`.
    subject: String,
    /// `delta` or `done` for events with that ending, `start` for a content part that was added with text in it, or
    /// `part` for a finished content part.
    form: &'static str,
    /// For a shell call, the index of the command that the value belongs to.
    command: Option<u64>,
}

/// A value, joined from all the events of one kind about one item.
#[derive(Default)]
struct StreamedValue {
    value: String,
    item_id: String,
}

impl Streamed {
    pub(super) fn read(&mut self, event: &Value, reading: &mut Reading) {
        let kind = text(&event["type"]);
        let (subject, ending) = kind.rsplit_once('.').unwrap_or((kind, ""));
        // Without an index, an event is about the item that is under way.
        let index = event["output_index"].as_u64().unwrap_or(self.done.len() as u64);
        let mut tell = |subject: &str, form, value: &str| {
            let event_kind = EventKind { subject: subject.to_owned(), form, command: event["command_index"].as_u64() };
            let told = self.told.entry((event_kind, index)).or_default();
            told.value.push_str(value);
            text(&event["item_id"]).clone_into(&mut told.item_id);
        };
        match (subject, ending) {
            _ if kind.starts_with("response.reasoning") => reading.skip_reasoning(),
            ("response", "created" | "queued" | "in_progress") => {
                reading.identify(&event["response"]["model"], &event["response"]["id"], &Value::Null);
                if answer_of(list(&event["response"]["output"]), reading).as_plain_text() != Some("") {
                    reading.skip("the output of a response that was still in progress");
                }
            }
            ("response.output_item", "added") => _ = self.added.entry(index).or_insert_with(|| event["item"].clone()),
            ("response.output_item", "done") => {
                // Some gateways give every item the index 0.
                let next = self.done.last_key_value().map_or(0, |(last, _)| last.saturating_add(1));
                let is_taken = self.done.contains_key(&index);
                if self.done.get(&index) != Some(&event["item"]) {
                    self.done.insert(if is_taken { next } else { index }, event["item"].clone());
                }
            }
            ("response.content_part", "done") if event["part"]["type"] == "output_text" => {
                tell("response.output_text", "part", text(&event["part"]["text"]));
            }
            ("response.content_part", "added")
                if event["part"]["type"] == "output_text" && !json::is_blank(&event["part"]["text"]) =>
            {
                tell("response.output_text", "start", text(&event["part"]["text"]));
            }
            ("response.output_text.annotation", "added") => self.annotations.push(event["annotation"].clone()),
            (_, "delta") => {
                let delta = event["delta"].as_str().map_or_else(|| json::canonical(&event["delta"]), str::to_owned);
                tell(subject, "delta", &delta);
                if subject == "response.output_text" {
                    self.printed.push_str(&delta);
                }
            }
            (_, "done") => {
                for value in DONE_VALUES.iter().filter_map(|name| event[name].as_str()) {
                    tell(subject, "done", value);
                }
            }
            _ if PROGRESS.iter().any(|ending| kind.ends_with(ending)) => {}
            _ => reading.skip(&format!("the event {kind:?}")),
        }
    }

    /// The output that the events give: each finished item, and each unfinished one with its deltas.
    pub(super) fn items(&self) -> Vec<Value> {
        let mut items = self.added.clone();
        for ((EventKind { subject, form, .. }, index), StreamedValue { value, .. }) in &self.told {
            let (key, value, kind) = match (&**subject, *form) {
                ("response.output_text", "delta" | "done") => {
                    ("content", json!([{"type": "output_text", "text": value}]), "message")
                }
                ("response.refusal", _) => ("content", json!([{"type": "refusal", "refusal": value}]), "message"),
                ("response.function_call_arguments", _) => ("arguments", json!(value), "function_call"),
                ("response.custom_tool_call_input", _) => ("input", json!(value), "custom_tool_call"),
                _ => continue,
            };
            if let Value::Object(item) = items.entry(*index).or_insert_with(|| json!({"type": kind})) {
                item.insert(key.to_owned(), value);
            }
        }
        items.extend(self.done.clone());
        items.into_values().collect()
    }

    /// Notes a conflict if the events disagree with `items`, from which `answer` was read. A value that only
    /// the events have, such as a transcript, is added to the answer.
    pub(super) fn check_against(&self, items: &[Value], answer: &mut Answer, reading: &mut Reading) {
        let finished = answer_of(self.done.values(), reading);
        let announced = answer_of(self.added.values().filter(|item| item.is_object()), reading);
        self.check_texts(&finished, &announced, answer, reading);

        // The actions in the events must be among those of the answer, in the same order.
        let mut rest = answer.actions.iter();
        let are_finished_alike = finished.actions.iter().all(|told| rest.any(|action| action.content == told.content));
        let mut rest = answer.actions.iter();
        let are_announced_alike =
            announced.actions.iter().all(|told| rest.any(|action| begins(&told.content, &action.content)));
        let are_annotated_alike = finished.other.iter().all(|(name, value)| answer.other.get(name) == Some(value));
        if !(are_finished_alike && are_announced_alike && are_annotated_alike && self.arguments_agree(items)) {
            reading.conflict("the stream's events and its finished response have different items");
        }
        if !self.done.is_empty() && finished.to_json() != answer.to_json() {
            reading.skip("that the stream's events leave out a part of its finished response");
        }
        self.add_what_only_events_have(items, answer);
    }

    /// Notes a conflict if a text or refusal in the events is not that of `answer`. `finished` and `announced` are the
    /// answers in the items as they were finished and as they were announced.
    fn check_texts(&self, finished: &Answer, announced: &Answer, answer: &Answer, reading: &mut Reading) {
        let told = |subject: &str, form: &str| -> String {
            let values = self
                .told
                .iter()
                .filter(|((event_kind, _), _)| event_kind.subject == subject && event_kind.form == form);
            values.map(|(_, told)| told.value.as_str()).collect()
        };
        let agrees =
            |told: &str, whole: &str| told.is_empty() || json::rejoin(told).trim() == json::rejoin(whole).trim();

        let texts = ["done", "part", "start"].map(|form| told("response.output_text", form));
        let refusals = ["delta", "done"].map(|form| told("response.refusal", form));
        if !texts.iter().chain([&self.printed, &finished.text, &announced.text]).all(|told| agrees(told, &answer.text))
            || !refusals.iter().chain([&finished.refusal]).all(|told| agrees(told, &answer.refusal))
        {
            reading.conflict("the stream's events and its finished response have different texts");
        }
        let is_alike = |told: &String| told.is_empty() || json::rejoin(told) == json::rejoin(&answer.text);
        if !texts.iter().chain([&self.printed, &finished.text]).all(is_alike) {
            reading.skip("white space at an end of the text in the stream's events");
        }
    }

    /// Whether the arguments in the events are those of the function calls in `items`, in the same order.
    fn arguments_agree(&self, items: &[Value]) -> bool {
        let calls: Vec<_> = items.iter().filter(|item| item["type"] == "function_call").collect();
        let mut calls_with_id = HashMap::<&str, usize>::new();
        for call in &calls {
            *calls_with_id.entry(text(&call["id"])).or_default() += 1;
        }
        for form in ["delta", "done"] {
            let mut remaining = calls.iter();
            for ((event_kind, _), StreamedValue { value, item_id }) in &self.told {
                if event_kind.subject != "response.function_call_arguments"
                    || event_kind.form != form
                    || value.is_empty()
                {
                    continue;
                }
                let arguments = arguments_in(&json!(value));
                // The event's `item_id` has to match only if exactly one call has that id.
                let names_one_call = !item_id.is_empty() && calls_with_id.get(&**item_id) == Some(&1);
                let is_found = remaining.any(|call| {
                    (!names_one_call || call["id"] == **item_id) && arguments_in(&call["arguments"]) == arguments
                });
                if !is_found {
                    return false;
                }
            }
        }
        true
    }

    fn add_what_only_events_have(&self, items: &[Value], answer: &mut Answer) {
        let mut known = HashSet::new();
        for item in items {
            collect_strings(item, &mut known);
        }
        let checked = ["response.output_text", "response.refusal", "response.function_call_arguments"];
        for ((EventKind { subject, .. }, _), StreamedValue { value, .. }) in &self.told {
            if !checked.contains(&&**subject) && !known.contains(&json::rejoin(value)) {
                let key = if subject == "response.audio" { "data" } else { subject };
                answer.add_other(rest_of(&json!({key: value}), &[]));
            }
        }
        let told = rest_of(&json!({"annotations": self.annotations}), &[]);
        if told.iter().any(|(name, value)| answer.other.get(name) != Some(value)) {
            answer.add_other(told);
        }
    }
}

/// Whether an item that was announced as `start` can have ended as `whole` without changing what `start` said.
fn begins(start: &Value, whole: &Value) -> bool {
    match start {
        _ if json::is_blank(start) => true,
        Value::Object(_) => json::fields(start).all(|(name, value)| name == "status" || begins(value, &whole[name])),
        // A few gateways announce a call with the first piece of its arguments.
        Value::String(piece) if piece.starts_with('{') && !whole.is_string() => true,
        _ => start == whole,
    }
}

fn collect_strings(value: &Value, strings: &mut HashSet<String>) {
    match value {
        Value::String(string) => _ = strings.insert(json::rejoin(string)),
        Value::Array(items) => {
            for item in items {
                collect_strings(item, strings);
            }
        }
        _ => {
            for (_, value) in json::fields(value) {
                collect_strings(value, strings);
            }
        }
    }
}
