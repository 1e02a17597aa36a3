//! Erases stages from a journal, and keeps a list of them so that each store can be brought up to date.
//!
//! The list's table is added by the first erasure. A program that does not know the table takes an erased stage for one
//! that a rebuild could not recover, so the table does not change the journal's version.

use std::collections::BTreeSet;

use reprove_protocol::{ArtifactKind, Digest};
use rusqlite::{Connection, params};

use super::{Cursor, Entry, Journal, JournalError, receipts};

/// Erasing a stage again gives it a new number, so that its files are deleted again.
const SCHEMA: &str = "
CREATE TABLE IF NOT EXISTS erasures (
    number   INTEGER PRIMARY KEY AUTOINCREMENT,
    sequence INTEGER NOT NULL UNIQUE
) STRICT;";

/// The artifacts of a clear stage that an erasure deletes. The policy stays, since only it says when the stage's
/// retention ends.
const ERASED_KINDS: [ArtifactKind; 3] = [ArtifactKind::Input, ArtifactKind::Output, ArtifactKind::Context];

/// Deletes the artifacts in the table `erased_artifacts`, apart from those that another stage or an open ticket has too.
const DELETE_ARTIFACTS: &str = "
DELETE FROM artifacts WHERE digest IN (
    SELECT digest FROM erased_artifacts
    EXCEPT SELECT input_digest FROM commitments WHERE sequence NOT IN (SELECT sequence FROM erasures)
    EXCEPT SELECT output_digest FROM commitments WHERE sequence NOT IN (SELECT sequence FROM erasures)
    EXCEPT SELECT context_digest FROM commitments WHERE sequence NOT IN (SELECT sequence FROM erasures)
    EXCEPT SELECT policy_digest FROM commitments
    EXCEPT SELECT unhex(substr(ticket ->> '$.terms.policy_digest', 3)) FROM tickets
    EXCEPT SELECT unhex(substr(ticket ->> '$.terms.input_digest', 3)) FROM tickets
           WHERE execution_id NOT IN (SELECT execution_id FROM commitments)
);
DROP TABLE erased_artifacts;";

/// A ticket's times stay, since a demand under the ticket may still come and must be answered.
const BLANK_TICKET: &str = "
UPDATE tickets SET ticket = json_set(json_remove(ticket, '$.seal'), '$.version', 1, '$.terms.workflow', 'erased')
WHERE execution_id = ?";

pub(super) fn has(db: &Connection, sequence: u64) -> rusqlite::Result<bool> {
    let select = "SELECT EXISTS (SELECT 1 FROM erasures WHERE sequence = ?)";
    Ok(db.table_exists(None, "erasures")? && db.prepare_cached(select)?.query_row([sequence], |row| row.get(0))?)
}

impl Journal {
    /// Deletes all that the journal knows of the plaintext of `entries`, in one transaction. The bytes stay in the file
    /// until [`Self::scrub`].
    pub(crate) fn erase(&self, entries: &[Entry]) -> Result<(), JournalError> {
        let mut clear_artifacts = BTreeSet::new();
        for entry in entries {
            if self.sealed_context(entry)?.is_none() {
                clear_artifacts.extend(ERASED_KINDS.map(|kind| entry.signed.commitment.digest(kind)));
            }
        }
        self.write(|db| {
            db.execute_batch(SCHEMA)?;
            for entry in entries {
                self.erase_rows(db, entry)?;
            }
            db.execute_batch("CREATE TEMP TABLE erased_artifacts (digest BLOB NOT NULL)")?;
            for digest in &clear_artifacts {
                db.prepare_cached("INSERT INTO erased_artifacts VALUES (?)")?.execute([digest.0.0])?;
            }
            db.execute_batch(DELETE_ARTIFACTS)?;
            receipts::erase(db)?;
            if db.table_exists(None, "replies")? {
                db.execute("DELETE FROM replies WHERE sequence IN (SELECT sequence FROM erasures)", [])?;
                // The error of a lost answer may quote a prompt, and belongs to no stage.
                db.execute("UPDATE losses SET last_detail = 'erased'", [])?;
            }
            Ok(())
        })
    }

    fn erase_rows(&self, db: &Connection, entry: &Entry) -> rusqlite::Result<()> {
        let commitment = &entry.signed.commitment;
        let run = |sql| db.prepare_cached(sql)?.execute([commitment.sequence.get()]);
        run("INSERT OR REPLACE INTO erasures (sequence) VALUES (?)")?;
        run("UPDATE commitments SET workflow = NULL, stage = NULL WHERE sequence = ?")?;
        if self.is_sealed {
            run("DELETE FROM tickets WHERE execution_id IN (SELECT execution_id FROM seals WHERE sequence = ?)")?;
            run("DELETE FROM seals WHERE sequence = ?")?;
        }
        db.prepare_cached(BLANK_TICKET)?.execute([commitment.execution_id.0.0]).map(drop)
    }

    /// Rids the journal's file and its write-ahead log of what has been erased. SQLite leaves deleted rows in free
    /// pages, and copies of moved rows in the unused parts of others, so the whole file is written anew.
    pub(crate) fn scrub(&self) -> Result<(), JournalError> {
        if !self.is_scrubbed()? {
            let latest = self.latest_erasure()?;
            // The outbox orders transactions by row id, which VACUUM keeps in a table that has an index.
            self.read(|db| db.execute_batch("VACUUM"))?;
            self.flush_log()?;
            self.set_cursor(Cursor::Scrubbed, latest)?;
        }
        Ok(())
    }

    /// Whether [`Self::scrub`] has nothing to do.
    pub(crate) fn is_scrubbed(&self) -> Result<bool, JournalError> {
        Ok(self.cursor(Cursor::Scrubbed)? >= self.latest_erasure()?)
    }

    /// The number of the latest erasure, or 0.
    pub(crate) fn latest_erasure(&self) -> Result<u64, JournalError> {
        self.read(|db| {
            if !db.table_exists(None, "erasures")? {
                return Ok(0);
            }
            db.query_row("SELECT coalesce(max(number), 0) FROM erasures", [], |row| row.get(0))
        })
    }

    /// Whether the store of this name may have a file of an erased stage.
    pub(crate) fn is_unpurged(&self, store: &str) -> Result<bool, JournalError> {
        let bounds = [self.cursor(Cursor::Purged(store))?, self.reach_of(store)?];
        let select = "SELECT EXISTS (SELECT 1 FROM erasures WHERE number > ? AND sequence <= ?)";
        self.read(|db| Ok(db.table_exists(None, "erasures")? && db.query_row(select, bounds, |row| row.get(0))?))
    }

    /// The stages whose erasures have numbers above `after` and up to `through`.
    pub(crate) fn erased_between(&self, after: u64, through: u64) -> Result<Vec<Entry>, JournalError> {
        let clause = "WHERE sequence IN (SELECT sequence FROM erasures WHERE number > ? AND number <= ?)";
        self.read(|db| self.select(db, clause, params![after, through]))
    }

    /// The digests of the input, output and context of the erased `entry`, each with whether the journal still has the
    /// artifact. It does if the artifact is ciphertext, or is another stage's too.
    pub(crate) fn remains_of(&self, entry: &Entry) -> Result<Vec<(ArtifactKind, Digest, bool)>, JournalError> {
        self.read(|db| {
            let mut select = db.prepare_cached("SELECT EXISTS (SELECT 1 FROM artifacts WHERE digest = ?)")?;
            let look_up = |kind| {
                let digest = entry.signed.commitment.digest(kind);
                Ok((kind, digest, select.query_row([digest.0.0], |row| row.get(0))?))
            };
            ERASED_KINDS.into_iter().map(look_up).collect()
        })
    }
}

#[cfg(test)]
mod tests {
    use reprove_protocol::{Address, Domain};

    use super::*;

    #[test]
    fn scrubbing_keeps_the_order_of_the_outbox() {
        let folder = tempfile::tempdir().unwrap();
        let domain = Domain { chain_id: 1, registry: Address::ZERO };
        let journal = Journal::open(&folder.path().join("journal"), Address::ZERO, domain).unwrap();
        let rows = "INSERT INTO attempts (rowid, hash, payer, nonce, first_sequence, last_sequence, gas_limit, tip, fee_cap, raw)
                    VALUES (7, x'01', x'', 0, 1, 1, 0, 0, 0, x''); INSERT INTO erasures (sequence) VALUES (1)";
        journal.write(|db| db.execute_batch(&format!("{SCHEMA} {rows}"))).unwrap();
        journal.scrub().unwrap();
        assert_eq!(journal.cursor(Cursor::Scrubbed).unwrap(), 1);
        assert_eq!(
            journal.read(|db| db.query_row("SELECT rowid FROM attempts", [], |row| row.get::<_, u64>(0))).unwrap(),
            7
        );
    }
}
