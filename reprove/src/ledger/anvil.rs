//! A local chain that lives no longer than this process.

use std::{
    ffi::OsString,
    io::{self, BufRead, BufReader, Read},
    process::Stdio,
    thread,
    time::Duration,
};

use alloy::primitives::{U256, utils::Unit};
use reprove_protocol::Address;
use tokio::sync::oneshot;

use super::{LedgerError, Node};
use crate::{provision, redact, tether::Tethered};

const START_DEADLINE: Duration = Duration::from_secs(60);

/// How a local chain behaves.
#[derive(Clone, Debug)]
pub struct AnvilOptions {
    /// The chain's id.
    pub chain_id: u64,
    /// The time between blocks. Without one, each transaction is mined at once.
    pub block_time: Option<Duration>,
    /// Whether anvil keeps the states of recent blocks, as a reorganisation needs. Each state is a whole copy.
    pub keeps_history: bool,
    /// More arguments for anvil.
    pub arguments: Vec<OsString>,
}

impl Default for AnvilOptions {
    fn default() -> Self {
        Self { chain_id: Anvil::CHAIN_ID, block_time: None, keeps_history: true, arguments: Vec::new() }
    }
}

/// A running anvil on a free loopback port. Dropping it stops it and waits until it has gone.
#[derive(Debug)]
pub struct Anvil {
    url: String,
    _process: Tethered,
}

impl Anvil {
    /// anvil's usual chain id.
    pub const CHAIN_ID: u64 = 31337;

    /// Finds or fetches anvil, and starts it.
    ///
    /// # Errors
    /// If there is no anvil to be had, or it does not come up.
    pub async fn start(options: AnvilOptions) -> Result<Self, LedgerError> {
        let block_time = options.block_time.map(|time| ["--block-time".to_owned(), time.as_secs_f64().to_string()]);
        let process = Tethered::spawn(provision::anvil().await?, |command| {
            command.args(["--host", "127.0.0.1", "--hardfork", "osaka", "--accounts", "0"]);
            if !options.arguments.contains(&"--port".into()) {
                command.args(["--port", "0"]);
            }
            // Older states would be written to the user's home, and slow every block.
            command.args(["--color", "never", "--chain-id", &options.chain_id.to_string(), "--prune-history"]);
            command.args(options.keeps_history.then_some("80"));
            command
                .args(block_time.into_iter().flatten())
                .args(options.arguments)
                .stdout(Stdio::piped())
                .stderr(Stdio::piped())
        });
        let mut process = process.map_err(|error| LedgerError::Anvil(error.to_string()))?;

        let (sender, address) = oneshot::channel();
        let pipes = process.take_output();
        thread::spawn(move || pipes.map(|(stdout, stderr)| watch_output(stdout, stderr, sender)));
        let address = tokio::time::timeout(START_DEADLINE, address).await.ok().and_then(Result::ok);
        let address = address.unwrap_or_else(|| Err("it did not listen within a minute".to_owned()));
        Ok(Self { url: format!("http://{}", address.map_err(LedgerError::Anvil)?), _process: process })
    }

    /// The RPC URL on which anvil listens.
    pub fn url(&self) -> &str {
        &self.url
    }
}

impl Node {
    /// Gives `account` a million test ether.
    ///
    /// # Errors
    /// If the node is not anvil.
    pub async fn fund(&self, account: Address) -> Result<(), LedgerError> {
        self.request("anvil_setBalance", (account, Unit::ETHER.wei() * U256::from(1_000_000))).await
    }
}

/// Reports the address that anvil listens on, or why anvil ended first. Then drains the pipes, so that they never fill.
fn watch_output(
    stdout: impl Read,
    mut stderr: impl Read + Send + 'static,
    report: oneshot::Sender<Result<String, String>>,
) {
    let complaints = thread::spawn(move || {
        let mut start = Vec::new();
        let _ = stderr.by_ref().take(4096).read_to_end(&mut start);
        let _ = io::copy(&mut stderr, &mut io::sink());
        redact::excerpt(&String::from_utf8_lossy(&start))
    });
    let mut stdout = BufReader::new(stdout);
    let mut lines = stdout.by_ref().lines().map_while(Result::ok);
    let address = lines.find_map(|line| Some(line.strip_prefix("Listening on ")?.trim().to_owned()));
    let _ = report.send(address.ok_or_else(|| complaints.join().unwrap_or_default()));
    let _ = io::copy(&mut stdout, &mut io::sink());
}
