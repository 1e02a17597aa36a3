//! What a home keeps of one case, in `cases/ID`: a dispatcher's secret and copy of the case, a recorder's salt, or a validator's ballot and evidence.

use std::{
    fs::{self, File},
    io,
    path::PathBuf,
};

use alloy::primitives::B256;
use reprove_host::replace_private_file;
use reprove_protocol::{Case, Digest, FormatError};
use tempfile::TempDir;

use super::AdjudicationError;
use crate::{Home, lock};

pub(super) struct CaseFolder(PathBuf);

impl CaseFolder {
    pub(super) fn of(home: &Home, case: &Case) -> Self {
        Self(home.path().join("cases").join(Digest(case.id().0).hex()))
    }

    pub(super) fn path(&self, name: &str) -> PathBuf {
        self.0.join(name)
    }

    /// The file's bytes, or `None` if there is no such file.
    pub(super) fn read(&self, name: &str) -> Result<Option<Vec<u8>>, AdjudicationError> {
        match fs::read(self.path(name)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            read => read.map(Some).map_err(self.failure(name)),
        }
    }

    /// Has the file on disk, for its owner alone, before it returns.
    pub(super) fn write(&self, name: &str, bytes: &[u8]) -> Result<(), AdjudicationError> {
        let written = fs::create_dir_all(&self.0).and_then(|()| replace_private_file(&self.0, name, bytes));
        written.and_then(|()| File::open(&self.0)?.sync_all()).map_err(self.failure(name))
    }

    /// What [`Self::write_secret`] has written, if anything.
    pub(super) fn read_secret(&self, name: &'static str) -> Result<Option<B256>, AdjudicationError> {
        let secret = self.read(name)?.map(|bytes| String::from_utf8_lossy(&bytes).trim().parse());
        Ok(secret.transpose().map_err(|error| FormatError::malformed(name, error))?)
    }

    /// Keeps `secret` as a line of hexadecimal, and gives it back.
    pub(super) fn write_secret(&self, name: &str, secret: B256) -> Result<B256, AdjudicationError> {
        self.write(name, format!("{secret}\n").as_bytes()).map(|()| secret)
    }

    /// Waits until no other process works on the case in this home.
    pub(super) async fn lock(&self) -> Result<File, AdjudicationError> {
        fs::create_dir_all(&self.0).map_err(self.failure(""))?;
        lock::exclusive(&self.path("lock")).await.map_err(self.failure("lock"))
    }

    pub(super) fn failure(&self, name: &str) -> impl FnOnce(io::Error) -> AdjudicationError + use<> {
        let path = self.path(name);
        |cause| AdjudicationError::File { path, cause }
    }
}

/// A folder for an audit's state. A case's audit starts afresh each time, and only its re-executions are kept.
pub(super) fn scratch() -> Result<TempDir, AdjudicationError> {
    tempfile::tempdir().map_err(|cause| AdjudicationError::File { path: std::env::temp_dir(), cause })
}
