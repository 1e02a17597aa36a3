//! A notary's book: the tickets that have been used, for good, and the receipts of the last week, for recorders to fetch.

use std::{
    path::Path,
    sync::{Mutex, MutexGuard, PoisonError},
};

use alloy::primitives::B256;
use reprove_protocol::{Address, FormatError};
use rusqlite::{Connection, OptionalExtension, TransactionBehavior, params};

use crate::{receipt::Notarised, sqlite};

const VERSION: u32 = 1;
const KEPT_SECONDS: u64 = 7 * 24 * 60 * 60;
const SCHEMA: &str = "
CREATE TABLE identity (notary BLOB NOT NULL) STRICT;
CREATE TABLE tickets (key BLOB PRIMARY KEY) STRICT, WITHOUT ROWID;
CREATE TABLE receipts (id BLOB NOT NULL UNIQUE, time INTEGER NOT NULL, receipt TEXT NOT NULL) STRICT;";

pub(super) struct Book(Mutex<Connection>);

impl Book {
    pub(super) fn open(path: &Path, notary: Address) -> Result<Self, String> {
        let create = || {
            let mut connection = sqlite::connect(path)?;
            let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
            if sqlite::version(&transaction)? == 0 {
                tracing::warn!(
                    "starting a new book, {}; if this key has served as a notary with another, take a new key",
                    path.display()
                );
                transaction.execute_batch(SCHEMA)?;
                transaction.execute("INSERT INTO identity VALUES (?)", [notary.0.0])?;
                transaction.pragma_update(None, "user_version", VERSION)?;
            }
            transaction.commit()?;
            Ok((sqlite::version(&connection)?, connection))
        };
        let (version, connection) = create().map_err(|error: rusqlite::Error| error.to_string())?;
        FormatError::check_version("notary book", version, VERSION).map_err(|error| error.to_string())?;
        match connection.query_row("SELECT notary FROM identity", [], |row| row.get(0)).map(Address::new) {
            Ok(owner) if owner == notary => Ok(Self(Mutex::new(connection))),
            _ => Err("it is not this notary's".to_owned()),
        }
    }

    fn connection(&self) -> MutexGuard<'_, Connection> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Notes on disk that the ticket with this `key` is used. Says whether it was unused.
    pub(super) fn use_ticket(&self, key: B256) -> rusqlite::Result<bool> {
        Ok(self.connection().execute("INSERT OR IGNORE INTO tickets VALUES (?)", [key.0])? == 1)
    }

    /// Makes the ticket with this `key` unused again, since no model has answered under it.
    pub(super) fn give_back(&self, key: B256) -> rusqlite::Result<()> {
        self.connection().execute("DELETE FROM tickets WHERE key = ?", [key.0]).map(drop)
    }

    /// Keeps `receipt` on disk, and forgets a few that are over a week old.
    pub(super) fn add(&self, receipt: &Notarised) -> rusqlite::Result<()> {
        let json = serde_json::to_string(receipt).unwrap_or_default();
        let mut connection = self.connection();
        let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
        transaction.prepare_cached("INSERT INTO receipts VALUES (?, ?, ?)")?.execute(params![
            receipt.id.0,
            receipt.time,
            json
        ])?;
        let prune =
            "DELETE FROM receipts WHERE time < ? AND rowid IN (SELECT rowid FROM receipts ORDER BY rowid LIMIT 16)";
        transaction.prepare_cached(prune)?.execute([receipt.time.saturating_sub(KEPT_SECONDS)])?;
        transaction.commit()
    }

    /// The receipt with this `id`, as JSON.
    pub(super) fn receipt(&self, id: B256) -> rusqlite::Result<Option<String>> {
        self.connection().query_row("SELECT receipt FROM receipts WHERE id = ?", [id.0], |row| row.get(0)).optional()
    }
}
