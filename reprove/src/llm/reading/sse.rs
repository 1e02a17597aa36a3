//! Server-sent events, as the HTML standard defines them, with a note wherever real clients depart from it.

use std::{mem, ops::Range};

/// One event of a stream.
#[derive(Debug, Default, PartialEq, Eq)]
pub(in crate::llm) struct Event {
    /// The value of the event's `event:` line, or an empty string.
    pub(in crate::llm) name: String,
    pub(in crate::llm) data: String,
    pub(in crate::llm) framing: Framing,
    /// Where the event's lines are in the stream.
    pub(in crate::llm) span: Range<usize>,
}

/// Whether all clients find the same event in an event's lines.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::llm) enum Framing {
    /// Every client sees the same event.
    #[default]
    Plain,
    /// Some clients do not see the event: it is behind a byte-order mark, or is JSON with no `data:` before it.
    Odd,
    /// The stream ends before the event's blank line. Some clients drop such an event.
    Unterminated,
    /// Some clients see only a part of the event's data.
    Mixed,
}

/// Turns a stream's bytes, however they are cut, into events.
#[derive(Default)]
pub(in crate::llm) struct EventReader {
    line: Vec<u8>,
    event: Event,
    /// Whether the current event has data on lines that every client reads.
    has_plain_data: bool,
    /// Whether the current event has data on lines that only some clients read.
    has_odd_data: bool,
    follows_carriage_return: bool,
    /// How many bytes of the stream have been read.
    position: usize,
}

impl EventReader {
    /// All the events of a stream that has ended.
    pub(in crate::llm) fn read_all(stream: &[u8]) -> Vec<Event> {
        let mut reader = Self::default();
        let mut events = reader.read(stream);
        // Two more line ends complete any event that the stream left open.
        for mut event in reader.read(b"\r\r") {
            event.framing = event.framing.max(Framing::Unterminated);
            event.span.end = stream.len();
            events.push(event);
        }
        events
    }

    /// The events that `bytes` complete.
    pub(super) fn read(&mut self, bytes: &[u8]) -> Vec<Event> {
        let mut events = Vec::new();
        for &byte in bytes {
            self.position += 1;
            match byte {
                b'\n' if self.follows_carriage_return => {}
                b'\n' | b'\r' => events.extend(self.end_line()),
                _ => self.line.push(byte),
            }
            self.follows_carriage_return = byte == b'\r';
        }
        events
    }

    /// Whether the bytes so far end between two events, and not inside one.
    pub(super) fn is_between_events(&self) -> bool {
        self.line.is_empty() && !self.has_data() && self.event.name.is_empty()
    }

    fn end_line(&mut self) -> Option<Event> {
        let line = mem::take(&mut self.line);
        if line.is_empty() {
            let next = Event { span: self.position..self.position, ..Event::default() };
            let mut event = mem::replace(&mut self.event, next);
            event.span.end = self.position;
            let has_data = self.has_data();
            self.has_plain_data = false;
            self.has_odd_data = false;
            return has_data.then_some(event);
        }
        let raw_line = String::from_utf8_lossy(&line);
        let line = raw_line.trim_start_matches('\u{feff}');
        let has_byte_order_mark = line.len() < raw_line.len();
        if has_byte_order_mark {
            self.event.framing = self.event.framing.max(Framing::Odd);
        }
        let (field, value) = line.split_once(':').unwrap_or((line, ""));
        let value = value.strip_prefix(' ').unwrap_or(value);
        match field {
            "event" => value.clone_into(&mut self.event.name),
            "data" => self.add_data(value, has_byte_order_mark),
            "" | "id" | "retry" => {}
            // Gemini's client reads any other line as part of a JSON document. A line of plain words is ignored.
            _ if line.contains(['{', '}', '"']) => self.add_data(line, true),
            _ => {}
        }
        None
    }

    fn has_data(&self) -> bool {
        self.has_plain_data || self.has_odd_data
    }

    fn add_data(&mut self, line: &str, is_odd: bool) {
        if self.has_data() {
            self.event.data.push('\n');
        }
        self.event.data.push_str(line);
        self.has_odd_data |= is_odd;
        self.has_plain_data |= !is_odd;
        if self.has_odd_data {
            self.event.framing = if self.has_plain_data { Framing::Mixed } else { Framing::Odd };
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn events_are_the_same_wherever_the_stream_is_cut() {
        let stream = "data:é\r\n\r\n: comment\nevent: x\ndata: a\ndata:  b\r\rid: 1\n\ndata: cut".as_bytes();
        for cut in 0..=stream.len() {
            let mut reader = EventReader::default();
            let events = reader.read(&stream[..cut]).into_iter().chain(reader.read(&stream[cut..]));
            let events: Vec<_> = events.map(|event| format!("{}={}", event.name, event.data)).collect();
            assert_eq!(events, ["=é", "x=a\n b"]);
        }
    }

    #[test]
    fn an_event_that_only_some_clients_see_is_marked() {
        let stream = "\u{feff}data: 1\n\ndata: 2\n\n{\"a\":3}\n\nhello\n\ndata: {\n}\n\ndata: 4\n";
        let events = EventReader::read_all(stream.as_bytes());
        let events: Vec<_> = events.iter().map(|event| (&*event.data, event.framing)).collect();
        let odd = [("1", Framing::Odd), ("2", Framing::Plain), ("{\"a\":3}", Framing::Odd)];
        assert_eq!(events, [&odd[..], &[("{\n}", Framing::Mixed), ("4", Framing::Unterminated)]].concat());
    }
}
