//! Reads and writes the files that arguments name. `-` is stdin.

use std::{
    fs::{self, File},
    io::{self, Read},
    path::{Path, PathBuf},
};

use eyre::{Result, WrapErr, ensure, eyre};
use reprove::{
    input::{Size, TextFile},
    protocol::{ArtifactKind, MAX_ARTIFACT_BYTES, Policy, Ticket},
    recorder::RecordError,
};
use reprove_host::{replace_file, replace_private_file};

use super::{console::Console, text::Printable};

pub(super) fn is_stdio(path: &Path) -> bool {
    path == Path::new("-")
}

/// A file, or stdin for `-`.
pub(super) fn open(path: &Path) -> io::Result<Box<dyn Read>> {
    Ok(if is_stdio(path) { Box::new(io::stdin()) } else { Box::new(File::open(path)?) })
}

pub(super) fn check_one_stdin<'a>(paths: impl IntoIterator<Item = &'a PathBuf>) -> Result<()> {
    ensure!(paths.into_iter().filter(|path| is_stdio(path)).count() < 2, "only one file can be -");
    Ok(())
}

/// A stage's input or output, untouched. Reading stops one byte past the size limit.
pub(super) fn read_artifact(kind: ArtifactKind, path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let read = open(path).and_then(|source| source.take(MAX_ARTIFACT_BYTES as u64 + 1).read_to_end(&mut bytes));
    read.wrap_err_with(|| format!("cannot read {}", path.display()))?;
    ensure!(bytes.len() <= MAX_ARTIFACT_BYTES, RecordError::TooLarge { kind });
    Ok(bytes)
}

/// Replaces the file of `--out` with `text`, whole or not at all, and then prints `result`. For `-`, only `text` is printed.
/// If `has_a_key`, only the user may read the file.
pub(super) fn write_out(
    console: &Console,
    path: &Path,
    text: String,
    has_a_key: bool,
    result: &impl Printable,
) -> Result<()> {
    if is_stdio(path) {
        return console.bytes(text.as_bytes());
    }
    replace(path, &text, has_a_key)?;
    console.result(result)
}

/// Replaces the file at `path` with `text`, whole or not at all. If `is_private`, only the user may read the file.
pub(super) fn replace(path: &Path, text: &str, is_private: bool) -> Result<()> {
    let (folder, name) = split(path)?;
    let replace = if is_private { replace_private_file } else { replace_file };
    let written = fs::create_dir_all(folder).and_then(|()| replace(folder, name, text.as_bytes()));
    written.wrap_err_with(|| format!("cannot write to {}", folder.display()))
}

/// The folder and the name of the file at `path`.
pub(super) fn split(path: &Path) -> Result<(&Path, &str)> {
    let name = path.file_name().and_then(|name| name.to_str());
    let name = name.ok_or_else(|| eyre!("{} must name a file", path.display()))?;
    Ok((path.parent().filter(|folder| *folder != Path::new("")).unwrap_or(Path::new(".")), name))
}

/// A built-in policy by its name, or else a policy file. `./exact` reaches a file with a built-in name.
pub(super) fn read_policy(name: &Path) -> Result<Policy> {
    if let Some(policy) = name.to_str().and_then(Policy::built_in) {
        return Ok(policy);
    }
    let known = Policy::BUILT_IN.join(", ");
    ensure!(name.exists() || is_stdio(name), "the policy {} is neither a file nor one of: {known}", name.display());
    Ok(TextFile::read_up_to(name, Size::Small)?.parse(Policy::from_file_text)?)
}

pub(super) fn read_ticket(path: &Path) -> Result<Ticket> {
    // A sealed ticket carries its stage's input.
    Ok(TextFile::read_up_to(path, Size::Bundle)?.parse(Ticket::from_json)?)
}
