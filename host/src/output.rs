//! Writes files so that a full disk or an interruption leaves none of them half written.

use std::{
    fs::{self, Permissions},
    io::{self, Write},
    os::unix::fs::PermissionsExt,
    path::Path,
};

use tempfile::NamedTempFile;

/// The permissions of a file before the user's umask.
const SHARED: u32 = 0o666;
const PRIVATE: u32 = 0o600;
const TEMPORARY_MARK: &str = ".tmp-";

/// Replaces the file `name` in `folder` with `content`, whole or not at all.
///
/// # Errors
/// If the folder cannot be written.
pub fn replace_file(folder: &Path, name: &str, content: &[u8]) -> io::Result<()> {
    write_temporary(folder, name, content, SHARED)?.persist(folder.join(name))?;
    Ok(())
}

/// As [`replace_file`], for a file that only its owner may read.
///
/// # Errors
/// If the folder cannot be written.
pub fn replace_private_file(folder: &Path, name: &str, content: &[u8]) -> io::Result<()> {
    write_temporary(folder, name, content, PRIVATE)?.persist(folder.join(name))?;
    Ok(())
}

/// Replaces each named file in `folder`, or removes the file if its new content is empty. No file is touched until all
/// the new content is on disk.
///
/// # Errors
/// If the folder cannot be written.
pub fn write_atomically(folder: &Path, files: &[(String, Vec<u8>)]) -> io::Result<()> {
    let write = || -> io::Result<()> {
        fs::create_dir_all(folder)?;
        let mut temporaries = Vec::new();
        for (name, content) in files.iter().filter(|(_, content)| !content.is_empty()) {
            temporaries.push((name, write_temporary(folder, name, content, SHARED)?));
        }
        for (name, file) in temporaries {
            file.persist(folder.join(name))?;
        }
        for (name, _) in files.iter().filter(|(_, content)| content.is_empty()) {
            let path = folder.join(name);
            if path.exists() {
                fs::remove_file(path)?;
            }
        }
        Ok(())
    };
    write().map_err(|error| io::Error::new(error.kind(), format!("cannot write to {}: {error}", folder.display())))
}

/// The name of the file that a write was about to replace when it was killed, if `leftover` is the temporary file of
/// such a write.
pub fn target_of_temporary(leftover: &str) -> Option<&str> {
    Some(leftover.strip_prefix('.')?.rsplit_once(TEMPORARY_MARK)?.0)
}

/// Puts `content` on disk in `folder`, under a temporary name that starts like `name`.
fn write_temporary(folder: &Path, name: &str, content: &[u8], mode: u32) -> io::Result<NamedTempFile> {
    // A file's name may have 255 bytes.
    let prefix = format!(".{}{TEMPORARY_MARK}", &name[..name.floor_char_boundary(200)]);
    let mut builder = tempfile::Builder::new();
    let mut file = builder.prefix(&prefix).permissions(Permissions::from_mode(mode)).tempfile_in(folder)?;
    file.write_all(content)?;
    file.as_file().sync_data()?;
    Ok(file)
}
