//! The proxy's two tables: an index of the replies that it recorded, and counts of the replies that it passed on
//! without recording.
//!
//! The tables are added when a proxy first uses a journal. No commitment depends on them, and a program that does not
//! know them can still use the journal, so they do not change the journal's version.

use reprove_protocol::{CommitmentId, Digest};
use rusqlite::params;
use schemars::JsonSchema;
use serde::Serialize;

use super::{Appender, Journal, JournalError};
use crate::clock;

const SCHEMA: &str = "
CREATE TABLE IF NOT EXISTS replies (
    key      BLOB NOT NULL,
    sequence INTEGER NOT NULL,
    lead     BLOB NOT NULL,
    call_id  TEXT NOT NULL,
    PRIMARY KEY (key, sequence)
) STRICT, WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS losses (
    cause       TEXT PRIMARY KEY,
    count       INTEGER NOT NULL,
    last_at     INTEGER NOT NULL,
    last_detail TEXT NOT NULL
) STRICT;";

/// The most recorded replies that one search reads, newest first. A common reply such as "OK" may have been given
/// millions of times.
const MOST_CANDIDATES: u32 = 4096;

/// The answers that reached a client of the proxy and were not recorded, for one cause.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Losses {
    /// Why the answers were not recorded.
    pub cause: String,
    /// How many answers were not recorded for this cause.
    pub count: u64,
    /// When the latest such answer was lost, in seconds since 1970.
    pub last_at: u64,
    /// The request path or the error of the latest such answer.
    pub last_detail: String,
}

/// What a recorded reply is indexed by, so that a later request which quotes the reply can be linked to it.
#[derive(Clone, Debug)]
pub(crate) struct ReplyKey {
    /// The digest of the reply's first action or, if it has no action, of its text.
    pub(crate) key: Digest,
    /// The digest of the conversation before the reply.
    pub(crate) lead: Digest,
    /// The id of the reply's first action, or an empty string.
    pub(crate) call_id: String,
}

/// A recorded reply with the same key as the reply that was searched for.
pub(crate) struct Candidate {
    pub(crate) id: CommitmentId,
    pub(crate) workflow: String,
    /// Whether both replies came after the same conversation.
    pub(crate) has_its_lead: bool,
    /// Whether the first actions of both replies have the same id, and the id is not empty.
    pub(crate) has_its_call_id: bool,
}

impl Journal {
    /// Adds the proxy's tables, if the journal lacks them.
    pub(crate) fn prepare_for_calls(&self) -> Result<(), JournalError> {
        self.write(|db| db.execute_batch(SCHEMA))
    }

    /// The recorded replies with the key of `wanted`, newest first. The list ends early at one that `is_best` accepts.
    pub(crate) fn replies_like(
        &self,
        wanted: &ReplyKey,
        is_best: impl Fn(&Candidate) -> bool,
    ) -> Result<Vec<Candidate>, JournalError> {
        let select = "SELECT id, workflow, lead = ?, call_id = ? AND call_id != '' \
                      FROM replies JOIN commitments USING (sequence) WHERE key = ? ORDER BY sequence DESC LIMIT ?";
        self.read(|db| {
            let mut select = db.prepare_cached(select)?;
            let mut candidates = Vec::new();
            let values = params![wanted.lead.0.as_slice(), wanted.call_id, wanted.key.0.as_slice(), MOST_CANDIDATES];
            let mut rows = select.query(values)?;
            while !candidates.last().is_some_and(&is_best)
                && let Some(row) = rows.next()?
            {
                candidates.push(Candidate {
                    id: CommitmentId(row.get::<_, [u8; 32]>(0)?.into()),
                    workflow: row.get(1)?,
                    has_its_lead: row.get(2)?,
                    has_its_call_id: row.get(3)?,
                });
            }
            Ok(candidates)
        })
    }

    /// Counts one answer that reached a client and was not recorded.
    pub(crate) fn add_loss(&self, cause: &str, detail: &str) -> Result<(), JournalError> {
        let upsert = "INSERT INTO losses VALUES (?1, 1, ?2, ?3) \
                      ON CONFLICT DO UPDATE SET count = count + 1, last_at = ?2, last_detail = ?3";
        self.write(|db| db.execute(upsert, params![cause, clock::now().as_secs(), detail]).map(drop))
    }

    /// The answers that a proxy passed on and did not record, by cause.
    ///
    /// # Errors
    /// If the file cannot be read.
    pub fn losses(&self) -> Result<Vec<Losses>, JournalError> {
        self.read(|db| {
            if !db.table_exists(None, "losses")? {
                return Ok(Vec::new());
            }
            let mut select = db.prepare("SELECT cause, count, last_at, last_detail FROM losses ORDER BY cause")?;
            let rows = select.query_map([], |row| {
                Ok(Losses { cause: row.get(0)?, count: row.get(1)?, last_at: row.get(2)?, last_detail: row.get(3)? })
            });
            rows?.collect()
        })
    }
}

impl Appender<'_> {
    /// Indexes `reply` as a reply of the commitment `id`.
    pub(crate) fn add_reply(&self, id: CommitmentId, reply: &ReplyKey) -> Result<(), JournalError> {
        let insert = "INSERT OR IGNORE INTO replies SELECT ?, sequence, ?, ? FROM commitments WHERE id = ?";
        self.execute(insert, params![reply.key.0.as_slice(), reply.lead.0.as_slice(), reply.call_id, id.0.as_slice()])
    }
}
