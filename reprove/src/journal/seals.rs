//! What a sealed journal has beyond a clear one: its readers, and the key of each sealed stage.
//!
//! The journal holds a sealed stage's artifacts only as ciphertext. All that could give the plaintext away is in the
//! stage's row of `seals`, apart from the workflow's name, the ticket, and the proxy's index of replies.

use std::{fs, io, os::unix::fs::PermissionsExt};

use alloy::primitives::B256;
use reprove_protocol::{ArtifactKind, Commitment, Context, Digest, ExecutionId, SealedContext, Sequence, StageKey};
use rusqlite::{Connection, OptionalExtension, params};

use super::{Appender, Cursor, Entry, Journal, JournalError, SEALED_VERSION};
use crate::seal::{Identity, SealError};

const SCHEMA: &str = "
CREATE TABLE IF NOT EXISTS readers (recipient TEXT PRIMARY KEY) STRICT, WITHOUT ROWID;
-- The last four columns are digests of plaintext. They are NULL if a rebuild did not get all four artifacts.
CREATE TABLE IF NOT EXISTS seals (
    sequence       INTEGER PRIMARY KEY,
    key            TEXT NOT NULL,
    workflow       TEXT NOT NULL,
    stage          INTEGER NOT NULL,
    execution_id   BLOB,
    output_digest  BLOB,
    context_digest BLOB,
    policy_digest  BLOB
) STRICT;
CREATE INDEX IF NOT EXISTS seals_by_execution ON seals (execution_id);
CREATE INDEX IF NOT EXISTS seals_by_workflow ON seals (workflow, output_digest);";

/// What a stage's commitment has, or would have if the stage were not sealed. Ciphertext is never the same twice, so
/// only these digests show that a stage is being recorded again.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ClearDigests {
    pub(crate) execution: ExecutionId,
    pub(crate) output: Digest,
    pub(crate) context: Digest,
    pub(crate) policy: Digest,
}

impl From<&Commitment> for ClearDigests {
    fn from(clear: &Commitment) -> Self {
        Self {
            execution: clear.execution_id,
            output: clear.output_digest,
            context: clear.context_digest,
            policy: clear.policy_digest,
        }
    }
}

impl Journal {
    /// Whether the stages that are recorded in this journal are [sealed](crate::seal).
    pub fn is_sealed(&self) -> bool {
        self.is_sealed
    }

    /// Makes the journal seal every stage from now on, for the age recipients `readers`.
    pub(crate) fn start_sealing(&mut self, readers: &[String]) -> Result<(), JournalError> {
        // The file is about to hold keys, and a home that was restored by hand may be in a folder that anyone can read.
        for suffix in ["", "-wal", "-shm"] {
            let mut path = self.path.clone().into_os_string();
            path.push(suffix);
            match fs::set_permissions(&path, fs::Permissions::from_mode(0o600)) {
                Err(error) if error.kind() != io::ErrorKind::NotFound => {
                    return Err(JournalError::Failed { path: path.into(), cause: error.to_string() });
                }
                _ => {}
            }
        }
        self.write(|db| {
            db.execute_batch(SCHEMA)?;
            db.pragma_update(None, "user_version", SEALED_VERSION)?;
            replace_readers(db, readers)
        })?;
        self.is_sealed = true;
        Ok(())
    }

    /// The age recipients that stage keys are wrapped for, in sorted order.
    pub(crate) fn readers(&self) -> Result<Vec<String>, JournalError> {
        self.read(readers)
    }

    /// Replaces the readers, and has every wrap published again. Publishing must be halted meanwhile.
    pub(crate) fn set_readers(&self, readers: &[String]) -> Result<(), JournalError> {
        self.write(|db| replace_readers(db, readers))
    }

    /// The key of the stage at `sequence`. `None` if the stage is clear or erased, or a rebuild did not get the key.
    pub(crate) fn stage_key(&self, sequence: Sequence) -> Result<Option<StageKey>, JournalError> {
        if !self.is_sealed {
            return Ok(None);
        }
        self.read(|db| {
            let mut select = db.prepare_cached("SELECT key FROM seals WHERE sequence = ?")?;
            select.query_row([sequence.get()], |row| row.get(0).map(StageKey::new)).optional()
        })
    }

    /// The public part of the context of `entry`, if the stage is sealed and the journal has its context.
    pub(crate) fn sealed_context(&self, entry: &Entry) -> Result<Option<SealedContext>, JournalError> {
        let bytes = self.artifact(entry.signed.commitment.context_digest)?;
        Ok(bytes.and_then(|bytes| SealedContext::from_bytes(&bytes).ok()))
    }

    /// An artifact of `entry` as it was recorded: for a sealed stage, its plaintext. `None` if the stage is erased, or
    /// a rebuild did not get the artifact or the stage's key.
    ///
    /// # Errors
    /// If the journal cannot be read.
    pub fn clear_artifact(&self, entry: &Entry, kind: ArtifactKind) -> Result<Option<Vec<u8>>, JournalError> {
        let commitment = &entry.signed.commitment;
        let Some(bytes) = self.artifact(commitment.digest(kind))? else { return Ok(None) };
        let Some(key) = self.stage_key(commitment.sequence)? else {
            let is_clear = !entry.is_erased && (entry.position.is_some() || !self.is_sealed);
            return Ok(is_clear.then_some(bytes));
        };
        let key = Identity::new(key)?;
        let opened = match kind {
            ArtifactKind::Context => key.decrypt(SealedContext::from_bytes(&bytes)?.ciphertext()),
            _ => key.decrypt(&bytes),
        };
        opened.map(Some).map_err(|error| match error {
            SealError::DoesNotOpen => JournalError::Damaged(self.path.clone()),
            other => other.into(),
        })
    }
}

impl Appender<'_> {
    pub(crate) fn readers(&self) -> Result<Vec<String>, JournalError> {
        self.or_journal_error(readers(self.db))
    }

    /// The entry that claims the execution whose id in the clear is `execution`, with its digests in the clear.
    pub(crate) fn claim_on(&self, execution: ExecutionId) -> Result<Option<(Entry, ClearDigests)>, JournalError> {
        if let Some(entry) = self.entry_for(execution)? {
            let digests = ClearDigests::from(&entry.signed.commitment);
            return Ok(Some((entry, digests)));
        }
        if !self.journal.is_sealed {
            return Ok(None);
        }
        let select = "SELECT sequence, output_digest, context_digest, policy_digest FROM seals WHERE execution_id = ?";
        let found = self.db.prepare_cached(select).and_then(|mut select| {
            let found = select.query_row([execution.0.as_slice()], |row| {
                let digest = |index| row.get(index).map(|bytes| Digest(B256::new(bytes)));
                let digests = ClearDigests { execution, output: digest(1)?, context: digest(2)?, policy: digest(3)? };
                Ok((row.get::<_, u64>(0)?, digests))
            });
            found.optional()
        });
        let Some((sequence, digests)) = self.or_journal_error(found)? else { return Ok(None) };
        Ok(self.select_one("WHERE sequence = ?", [sequence])?.map(|entry| (entry, digests)))
    }

    /// Keeps the key of the sealed stage at `sequence`, whose context in the clear is `context`.
    pub(crate) fn add_seal(
        &self,
        sequence: Sequence,
        key: &Identity,
        context: &Context,
        digests: Option<ClearDigests>,
    ) -> Result<(), JournalError> {
        let values = params![
            sequence.get(),
            key.secret().expose(),
            context.workflow,
            context.stage,
            digests.map(|clear| clear.execution.0.0),
            digests.map(|clear| clear.output.0.0),
            digests.map(|clear| clear.context.0.0),
            digests.map(|clear| clear.policy.0.0),
        ];
        self.execute("INSERT OR REPLACE INTO seals VALUES (?, ?, ?, ?, ?, ?, ?, ?)", values)
    }
}

fn readers(db: &Connection) -> rusqlite::Result<Vec<String>> {
    db.prepare_cached("SELECT recipient FROM readers ORDER BY recipient")?.query_map([], |row| row.get(0))?.collect()
}

fn replace_readers(db: &Connection, readers: &[String]) -> rusqlite::Result<()> {
    db.execute("DELETE FROM readers", [])?;
    for reader in readers {
        db.execute("INSERT OR IGNORE INTO readers VALUES (?)", [reader])?;
    }
    db.execute("DELETE FROM cursors WHERE name GLOB ?", [Cursor::Wrapped("*").to_string()]).map(drop)
}
