//! `reprove record --jsonl`: any number of stages, in bounded memory.

use std::{
    io::{BufRead, BufReader, Read},
    path::Path,
};

use eyre::Result;
use reprove::{
    Stage,
    input::{self, InputError, Size, TextFile},
    protocol::{CommitmentId, Context, Entropy, MAX_ARTIFACT_BYTES, Policy},
    recorder::Recorder,
};
use serde::{Deserialize, Deserializer, de::Error as _};
use serde_json::{Map, Value, value::RawValue};

use super::{Console, files};

/// The lines that have arrived are committed together, up to this many bytes. So a file costs few writes to disk, and a line from a
/// slow pipe is not kept waiting for the next.
const BUFFER_BYTES: usize = 8 << 20;
const MOST_IN_A_BATCH: usize = 16_384;
/// Room for an input and an output at the limit, with some escapes.
const LONGEST_LINE: usize = 3 * MAX_ARTIFACT_BYTES;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Line {
    workflow: String,
    stage: u32,
    #[serde(deserialize_with = "artifact")]
    input: Vec<u8>,
    #[serde(deserialize_with = "artifact")]
    output: Vec<u8>,
    parents: Option<Vec<CommitmentId>>,
    model: Option<String>,
    entropy: Option<Entropy>,
    user: Option<Map<String, Value>>,
}

/// A string is its UTF-8 bytes. Any other value is its JSON as written, less the white space between tokens.
pub(super) fn artifact<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<u8>, D::Error> {
    let json = Box::<RawValue>::deserialize(deserializer)?;
    if json.get().starts_with('"') {
        return serde_json::from_str(json.get()).map(String::into_bytes).map_err(D::Error::custom);
    }
    let mut is_in_string = false;
    let mut is_escaped = false;
    let is_kept = |byte: &u8| {
        is_in_string ^= *byte == b'"' && !is_escaped;
        is_escaped = *byte == b'\\' && !is_escaped;
        is_in_string || !byte.is_ascii_whitespace()
    };
    Ok(json.get().bytes().filter(is_kept).collect())
}

/// Commits the lines in order, and prints each id once its commitment is on disk. Recording stops at the first line that is refused.
pub(super) fn record(path: &Path, policy: &Policy, recorder: &Recorder, console: &Console) -> Result<()> {
    let name = input::name_of(path);
    let unreadable = |error| InputError::new(&name, error);
    let mut reader = BufReader::with_capacity(BUFFER_BYTES, files::open(path).map_err(unreadable)?);
    let commit = |batch: Vec<(usize, Line)>| commit(&name, batch, policy, recorder, console);

    let start = reader.fill_buf().map_err(unreadable)?;
    let Some(mark) = input::streamable_from(start) else {
        let mut lines =
            TextFile::read_from(name.clone(), reader, Size::Records)?.json_records()?.into_iter().peekable();
        while lines.peek().is_some() {
            commit(lines.by_ref().take(MOST_IN_A_BATCH).collect())?;
        }
        return Ok(());
    };
    reader.consume(mark);

    let mut batch = Vec::new();
    let mut bytes = Vec::new();
    for number in 1.. {
        bytes.clear();
        let read = reader.by_ref().take(LONGEST_LINE as u64).read_until(b'\n', &mut bytes).map_err(unreadable);
        match read.and_then(|_| parse(&name, number, &bytes)) {
            Ok(_) if bytes.is_empty() => break,
            Ok(line) => batch.extend(line.map(|line| (number, line))),
            Err(refusal) => {
                commit(batch)?;
                return Err(refusal.into());
            }
        }
        let would_wait = !reader.buffer().contains(&b'\n');
        if would_wait || batch.len() == MOST_IN_A_BATCH {
            commit(std::mem::take(&mut batch))?;
        }
    }
    commit(batch)
}

fn parse(name: &str, number: usize, bytes: &[u8]) -> Result<Option<Line>, InputError> {
    let refuse = |cause: &str| Err(InputError::new(name, cause).at(number));
    match str::from_utf8(bytes).map(str::trim) {
        _ if bytes.len() == LONGEST_LINE => refuse("the line is longer than 192 MiB"),
        Err(_) => refuse("it is not valid UTF-8; save it as UTF-8"),
        Ok("") => Ok(None),
        Ok(text) if !text.starts_with('{') => {
            refuse("expected a JSON object").map_err(|error| error.or_slip_in(text, number))
        }
        Ok(text) => {
            serde_json::from_str(text).map_err(|error| InputError::json(name, number, &error).or_slip_in(text, number))
        }
    }
}

fn commit(
    name: &str,
    batch: Vec<(usize, Line)>,
    policy: &Policy,
    recorder: &Recorder,
    console: &Console,
) -> Result<()> {
    if batch.is_empty() {
        return Ok(());
    }
    let with_context = |(number, line): (usize, Line)| {
        let mut context = Context::new(line.workflow, line.stage);
        context.model = line.model;
        context.entropy = line.entropy;
        context.parents = line.parents.unwrap_or_default();
        context.user = line.user.unwrap_or_default();
        (number, context, line.input, line.output)
    };
    let batch: Vec<_> = batch.into_iter().map(with_context).collect();
    let mut ids = Vec::new();
    let stages = batch.iter().map(|(_, context, input, output)| Stage { policy, context, input, output });
    let recorded = recorder.record_all(stages, &mut ids);
    console.ids(&ids)?;
    Ok(recorded.map_err(|error| InputError::new(name, error).at(batch.get(ids.len()).map_or(0, |line| line.0)))?)
}
