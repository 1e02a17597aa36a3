//! The one place where a file that a person saved becomes text and records.

use std::{
    borrow::Cow,
    fmt, fs,
    io::{self, Read},
    path::Path,
};

use reprove_protocol::Digest;
use serde::{
    Deserialize, Deserializer, Serialize,
    de::{DeserializeOwned, Error as _},
};
use serde_json::{Value, value::RawValue};

use crate::{almost_json, encoding::Encoding};

/// The most that is read of a file, which bounds what a wrong path can cost.
#[derive(Clone, Copy, Debug)]
pub enum Size {
    /// A policy, a ticket, settings or a schedule: 4 MiB.
    Small,
    /// A bundle: 384 MiB, which holds an input and an output at their limit in base64 and UTF-16.
    Bundle,
    /// Records, of which there can be any number: 1 GiB, far above the whole HotpotQA training set.
    Records,
}

impl Size {
    fn mebibytes(self) -> u64 {
        match self {
            Self::Small => 4,
            Self::Bundle => 384,
            Self::Records => 1024,
        }
    }

    fn check(self, name: &str, bytes: u64) -> Result<(), InputError> {
        if bytes <= self.mebibytes() << 20 {
            return Ok(());
        }
        let remedy = if matches!(self, Self::Records) { "split it" } else { "check that it is the right file" };
        Err(InputError::new(name, format!("it is larger than {} MiB; {remedy}", self.mebibytes())))
    }
}

/// A file that cannot be used, and where it is wrong.
#[derive(Debug, thiserror::Error)]
#[error("{file}{}: {cause}", line.map(|line| format!(", line {line}")).unwrap_or_default())]
pub struct InputError {
    file: String,
    line: Option<usize>,
    cause: String,
}

impl InputError {
    /// An error about a whole file.
    pub fn new(file: impl fmt::Display, cause: impl ToString) -> Self {
        Self { file: file.to_string(), line: None, cause: cause.to_string() }
    }

    /// Adds to the error the number of the line that is wrong.
    pub fn at(self, line: usize) -> Self {
        Self { line: Some(line), ..self }
    }

    /// This error, or a clearer one if the JSON `text`, which starts on `line`, has a comment or another common slip.
    #[must_use]
    pub fn or_slip_in(self, text: &str, line: usize) -> Self {
        match almost_json::first_slip(text) {
            Some((offset, slip)) => Self::new(self.file, slip).at(line + offset - 1),
            None => self,
        }
    }

    /// An error from parsing JSON that starts on `line` of `file`.
    pub fn json(file: impl fmt::Display, line: usize, error: &serde_json::Error) -> Self {
        let message = error.to_string();
        let cause = message.rsplit_once(" at line ").map_or(message.as_str(), |(cause, _)| cause);
        Self::new(file, cause).at(line + error.line().saturating_sub(1))
    }
}

/// A decoded text file.
#[derive(Clone, Debug)]
pub struct TextFile {
    name: String,
    text: Cow<'static, str>,
    digest: Digest,
}

impl TextFile {
    /// Reads a file of records, or stdin for `-`.
    ///
    /// # Errors
    /// As [`Self::read_up_to`].
    pub fn read(path: &Path) -> Result<Self, InputError> {
        Self::read_up_to(path, Size::Records)
    }

    /// Reads a file, or stdin for `-`.
    ///
    /// # Errors
    /// As [`Self::decode`], or if the file cannot be read or is larger than `size`.
    pub fn read_up_to(path: &Path, size: Size) -> Result<Self, InputError> {
        let name = name_of(path);
        if path == Path::new("-") {
            return Self::read_from(name, io::stdin(), size);
        }
        let file = fs::File::open(path).map_err(|error| InputError::new(&name, error))?;
        size.check(&name, file.metadata().map_or(0, |metadata| metadata.len()))?;
        Self::read_from(name, file, size)
    }

    /// Reads `source` to its end.
    ///
    /// # Errors
    /// As [`Self::read_up_to`].
    pub fn read_from(name: String, source: impl Read, size: Size) -> Result<Self, InputError> {
        let mut bytes = Vec::new();
        // One byte more than the limit is enough to show that the source is too large.
        let read = source.take((size.mebibytes() << 20) + 1).read_to_end(&mut bytes);
        let length = read.map_err(|error| InputError::new(&name, error))?;
        size.check(&name, length as u64)?;
        Self::decode(name, &bytes)
    }

    /// Decodes UTF-8 or UTF-16, with or without a byte-order mark. Line ends become LF, and a Markdown fence around the
    /// whole text is left out.
    ///
    /// # Errors
    /// On any other encoding, since a code page cannot be told from its bytes.
    pub fn decode(name: String, bytes: &[u8]) -> Result<Self, InputError> {
        let (encoding, mark) = Encoding::detect(bytes);
        let text = encoding.decode(&bytes[mark..]).map_err(|valid_start| {
            let line = valid_start.matches('\n').count() + 1;
            InputError::new(&name, format!("it is not valid {}; save it as UTF-8", encoding.name())).at(line)
        })?;
        let text = if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n") } else { text };
        let text = almost_json::unfenced(&text).unwrap_or(text);
        Ok(Self { name, text: text.into(), digest: Digest::of(bytes) })
    }

    /// A file that is compiled into the program.
    pub fn built_in(name: &str, text: &'static str) -> Self {
        Self { name: name.to_owned(), text: text.into(), digest: Digest::of(text.as_bytes()) }
    }

    /// The name that errors give the file.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The file's decoded text.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// The SHA-256 of the file's bytes as saved, before decoding.
    pub fn digest(&self) -> Digest {
        self.digest
    }

    /// An error about one line of the file.
    pub fn error_at(&self, line: usize, cause: impl ToString) -> InputError {
        InputError::new(&self.name, cause).at(line)
    }

    /// What `parse` makes of the text of a JSON file, or of a TOML file that may be JSON.
    ///
    /// # Errors
    /// That of `parse`, unless the file has a slip such as a comment, which is then named.
    pub fn parse<T, E: fmt::Display>(&self, parse: impl FnOnce(&str) -> Result<T, E>) -> Result<T, InputError> {
        let looks_like_json = self.text.lines().any(|line| line.trim_start().starts_with('{'));
        let refusal = |error: E| InputError::new(&self.name, error);
        parse(&self.text)
            .map_err(|error| if looks_like_json { refusal(error).or_slip_in(&self.text, 1) } else { refusal(error) })
    }

    /// The file's JSON objects, each with the line that it starts on. The file may be JSON Lines or one array.
    ///
    /// # Errors
    /// If the JSON is malformed, or at the first record that is not a `T`.
    pub fn json_records<T: DeserializeOwned>(&self) -> Result<Vec<(usize, T)>, InputError> {
        let text = self.text();
        let records: Result<Vec<&RawValue>, _> = if text.trim_start().starts_with('[') {
            serde_json::from_str(text)
        } else {
            serde_json::Deserializer::from_str(text).into_iter().collect()
        };
        let records = records.map_err(|error| InputError::json(&self.name, 1, &error).or_slip_in(text, 1))?;

        let mut parsed = Vec::new();
        let mut line = 1;
        let mut previous_start = 0;
        for record in records {
            // A record borrows from `text`, so its address gives its offset.
            let start = record.get().as_ptr().addr() - text.as_ptr().addr();
            line += text[previous_start..start].matches('\n').count();
            previous_start = start;
            if !record.get().starts_with('{') {
                return Err(self.error_at(line, "expected a JSON object"));
            }
            let value =
                serde_json::from_str(record.get()).map_err(|error| InputError::json(&self.name, line, &error))?;
            parsed.push((line, value));
        }
        Ok(parsed)
    }
}

/// What errors call the file at `path`.
pub fn name_of(path: &Path) -> String {
    if path == Path::new("-") { "stdin".to_owned() } else { path.display().to_string() }
}

/// The offset after any byte-order mark, if a file that begins with `start` is JSON Lines in UTF-8, and so can be read
/// a line at a time. Any other file must go through [`TextFile`] whole.
pub fn streamable_from(start: &[u8]) -> Option<usize> {
    let (encoding, mark) = Encoding::detect(start);
    let mut lines = start[mark..].trim_ascii_start().split(|byte| *byte == b'\n');
    let first_line = lines.next().unwrap_or_default().trim_ascii();
    // An array, a fence, an object that is spread over several lines, or lines that end in a lone carriage return.
    let has_another_layout = first_line.starts_with(b"[")
        || first_line.starts_with(b"```")
        || first_line == b"{"
        || first_line.contains(&b'\r');
    (encoding == Encoding::Utf8 && !has_another_layout).then_some(mark)
}

/// A record's id, which files give as a string or as an integer.
#[derive(Clone, Default, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize)]
#[serde(transparent)]
pub struct Id(pub String);

impl<'de> Deserialize<'de> for Id {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match Value::deserialize(deserializer)? {
            Value::String(text) => Ok(Self(text)),
            Value::Number(number) if !number.is_f64() => Ok(Self(number.to_string())),
            _ => Err(D::Error::custom("an id must be a string or an integer")),
        }
    }
}

impl fmt::Display for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl fmt::Debug for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(Debug, PartialEq, Deserialize)]
    struct Row {
        id: Id,
    }

    fn ids(bytes: &[u8]) -> Result<Vec<(usize, String)>, String> {
        let rows = TextFile::decode("f".into(), bytes).and_then(|file| file.json_records::<Row>());
        Ok(rows.map_err(|error| error.to_string())?.into_iter().map(|(line, row)| (line, row.id.0)).collect())
    }

    #[test]
    fn every_way_to_save_records_reads_the_same() {
        let lines = "{\"id\": \"é\"}\r\n\r\n{\"id\": 7}";
        let utf16 = |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect::<Vec<u8>>();
        for bytes in [
            lines.into(),
            format!("\u{feff}{lines}\n\n").into_bytes(),
            "[{\"id\": \"é\"},\n\n{\"id\": 7}]".into(),
            utf16(&format!("\u{feff}{lines}"), u16::to_be_bytes),
            utf16(lines, u16::to_le_bytes),
        ] {
            assert_eq!(ids(&bytes).unwrap(), [(1, "é".to_owned()), (3, "7".to_owned())]);
        }
    }

    #[test]
    fn an_error_names_file_line_and_cause() {
        assert_eq!(ids(b"{\"id\": 1}\n{\"di\": 2}").unwrap_err(), "f, line 2: missing field `id`");
        assert_eq!(ids(b"{\"id\": 1}\n\n{\"id\": }").unwrap_err(), "f, line 3: expected value");
        assert_eq!(ids(b"\n{\"id\": \"\xe9\"}").unwrap_err(), "f, line 2: it is not valid UTF-8; save it as UTF-8");
        for broken in [&b"\xff\xfe\n\0\x00\xd8{\0"[..], b"\xff\xfe\n\0{"] {
            assert_eq!(ids(broken).unwrap_err(), "f, line 2: it is not valid UTF-16LE; save it as UTF-8");
        }
        assert_eq!(ids(b"{\"id\": 1}\n# two").unwrap_err(), "f, line 2: JSON has no comments; remove this one");
        assert_eq!(ids(b"```jsonl\r\n{\"id\": 1}\r\n```").unwrap(), [(2, "1".to_owned())]);
        assert_eq!(ids(b"[[1]]").unwrap_err(), "f, line 1: expected a JSON object");
    }
}
