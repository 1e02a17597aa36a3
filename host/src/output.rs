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
    stage(folder, content)?.persist(folder.join(name))?;
    Ok(())
}

/// Replaces each named file in `folder`, and removes those whose content is empty. None is touched until all the new
/// content is on disk.
///
/// # Errors
/// If the folder cannot be written.
pub fn write_atomically(folder: &Path, files: &[(String, Vec<u8>)]) -> io::Result<()> {
    let write = || -> io::Result<()> {
        fs::create_dir_all(folder)?;
        let mut staged = Vec::new();
        for (name, content) in files.iter().filter(|(_, content)| !content.is_empty()) {
            staged.push((name, stage(folder, content)?));
        }
        for (name, file) in staged {
            file.persist(folder.join(name))?;
        }
        let outdated = files.iter().filter(|(_, content)| content.is_empty()).map(|(name, _)| folder.join(name));
        outdated.filter(|path| path.exists()).try_for_each(fs::remove_file)
    };
    write().map_err(|error| io::Error::new(error.kind(), format!("cannot write to {}: {error}", folder.display())))
}

/// Puts `content` on disk under a temporary name in `folder`.
fn stage(folder: &Path, content: &[u8]) -> io::Result<NamedTempFile> {
    let mut file = tempfile::Builder::new().permissions(Permissions::from_mode(0o666)).tempfile_in(folder)?;
    file.write_all(content)?;
    file.as_file().sync_data()?;
    Ok(file)
}
