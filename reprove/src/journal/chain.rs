//! The commitments and artifacts in a journal.

use std::{collections::BTreeSet, ops::RangeInclusive};

use alloy::primitives::B256;
use reprove_protocol::{ArtifactKind, Commitment, CommitmentId, Digest, ExecutionId, Sequence, SignedCommitment};
use rusqlite::{Connection, OptionalExtension, Params, Row, params};

use super::{Journal, JournalError, erasures};

/// A commitment in the journal.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Entry {
    /// The commitment's id.
    pub id: CommitmentId,
    /// The commitment and its signature.
    pub signed: SignedCommitment,
    /// The commitment's workflow name and stage number. It is `None` if the stage is erased, or if the journal was
    /// rebuilt and the commitment's context could not be fetched or opened.
    pub position: Option<(String, u32)>,
    /// When the commitment was recorded, in seconds since 1970. It is `None` for an entry that a rebuild restored.
    pub recorded_at: Option<u64>,
    /// Whether the stage has been [erased](crate::Home::erase). Its commitment stays in the chain.
    pub is_erased: bool,
}

impl Journal {
    /// The entry with this id.
    ///
    /// # Errors
    /// If the journal cannot be read.
    pub fn entry(&self, id: CommitmentId) -> Result<Option<Entry>, JournalError> {
        self.read(|db| Ok(self.select(db, "WHERE id = ?", [id.0.as_slice()])?.pop()))
    }

    /// Up to two ids whose hexadecimal form starts with `digits`. Two are enough to tell that the start is ambiguous.
    ///
    /// # Errors
    /// If the journal cannot be read.
    pub fn ids_starting_with(&self, digits: &str) -> Result<BTreeSet<CommitmentId>, JournalError> {
        let (Ok(low), Ok(high)) =
            (format!("{digits:0<64}").parse::<Digest>(), format!("{digits:f<64}").parse::<Digest>())
        else {
            return Ok(BTreeSet::new());
        };
        let entries = self.read(|db| self.select(db, "WHERE id BETWEEN ? AND ? LIMIT 2", [low.0.0, high.0.0]))?;
        Ok(entries.into_iter().map(|entry| entry.id).collect())
    }

    /// The entries with these sequence numbers, in order.
    ///
    /// # Errors
    /// If the journal cannot be read.
    pub fn entries(&self, sequences: RangeInclusive<u64>) -> Result<Vec<Entry>, JournalError> {
        let bounds = [*sequences.start(), *sequences.end()].map(|bound| bound.min(i64::MAX as u64));
        self.read(|db| self.select(db, "WHERE sequence BETWEEN ? AND ? ORDER BY sequence", bounds))
    }

    /// The entries of one workflow instance, in order.
    ///
    /// # Errors
    /// If the journal cannot be read.
    pub fn entries_of(&self, workflow: &str) -> Result<Vec<Entry>, JournalError> {
        self.read(|db| self.select(db, "WHERE workflow = ? ORDER BY sequence", [workflow]))
    }

    /// The entries that a rebuild restored without all of their artifacts, or without their stage key.
    pub(crate) fn entries_restored_in_part(&self) -> Result<Vec<Entry>, JournalError> {
        let lacks = ArtifactKind::ALL.map(|kind| format!("{kind}_digest NOT IN (SELECT digest FROM artifacts)"));
        let clause = format!("WHERE recorded_at IS NULL AND (workflow IS NULL OR {})", lacks.join(" OR "));
        let mut entries = self.read(|db| self.select(db, &clause, []))?;
        entries.retain(|entry| !entry.is_erased);
        Ok(entries)
    }

    /// The entry whose commitment has this execution id.
    pub(crate) fn entry_for(&self, execution: ExecutionId) -> Result<Option<Entry>, JournalError> {
        self.read(|db| Ok(Appender { journal: self, db }.entry_for(execution)))?
    }

    /// The bytes of the artifact with this digest, as they are committed. See [`Self::clear_artifact`] for a sealed
    /// stage's plaintext.
    ///
    /// # Errors
    /// If the journal cannot be read.
    pub fn artifact(&self, digest: Digest) -> Result<Option<Vec<u8>>, JournalError> {
        self.read(|db| {
            let mut select = db.prepare_cached("SELECT bytes FROM artifacts WHERE digest = ?")?;
            select.query_row([digest.0.as_slice()], |row| row.get(0)).optional()
        })
    }

    /// Lets `change` add to the journal in one durable transaction, during which no other process can write.
    pub(crate) fn append<T, E: From<JournalError>>(
        &self,
        change: impl FnOnce(&Appender) -> Result<T, E>,
    ) -> Result<T, E> {
        self.transact(|db| change(&Appender { journal: self, db }))
    }

    pub(super) fn select(&self, db: &Connection, clause: &str, params: impl Params) -> rusqlite::Result<Vec<Entry>> {
        let mut select = db.prepare_cached(&format!("SELECT * FROM commitments {clause}"))?;
        select.query_map(params, |row| self.read_entry(db, row))?.collect()
    }

    fn read_entry(&self, db: &Connection, row: &Row) -> rusqlite::Result<Entry> {
        let hash = |index| row.get(index).map(B256::new);
        let sequence: i64 = row.get(0)?;
        let commitment = Commitment {
            recorder: self.recorder,
            sequence: Sequence::try_from(sequence as u64)
                .map_err(|_| rusqlite::Error::IntegralValueOutOfRange(0, sequence))?,
            predecessor: CommitmentId(hash(2)?),
            execution_id: ExecutionId(hash(3)?),
            input_digest: Digest(hash(4)?),
            output_digest: Digest(hash(5)?),
            context_digest: Digest(hash(6)?),
            policy_digest: Digest(hash(7)?),
        };
        let position = Option::zip(row.get(9)?, row.get(10)?);
        Ok(Entry {
            id: CommitmentId(hash(1)?),
            signed: SignedCommitment { commitment, signature: row.get::<_, Vec<u8>>(8)?.into() },
            is_erased: position.is_none() && erasures::has(db, commitment.sequence.get())?,
            position,
            recorded_at: row.get(11)?,
        })
    }
}

/// The journal inside a write transaction.
pub(crate) struct Appender<'a> {
    pub(super) journal: &'a Journal,
    pub(super) db: &'a Connection,
}

impl Appender<'_> {
    pub(crate) fn last(&self) -> Result<Option<Entry>, JournalError> {
        self.select_one("ORDER BY sequence DESC LIMIT 1", [])
    }

    pub(crate) fn entry_for(&self, execution: ExecutionId) -> Result<Option<Entry>, JournalError> {
        self.select_one("WHERE execution_id = ?", [execution.0.as_slice()])
    }

    /// The latest commitment of `workflow` before `stage` whose output has the digest `digest` in the clear.
    pub(crate) fn producer(&self, workflow: &str, stage: u32, digest: Digest) -> Result<Option<Entry>, JournalError> {
        let values = params![workflow, digest.0.as_slice(), stage];
        let latest_in = |table| {
            let matches = "WHERE workflow = ? AND output_digest = ? AND stage < ?";
            self.select_one(&format!("WHERE sequence = (SELECT max(sequence) FROM {table} {matches})"), values)
        };
        // A journal's sealed stages come after any clear ones.
        let sealed = if self.journal.is_sealed { latest_in("seals")? } else { None };
        if sealed.is_some() { Ok(sealed) } else { latest_in("commitments") }
    }

    pub(crate) fn add_artifact(&self, digest: Digest, bytes: &[u8]) -> Result<(), JournalError> {
        self.execute("INSERT OR IGNORE INTO artifacts VALUES (?, ?)", params![digest.0.as_slice(), bytes])
    }

    pub(crate) fn add_entry(&self, entry: &Entry) -> Result<(), JournalError> {
        let commitment = &entry.signed.commitment;
        let (workflow, stage) = entry.position.as_ref().map(|(workflow, stage)| (workflow, stage)).unzip();
        let values = params![
            commitment.sequence.get(),
            entry.id.0.as_slice(),
            commitment.predecessor.0.as_slice(),
            commitment.execution_id.0.as_slice(),
            commitment.input_digest.0.as_slice(),
            commitment.output_digest.0.as_slice(),
            commitment.context_digest.0.as_slice(),
            commitment.policy_digest.0.as_slice(),
            &entry.signed.signature[..],
            workflow,
            stage,
            entry.recorded_at,
        ];
        self.execute("INSERT INTO commitments VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", values)
    }

    pub(crate) fn set_position(&self, sequence: Sequence, workflow: &str, stage: u32) -> Result<(), JournalError> {
        let update = "UPDATE commitments SET workflow = ?, stage = ? WHERE sequence = ?";
        self.execute(update, params![workflow, stage, sequence.get()])
    }

    pub(crate) fn set_signature(&self, sequence: Sequence, signature: &[u8]) -> Result<(), JournalError> {
        self.execute("UPDATE commitments SET signature = ? WHERE sequence = ?", params![signature, sequence.get()])
    }

    pub(super) fn select_one(&self, clause: &str, params: impl Params) -> Result<Option<Entry>, JournalError> {
        Ok(self.or_journal_error(self.journal.select(self.db, clause, params))?.pop())
    }

    pub(super) fn execute(&self, sql: &str, params: impl Params) -> Result<(), JournalError> {
        self.or_journal_error(self.db.prepare_cached(sql).and_then(|mut statement| statement.execute(params))).map(drop)
    }

    pub(super) fn or_journal_error<T>(&self, result: rusqlite::Result<T>) -> Result<T, JournalError> {
        result.map_err(|error| JournalError::from_sqlite(&self.journal.path, &error))
    }
}
