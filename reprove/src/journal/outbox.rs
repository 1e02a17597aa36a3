//! The transactions that were signed for a home. Each is written to the journal before it is sent.
//!
//! Anchoring transactions are in the table `attempts`. Answers and filings are in the table `calls`, which is added
//! when the first of them is sent. A program that does not know `calls` can still use the journal, so that table does
//! not change the journal's version.

use std::ops::RangeInclusive;

use alloy::primitives::{B256, TxHash};
use reprove_protocol::Address;
use rusqlite::{Connection, Row, params};

use super::{Journal, JournalError};
use crate::ledger::{
    LedgerError,
    sender::{Fees, Offer, Outbox, Purpose, Transaction},
};

/// Creates the table `calls`. Its first nine columns line up with those of `attempts`, so that one query reads both.
///
/// `after_attempt` orders the rows of the two tables: a call comes after the attempt with that row id.
const CALLS: &str = "
CREATE TABLE IF NOT EXISTS calls (
    hash          BLOB NOT NULL UNIQUE,
    payer         BLOB NOT NULL,
    nonce         INTEGER NOT NULL,
    is_answer     INTEGER NOT NULL,
    subject       BLOB NOT NULL,
    gas_limit     INTEGER NOT NULL,
    tip           INTEGER NOT NULL,
    fee_cap       INTEGER NOT NULL,
    raw           BLOB NOT NULL,
    after_attempt INTEGER NOT NULL
) STRICT;";

/// A row of `calls` is deleted once its payer is this many nonces further. No reorganisation is expected to go that far
/// back.
const CALLS_KEPT: u64 = 256;

impl Outbox for Journal {
    fn sent_from(&self, payer: Address, nonce: u64) -> Result<Vec<Transaction>, LedgerError> {
        let sent = self.read(|db| {
            let mut select =
                "SELECT *, rowid AS place, 0 AS within FROM attempts WHERE payer = ?1 AND nonce >= ?2".to_owned();
            if db.table_exists(None, "calls")? {
                select += " UNION ALL SELECT *, rowid FROM calls WHERE payer = ?1 AND nonce >= ?2";
            }
            let mut select = db.prepare_cached(&format!("{select} ORDER BY place, within"))?;
            select.query_map(params![payer.as_slice(), nonce.min(i64::MAX as u64)], read_transaction)?.collect()
        });
        sent.map_err(|error| LedgerError::Outbox(error.to_string()))
    }

    fn keep(&self, payer: Address, transactions: &[Transaction]) -> Result<(), LedgerError> {
        let kept = self.write(|db| transactions.iter().try_for_each(|transaction| insert(db, payer, transaction)));
        kept.map_err(|error| LedgerError::Outbox(error.to_string()))
    }
}

fn insert(db: &Connection, payer: Address, Transaction { offer, hash, raw }: &Transaction) -> rusqlite::Result<()> {
    let Offer { purpose, nonce, gas_limit, fees } = offer;
    let payer = payer.as_slice();
    let raw = &raw[..];
    match purpose {
        Purpose::Anchors(run) => {
            let values = params![hash.0, payer, nonce, run.start(), run.end(), gas_limit, fees.tip, fees.cap, raw];
            db.prepare_cached("INSERT OR REPLACE INTO attempts VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)")?.execute(values)?;
            // Row ids restart once all attempts are final and deleted. Without this reset, an older call at the same
            // nonce could sort after the new attempt.
            if db.table_exists(None, "calls")? {
                db.execute("UPDATE calls SET after_attempt = 0 WHERE payer = ? AND nonce = ?", params![payer, nonce])?;
            }
        }
        Purpose::Answer(subject) | Purpose::Filing(subject) => {
            db.execute_batch(CALLS)?;
            db.execute(
                "DELETE FROM calls WHERE payer = ? AND nonce < ?",
                params![payer, nonce.saturating_sub(CALLS_KEPT)],
            )?;
            let is_answer = matches!(purpose, Purpose::Answer(_));
            let values = params![hash.0, payer, nonce, is_answer, subject.0, gas_limit, fees.tip, fees.cap, raw];
            let insert = "INSERT OR REPLACE INTO calls VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, (SELECT coalesce(max(rowid), 0) FROM attempts))";
            db.execute(insert, values)?;
        }
    }
    Ok(())
}

/// Reads a row of either table. Column 4 tells which: it is a 32-byte subject in `calls`, and a number in `attempts`.
fn read_transaction(row: &Row) -> rusqlite::Result<Transaction> {
    let purpose = match row.get::<_, [u8; 32]>(4) {
        Ok(subject) if row.get(3)? => Purpose::Answer(B256::new(subject)),
        Ok(subject) => Purpose::Filing(B256::new(subject)),
        Err(_) => Purpose::Anchors(row.get(3)?..=row.get(4)?),
    };
    let fees = Fees { tip: row.get(6)?, cap: row.get(7)? };
    let offer = Offer { purpose, nonce: row.get(2)?, gas_limit: row.get(5)?, fees };
    Ok(Transaction { offer, hash: B256::new(row.get(0)?), raw: row.get::<_, Vec<u8>>(8)?.into() })
}

impl Journal {
    /// The hash and the sequence numbers of every transaction, by any payer, that was signed to anchor the commitment
    /// at `sequence`. The newest comes first.
    pub(crate) fn attempts_over(&self, sequence: u64) -> Result<Vec<(TxHash, RangeInclusive<u64>)>, JournalError> {
        let select = "SELECT hash, first_sequence, last_sequence FROM attempts \
                      WHERE last_sequence >= ?1 AND first_sequence <= ?1 ORDER BY +rowid DESC";
        self.read(|db| {
            let mut select = db.prepare_cached(select)?;
            select.query_map([sequence], |row| Ok((B256::new(row.get(0)?), row.get(1)?..=row.get(2)?)))?.collect()
        })
    }

    /// The lowest sequence number above `sequence` at which the commitments of a signed transaction start.
    pub(crate) fn next_attempted(&self, sequence: u64) -> Result<Option<u64>, JournalError> {
        let sql = "SELECT min(first_sequence) FROM attempts WHERE last_sequence > ?1 AND first_sequence > ?1";
        self.read(|db| db.prepare_cached(sql)?.query_row([sequence], |row| row.get(0)))
    }
}
