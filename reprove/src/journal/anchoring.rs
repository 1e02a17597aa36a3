//! Which of a journal's commitments are in a block, and which are final.

use std::ops::RangeInclusive;

use alloy::primitives::{B256, TxHash};
use rusqlite::{Connection, OptionalExtension, Params, params};

use super::{Cursor, Journal, JournalError, cursors};

/// How many commitments are recorded, anchored and final, as of the last sync.
///
/// Commitments are anchored in order, so `anchored: 5` means those with the sequence numbers 1 to 5.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// How many commitments are in the journal.
    pub recorded: u64,
    /// How many commitments are in a block.
    pub anchored: u64,
    /// How many commitments are in a block that no reorganisation can undo.
    pub finalized: u64,
}

impl Progress {
    /// How many commitments are recorded and not yet anchored.
    pub fn queued(&self) -> u64 {
        self.recorded.saturating_sub(self.anchored)
    }
}

/// Where a run of commitments was anchored.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Inclusion {
    /// The commitments' sequence numbers.
    pub sequences: RangeInclusive<u64>,
    /// The height of the block that anchored the commitments. If `tx_hash` is `None`, it is the block at which a sync
    /// first saw them anchored.
    pub block_number: u64,
    /// The hash of the block at `block_number`.
    pub block_hash: B256,
    /// The transaction that anchored the commitments, if it was sent from this journal.
    pub tx_hash: Option<TxHash>,
    /// The gas that the whole transaction used, if it was sent from this journal.
    pub gas_used: Option<u64>,
}

impl Journal {
    /// The counts of recorded, anchored and final commitments.
    ///
    /// # Errors
    /// If the file cannot be read.
    pub fn progress(&self) -> Result<Progress, JournalError> {
        let sql = "SELECT coalesce((SELECT max(sequence) FROM commitments), 0),
                          coalesce((SELECT max(last_sequence) FROM inclusions), 0),
                          coalesce((SELECT sequence FROM cursors WHERE name = ?), 0)";
        self.read(|db| {
            db.prepare_cached(sql)?.query_row([Cursor::Final.to_string()], |row| {
                Ok(Progress { recorded: row.get(0)?, anchored: row.get(1)?, finalized: row.get(2)? })
            })
        })
    }

    /// Where the commitment with this sequence number was anchored, as of the last sync.
    ///
    /// # Errors
    /// If the file cannot be read.
    pub fn inclusion(&self, sequence: u64) -> Result<Option<Inclusion>, JournalError> {
        self.read(|db| inclusion(db, "WHERE last_sequence >= ? ORDER BY last_sequence", [sequence]))
    }

    /// The newest inclusion that is not yet known to be final, among those up to block `number`.
    pub(crate) fn unfinalized_inclusion(&self, number: u64) -> Result<Option<Inclusion>, JournalError> {
        let clause = "WHERE last_sequence > ? AND block_number <= ? ORDER BY last_sequence DESC";
        self.read(|db| inclusion(db, clause, [Cursor::Final.get(db)?, number.min(i64::MAX as u64)]))
    }

    pub(crate) fn add_inclusions(&self, inclusions: &[Inclusion]) -> Result<(), JournalError> {
        self.write(|db| {
            let mut insert = db.prepare_cached("INSERT OR REPLACE INTO inclusions VALUES (?, ?, ?, ?, ?, ?)")?;
            for Inclusion { sequences, block_number, block_hash, tx_hash, gas_used } in inclusions {
                let tx_hash = tx_hash.map(|hash| hash.0);
                insert.execute(params![
                    sequences.end(),
                    sequences.start(),
                    block_number,
                    block_hash.0,
                    tx_hash,
                    gas_used
                ])?;
            }
            Ok(())
        })
    }

    /// Forgets that anything past `sequence` was anchored.
    pub(crate) fn rewind(&self, sequence: u64) -> Result<(), JournalError> {
        self.write(|db| {
            db.execute("DELETE FROM inclusions WHERE last_sequence > ?", [sequence])?;
            let sql =
                "UPDATE cursors SET sequence = min(sequence, (SELECT coalesce(max(last_sequence), 0) FROM inclusions))
                       WHERE name = ?";
            db.execute(sql, [Cursor::Final.to_string()]).map(drop)
        })
    }

    /// Marks the commitments up to `sequence` as final, and forgets the transactions that were signed to anchor them.
    pub(crate) fn finalize(&self, sequence: u64) -> Result<(), JournalError> {
        self.write(|db| {
            db.execute("DELETE FROM attempts WHERE last_sequence <= ?", [sequence])?;
            Cursor::Final.set(db, sequence)
        })
    }

    /// Sets whether inclusions are tracked in the checkpoint registry or in the anchor registry. A change forgets every
    /// inclusion and anchoring transaction, and has all locators published again.
    pub(crate) fn follow(&self, checkpoints: bool) -> Result<(), JournalError> {
        if self.cursor(Cursor::Checkpointed)? == u64::from(checkpoints) {
            return Ok(());
        }
        self.write(|db| {
            db.execute_batch("DELETE FROM inclusions; DELETE FROM attempts")?;
            cursors::outdate_locators(db, 0)?;
            Cursor::Final.set(db, 0)?;
            Cursor::Checkpointed.set(db, checkpoints.into())
        })
    }
}

fn inclusion(db: &Connection, clause: &str, params: impl Params) -> rusqlite::Result<Option<Inclusion>> {
    let mut select = db.prepare_cached(&format!("SELECT * FROM inclusions {clause} LIMIT 1"))?;
    let found = select.query_row(params, |row| {
        Ok(Inclusion {
            sequences: row.get(1)?..=row.get(0)?,
            block_number: row.get(2)?,
            block_hash: B256::new(row.get(3)?),
            tx_hash: row.get::<_, Option<_>>(4)?.map(B256::new),
            gas_used: row.get(5)?,
        })
    });
    found.optional()
}
