//! How a journal fails.

use std::path::{Path, PathBuf};

use reprove_protocol::{Address, Domain, FormatError};
use rusqlite::ErrorCode;

use crate::seal::SealError;

/// Why a journal cannot be read or written. A failed write leaves the journal's earlier contents intact.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each message documents its variant")]
pub enum JournalError {
    #[error("cannot write the journal {}: the disk is full; the journal is intact, so free some space and try again", .0.display())]
    DiskFull(PathBuf),
    #[error("the journal {} is damaged or is not a journal; move it aside, and a sync rebuilds it from the chain", .0.display())]
    Damaged(PathBuf),
    #[error("the journal {} was removed or replaced while in use, so nothing was recorded; start this program again", .0.display())]
    Replaced(PathBuf),
    #[error("the journal {} belongs to recorder {recorder} and the {domain}; use that key and chain, or another home", path.display())]
    OtherIdentity { path: PathBuf, recorder: Address, domain: Domain },
    #[error("cannot use the journal {}: {cause}", path.display())]
    Failed { path: PathBuf, cause: String },
    #[error(transparent)]
    Format(#[from] FormatError),
    #[error(transparent)]
    Seal(#[from] SealError),
}

impl JournalError {
    pub(super) fn from_sqlite(path: &Path, error: &rusqlite::Error) -> Self {
        let path = path.to_owned();
        match error.sqlite_error_code() {
            Some(ErrorCode::DiskFull) => Self::DiskFull(path),
            Some(ErrorCode::NotADatabase | ErrorCode::DatabaseCorrupt) => Self::Damaged(path),
            Some(ErrorCode::SystemIoFailure) => {
                Self::Failed { path, cause: format!("{error}; check that the disk is not full, and try again") }
            }
            _ => Self::Failed { path, cause: error.to_string() },
        }
    }
}
