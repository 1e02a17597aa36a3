//! Feeds a stream's events to the assembler of its API.

use reprove_protocol::Api;
use serde_json::Value;

use super::{
    assembler::Assembler,
    by_api::assembler,
    contents::Reading,
    failure::{check_for_error, cut_short},
    sse::{Event, EventReader, Framing},
};
use crate::llm::{
    error::LlmError,
    json::{self, JsonError},
};

/// The events of one stream, as far as they have been read.
pub(super) struct Events {
    api: Api,
    assembler: Box<dyn Assembler>,
    reading: Reading,
    error: Option<LlmError>,
    /// Whether the stream has sent `[DONE]`.
    is_done: bool,
}

impl Events {
    pub(super) fn new(api: Api) -> Self {
        Self { api, assembler: assembler(api), reading: Reading::default(), error: None, is_done: false }
    }

    /// Reads one event, and says whether every client of the API would read it too.
    pub(super) fn read(&mut self, event: &Event) -> bool {
        let data = event.data.trim();
        let is_disputed = event.framing != Framing::Plain || self.has_ended();
        if event.framing == Framing::Mixed {
            self.reading.conflict("an event has lines that some clients pass over");
        }
        if data.is_empty() || self.error.is_some() {
            return false;
        }
        if data.starts_with("[DONE]") {
            self.is_done = true;
            return false;
        }
        let parsed = json::parse(data);
        let is_disputed = is_disputed || !self.is_named_as_usual(&event.name, parsed.as_ref().ok());
        match parsed {
            Err(JsonError::Malformed(_)) if event.name == "error" => {
                self.error = Some(LlmError::from_object(&data.into()))
            }
            // A ping may carry any words. Text with a brace could be an object to a laxer parser.
            Err(JsonError::Malformed(_)) if is_disputed && !data.contains('{') => {}
            Err(JsonError::Malformed(_)) if event.framing == Framing::Unterminated => {
                self.reading.skip("the stream's last event, which is cut short");
            }
            Err(error) => self.error = Some(error.into()),
            Ok(message) => {
                self.error = check_for_error(&message).err();
                if event.name == "error" {
                    self.error.get_or_insert_with(|| LlmError::from_object(&message));
                }
                self.assembler.read_event(&message, &mut self.reading);
            }
        }
        !is_disputed
    }

    /// Whether an event has a `name` with which every client reads the event. Anthropic's client picks events by their
    /// name, and OpenAI's by their data. Both then go by the data's `type`.
    fn is_named_as_usual(&self, name: &str, message: Option<&Value>) -> bool {
        let is_named_for_its_type = message.is_some_and(|message| message["type"] == name);
        match self.api {
            Api::AnthropicMessages => is_named_for_its_type && name != "ping",
            Api::OpenAiResponses => is_named_for_its_type || name.is_empty(),
            _ => matches!(name, "" | "message"),
        }
    }

    fn is_complete(&self) -> bool {
        self.error.is_none() && self.assembler.is_complete(self.is_done)
    }

    /// Whether the stream has said that nothing more will come. A chat completion's usage follows its finish reason.
    fn has_ended(&self) -> bool {
        self.is_done || (self.is_complete() && matches!(self.api, Api::OpenAiResponses | Api::AnthropicMessages))
    }

    pub(super) fn check_complete(&mut self) -> Result<(), LlmError> {
        match self.error.take() {
            Some(error) => Err(error),
            None if self.is_complete() => Ok(()),
            None => Err(cut_short()),
        }
    }

    pub(super) fn into_reading(self) -> Reading {
        self.reading.with_answers_of(self.assembler)
    }
}

/// Follows a stream as it arrives, to tell how much of it a client may see before the call is committed.
pub(crate) struct StreamProgress {
    reader: EventReader,
    events: Events,
}

impl StreamProgress {
    pub(crate) fn new(api: Api) -> Self {
        Self { reader: EventReader::default(), events: Events::new(api) }
    }

    /// Reads the stream's next bytes.
    pub(crate) fn read(&mut self, bytes: &[u8]) {
        for event in self.reader.read(bytes) {
            self.events.read(&event);
        }
    }

    /// Whether the bytes so far end between two events, and not inside one.
    pub(crate) fn is_between_events(&self) -> bool {
        self.reader.is_between_events()
    }

    /// Whether a client could take what has arrived for the whole answer. That includes a stream with an error or an
    /// unreadable event, since a client might read on.
    pub(crate) fn looks_complete(&self) -> bool {
        self.events.is_done || self.events.error.is_some() || self.events.is_complete()
    }

    /// Whether the stream has said that nothing more will come.
    pub(crate) fn has_ended(&self) -> bool {
        self.events.has_ended()
    }
}
