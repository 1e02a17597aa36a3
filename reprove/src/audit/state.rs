//! What an audit has done so far, so that it can go on after an interruption.

use std::{
    fs::{self, File},
    io::{self, Write},
    os::unix::fs::OpenOptionsExt,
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
    /// A digest of the settings that decide what is checked and how. An audit under other terms starts afresh.
    pub(super) terms: String,
    pub(super) heads: Heads,
    /// The seed that picks the sample. A random seed is drawn after the heads are read, so the recorder cannot have
    /// chosen its commitments to suit the seed.
    pub(super) seed: u64,
}

impl Start {
    pub(super) fn new(terms: String, heads: Heads, seed: u64) -> Self {
        Self { version: VERSION, terms, heads, seed }
    }
}

/// The start and the saved findings of an audit that did not finish.
type Interrupted = (Start, Vec<Finding>);

/// An audit's state as JSON lines: the [`Start`], and then each finding as it is made. The file is locked while open.
pub(super) struct StateFile {
    path: PathBuf,
    file: File,
}

impl StateFile {
    /// Opens the file, and returns the interrupted audit in it if that has the same `terms`. An audit under other terms
    /// is erased.
    pub(super) fn open(path: &Path, terms: &str) -> Result<(Self, Option<Interrupted>), AuditError> {
        let failed = |cause: io::Error| AuditError::State { path: path.to_owned(), cause };
        fs::create_dir_all(path.parent().unwrap_or(path)).map_err(failed)?;
        // The findings on a sealed stage have digests of its plaintext.
        let file = File::options().create(true).append(true).mode(0o600).open(path).map_err(failed)?;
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
        // A crash can leave half a line. That line is cut off, and its commitment is checked again.
        let mut intact_bytes = first.len();
        let mut findings = Vec::new();
        for line in lines.take_while(|line| line.ends_with(b"\n")) {
            let Ok(finding) = serde_json::from_slice(line) else { break };
            findings.push(finding);
            intact_bytes += line.len();
        }
        let is_resumed = start.terms == terms;
        file.set_len(if is_resumed { intact_bytes as u64 } else { 0 }).map_err(failed)?;
        Ok((Self { path: path.to_owned(), file }, is_resumed.then_some((start, findings))))
    }

    pub(super) fn append(&mut self, line: &impl Serialize) -> Result<(), AuditError> {
        let written = serde_json::to_string(line)
            .map_err(io::Error::from)
            .and_then(|json| self.file.write_all((json + "\n").as_bytes()));
        written.map_err(|cause| AuditError::State { path: self.path.clone(), cause })
    }

    /// Deletes the file once the audit is over, so that the next audit starts afresh with a new sample.
    pub(super) fn remove(self) -> Result<(), AuditError> {
        fs::remove_file(&self.path).map_err(|cause| AuditError::State { path: self.path.clone(), cause })
    }
}
