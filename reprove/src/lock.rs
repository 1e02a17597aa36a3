//! File locks, so that only one process at a time does a job such as syncing a journal.

use std::{fs::File, io, path::Path};

/// Waits for an exclusive lock on the file at `path`, which is created if it is missing. The lock is released when the
/// returned file is dropped or the process ends.
pub(crate) async fn exclusive(path: &Path) -> io::Result<File> {
    let file = File::create(path)?;
    tokio::task::spawn_blocking(move || file.lock().map(|()| file)).await?
}

/// As [`exclusive`], for a lock that any number of processes may hold while none holds the exclusive one.
pub(crate) async fn shared(path: &Path) -> io::Result<File> {
    let file = File::create(path)?;
    tokio::task::spawn_blocking(move || file.lock_shared().map(|()| file)).await?
}
