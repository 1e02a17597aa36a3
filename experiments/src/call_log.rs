//! `calls.jsonl`: every answer that a live run has paid for, on disk before it is used.

use std::{
    collections::HashMap,
    fs::{self, File},
    io::{self, Write},
    path::Path,
};

use eyre::{Result, WrapErr, eyre};
use reprove::{executor::replay::Forgery, protocol::Digest};
use reprove_host::input::{Id, TextFile};
use serde::{Deserialize, Serialize};

pub(super) const FILE: &str = "calls.jsonl";

/// Identifies one model call of one trial.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) struct CallKey {
    /// The digest of the model, system prompt and other settings.
    pub(super) environment: Digest,
    pub(super) draw: String,
    pub(super) input: String,
    pub(super) forgery: Option<Forgery>,
    pub(super) index: usize,
}

/// A call to the model, and the model's answer.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct LoggedCall {
    pub(super) key: CallKey,
    pub(super) question: Id,
    pub(super) output: String,
    pub(super) model: Option<String>,
    pub(super) warnings: Vec<String>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Line {
    Call(LoggedCall),
    /// The names of experiments that ran to their end. A later run of such an experiment makes new calls.
    Finished(Vec<String>),
}

pub(super) struct CallLog {
    file: File,
    calls: Vec<LoggedCall>,
    /// The calls that earlier runs made for experiments that did not finish, as positions in `calls`.
    resumable: HashMap<CallKey, usize>,
}

impl CallLog {
    pub(super) fn open(folder: &Path) -> Result<Self> {
        let path = folder.join(FILE);
        let opened = fs::create_dir_all(folder).and_then(|()| File::options().create(true).append(true).open(&path));
        let file = opened.wrap_err_with(|| format!("cannot write {}", path.display()))?;
        file.try_lock().map_err(|_| eyre!("another run is writing {}; choose another --out", path.display()))?;

        // A crash or a full disk can leave half a line.
        let bytes = fs::read(&path)?;
        let whole = bytes.iter().rposition(|byte| *byte == b'\n').map_or(0, |last| last + 1);
        let lines = TextFile::decode(path.display().to_string(), &bytes[..whole])?.json_records()?;
        file.set_len(whole as u64)?;
        let mut log = Self { file, calls: Vec::new(), resumable: HashMap::new() };
        for (_, line) in lines {
            log.load(line);
        }
        Ok(log)
    }

    pub(super) fn resumable(&self, key: &CallKey) -> Option<&LoggedCall> {
        self.resumable.get(key).map(|position| &self.calls[*position])
    }

    /// Every call of every run in this folder.
    pub(super) fn calls(&self) -> &[LoggedCall] {
        &self.calls
    }

    pub(super) fn add(&mut self, call: LoggedCall) -> io::Result<()> {
        self.append(&Line::Call(call.clone()))?;
        self.calls.push(call);
        Ok(())
    }

    pub(super) fn finish(&mut self, experiments: Vec<String>) -> io::Result<()> {
        self.append(&Line::Finished(experiments))
    }

    fn append(&mut self, line: &Line) -> io::Result<()> {
        self.file.write_all((serde_json::to_string(line)? + "\n").as_bytes())?;
        self.file.sync_data()
    }

    fn load(&mut self, line: Line) {
        match line {
            Line::Call(call) => {
                self.resumable.insert(call.key.clone(), self.calls.len());
                self.calls.push(call);
            }
            Line::Finished(experiments) => {
                self.resumable.retain(|key, _| {
                    let experiment = key.draw.split('/').next();
                    !experiments.iter().any(|finished| experiment == Some(finished))
                });
            }
        }
    }
}
