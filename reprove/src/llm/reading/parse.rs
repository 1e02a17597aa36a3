//! Reads the whole body of a reply, which is one JSON document or a stream of events.

use reprove_protocol::Api;
use serde_json::Value;

use super::{
    by_api::assembler,
    contents::Reading,
    failure::{check_for_error, cut_short},
    sse::EventReader,
    stream::Events,
};
use crate::llm::{error::LlmError, json};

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
        let mut assembler = assembler(api);
        let mut reading = Self::default();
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

    /// Reads a stream of events. Some clients pass over a few kinds of event, so a stream with such disputed events is
    /// read twice, with and without them, and the two readings must agree.
    fn of_stream(api: Api, body: &[u8]) -> Result<Self, LlmError> {
        let events = EventReader::read_all(body);
        let mut generous = Events::new(api);
        let mut undisputed = Vec::new();
        for event in &events {
            let is_undisputed = generous.read(event);
            if is_undisputed {
                undisputed.push(event);
            }
        }
        generous.check_complete()?;
        let mut reading = generous.into_reading();
        if undisputed.is_empty() {
            reading.skip("the stream's framing, which some clients cannot read");
        } else if undisputed.len() < events.len() {
            let mut strict = Events::new(api);
            for event in undisputed {
                strict.read(event);
            }
            let strict = strict.into_reading();
            if strict.conflict.is_some() || strict.compared() != reading.compared() {
                reading.conflict("a part of the answer is in events that some clients pass over");
            }
        }
        Ok(reading)
    }
}

/// Whether `body` starts as a JSON document does, and not as a stream of events.
pub(crate) fn is_document(body: &[u8]) -> bool {
    let body = body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(body);
    matches!(body.trim_ascii_start().first(), Some(b'{' | b'['))
}
