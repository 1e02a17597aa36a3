//! Witnesses' countersignatures of a journal's commitments.

use reprove_protocol::{Address, Countersignature};
use rusqlite::params;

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
