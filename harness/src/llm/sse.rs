//! Server-sent events, as the HTML standard defines them.

/// Turns a stream's bytes, however they are cut, into the data of its events. Both APIs repeat an event's name in its
/// data, so other fields are dropped.
#[derive(Default)]
pub(super) struct EventReader {
    line: Vec<u8>,
    data: Option<String>,
    follows_carriage_return: bool,
}

impl EventReader {
    /// The events that `bytes` complete. One that the stream's end cuts short is never returned.
    pub(super) fn read(&mut self, bytes: &[u8]) -> Vec<String> {
        let mut events = Vec::new();
        for &byte in bytes {
            match byte {
                b'\n' if self.follows_carriage_return => {}
                b'\n' | b'\r' => events.extend(self.end_line()),
                _ => self.line.push(byte),
            }
            self.follows_carriage_return = byte == b'\r';
        }
        events
    }

    /// Whether no part of an event's data is waiting for the rest.
    pub(super) fn is_between_events(&self) -> bool {
        self.line.is_empty() && self.data.is_none()
    }

    fn end_line(&mut self) -> Option<String> {
        let line = std::mem::take(&mut self.line);
        let line = String::from_utf8_lossy(&line);
        let line = line.trim_start_matches('\u{feff}');
        if line.is_empty() {
            return self.data.take();
        }
        if let ("data", value) = line.split_once(':').unwrap_or((line, "")) {
            let value = value.strip_prefix(' ').unwrap_or(value);
            self.data = Some(self.data.take().map_or_else(|| value.to_owned(), |earlier| earlier + "\n" + value));
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn events_are_the_same_wherever_the_stream_is_cut() {
        let stream = "\u{feff}data:é\r\n\r\n: comment\nevent: x\ndata: a\ndata:  b\r\rid: 1\n\ndata: cut".as_bytes();
        for cut in 0..=stream.len() {
            let mut reader = EventReader::default();
            assert_eq!([reader.read(&stream[..cut]), reader.read(&stream[cut..])].concat(), ["é", "a\n b"]);
        }
    }
}
