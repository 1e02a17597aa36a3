//! What scoring, recording and auditing cost, each figure beside a baseline from the same run: `make bench`.
//!
//! Files go under `target`, since the system's temporary folder may be in memory, where a sync to disk is free.

mod audit;
mod backlog;
mod latency;
mod python;
mod scoring;

use eyre::Result;
use harness::{
    Home, Setup,
    key::Key,
    ledger::{Anvil, AnvilOptions, Ledger},
};
use rusqlite::Connection;
use tempfile::TempDir;

#[tokio::main]
async fn main() -> Result<()> {
    // As in `cargo bench --bench recording -- scoring`.
    let named: Vec<String> = std::env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    let is_wanted = |part: &str| named.is_empty() || named.iter().any(|name| name == part);
    if is_wanted("scoring") {
        scoring::run()?;
    }
    if is_wanted("latency") {
        latency::record().await?;
        latency::sealed_record().await?;
        latency::proxy().await?;
        latency::notary().await?;
    }
    if is_wanted("python") {
        match std::env::var_os("REPROVE_BENCH_PYTHON") {
            Some(python) => python::run(&python).await?,
            None => {
                println!("skipped: the Python package, since REPROVE_BENCH_PYTHON names no interpreter that has it")
            }
        }
    }
    if is_wanted("audit") {
        audit::run().await?;
    }
    if is_wanted("backlog") {
        backlog::run().await?;
    }
    Ok(())
}

fn scratch() -> Result<TempDir> {
    Ok(tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR"))?)
}

/// An anvil with the contracts, and a funded home on it.
struct Chain {
    ledger: Ledger,
    home: Home,
    folder: TempDir,
    anvil: Anvil,
}

impl Chain {
    async fn start() -> Result<Self> {
        let anvil = Anvil::start(AnvilOptions::default()).await?;
        let (folder, ledger, deployer) = (scratch()?, Ledger::connect(anvil.url()).await?, Key::random());
        let mut setup = Setup::default();
        setup.rpc_url = Some(anvil.url().to_owned());
        let home = Home::init(folder.path(), setup).await?;
        ledger.node().fund(deployer.address()).await?;
        ledger.node().fund(home.address()).await?;
        ledger.deploy(&deployer).await?;
        Ok(Self { ledger, home, folder, anvil })
    }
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
