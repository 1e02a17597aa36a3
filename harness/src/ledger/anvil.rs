//! A local chain that lives no longer than this process.

use std::{
    ffi::OsString,
    io::{self, BufRead, BufReader, Read},
    os::unix::process::CommandExt,
    process::{Child, Command, Stdio},
    thread,
    time::Duration,
};

use alloy::primitives::{U256, utils::Unit};
use reprove_protocol::Address;
use tokio::sync::oneshot;

use super::{LedgerError, Node};
use crate::{provision, redact};

/// Runs its arguments until its own stdin closes. The kernel closes that pipe however this process ends, so not even
/// SIGKILL leaves an anvil behind. It is given a process group of its own, which is what `kill 0` ends.
const TETHER: &str = r#""$@" & exec >/dev/null 2>&1; trap '' TERM; read -r _; kill 0; wait"#;
const START_DEADLINE: Duration = Duration::from_secs(60);

/// How a local chain behaves.
#[derive(Clone, Debug)]
pub struct AnvilOptions {
    /// Its chain id.
    pub chain_id: u64,
    /// The time between blocks. Without one, each transaction is mined at once.
    pub block_time: Option<Duration>,
    /// More arguments for anvil.
    pub arguments: Vec<OsString>,
}

impl Default for AnvilOptions {
    fn default() -> Self {
        Self { chain_id: Anvil::CHAIN_ID, block_time: None, arguments: Vec::new() }
    }
}

/// A running anvil on a free loopback port. Dropping it stops it and waits until it has gone.
#[derive(Debug)]
pub struct Anvil {
    tether: Child,
    url: String,
}

impl Anvil {
    /// anvil's usual chain id.
    pub const CHAIN_ID: u64 = 31337;

    /// Finds or fetches anvil, and starts it.
    ///
    /// # Errors
    /// If there is no anvil to be had, or it does not come up.
    pub async fn start(options: AnvilOptions) -> Result<Self, LedgerError> {
        let mut command = Command::new("/bin/sh");
        command.args(["-c", TETHER, "sh"]).arg(provision::anvil().await?);
        command.args([
            "--host",
            "127.0.0.1",
            "--port",
            "0",
            "--hardfork",
            "osaka",
            "--accounts",
            "0",
            "--color",
            "never",
        ]);
        // Older states would be written to the user's home, and slow every block.
        command.args(["--prune-history", "80", "--chain-id", &options.chain_id.to_string()]);
        if let Some(block_time) = options.block_time {
            command.args(["--block-time", &block_time.as_secs_f64().to_string()]);
        }
        command.args(options.arguments).process_group(0);
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let tether = command.spawn().map_err(|error| LedgerError::Anvil(error.to_string()))?;

        let mut anvil = Self { tether, url: String::new() };
        let (sender, address) = oneshot::channel();
        let pipes = anvil.tether.stdout.take().zip(anvil.tether.stderr.take());
        thread::spawn(move || pipes.map(|(stdout, stderr)| watch_output(stdout, stderr, sender)));
        let address = tokio::time::timeout(START_DEADLINE, address).await.ok().and_then(Result::ok);
        let address = address.unwrap_or_else(|| Err("it did not listen within a minute".to_owned()));
        anvil.url = format!("http://{}", address.map_err(LedgerError::Anvil)?);
        Ok(anvil)
    }

    /// Its RPC URL.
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

impl Drop for Anvil {
    fn drop(&mut self) {
        // `wait` closes the tether's stdin first. If it fails, the tether is gone already.
        let _ = self.tether.wait();
    }
}

/// Reports the address that anvil listens on, or why it ended first. Then it keeps the pipes from filling.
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
