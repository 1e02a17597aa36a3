//! Witnesses' countersignatures of a journal's commitments.

use std::ops::RangeInclusive;

use reprove_protocol::{Address, Countersignature};
use rusqlite::{Connection, params};

use super::{Cursor, Journal, JournalError, cursors};

impl Journal {
    /// The countersignatures of the commitment with this sequence number.
    ///
    /// # Errors
    /// If the file cannot be read.
    pub fn countersignatures(&self, sequence: u64) -> Result<Vec<Countersignature>, JournalError> {
        self.read(|db| {
            let mut select = db.prepare_cached(
                "SELECT DISTINCT witness, signature FROM countersignatures WHERE sequence = ? ORDER BY witness",
            )?;
            let rows = select.query_map([sequence], |row| {
                Ok(Countersignature { witness: Address::new(row.get(0)?), signature: row.get::<_, Vec<u8>>(1)?.into() })
            });
            rows?.collect()
        })
    }

    /// How many countersignatures the commitments at `sequences` have in all.
    pub(crate) fn countersignature_count(&self, sequences: &RangeInclusive<u64>) -> Result<u64, JournalError> {
        self.read(|db| count(db, sequences))
    }

    /// Notes that the store `name` has been given the locators of `sequences`, which were made when those commitments had
    /// `counted` countersignatures.
    ///
    /// A countersignature may arrive during the upload. Its locator is then out of date, and must be published again.
    pub(crate) fn note_located(
        &self,
        name: &str,
        sequences: &RangeInclusive<u64>,
        counted: u64,
    ) -> Result<(), JournalError> {
        let cursor = Cursor::Located(name);
        let before = sequences.start() - 1;
        self.write(|db| {
            let located = cursor.get(db)?;
            if count(db, sequences)? != counted {
                cursor.set(db, located.min(before))
            } else if located >= before {
                cursor.set(db, located.max(*sequences.end()))
            } else {
                Ok(())
            }
        })
    }

    /// Stores the countersignatures that the witness at `url` gave. `given[0]` is for the sequence number `known + 1`.
    pub(crate) fn add_countersignatures(
        &self,
        url: &str,
        known: u64,
        given: &[Countersignature],
    ) -> Result<(), JournalError> {
        self.write(|db| {
            let mut insert = db.prepare_cached("INSERT OR IGNORE INTO countersignatures VALUES (?, ?, ?, ?)")?;
            for (sequence, Countersignature { witness, signature }) in (known + 1..).zip(given) {
                if insert.execute(params![sequence, url, witness.as_slice(), &signature[..]])? > 0 {
                    cursors::outdate_locators(db, sequence - 1)?;
                }
            }
            Cursor::Witnessed(url).set(db, known + given.len() as u64)
        })
    }
}

fn count(db: &Connection, sequences: &RangeInclusive<u64>) -> rusqlite::Result<u64> {
    let mut select = db.prepare_cached("SELECT count(*) FROM countersignatures WHERE sequence BETWEEN ? AND ?")?;
    select.query_row([sequences.start(), sequences.end()], |row| row.get(0))
}
