//! Named counters of progress. Commitments are published, countersigned and finalised in order, so one number says how
//! far each of those has got.

use std::fmt;

use rusqlite::{Connection, OptionalExtension, params};

use super::{Journal, JournalError};

/// The name of a counter in the journal. Every counter starts at zero.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Cursor<'a> {
    /// How many commitments are in blocks that no reorganisation can undo.
    Final,
    /// How many commitments have their artifacts in the store of this name.
    Published(&'a str),
    /// How many commitments a sync has begun to publish to the store of this name. This never goes back.
    Offered(&'a str),
    /// How many commitments have an up-to-date locator in the store of this name.
    Located(&'a str),
    /// How many commitments have a wrap for the present readers in the store of this name.
    Wrapped(&'a str),
    /// The number of the last receipt that the store of this name has.
    Receipted(&'a str),
    /// How many commitments have their checkpoint and its list in the store of this name.
    Listed(&'a str),
    /// How many commitments the witness at this URL has countersigned.
    Witnessed(&'a str),
    /// How many demands, counted from the oldest, are closed for good.
    Settled,
    /// How many erasures have had their files deleted from the store of this name.
    Purged(&'a str),
    /// How many erasures have been scrubbed from the journal's free pages and log.
    Scrubbed,
    /// A flag: 1 once the user has been told that a shared store gets text in the clear.
    WarnedOfClearText,
    /// A flag: 1 if the journal's inclusions are those of checkpoints, and 0 if they are those of the registry.
    Checkpointed,
    /// A flag: 1 once the node at this host has named a final block.
    KnowsFinality(&'a str),
}

impl fmt::Display for Cursor<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Final => f.write_str("final"),
            Self::Published(store) => write!(f, "published:{store}"),
            Self::Offered(store) => write!(f, "offered:{store}"),
            Self::Located(store) => write!(f, "located:{store}"),
            Self::Wrapped(store) => write!(f, "wrapped:{store}"),
            Self::Receipted(store) => write!(f, "receipted:{store}"),
            Self::Listed(store) => write!(f, "listed:{store}"),
            Self::Witnessed(url) => write!(f, "witnessed:{url}"),
            Self::Settled => f.write_str("settled"),
            Self::Purged(store) => write!(f, "purged:{store}"),
            Self::Scrubbed => f.write_str("scrubbed"),
            Self::WarnedOfClearText => f.write_str("warned-of-clear-text"),
            Self::Checkpointed => f.write_str("checkpointed"),
            Self::KnowsFinality(node) => write!(f, "knows-finality:{node}"),
        }
    }
}

impl<'a> Cursor<'a> {
    /// The cursors that say how much has been published to the store of this name.
    pub(crate) fn of_store(name: &'a str) -> [Self; 5] {
        [Self::Published(name), Self::Located(name), Self::Wrapped(name), Self::Receipted(name), Self::Listed(name)]
    }

    pub(super) fn get(self, db: &Connection) -> rusqlite::Result<u64> {
        let mut select = db.prepare_cached("SELECT sequence FROM cursors WHERE name = ?")?;
        Ok(select.query_row([self.to_string()], |row| row.get(0)).optional()?.unwrap_or(0))
    }

    pub(super) fn set(self, db: &Connection, value: u64) -> rusqlite::Result<()> {
        db.execute("INSERT OR REPLACE INTO cursors VALUES (?, ?)", params![self.to_string(), value]).map(drop)
    }
}

/// Moves every store's [`Cursor::Located`] back to `sequence`, so that the next sync publishes the later locators
/// again.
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

    /// The name of every store that a sync has begun to publish to.
    pub(crate) fn store_names(&self) -> Result<Vec<String>, JournalError> {
        let select = "SELECT DISTINCT substr(name, instr(name, ':') + 1) FROM cursors WHERE name GLOB ? OR name GLOB ?";
        let patterns = [Cursor::Published("*"), Cursor::Offered("*")].map(|cursor| cursor.to_string());
        self.read(|db| db.prepare(select)?.query_map(patterns, |row| row.get(0))?.collect())
    }

    /// The last commitment of which the store of this name may have a file. An older release kept no `Offered`.
    pub(crate) fn reach_of(&self, store: &str) -> Result<u64, JournalError> {
        Ok(self.cursor(Cursor::Offered(store))?.max(self.cursor(Cursor::Published(store))?))
    }

    /// Forgets that anything was published to the store of this name.
    pub(crate) fn forget_store(&self, name: &str) -> Result<(), JournalError> {
        let forget =
            |db: &Connection, cursor: Cursor| db.execute("DELETE FROM cursors WHERE name = ?", [cursor.to_string()]);
        self.write(|db| {
            Cursor::of_store(name)
                .into_iter()
                .chain([Cursor::Offered(name)])
                .try_for_each(|cursor| forget(db, cursor).map(drop))
        })
    }
}
