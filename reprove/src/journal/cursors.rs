//! How far along the chain each thing has got that follows it in order.

use std::fmt;

use rusqlite::{Connection, OptionalExtension, params};

use super::{Journal, JournalError};

/// A count that only its owner moves. Each starts at zero.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Cursor<'a> {
    /// The commitments that no reorganisation can undo.
    Final,
    /// Those whose artifacts the store of this name has.
    Published(&'a str),
    /// Those whose locators it has, as they now are.
    Located(&'a str),
    /// Those whose checkpoints and lists it has.
    Listed(&'a str),
    /// Those that the witness at this URL has countersigned.
    Witnessed(&'a str),
    /// The demands, oldest first, that need no more attention.
    Settled,
    /// 1 while the inclusions are those of checkpoints.
    Checkpointed,
    /// 1 once the node at this host has named a final block.
    KnowsFinality(&'a str),
}

impl fmt::Display for Cursor<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Final => f.write_str("final"),
            Self::Published(store) => write!(f, "published:{store}"),
            Self::Located(store) => write!(f, "located:{store}"),
            Self::Listed(store) => write!(f, "listed:{store}"),
            Self::Witnessed(url) => write!(f, "witnessed:{url}"),
            Self::Settled => f.write_str("settled"),
            Self::Checkpointed => f.write_str("checkpointed"),
            Self::KnowsFinality(node) => write!(f, "knows-finality:{node}"),
        }
    }
}

impl Cursor<'_> {
    pub(super) fn get(self, db: &Connection) -> rusqlite::Result<u64> {
        let mut select = db.prepare_cached("SELECT sequence FROM cursors WHERE name = ?")?;
        Ok(select.query_row([self.to_string()], |row| row.get(0)).optional()?.unwrap_or(0))
    }

    pub(super) fn set(self, db: &Connection, value: u64) -> rusqlite::Result<()> {
        db.execute("INSERT OR REPLACE INTO cursors VALUES (?, ?)", params![self.to_string(), value]).map(drop)
    }
}

/// Has every store's locators after `sequence` published again, since what they say has changed.
pub(super) fn outdate_locators(db: &Connection, sequence: u64) -> rusqlite::Result<()> {
    let pattern = Cursor::Located("*").to_string();
    db.execute("UPDATE cursors SET sequence = min(sequence, ?) WHERE name GLOB ?", params![sequence, pattern]).map(drop)
}

impl Journal {
    pub(crate) fn cursor(&self, cursor: Cursor) -> Result<u64, JournalError> {
        self.read(|db| cursor.get(db))
    }

    pub(crate) fn set_cursor(&self, cursor: Cursor, value: u64) -> Result<(), JournalError> {
        self.write(|db| cursor.set(db, value))
    }
}
