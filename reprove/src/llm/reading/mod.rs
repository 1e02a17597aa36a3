//! Reads a model's reply as its client does, whichever API gave it and whether or not it was streamed.
//!
//! Everything in an answer is compared, so that a new kind of item counts by default. The exceptions are ids, usage and
//! reasoning. Whatever else is passed over is named in [`Reading::uncompared`]. A body from which two clients could
//! take two different answers is refused, since a recorder could show one to its customer and one to a challenger.

mod answer;
mod anthropic;
mod chat;
mod chat_message;
mod embeddings;
mod gemini;
mod responses;
mod responses_stream;
pub(super) mod sse;
mod stream;

use std::collections::BTreeSet;

pub(super) use answer::Answer;
use reprove_protocol::Api;
use serde_json::{Map, Value};
pub(crate) use stream::StreamProgress;

use self::{sse::EventReader, stream::Events};
use super::{LlmError, json};
use crate::redact;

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
const MOST_NOTES: usize = 20;

/// What a reply says.
#[derive(Debug, Default)]
pub(crate) struct Reading {
    /// The model, as the server named it.
    pub(crate) model: Option<String>,
    /// The reply's id, by which a later request may name it.
    pub(super) id: String,
    pub(super) answers: Vec<Answer>,
    pub(super) output_tokens: Option<u64>,
    /// What the reply has, beyond ids and usage, that is not compared.
    pub(crate) uncompared: BTreeSet<String>,
    sources: Map<String, Value>,
    /// The first way in which the reply says two different things.
    conflict: Option<String>,
}

/// Builds the answers of one API, from a whole body or from a stream's events.
trait Assembler: Send + Sync {
    fn read_whole(&mut self, body: &Value, reading: &mut Reading);

    fn read_event(&mut self, event: &Value, reading: &mut Reading);

    /// Whether the reply would be an answer if it ended here. `is_done` says that the stream has sent `[DONE]`.
    fn is_complete(&self, is_done: bool) -> bool;

    fn into_answers(self: Box<Self>, reading: &mut Reading) -> Vec<Answer>;
}

fn assembler(api: Api) -> Box<dyn Assembler> {
    match api {
        Api::OpenAiChat | Api::OpenAiCompletions => Box::new(chat::Completion::new(api)),
        Api::OpenAiResponses => Box::<responses::Response>::default(),
        Api::AnthropicMessages => Box::<anthropic::Message>::default(),
        Api::Gemini => Box::<gemini::Candidates>::default(),
        Api::OpenAiEmbeddings | Api::GeminiEmbeddings => Box::new(embeddings::Vectors::new(api)),
    }
}

impl Reading {
    /// Reads the body of a successful response: one JSON document, or server-sent events.
    ///
    /// # Errors
    /// If the body reports an error, is cut short, can be read in two ways, or is not a reply of this API.
    pub(crate) fn parse(api: Api, body: &[u8]) -> Result<Self, LlmError> {
        let reading = if is_document(body) { Self::of_document(api, body)? } else { Self::of_stream(api, body)? };
        match reading.conflict {
            Some(conflict) => Err(LlmError::permanent(format!("the reply can be read in two ways: {conflict}"))),
            None => Ok(reading),
        }
    }

    fn of_document(api: Api, body: &[u8]) -> Result<Self, LlmError> {
        let document = json::parse(String::from_utf8_lossy(body).trim_start_matches('\u{feff}'))?;
        let (mut assembler, mut reading) = (assembler(api), Self::default());
        match &document {
            // Without `alt=sse`, Gemini streams one JSON array.
            Value::Array(chunks) if api == Api::Gemini => {
                for chunk in chunks {
                    check_for_error(chunk)?;
                    assembler.read_event(chunk, &mut reading);
                }
            }
            _ => {
                check_for_error(&document)?;
                assembler.read_whole(&document, &mut reading);
            }
        }
        if !assembler.is_complete(false) {
            return Err(cut_short());
        }
        Ok(reading.with_answers_of(assembler))
    }

    /// Clients differ on a few kinds of event. So a stream that has any is read with and without those events.
    fn of_stream(api: Api, body: &[u8]) -> Result<Self, LlmError> {
        let events = EventReader::read_all(body);
        let mut generous = Events::new(api);
        let undisputed: Vec<_> = events.iter().filter(|event| generous.read(event)).collect();
        generous.check_complete()?;
        let mut reading = generous.into_reading();
        if undisputed.is_empty() {
            reading.skip("the stream's framing, which some clients cannot read");
        } else if undisputed.len() < events.len() {
            let mut strict = Events::new(api);
            undisputed.into_iter().for_each(|event| _ = strict.read(event));
            let strict = strict.into_reading();
            if strict.conflict.is_some() || strict.compared() != reading.compared() {
                reading.conflict("a part of the answer is in events that some clients pass over");
            }
        }
        Ok(reading)
    }

    /// The answer in a turn of a conversation's history. `messages` are that turn's, as a request spells them.
    pub(super) fn quoted_in(api: Api, messages: &[Value]) -> Answer {
        let (mut answer, reading) = (Answer::default(), &mut Self::default());
        for message in messages {
            match api {
                Api::OpenAiResponses => responses::read_item(message, &mut answer, reading),
                Api::AnthropicMessages => anthropic::read_content(&message["content"], &mut answer, reading),
                Api::Gemini => gemini::read_content(message, &mut answer, reading),
                _ => chat_message::read_message(message, &mut answer, reading),
            }
        }
        answer
    }

    /// What a policy's metric is applied to: the text of a plain answer, and otherwise canonical JSON of each answer.
    pub(crate) fn compared(&self) -> Vec<u8> {
        let plain = if let [only] = &self.answers[..] { only.as_plain_text() } else { None };
        let structured = || json::canonical(&self.answers.iter().map(Answer::to_json).collect());
        plain.map_or_else(structured, json::rejoin).into_bytes()
    }

    fn with_answers_of(mut self, assembler: Box<dyn Assembler>) -> Self {
        let mut answers = assembler.into_answers(&mut self);
        let has_reasoning = self.uncompared.contains(REASONING);
        for answer in &mut answers {
            // Servers that take reasoning or tool calls out of a model's text differ on the blank lines that they leave.
            if has_reasoning || (!answer.actions.is_empty() && answer.text.trim().is_empty()) {
                if !has_reasoning && !answer.text.is_empty() {
                    self.skip("white space beside the tool calls");
                }
                answer.text = answer.text.trim_start().to_owned();
            }
            answer.add_other(std::mem::take(&mut self.sources));
            if answer.stops_in_upper_case {
                self.skip("the case of the reason to stop");
            }
            if answer.text_blocks > 1 {
                self.skip("where the text is split into blocks");
            }
            if answer.stop.is_none() && answer.says_it_calls.is_some_and(|says| says == answer.actions.is_empty()) {
                self.skip("a reason to stop that disagrees with whether tools are called");
            }
        }
        Self { answers, ..self }
    }

    /// Notes that the reply has `what`, and that it is not compared.
    fn skip(&mut self, what: &str) {
        // A recorder must not crowd a note on hidden text out with made-up fields.
        if self.uncompared.len() < MOST_NOTES
            || (!what.starts_with("the field") && self.uncompared.len() < 2 * MOST_NOTES)
        {
            self.uncompared.insert(redact::excerpt(what));
        }
    }

    fn skip_reasoning(&mut self) {
        self.uncompared.insert(REASONING.to_owned());
    }

    fn conflict(&mut self, how: &str) {
        self.conflict.get_or_insert_with(|| redact::excerpt(how));
    }

    /// Takes the model's name and the reply's id, if this part of the reply has them.
    fn identify(&mut self, model: &Value, id: &Value, output_tokens: &Value) {
        self.model = model.as_str().filter(|name| !name.is_empty()).map(str::to_owned).or(self.model.take());
        if self.id.is_empty() {
            json::text(id).clone_into(&mut self.id);
        }
        self.output_tokens = output_tokens.as_u64().or(self.output_tokens);
    }

    /// Goes through the fields that stand around an answer, apart from those that the caller has `read`.
    ///
    /// Gateways add fields of their own there, often with a new value in each reply. Comparing those would accuse
    /// honest recorders, so a field that is not known is named and not compared.
    fn read_envelope(&mut self, envelope: &Value, read: &[&str]) {
        for (name, value) in json::fields(envelope) {
            if SOURCES.contains(&name) {
                if self.sources.insert(name.to_owned(), value.clone()).is_some_and(|earlier| !extends(value, &earlier))
                {
                    self.conflict(&format!("the stream gives two different lists of {name}"));
                }
            } else if !read.contains(&name) && !BOOKKEEPING.contains(&name) {
                self.skip(&format!("the field {name:?}"));
            }
        }
    }
}

const REASONING: &str = "the model's reasoning";

fn extends(later: &Value, earlier: &Value) -> bool {
    later == earlier || (earlier.is_array() && json::list(later).starts_with(json::list(earlier)))
}

/// Whether `body` starts as a JSON document does, and not as a stream of events.
pub(crate) fn is_document(body: &[u8]) -> bool {
    let body = body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(body);
    matches!(body.trim_ascii_start().first(), Some(b'{' | b'['))
}

fn check_for_error(message: &Value) -> Result<(), LlmError> {
    // OpenRouter puts a provider's failure inside the choice.
    let in_choices = json::list(&message["choices"]).iter().map(|choice| &choice["error"]);
    let mut errors = [&message["error"], &message["response"]["error"]].into_iter().chain(in_choices);
    match errors.find(|error| !json::is_blank(error) && **error != false) {
        Some(error) => Err(LlmError::from_object(error)),
        None if message["type"] == "error" => Err(LlmError::from_object(message)),
        None => Ok(()),
    }
}

fn cut_short() -> LlmError {
    LlmError::transient("the reply is cut short, or is not one of this API")
}
