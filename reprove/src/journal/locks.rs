//! The file locks by which processes that share a journal take turns at the work outside it.

use std::{fs::File, io, path::PathBuf};

use super::{Journal, JournalError};
use crate::lock;

impl Journal {
    /// Waits until no other process is in a round of a sync.
    pub(crate) async fn take_turn(&self) -> Result<File, JournalError> {
        let path = self.path.with_extension("lock");
        lock::exclusive(&path).await.map_err(|error| failed(path, &error))
    }

    /// Waits until this process may copy files from the journal to a store. Any number of processes may at once.
    pub(crate) async fn start_publishing(&self) -> Result<File, JournalError> {
        let path = self.path.with_extension("publishing.lock");
        lock::shared(&path).await.map_err(|error| failed(path, &error))
    }

    /// Waits until no process is publishing, and keeps it so. An upload that was under way could otherwise put back a
    /// file that has just been erased, or a wrap for readers that have just been changed.
    pub(crate) async fn halt_publishing(&self) -> Result<File, JournalError> {
        let path = self.path.with_extension("publishing.lock");
        lock::exclusive(&path).await.map_err(|error| failed(path, &error))
    }
}

fn failed(path: PathBuf, error: &io::Error) -> JournalError {
    JournalError::Failed { path, cause: error.to_string() }
}
