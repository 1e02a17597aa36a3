//! Turns between processes.

use std::{fs::File, io, path::Path};

/// Waits for the lock on `path`. It ends when the file is dropped, or with the process.
pub(crate) async fn exclusive(path: &Path) -> io::Result<File> {
    let file = File::create(path)?;
    tokio::task::spawn_blocking(move || file.lock().map(|()| file)).await?
}
