//! What an audit has done so far, so that it can go on after an interruption.

use std::{
    fs::{self, File},
    io::{self, Write},
    path::{Path, PathBuf},
};

use reprove_protocol::FormatError;
use serde::{Deserialize, Serialize};

use super::{AuditError, Finding};
use crate::history::Heads;

const VERSION: u32 = 1;

/// What an audit fixes when it starts.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Start {
    version: u32,
    /// Everything that decides what is checked and how. An audit under other terms starts afresh.
    pub(super) terms: String,
    pub(super) heads: Heads,
    /// Picks the sample. It is drawn after the heads are read, so the recorder cannot have aimed at it.
    pub(super) seed: u64,
}

impl Start {
    pub(super) fn new(terms: String, heads: Heads, seed: u64) -> Self {
        Self { version: VERSION, terms, heads, seed }
    }
}

/// An audit that did not come to its end.
type Interrupted = (Start, Vec<Finding>);

/// A file of JSON lines: the start, and then each finding as it is made. It is locked while it is open.
pub(super) struct State {
    path: PathBuf,
    file: File,
}

impl State {
    /// Opens the file, and returns what it holds if that is an audit under the same `terms`.
    pub(super) fn open(path: &Path, terms: &str) -> Result<(Self, Option<Interrupted>), AuditError> {
        let failed = |cause: io::Error| AuditError::State { path: path.to_owned(), cause };
        fs::create_dir_all(path.parent().unwrap_or(path)).map_err(failed)?;
        let file = File::options().create(true).append(true).open(path).map_err(failed)?;
        file.try_lock().map_err(|_| failed(io::Error::other("another audit is using it")))?;

        let bytes = fs::read(path).map_err(failed)?;
        let mut lines = bytes.split_inclusive(|byte| *byte == b'\n');
        let Some(first) = lines.next() else { return Ok((Self { path: path.to_owned(), file }, None)) };
        let start: Start = match reprove_protocol::canonical::parse_versioned("audit state", VERSION, first) {
            Ok(start) => start,
            Err(FormatError::Malformed { .. }) => {
                return Err(failed(io::Error::other("it is not an audit's state; name another")));
            }
            Err(newer) => return Err(failed(io::Error::other(newer))),
        };
        // A crash can leave half a line. Its work is simply done again.
        let mut length = first.len();
        let parse = |line: &[u8]| {
            let finding = serde_json::from_slice(line).ok().filter(|_| line.ends_with(b"\n"))?;
            length += line.len();
            Some(finding)
        };
        let findings = lines.map_while(parse).collect();
        let is_resumed = start.terms == terms;
        file.set_len(if is_resumed { length as u64 } else { 0 }).map_err(failed)?;
        Ok((Self { path: path.to_owned(), file }, is_resumed.then_some((start, findings))))
    }

    pub(super) fn append(&mut self, line: &impl Serialize) -> Result<(), AuditError> {
        let written = serde_json::to_string(line)
            .map_err(io::Error::from)
            .and_then(|json| self.file.write_all((json + "\n").as_bytes()));
        written.map_err(|cause| AuditError::State { path: self.path.clone(), cause })
    }

    /// The audit is over, so the next one starts afresh with a new sample.
    pub(super) fn remove(self) -> Result<(), AuditError> {
        fs::remove_file(&self.path).map_err(|cause| AuditError::State { path: self.path.clone(), cause })
    }
}
