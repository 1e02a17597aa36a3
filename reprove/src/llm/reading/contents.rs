//! What a reply says, and the notes that are taken while the reply is read.

use std::collections::BTreeSet;

use serde_json::{Map, Value};

use super::answer::Answer;
use crate::{llm::json, redact};

/// The fields around the answers that say which server replied, when, and at what cost.
const BOOKKEEPING: &[&str] = &[
    "id",
    "object",
    "type",
    "model",
    "created",
    "usage",
    "index",
    "system_fingerprint",
    "service_tier",
    "obfuscation",
    "provider",
    "timings",
    "usage_breakdown",
    "x_groq",
];
/// The fields beside the answers that an application shows as their sources.
const SOURCES: &[&str] = &["citations", "search_results"];
/// The most notes in [`Reading::uncompared`] before notes on unknown fields are dropped. Other notes get twice the
/// room.
const MOST_NOTES: usize = 20;
/// The note in [`Reading::uncompared`] for a reply that has reasoning.
pub(super) const REASONING: &str = "the model's reasoning";

/// What a reply says.
#[derive(Debug, Default)]
pub(crate) struct Reading {
    /// The model, as the server named it.
    pub(crate) model: Option<String>,
    /// The reply's id, by which a later request may name the reply.
    pub(crate) id: String,
    pub(in crate::llm) answers: Vec<Answer>,
    pub(in crate::llm) output_tokens: Option<u64>,
    /// What the reply has, beyond ids and usage, that is not compared.
    pub(crate) uncompared: BTreeSet<String>,
    /// The reply's [`SOURCES`] fields, until they are moved into the first answer.
    pub(super) sources: Map<String, Value>,
    /// The first way in which the reply says two different things.
    pub(super) conflict: Option<String>,
}

/// A reply's only answer, if that is nothing but text.
#[derive(Debug)]
pub(crate) struct PlainAnswer {
    pub(crate) text: String,
    /// Whether the answer was cut off at a limit on its length.
    pub(crate) is_cut_off: bool,
    /// How many tokens the server says it generated.
    pub(crate) tokens: Option<u64>,
}

impl Reading {
    /// The reply's only answer.
    ///
    /// # Errors
    /// With what the reply has besides one text, such as "a tool call".
    pub(crate) fn plain_answer(&self) -> Result<PlainAnswer, &'static str> {
        let [only] = &self.answers[..] else { return Err("several answers or none") };
        let is_cut_off = only.stop.as_deref() == Some("length");
        if !only.actions.is_empty() {
            Err("a tool call")
        } else if !only.refusal.is_empty() || !only.other.is_empty() || (only.stop.is_some() && !is_cut_off) {
            Err("a refusal, a further field in its message or an unusual reason to stop")
        } else {
            Ok(PlainAnswer { text: json::rejoin(&only.text), is_cut_off, tokens: self.output_tokens })
        }
    }

    pub(crate) fn has_reasoning(&self) -> bool {
        self.uncompared.contains(REASONING)
    }

    /// What a policy's metric is applied to: the text of a plain answer, and otherwise canonical JSON of each answer.
    pub(crate) fn compared(&self) -> Vec<u8> {
        let plain = if let [only] = &self.answers[..] { only.as_plain_text() } else { None };
        let structured = || json::canonical(&self.answers.iter().map(Answer::to_json).collect());
        plain.map_or_else(structured, json::rejoin).into_bytes()
    }

    /// Notes that the reply has `what`, and that it is not compared.
    pub(super) fn skip(&mut self, what: &str) {
        // Notes on fields get less room, so that a recorder cannot crowd out a note on hidden text with made-up fields.
        let most = if what.starts_with("the field") { MOST_NOTES } else { 2 * MOST_NOTES };
        if self.uncompared.len() < most {
            self.uncompared.insert(redact::excerpt(what));
        }
    }

    pub(super) fn skip_reasoning(&mut self) {
        self.uncompared.insert(REASONING.to_owned());
    }

    /// Notes that the reply can be read in two ways, which makes [`Self::parse`] refuse it. Only the first note is
    /// kept.
    pub(super) fn conflict(&mut self, how: &str) {
        self.conflict.get_or_insert_with(|| redact::excerpt(how));
    }

    /// Takes the model's name, the reply's id and the count of output tokens from a part of the reply that may have
    /// them.
    pub(super) fn identify(&mut self, model: &Value, id: &Value, output_tokens: &Value) {
        self.model = model.as_str().filter(|name| !name.is_empty()).map(str::to_owned).or(self.model.take());
        if self.id.is_empty() {
            json::text(id).clone_into(&mut self.id);
        }
        self.output_tokens = output_tokens.as_u64().or(self.output_tokens);
    }

    /// Goes through the fields that stand around an answer, apart from those that the caller has `read`.
    ///
    /// Gateways add fields of their own around an answer, often with a new value in each reply. Comparing such fields
    /// would accuse honest recorders, so an unknown field is only named in [`Self::uncompared`].
    pub(super) fn read_envelope(&mut self, envelope: &Value, read: &[&str]) {
        for (name, value) in json::fields(envelope) {
            if SOURCES.contains(&name) {
                let earlier = self.sources.insert(name.to_owned(), value.clone());
                if earlier.is_some_and(|earlier| !extends(value, &earlier)) {
                    self.conflict(&format!("the stream gives two different lists of {name}"));
                }
            } else if !read.contains(&name) && !BOOKKEEPING.contains(&name) {
                self.skip(&format!("the field {name:?}"));
            }
        }
    }
}

/// Whether `later` equals `earlier`, or is the list `earlier` with more items at its end.
fn extends(later: &Value, earlier: &Value) -> bool {
    later == earlier || (earlier.is_array() && json::list(later).starts_with(json::list(earlier)))
}
