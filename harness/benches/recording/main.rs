//! What recording costs, each figure beside a baseline from the same run: `make bench`.
//!
//! Files go under `target`, since the system's temporary folder may be in memory, where a sync to disk is free.

mod backlog;
mod latency;

use eyre::Result;
use rusqlite::Connection;
use tempfile::TempDir;

#[tokio::main]
async fn main() -> Result<()> {
    latency::record().await?;
    latency::proxy().await?;
    backlog::run().await
}

fn scratch() -> Result<TempDir> {
    Ok(tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR"))?)
}

/// A table of blobs with the journal's durability and nothing else.
fn bare_sqlite(folder: &TempDir) -> Result<Connection> {
    let database = Connection::open(folder.path().join("bare.sqlite"))?;
    database.execute_batch(
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON; CREATE TABLE stages (bytes BLOB)",
    )?;
    Ok(database)
}

/// An input and an output of the size of a short model call.
fn stage(number: usize) -> (String, String) {
    (format!("Question {number}: {}", "why? ".repeat(20)), format!("Answer {number}: {}", "because ".repeat(25)))
}

fn report(what: &str, figures: &str, target: &str, is_met: bool) {
    println!("{what}\n  {figures}\n  target: {target}: {}", if is_met { "met" } else { "MISSED" });
}
