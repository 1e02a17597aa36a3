//! A recorder's durable record of its commitments, their artifacts, and which of them are published, anchored and
//! final.
//!
//! A journal is one SQLite file. Any number of processes may use it at once, and each write is on disk before it
//! returns.

mod anchoring;
mod calls;
mod chain;
mod checkpoints;
mod countersignatures;
mod cursors;
mod erasures;
mod error;
mod locks;
mod outbox;
mod receipts;
mod seals;
mod tickets;

use std::{
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    sync::{Arc, Mutex, PoisonError},
};

pub use anchoring::{Inclusion, Progress};
pub use calls::Losses;
pub(crate) use calls::{Candidate, ReplyKey};
pub(crate) use chain::Appender;
pub use chain::Entry;
pub(crate) use checkpoints::{Proofs, StoredCheckpoint};
pub(crate) use cursors::Cursor;
pub use error::JournalError;
pub use receipts::ReceiptCounts;
pub(crate) use receipts::{Awaited, RECEIPT_PATIENCE};
use reprove_protocol::{Address, Domain, FormatError};
use rusqlite::{Connection, TransactionBehavior, params};
pub(crate) use seals::ClearDigests;

use crate::sqlite::{connect, version};

const CLEAR_VERSION: u32 = 1;
/// The version of a journal that seals its stages. An older program must refuse it, and not record on in the clear.
const SEALED_VERSION: u32 = 2;

/// An open journal. Clones share the connection.
#[derive(Clone, Debug)]
pub struct Journal {
    connection: Arc<Mutex<Connection>>,
    path: PathBuf,
    /// The file that was opened, to notice when `path` is removed or replaced.
    file: Option<FileId>,
    recorder: Address,
    domain: Domain,
    is_sealed: bool,
}

impl Journal {
    /// Opens the journal of `recorder` for `domain`, and creates it if there is none.
    ///
    /// # Errors
    /// If the file is another recorder's or chain's, of a newer version, or not a journal.
    pub fn open(path: &Path, recorder: Address, domain: Domain) -> Result<Self, JournalError> {
        let connection = connect(path).map_err(|error| JournalError::from_sqlite(path, &error))?;
        let mut journal = Self {
            connection: Arc::new(Mutex::new(connection)),
            path: path.to_owned(),
            file: file_id(path),
            recorder,
            domain,
            is_sealed: false,
        };
        if journal.read(version)? == 0 {
            journal.write(|db| create(db, recorder, domain))?;
        }
        let found = journal.read(version)?;
        FormatError::check_version("journal", found, SEALED_VERSION)?;
        journal.is_sealed = found == u64::from(SEALED_VERSION);

        let (recorder, domain) = journal.read(|db| {
            db.query_row("SELECT recorder, chain_id, registry FROM identity", [], |row| {
                let domain = Domain { chain_id: row.get(1)?, registry: Address::new(row.get(2)?) };
                Ok((Address::new(row.get(0)?), domain))
            })
        })?;
        if (recorder, domain) != (journal.recorder, journal.domain) {
            return Err(JournalError::OtherIdentity { path: journal.path, recorder, domain });
        }
        Ok(journal)
    }

    /// The account of the recorder that this journal belongs to.
    pub fn recorder(&self) -> Address {
        self.recorder
    }

    /// The chain and registry that the journal's commitments are signed for.
    pub fn domain(&self) -> Domain {
        self.domain
    }

    /// The path of the journal's SQLite file.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Moves the contents of the write-ahead log into the main file and empties the log, so that the main file can be
    /// moved alone.
    pub(crate) fn flush_log(&self) -> Result<(), JournalError> {
        let is_busy = self.read(|db| db.query_row("PRAGMA wal_checkpoint(TRUNCATE)", [], |row| row.get(0)))?;
        if is_busy {
            let cause = "another process keeps its write-ahead log in use; try again".to_owned();
            return Err(JournalError::Failed { path: self.path.clone(), cause });
        }
        Ok(())
    }

    fn read<T>(&self, query: impl FnOnce(&Connection) -> rusqlite::Result<T>) -> Result<T, JournalError> {
        let connection = self.connection.lock().unwrap_or_else(PoisonError::into_inner);
        query(&connection).map_err(|error| JournalError::from_sqlite(&self.path, &error))
    }

    fn write<T>(&self, change: impl FnOnce(&Connection) -> rusqlite::Result<T>) -> Result<T, JournalError> {
        self.transact(|db| change(db).map_err(|error| JournalError::from_sqlite(&self.path, &error)))
    }

    /// Whether no other thread or process is writing to the journal at this moment. It does not wait.
    pub fn is_free(&self) -> bool {
        self.connection.try_lock().is_ok_and(|connection| crate::sqlite::is_free(&connection))
    }

    /// Runs `change` in one durable transaction. The write lock is taken first, so what `change` reads cannot go stale.
    fn transact<T, E: From<JournalError>>(&self, change: impl FnOnce(&Connection) -> Result<T, E>) -> Result<T, E> {
        let failed = |error| JournalError::from_sqlite(&self.path, &error);
        let mut connection = self.connection.lock().unwrap_or_else(PoisonError::into_inner);
        let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate).map_err(failed)?;
        let value = change(&transaction)?;
        transaction.commit().map_err(failed)?;
        // SQLite goes on writing to a file that was removed or replaced, and no sync would ever anchor those writes.
        if file_id(&self.path) != self.file {
            return Err(JournalError::Replaced(self.path.clone()).into());
        }
        Ok(value)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct FileId {
    device: u64,
    inode: u64,
}

fn file_id(path: &Path) -> Option<FileId> {
    path.metadata().ok().map(|file| FileId { device: file.dev(), inode: file.ino() })
}

/// Creates the tables of a new journal, unless another process has just done so.
fn create(db: &Connection, recorder: Address, domain: Domain) -> rusqlite::Result<()> {
    if version(db)? != 0 {
        return Ok(());
    }
    db.execute_batch(include_str!("schema.sql"))?;
    let identity = params![recorder.as_slice(), domain.chain_id, domain.registry.as_slice()];
    db.execute("INSERT INTO identity VALUES (?, ?, ?)", identity)?;
    db.pragma_update(None, "user_version", CLEAR_VERSION)
}
