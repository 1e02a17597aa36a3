//! A file in which a long check keeps what it has done so far, so that it can go on after an interruption.

use std::{
    fs::{self, File},
    io::{self, Write},
    os::unix::fs::OpenOptionsExt,
    path::{Path, PathBuf},
};

use reprove_protocol::{FormatError, canonical::parse_versioned};
use serde::{Serialize, de::DeserializeOwned};

/// The first line of a state file: what a check fixes when it starts.
pub(crate) trait Header: Serialize + DeserializeOwned {
    /// The name of the format, such as "audit state".
    const FORMAT: &'static str;
    /// What to call such a file, such as "an audit's state".
    const NAME: &'static str;
    const VERSION: u32;

    /// A digest of the settings that decide what is checked and how. A check under other terms starts afresh.
    fn terms(&self) -> &str;
}

/// A state file cannot be read or written.
pub(crate) struct StateError {
    pub(crate) path: PathBuf,
    pub(crate) cause: io::Error,
}

/// The header and the further lines of a check that did not finish.
type Interrupted<H, L> = (H, Vec<L>);

/// JSON lines: a [`Header`], and then each result as it comes. The file is locked while open.
pub(crate) struct StateFile {
    path: PathBuf,
    file: File,
}

impl StateFile {
    /// Opens the file, and returns the interrupted check in it if that has the same `terms`. A check under other terms
    /// is erased.
    pub(crate) fn open<H: Header, L: DeserializeOwned>(
        path: &Path,
        terms: &str,
    ) -> Result<(Self, Option<Interrupted<H, L>>), StateError> {
        let failed = |cause: io::Error| StateError { path: path.to_owned(), cause };
        fs::create_dir_all(path.parent().unwrap_or(path)).map_err(failed)?;
        // The lines may have a model's answers, or digests of a sealed stage's plaintext.
        let file = File::options().create(true).append(true).mode(0o600).open(path).map_err(failed)?;
        file.try_lock().map_err(|_| failed(io::Error::other("another process is using it")))?;

        let bytes = fs::read(path).map_err(failed)?;
        let mut lines = bytes.split_inclusive(|byte| *byte == b'\n');
        let Some(first) = lines.next() else { return Ok((Self { path: path.to_owned(), file }, None)) };
        let header: H = match parse_versioned(H::FORMAT, H::VERSION, first) {
            Ok(header) => header,
            Err(FormatError::Malformed { .. }) => {
                return Err(failed(io::Error::other(format!("it is not {}; name another", H::NAME))));
            }
            Err(newer) => return Err(failed(io::Error::other(newer))),
        };
        // A crash can leave half a line. That line is cut off, and its work is done again.
        let mut intact_bytes = first.len();
        let mut results = Vec::new();
        for line in lines.take_while(|line| line.ends_with(b"\n")) {
            let Ok(result) = serde_json::from_slice(line) else { break };
            results.push(result);
            intact_bytes += line.len();
        }
        let is_resumed = header.terms() == terms;
        file.set_len(if is_resumed { intact_bytes as u64 } else { 0 }).map_err(failed)?;
        Ok((Self { path: path.to_owned(), file }, is_resumed.then_some((header, results))))
    }

    pub(crate) fn append(&mut self, line: &impl Serialize) -> Result<(), StateError> {
        let written = serde_json::to_string(line)
            .map_err(io::Error::from)
            .and_then(|json| self.file.write_all((json + "\n").as_bytes()));
        written.map_err(|cause| StateError { path: self.path.clone(), cause })
    }

    /// Deletes the file once the check is over, so that the next one starts afresh with a new sample.
    pub(crate) fn remove(self) -> Result<(), StateError> {
        fs::remove_file(&self.path).map_err(|cause| StateError { path: self.path.clone(), cause })
    }
}

/// `seed`, or else a random one. A random seed has 53 bits, which a JSON number holds exactly.
pub(crate) fn seed_or_random(seed: Option<u64>) -> u64 {
    seed.unwrap_or_else(|| rand::random::<u64>() >> 11)
}
