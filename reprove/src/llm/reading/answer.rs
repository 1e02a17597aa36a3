//! One answer of a model, in a form that is the same for every API and every way of spelling it.

use reprove_protocol::Digest;
use serde_json::{Map, Value, json};

use crate::llm::json::{self, text};

/// The reasons to stop that mean "the answer is finished", as the APIs and the servers that copy them spell it.
const FINISHED: &[&str] = &["", "stop", "end_turn", "eos", "eos_token", "end", "complete", "finish_reason_unspecified"];
/// The reasons that mean "the answer is finished, and it calls tools".
const CALLING: &[&str] = &["tool_calls", "tool_call", "function_call", "tool_use"];
/// The reasons that mean "the answer was cut at its cap on length".
const CUT_AT_LENGTH: &[&str] = &["length", "max_tokens", "max_output_tokens", "model_length"];

/// The keys of an item that are new in each reply, or only say where the item stands in the reply.
const ITEM_NOISE: &[&str] = &[
    "id",
    "call_id",
    "tool_use_id",
    "index",
    "created_by",
    "expires_at",
    "cache_control",
    "signature",
    "thought_signature",
    "thoughtSignature",
    "extra_content",
];
/// The keys that hold what an action asks its tool to do. An empty text or list inside such a value is compared too.
const PAYLOADS: &[&str] = &["arguments", "input", "action", "actions", "operation"];
/// The keys under which sound and pictures come as base64.
const MEDIA: &[&str] = &["data", "result", "url", "b64_json"];
/// The most bytes of media that are compared as they are. Longer media are replaced by their digest.
const LONGEST_PLAIN_MEDIA: usize = 2048;

/// One answer, without the model's reasoning.
#[derive(Clone, Debug, Default)]
pub(crate) struct Answer {
    pub(in crate::llm) text: String,
    pub(in crate::llm) refusal: String,
    /// Tool calls and every other item that is not text, in their order.
    pub(in crate::llm) actions: Vec<Action>,
    /// Why the model stopped, unless it simply finished.
    pub(super) stop: Option<String>,
    /// Everything else that the answer has, such as citations or a transcript, by name.
    pub(super) other: Map<String, Value>,
    /// Whether the reason to stop says that tools are called. `None` if the reply gives no ordinary reason.
    pub(super) says_it_calls: Option<bool>,
    /// Whether the reason to stop has capitals, which only Gemini's clients expect.
    pub(super) stops_in_upper_case: bool,
    /// How many blocks the text came in.
    pub(super) text_blocks: usize,
}

/// A tool call, or another item of an answer that is not text.
#[derive(Clone, Debug)]
pub(crate) struct Action {
    /// The id that the server gave the action. The id differs in every reply, so it is not compared.
    pub(in crate::llm) id: String,
    /// `{"name", "arguments"}` for a function, and otherwise the item itself. Neither has [`ITEM_NOISE`].
    pub(in crate::llm) content: Value,
}

impl Action {
    /// A call of the function `name`. `rest` is what else the API said of the call, such as a namespace.
    pub(super) fn call(id: &str, name: &str, arguments: Value, mut rest: Map<String, Value>) -> Self {
        rest.extend([("name".to_owned(), name.into()), ("arguments".to_owned(), arguments)]);
        Self { id: id.to_owned(), content: rest.into() }
    }

    /// An item of any other kind, known or not.
    pub(super) fn item(item: &Value) -> Self {
        let id = item["call_id"].as_str().unwrap_or(text(&item["id"])).to_owned();
        Self { id, content: if item.is_object() { rest_of(item, &[]).into() } else { item.clone() } }
    }

    /// Which tool the action uses and with which arguments. A conversation's history repeats this much of an action,
    /// and may drop the rest.
    pub(in crate::llm) fn gist(&self) -> String {
        let content = &self.content;
        let payload = PAYLOADS.iter().find_map(|name| content.get(name)).unwrap_or(content);
        json::canonical(&json!([content.get("name").unwrap_or(&content["type"]), payload]))
    }
}

/// A function's arguments: the JSON in `arguments`, or the model's own text if that is not JSON with one meaning.
pub(super) fn arguments_in(arguments: &Value) -> Value {
    match arguments {
        Value::Null => json!({}),
        Value::String(written) if written.trim().is_empty() => json!({}),
        Value::String(written) => json::parse(&json::rejoin(written)).unwrap_or_else(|_| arguments.clone()),
        parsed => parsed.clone(),
    }
}

/// The members of `item` that are neither `read` by the caller, nor noise, nor blank.
pub(super) fn rest_of(item: &Value, read: &[&str]) -> Map<String, Value> {
    let is_noise = |name: &str, value: &Value| match name {
        "status" => value == "completed" || value == "in_progress",
        "caller" => value["type"] == "direct",
        "role" => value == "assistant" || value == "model",
        _ => ITEM_NOISE.contains(&name) || read.contains(&name) || name.starts_with("encrypted_"),
    };
    json::fields(item)
        .filter(|(name, value)| !is_noise(name, value))
        .map(|(name, value)| (name.to_owned(), tidied(name, value)))
        .collect()
}

/// `value` without blank or encrypted members, and with each long picture or sound replaced by its digest.
fn tidied(name: &str, value: &Value) -> Value {
    match value {
        // The model writes a tool's arguments, so a `null` there is kept. The server writes the rest.
        _ if name == "arguments" || name == "input" => value.clone(),
        _ if PAYLOADS.contains(&name) => {
            let mut payload = value.clone();
            json::drop_nulls(&mut payload);
            payload
        }
        Value::Object(_) => {
            let kept = json::fields(value).filter(|(name, _)| !name.starts_with("encrypted_"));
            kept.map(|(name, value)| (name.to_owned(), tidied(name, value))).collect::<Map<_, _>>().into()
        }
        Value::Array(items) => items.iter().map(|item| tidied(name, item)).collect(),
        Value::String(data) if MEDIA.contains(&name) && data.len() > LONGEST_PLAIN_MEDIA && !data.contains(' ') => {
            json!({"sha256": Digest::of(data.as_bytes()).hex()})
        }
        _ => value.clone(),
    }
}

impl Answer {
    /// Adds a block of text. `rest` is what else the block has, such as its citations.
    pub(super) fn add_text(&mut self, text: &str, rest: Map<String, Value>) {
        self.text.push_str(text);
        self.text_blocks += usize::from(!text.trim().is_empty());
        self.add_other(rest);
    }

    /// Keeps each of `fields`, beside any earlier value of that name.
    pub(super) fn add_other(&mut self, fields: Map<String, Value>) {
        for (name, value) in fields {
            let Value::Array(values) = self.other.entry(name).or_insert_with(|| json!([])) else { continue };
            match value {
                Value::Array(items) => values.extend(items),
                value => values.push(value),
            }
        }
    }

    /// Notes why the model stopped. A stream may say so twice, and an unusual reason is not undone by a later one.
    pub(super) fn stops_for(&mut self, reason: &Value) {
        self.stops_in_upper_case |= text(reason).contains(char::is_uppercase);
        let reason = reason.as_str().map_or_else(|| json::canonical(reason), str::to_lowercase);
        match reason.as_str() {
            "null" | "" => {}
            reason if CALLING.contains(&reason) => self.says_it_calls = Some(true),
            reason if FINISHED.contains(&reason) => _ = self.says_it_calls.get_or_insert(false),
            reason => {
                let reason = if CUT_AT_LENGTH.contains(&reason) { "length" } else { reason };
                self.stop = match self.stop.take() {
                    Some(earlier) if !earlier.ends_with(reason) => Some(earlier + ", " + reason),
                    earlier => earlier.or(Some(reason.to_owned())),
                };
            }
        }
    }

    /// The answer's text, if the answer has nothing else. A text that could pass for [`Self::to_json`] is not plain.
    /// Otherwise a reply that only prints a tool call could be taken for a reply that makes the call.
    pub(super) fn as_plain_text(&self) -> Option<&str> {
        let has_more =
            !self.refusal.is_empty() || !self.actions.is_empty() || self.stop.is_some() || !self.other.is_empty();
        (!has_more && !self.text.contains("\"tool_calls\"")).then_some(&self.text)
    }

    /// All that is compared of the answer.
    pub(super) fn to_json(&self) -> Value {
        let actions = Value::from_iter(self.actions.iter().map(|action| action.content.clone()));
        let mut answer = json!({"text": self.text, "tool_calls": actions});
        for (name, value) in
            [("refusal", json!(self.refusal)), ("stop", json!(self.stop)), ("other", json!(self.other))]
        {
            if !json::is_blank(&value) {
                answer[name] = value;
            }
        }
        answer
    }
}
