//! A store that is a folder on this machine.

use std::{
    collections::HashSet,
    fs::{self, File},
    io,
    path::{self, Path},
};

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt};
use reprove_host::{replace_file, target_of_temporary};
use tokio_util::io::ReaderStream;

use super::{Chunks, Miss, Refusal};

/// How much of a file is read at a time. Each read is a trip to a blocking thread, so chunks are large.
const CHUNK_BYTES: usize = 1 << 18;

/// Makes `folder` and any missing parent, so that each survives a power cut.
pub(super) fn create(folder: &Path) -> io::Result<()> {
    let folder = path::absolute(folder)?;
    let missing = folder.ancestors().take_while(|path| !path.is_dir()).count();
    if missing > 0 {
        fs::create_dir_all(&folder)?;
    }
    // A folder's name is in its parent.
    folder.ancestors().skip(1).take(missing).try_for_each(|parent| File::open(parent)?.sync_all())
}

/// Writes the file `name` whole or not at all, and returns once the file is on disk.
pub(super) async fn put(folder: &Path, name: String, bytes: Bytes) -> Result<(), Refusal> {
    let folder = folder.to_owned();
    let write = move || {
        create(&folder)?;
        replace_file(&folder, &name, &bytes)?;
        // The new name survives a power cut only once the folder is on disk too.
        File::open(&folder)?.sync_all()
    };
    in_background(write).await
}

/// Deletes the files `names`, and what a sync that was killed had written of them under a temporary name.
pub(super) async fn delete(folder: &Path, names: HashSet<String>) -> Result<(), Refusal> {
    let folder = folder.to_owned();
    let delete = move || {
        for entry in fs::read_dir(&folder)? {
            let entry = entry?;
            let name = entry.file_name().to_string_lossy().into_owned();
            if names.contains(target_of_temporary(&name).unwrap_or(&name)) {
                fs::remove_file(entry.path())?;
            }
        }
        File::open(&folder)?.sync_all()
    };
    in_background(delete).await
}

async fn in_background(work: impl FnOnce() -> io::Result<()> + Send + 'static) -> Result<(), Refusal> {
    let done = tokio::task::spawn_blocking(work).await.unwrap_or_else(|error| Err(io::Error::other(error)));
    done.map_err(|error| Refusal::of(&error))
}

pub(super) async fn stream(folder: &Path, name: String) -> Result<Chunks, Miss> {
    let miss = |error: io::Error| match error.kind() {
        io::ErrorKind::NotFound | io::ErrorKind::IsADirectory => Miss::Absent,
        _ => Miss::failed(&error),
    };
    let file = tokio::fs::File::open(folder.join(name)).await.map_err(miss)?;
    Ok(ReaderStream::with_capacity(file, CHUNK_BYTES).map_err(miss).boxed())
}
