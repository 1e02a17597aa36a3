//! A witness's book: one chain of commitments for each recorder, and the evidence against recorders that have forked.

use std::{
    path::{Path, PathBuf},
    sync::{Mutex, PoisonError},
};

use alloy::primitives::B256;
use reprove_protocol::{Address, CommitmentId, Domain, Exhibit, FormatError, Sequence, SignedCommitment};
use rusqlite::{Connection, OptionalExtension, Params, Row, TransactionBehavior, params, types::Type};
use serde::{Serialize, de::DeserializeOwned};

use super::wire::{MOST_IN_A_REQUEST, RecorderHead};
use crate::{ledger::Head, sqlite};

const VERSION: u32 = 1;

/// Why a witness's book cannot be read or written. The witness countersigns nothing that it could not store.
#[derive(Debug, thiserror::Error)]
#[error("cannot use the witness's book {}: {cause}", path.display())]
pub struct BookError {
    path: PathBuf,
    cause: String,
}

/// The result of [`Book::extend`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Extension {
    /// Every commitment is on the recorder's chain in the book, and on disk.
    Stored,
    /// A commitment does not follow this head, the recorder's latest in the book, but is no proof of a fork either.
    Detached(Head),
    /// The recorder has forked, now or before.
    Forked,
}

#[derive(Debug)]
pub(super) struct Book {
    connection: Mutex<Connection>,
    path: PathBuf,
    domain: Domain,
}

impl Book {
    pub(super) fn open(path: &Path, witness: Address, domain: Domain) -> Result<Self, BookError> {
        let failed = |cause: String| BookError { path: path.to_owned(), cause };
        let connection = Mutex::new(sqlite::connect(path).map_err(|error| failed(error.to_string()))?);
        let book = Self { connection, path: path.to_owned(), domain };
        let identity = || (witness.0.0, domain.chain_id, domain.registry.0.0);
        let version = book.write(|db| {
            if sqlite::version(db)? == 0 {
                db.execute_batch(include_str!("schema.sql"))?;
                db.execute("INSERT INTO identity VALUES (?, ?, ?)", identity())?;
                db.pragma_update(None, "user_version", VERSION)?;
            }
            sqlite::version(db)
        })?;
        FormatError::check_version("witness book", version, VERSION).map_err(|error| failed(error.to_string()))?;
        let stored = book.read(|db| db.query_row("SELECT * FROM identity", [], |row| row.try_into()))?;
        if identity() == stored {
            Ok(book)
        } else {
            Err(failed("it is another witness's, or for another chain".to_owned()))
        }
    }

    /// Appends the commitments of `run` that the book lacks, in one durable transaction. The caller must have checked
    /// their signatures.
    pub(super) fn extend(&self, recorder: Address, run: &[SignedCommitment]) -> Result<Extension, BookError> {
        self.write(|db| {
            if has_forked(db, recorder)? {
                return Ok(Extension::Forked);
            }
            let mut head = head(db, recorder)?;
            for signed in run {
                let commitment = &signed.commitment;
                let id = commitment.id(&self.domain);
                if holds(db, id)? {
                    continue;
                }
                if keep_if_conflicting(db, &signed.clone().into())? {
                    return Ok(Extension::Forked);
                }
                if commitment.predecessor != head.id || commitment.sequence <= head.sequence {
                    return Ok(Extension::Detached(head));
                }
                let predecessor = commitment.predecessor.0.0;
                let execution = commitment.execution_id.0.0;
                let values =
                    params![recorder.0.0, commitment.sequence.get(), id.0.0, predecessor, execution, to_json(signed)?];
                db.prepare_cached("INSERT INTO commitments VALUES (?, ?, ?, ?, ?, ?)")?.execute(values)?;
                head = Head { id, sequence: commitment.sequence };
            }
            Ok(Extension::Stored)
        })
    }

    /// Keeps `anchored` as evidence if it conflicts with a commitment in the book, and returns whether it does.
    pub(super) fn keep_if_conflicting(&self, anchored: &Exhibit) -> Result<bool, BookError> {
        self.write(|db| keep_if_conflicting(db, anchored))
    }

    pub(super) fn holds(&self, id: CommitmentId) -> Result<bool, BookError> {
        self.read(|db| holds(db, id))
    }

    pub(super) fn head(&self, recorder: Address) -> Result<Head, BookError> {
        self.read(|db| head(db, recorder))
    }

    /// The id of the recorder's last commitment at or below `sequence`, or the zero id if there is none.
    pub(super) fn id_at(&self, recorder: Address, sequence: u64) -> Result<CommitmentId, BookError> {
        self.read(|db| Ok(last(db, recorder, sequence)?.id))
    }

    /// A page of heads, for the recorders whose addresses sort after `after`.
    pub(super) fn heads(&self, after: Address) -> Result<Vec<RecorderHead>, BookError> {
        self.read(|db| {
            let mut next = db.prepare_cached("SELECT min(recorder) FROM commitments WHERE recorder > ?")?;
            let mut heads = Vec::new();
            let mut after = after;
            while heads.len() < MOST_IN_A_REQUEST
                && let Some(recorder) = next.query_row([after.0.0], |row| row.get::<_, Option<_>>(0))?.map(Address::new)
            {
                let Head { id, sequence } = head(db, recorder)?;
                heads.push(RecorderHead { recorder, id, sequence });
                after = recorder;
            }
            Ok(heads)
        })
    }

    /// A page of the commitments that follow `id`.
    pub(super) fn successors(&self, recorder: Address, id: CommitmentId) -> Result<Vec<SignedCommitment>, BookError> {
        let sql = "SELECT signed FROM commitments WHERE recorder = ?1
                   AND sequence >= (SELECT sequence FROM commitments WHERE recorder = ?1 AND predecessor = ?2)
                   ORDER BY sequence LIMIT ?3";
        self.read(|db| {
            db.prepare_cached(sql)?
                .query_map(params![recorder.0.0, id.0.0, MOST_IN_A_REQUEST], |row| from_json(row, 0))?
                .collect()
        })
    }

    pub(super) fn has_forked(&self, recorder: Address) -> Result<bool, BookError> {
        self.read(|db| has_forked(db, recorder))
    }

    /// The evidence against each recorder that has forked: the commitment in the book, and the one that conflicts with
    /// it.
    pub(super) fn conflicts(&self) -> Result<Vec<(Exhibit, Exhibit)>, BookError> {
        self.read(|db| {
            let mut select = db.prepare_cached("SELECT held, shown FROM conflicts")?;
            select.query_map([], |row| Ok((from_json(row, 0)?, from_json(row, 1)?)))?.collect()
        })
    }

    fn read<T>(&self, query: impl FnOnce(&mut Connection) -> rusqlite::Result<T>) -> Result<T, BookError> {
        let mut connection = self.connection.lock().unwrap_or_else(PoisonError::into_inner);
        query(&mut connection).map_err(|error| BookError { path: self.path.clone(), cause: error.to_string() })
    }

    /// Runs `change` in one durable transaction. The write lock is taken first, so that a second process on the same
    /// file cannot store the other branch meanwhile.
    fn write<T>(&self, change: impl FnOnce(&Connection) -> rusqlite::Result<T>) -> Result<T, BookError> {
        self.read(|connection| {
            let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
            let value = change(&transaction)?;
            transaction.commit().map(|()| value)
        })
    }
}

/// Keeps `shown` as evidence if the book has a conflicting commitment with the same predecessor or execution, and
/// returns whether it has.
fn keep_if_conflicting(db: &Connection, shown: &Exhibit) -> rusqlite::Result<bool> {
    let sql = "SELECT signed FROM commitments WHERE recorder = ?1 AND predecessor = ?2
               UNION ALL SELECT signed FROM commitments WHERE recorder = ?1 AND execution_id = ?3";
    let commitment = &shown.commitment;
    let keys = params![commitment.recorder.0.0, commitment.predecessor.0.0, commitment.execution_id.0.0];
    let held: Vec<SignedCommitment> =
        db.prepare_cached(sql)?.query_map(keys, |row| from_json(row, 0))?.collect::<Result<_, _>>()?;
    let Some(held) = held.into_iter().find(|held| held.commitment.conflicts_with(commitment)) else { return Ok(false) };
    let values = params![commitment.recorder.0.0, to_json(&Exhibit::from(held))?, to_json(shown)?];
    db.execute("INSERT OR IGNORE INTO conflicts VALUES (?, ?, ?)", values)?;
    Ok(true)
}

fn head(db: &Connection, recorder: Address) -> rusqlite::Result<Head> {
    last(db, recorder, i64::MAX as u64)
}

/// The recorder's last commitment whose sequence number is at most `most`, or the zero head if there is none.
fn last(db: &Connection, recorder: Address, most: u64) -> rusqlite::Result<Head> {
    let sql =
        "SELECT id, sequence FROM commitments WHERE recorder = ? AND sequence <= ? ORDER BY sequence DESC LIMIT 1";
    let found = db.prepare_cached(sql)?.query_row(params![recorder.0.0, most], |row| {
        Ok(Head {
            id: CommitmentId(B256::new(row.get(0)?)),
            sequence: Sequence::try_from(row.get::<_, u64>(1)?).unwrap_or_default(),
        })
    });
    Ok(found.optional()?.unwrap_or_default())
}

fn holds(db: &Connection, id: CommitmentId) -> rusqlite::Result<bool> {
    exists(db, "SELECT 1 FROM commitments WHERE id = ?", [id.0.0])
}

fn has_forked(db: &Connection, recorder: Address) -> rusqlite::Result<bool> {
    exists(db, "SELECT 1 FROM conflicts WHERE recorder = ?", [recorder.0.0])
}

fn exists(db: &Connection, sql: &str, params: impl Params) -> rusqlite::Result<bool> {
    db.prepare_cached(sql)?.exists(params)
}

fn to_json(value: &impl Serialize) -> rusqlite::Result<String> {
    serde_json::to_string(value).map_err(|error| rusqlite::Error::ToSqlConversionFailure(error.into()))
}

fn from_json<T: DeserializeOwned>(row: &Row, index: usize) -> rusqlite::Result<T> {
    let parsed = serde_json::from_str(&row.get::<_, String>(index)?);
    parsed.map_err(|error| rusqlite::Error::FromSqlConversionFailure(index, Type::Text, error.into()))
}
