//! Opens an SQLite file so that a commit is on disk before it returns, and other processes can share it.

use std::{path::Path, time::Duration};

use backon::{BlockingRetryable, ConstantBuilder};
use rusqlite::{Connection, ErrorCode};

/// How long to wait for another process's write.
const BUSY_TIMEOUT: Duration = Duration::from_secs(120);

pub(crate) fn connect(path: &Path) -> rusqlite::Result<Connection> {
    let connection = Connection::open(path)?;
    connection.busy_timeout(BUSY_TIMEOUT)?;
    // `fullfsync` matters on macOS, whose plain fsync stops at the drive's cache. The page cache is 64 MB because the
    // indices are on hashes, so a large write touches most of their pages. With the default of 2 MB, SQLite would write
    // each of those pages many times.
    let pragmas =
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON; PRAGMA cache_size = -64000";
    // Switching a new file to WAL ignores the busy timeout, so it is retried here while another process has the file.
    let backoff = ConstantBuilder::new().with_delay(Duration::from_millis(10)).with_max_times(1000).with_jitter();
    let configure = (|| connection.execute_batch(pragmas)).retry(backoff).sleep(std::thread::sleep);
    configure.when(|error| error.sqlite_error_code() == Some(ErrorCode::DatabaseBusy)).call()?;
    Ok(connection)
}

/// Whether a write could start now, and would not wait for another process.
pub(crate) fn is_free(db: &Connection) -> bool {
    let is_free = db.busy_timeout(Duration::ZERO).and_then(|()| db.execute_batch("BEGIN IMMEDIATE; ROLLBACK")).is_ok();
    db.busy_timeout(BUSY_TIMEOUT).is_ok() && is_free
}

/// The version of the file's schema, which is 0 for a new file.
pub(crate) fn version(db: &Connection) -> rusqlite::Result<u64> {
    db.pragma_query_value(None, "user_version", |row| row.get(0))
}
