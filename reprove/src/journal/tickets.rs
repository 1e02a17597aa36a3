//! The tickets that a recorder has accepted.

use std::time::Duration;

use reprove_protocol::{ExecutionId, Ticket};
use rusqlite::{OptionalExtension, params};

use super::{Appender, Journal, JournalError};

impl Journal {
    /// The accepted ticket for an execution.
    pub(crate) fn ticket_for(&self, execution: ExecutionId) -> Result<Option<Ticket>, JournalError> {
        self.read(|db| Ok(Appender { journal: self, db }.ticket_for(execution)))?
    }

    /// Whether anyone may be able to make a demand of this recorder. A commitment whose context a rebuild could not
    /// recover counts too, since it may have had a ticket.
    pub(crate) fn has_tickets(&self) -> Result<bool, JournalError> {
        let select =
            "SELECT EXISTS (SELECT 1 FROM tickets) OR EXISTS (SELECT 1 FROM commitments WHERE workflow IS NULL)";
        self.read(|db| db.query_row(select, [], |row| row.get(0)))
    }

    /// The accepted tickets that have no commitment yet.
    pub(crate) fn open_tickets(&self) -> Result<Vec<Ticket>, JournalError> {
        let rows: Vec<([u8; 32], String)> = self.read(|db| {
            let select = "SELECT * FROM tickets WHERE execution_id NOT IN (SELECT execution_id FROM commitments)";
            db.prepare(select)?.query_map([], |row| Ok((row.get(0)?, row.get(1)?)))?.collect()
        })?;
        let mut tickets = Vec::new();
        for (execution, json) in rows {
            let ticket = Ticket::from_json(&json)?;
            // This passes over the second row of a sealed ticket.
            if ticket.terms.execution_id().0 == execution {
                tickets.push(ticket);
            }
        }
        Ok(tickets)
    }

    pub(crate) fn ticket_count(&self) -> Result<u64, JournalError> {
        self.read(|db| db.query_row("SELECT coalesce(max(rowid), 0) FROM tickets", [], |row| row.get(0)))
    }

    /// The least time that any ticket leaves for an answer, among those under which a demand can be made at `now`.
    pub(crate) fn shortest_response_window(&self, now: u64) -> Result<Option<Duration>, JournalError> {
        // An artifact can still be demanded for one window after a late answer, hence the three windows.
        let select = "SELECT min(window_seconds) FROM (
                          SELECT ticket ->> '$.terms.response_window_seconds' AS window_seconds,
                                 (ticket ->> '$.terms.deadline') + (ticket ->> '$.terms.retention_seconds') AS kept_until
                          FROM tickets
                      ) WHERE kept_until + 3 * window_seconds >= ?";
        self.read(|db| Ok(db.query_row(select, [now], |row| row.get::<_, Option<u64>>(0))?.map(Duration::from_secs)))
    }
}

impl Appender<'_> {
    pub(crate) fn ticket_for(&self, execution: ExecutionId) -> Result<Option<Ticket>, JournalError> {
        let select = "SELECT ticket FROM tickets WHERE execution_id = ?";
        let json = self.db.query_row(select, [execution.0.as_slice()], |row| row.get::<_, String>(0)).optional();
        Ok(self.or_journal_error(json)?.map(|json| Ticket::from_json(&json)).transpose()?)
    }

    /// Stores an accepted ticket, unless its execution already has one. `clear_execution` is the id that the execution
    /// has in the clear.
    ///
    /// A sealed ticket's terms have another id than that, and each sealed ticket for one execution has its own. So a
    /// sealed ticket is stored under both ids, and the clear one finds a second ticket for its execution.
    pub(crate) fn add_ticket(&self, ticket: &Ticket, clear_execution: Option<ExecutionId>) -> Result<(), JournalError> {
        let json = ticket.to_json()?;
        for execution in clear_execution.into_iter().chain([ticket.terms.execution_id()]) {
            self.execute("INSERT OR IGNORE INTO tickets VALUES (?, ?)", params![execution.0.as_slice(), json])?;
        }
        Ok(())
    }
}
