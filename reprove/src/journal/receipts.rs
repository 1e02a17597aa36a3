//! The receipts that a journal has, and those that it still waits for.
//!
//! The two tables are added with the first receipt. No commitment depends on them, so they do not change the journal's
//! version. A sealed stage's receipt is kept encrypted, as it is published.

use reprove_protocol::{CommitmentId, Digest, Sequence};
use rusqlite::{Connection, OptionalExtension, params};
use schemars::JsonSchema;
use serde::Serialize;

use super::{Appender, Cursor, Entry, Journal, JournalError};
use crate::{clock, receipt::Receipt, seal::Identity};

const SCHEMA: &str = "
-- Receipts are numbered as they arrive, which is the order in which they are published.
CREATE TABLE IF NOT EXISTS receipts (
    number   INTEGER PRIMARY KEY AUTOINCREMENT,
    sequence INTEGER NOT NULL UNIQUE,
    file     BLOB NOT NULL
) STRICT;
CREATE TABLE IF NOT EXISTS awaited_receipts (
    sequence INTEGER PRIMARY KEY,
    upstream BLOB NOT NULL,     -- The digest of the upstream's URL, which may hold a key.
    lookup   TEXT NOT NULL,     -- How to ask the upstream for the receipt, as JSON.
    since    INTEGER NOT NULL,
    given_up INTEGER NOT NULL DEFAULT 0,
    cause    TEXT               -- Why the last try failed.
) STRICT;";

/// For how many seconds after its call a receipt is waited for. Providers keep a receipt for a limited time.
pub(crate) const RECEIPT_PATIENCE: u64 = 24 * 60 * 60;

/// How many of the calls that were to have a receipt have one.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct ReceiptCounts {
    /// The receipts that the journal has.
    pub held: u64,
    /// The receipts that a proxy is still asking for, or will ask for when it runs again.
    pub awaited: u64,
    /// The receipts that never came.
    pub missed: u64,
    /// Why the newest of the awaited and missed receipts has not come, once it has been asked for.
    pub last_cause: Option<String>,
}

/// A receipt to ask an upstream for.
#[derive(Clone, Debug)]
pub(crate) struct Awaited {
    pub(crate) upstream: Digest,
    pub(crate) lookup: String,
    pub(crate) since: u64,
}

fn has_tables(db: &Connection) -> rusqlite::Result<bool> {
    db.table_exists(None, "receipts")
}

/// Deletes the receipts of the erased stages.
pub(super) fn erase(db: &Connection) -> rusqlite::Result<()> {
    if has_tables(db)? {
        db.execute("DELETE FROM receipts WHERE sequence IN (SELECT sequence FROM erasures)", [])?;
        db.execute("DELETE FROM awaited_receipts WHERE sequence IN (SELECT sequence FROM erasures)", [])?;
    }
    Ok(())
}

impl Journal {
    /// Adds the tables for receipts, if the journal lacks them.
    pub(crate) fn prepare_for_receipts(&self) -> Result<(), JournalError> {
        self.write(|db| db.execute_batch(SCHEMA))
    }

    /// Whether the journal has ever been used for receipts.
    pub(crate) fn knows_receipts(&self) -> Result<bool, JournalError> {
        self.read(has_tables)
    }

    /// Runs `query` if the journal has the tables for receipts.
    fn read_receipts<T: Default>(
        &self,
        query: impl FnOnce(&Connection) -> rusqlite::Result<T>,
    ) -> Result<T, JournalError> {
        self.read(|db| if has_tables(db)? { query(db) } else { Ok(T::default()) })
    }

    /// How many receipts the journal has, waits for, and never got.
    ///
    /// # Errors
    /// If the file cannot be read.
    pub fn receipt_counts(&self) -> Result<ReceiptCounts, JournalError> {
        let select = "SELECT (SELECT count(*) FROM receipts), count(*), coalesce(sum(given_up OR since < ?), 0), \
                      (SELECT cause FROM awaited_receipts WHERE cause NOT NULL ORDER BY sequence DESC LIMIT 1) FROM awaited_receipts";
        self.read_receipts(|db| {
            db.query_row(select, [clock::now().as_secs().saturating_sub(RECEIPT_PATIENCE)], |row| {
                let (lacking, missed): (u64, u64) = (row.get(1)?, row.get(2)?);
                Ok(ReceiptCounts { held: row.get(0)?, awaited: lacking - missed, missed, last_cause: row.get(3)? })
            })
        })
    }

    /// The file of the receipt of `entry` as it is published: encrypted, if the stage is sealed.
    ///
    /// # Errors
    /// If the journal cannot be read.
    pub fn receipt_file(&self, entry: &Entry) -> Result<Option<Vec<u8>>, JournalError> {
        let sequence = entry.signed.commitment.sequence.get();
        self.read_receipts(|db| {
            db.query_row("SELECT file FROM receipts WHERE sequence = ?", [sequence], |row| row.get(0)).optional()
        })
    }

    /// Whether the journal waits for the receipt of `entry`.
    pub(crate) fn awaits_receipt(&self, entry: &Entry) -> Result<bool, JournalError> {
        let select = "SELECT EXISTS (SELECT 1 FROM awaited_receipts WHERE sequence = ? AND NOT given_up)";
        self.read_receipts(|db| db.query_row(select, [entry.signed.commitment.sequence.get()], |row| row.get(0)))
    }

    /// Whether the journal waits for the receipt of a call that was made at `time` or later.
    pub(crate) fn awaits_receipt_since(&self, time: u64) -> Result<bool, JournalError> {
        let select = "SELECT EXISTS (SELECT 1 FROM awaited_receipts WHERE since >= ? AND NOT given_up)";
        self.read_receipts(|db| db.query_row(select, [time], |row| row.get(0)))
    }

    /// The receipts that are still to be asked of `upstream`, oldest first.
    pub(crate) fn awaited_receipts(&self, upstream: Digest) -> Result<Vec<(CommitmentId, Awaited)>, JournalError> {
        let select = "SELECT id, lookup, since FROM awaited_receipts JOIN commitments USING (sequence) \
                      WHERE upstream = ? AND NOT given_up ORDER BY sequence";
        self.read_receipts(|db| {
            let mut select = db.prepare(select)?;
            let rows = select.query_map([upstream.0.0], |row| {
                Ok((
                    CommitmentId(row.get::<_, [u8; 32]>(0)?.into()),
                    Awaited { upstream, lookup: row.get(1)?, since: row.get(2)? },
                ))
            });
            rows?.collect()
        })
    }

    /// Notes why the receipt of `entry` has not come, and whether to stop asking.
    pub(crate) fn note_no_receipt(&self, entry: &Entry, cause: &str, gives_up: bool) -> Result<(), JournalError> {
        let update = "UPDATE awaited_receipts SET cause = ?, given_up = ? WHERE sequence = ?";
        self.write(|db| db.execute(update, params![cause, gives_up, entry.signed.commitment.sequence.get()]).map(drop))
    }

    /// Keeps the awaited `receipt` of `entry`. Does nothing if the stage has been erased in the meantime.
    pub(crate) fn add_receipt(&self, entry: &Entry, receipt: &Receipt) -> Result<(), JournalError> {
        let sequence = entry.signed.commitment.sequence;
        let seal = |key| Identity::new(key)?.encrypt(&receipt.to_bytes());
        let file = self.stage_key(sequence)?.map(seal).transpose()?.unwrap_or_else(|| receipt.to_bytes());
        self.write(|db| {
            let was_awaited = db.execute("DELETE FROM awaited_receipts WHERE sequence = ?", [sequence.get()])? > 0;
            if was_awaited { insert(db, sequence, &file) } else { Ok(()) }
        })
    }

    /// The next `most` receipts that the store of this name lacks, each with its number and its commitment.
    pub(crate) fn unpublished_receipts(&self, store: &str, most: u64) -> Result<Vec<UnpublishedReceipt>, JournalError> {
        let select = "SELECT number, sequence, id, file FROM receipts JOIN commitments USING (sequence) \
                      WHERE number > ? ORDER BY number LIMIT ?";
        self.read_receipts(|db| {
            let mut select = db.prepare_cached(select)?;
            let rows = select.query_map([Cursor::Receipted(store).get(db)?, most], |row| {
                let id = CommitmentId(row.get::<_, [u8; 32]>(2)?.into());
                Ok(UnpublishedReceipt { number: row.get(0)?, sequence: row.get(1)?, id, file: row.get(3)? })
            });
            rows?.collect()
        })
    }
}

pub(crate) struct UnpublishedReceipt {
    pub(crate) number: u64,
    pub(crate) sequence: u64,
    pub(crate) id: CommitmentId,
    pub(crate) file: Vec<u8>,
}

fn insert(db: &Connection, sequence: Sequence, file: &[u8]) -> rusqlite::Result<()> {
    db.execute("INSERT OR IGNORE INTO receipts (sequence, file) VALUES (?, ?)", params![sequence.get(), file]).map(drop)
}

impl Appender<'_> {
    /// Notes that the commitment `id` is to get a receipt.
    pub(crate) fn await_receipt(&self, id: CommitmentId, awaited: &Awaited) -> Result<(), JournalError> {
        let insert = "INSERT OR IGNORE INTO awaited_receipts (sequence, upstream, lookup, since) \
                      SELECT sequence, ?, ?, ? FROM commitments WHERE id = ?";
        self.execute(insert, params![awaited.upstream.0.0, awaited.lookup, awaited.since, id.0.0])
    }

    /// Keeps a receipt's `file` that a rebuild has fetched.
    pub(crate) fn restore_receipt(&self, sequence: Sequence, file: &[u8]) -> Result<(), JournalError> {
        self.or_journal_error(self.db.execute_batch(SCHEMA).and_then(|()| insert(self.db, sequence, file)))
    }
}
