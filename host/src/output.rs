//! Writes files so that a full disk or an interruption leaves none of them half written.

use std::{
    fs::{self, Permissions},
    io::{self, Write},
    os::unix::fs::PermissionsExt,
    path::Path,
};

use tempfile::NamedTempFile;

/// Replaces the file `name` in `folder` with `content`, whole or not at all.
///
/// # Errors
/// If the folder cannot be written.
pub fn replace_file(folder: &Path, name: &str, content: &[u8]) -> io::Result<()> {
    write_temporary(folder, content)?.persist(folder.join(name))?;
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
            temporaries.push((name, write_temporary(folder, content)?));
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

/// Puts `content` on disk under a temporary name in `folder`.
fn write_temporary(folder: &Path, content: &[u8]) -> io::Result<NamedTempFile> {
    let mut file = tempfile::Builder::new().permissions(Permissions::from_mode(0o666)).tempfile_in(folder)?;
    file.write_all(content)?;
    file.as_file().sync_data()?;
    Ok(file)
}
