//! Recorders, witnesses and other parties as real `reprove` processes, each with a home of its own.

use std::{
    fs,
    os::unix::fs::symlink,
    path::{self, PathBuf},
    process::{Command, Stdio},
    time::{Duration, Instant},
};

use eyre::{Result, bail, ensure, eyre};
use reprove::key::{KEY_VARIABLE, PAYER_VARIABLE};
use reprove_host::tether::Tethered;
use serde_json::Value;

use super::lab::Lab;

/// The stage that every party runs, and that a challenger runs again.
pub(super) const STAGE: &str = "sort";
/// The longest wait for a party's background command to get something done. A public chain can be slow.
const WAIT_LIMIT: Duration = Duration::from_secs(10 * 60);

/// Runs `reprove` commands as named parties, whose homes and files are in one folder.
///
/// The parties share the run's chain and store, and the run's payer pays for their transactions.
pub(super) struct Parties<'a> {
    lab: &'a Lab,
    folder: PathBuf,
}

impl<'a> Parties<'a> {
    pub(super) fn new(lab: &'a Lab) -> Result<Self> {
        let parties = Self { lab, folder: tempfile::tempdir_in(&lab.scratch)?.keep() };
        // Arguments are split at spaces, so the store gets a name without any.
        symlink(path::absolute(&lab.artifacts)?, parties.path("store"))?;
        Ok(parties)
    }

    pub(super) fn path(&self, name: &str) -> PathBuf {
        self.folder.join(name)
    }

    /// Creates a home without contacting a node, and returns the address of the home's account.
    pub(super) async fn init(&self, home: &str, flags: &str) -> Result<String> {
        let arguments = format!("init --chain-id {} --store store {flags}", self.lab.chain.ledger.domain().chain_id);
        string_field(&self.offline(home, &arguments).await?, "recorder")
    }

    /// Runs a command that is given no node.
    pub(super) async fn offline(&self, home: &str, arguments: &str) -> Result<Value> {
        self.run(home, arguments, None).await
    }

    /// Runs a command that is given the run's node.
    pub(super) async fn online(&self, home: &str, arguments: &str) -> Result<Value> {
        self.run(home, arguments, Some(&self.lab.chain.url)).await
    }

    /// Runs a command as someone who has no home, and only the chain and the store.
    pub(super) async fn as_challenger(&self, arguments: &str) -> Result<Value> {
        self.online("challenger", &format!("{arguments} --store store")).await
    }

    /// Runs a command to its end, and returns the last line of JSON that it printed. The exit status is ignored, since a verdict
    /// against the recorder is a result too.
    pub(super) async fn run(&self, home: &str, arguments: &str, node: Option<&str>) -> Result<Value> {
        let mut command = Command::new(&self.lab.program);
        self.configure(&mut command, home, arguments, node).stdin(Stdio::null());
        let output = tokio::process::Command::from(command).kill_on_drop(true).output().await?;
        serde_json::from_str(String::from_utf8_lossy(&output.stdout).lines().last().unwrap_or_default())
            .or_else(|_| bail!("the {home} failed: {}", String::from_utf8_lossy(&output.stderr).trim()))
    }

    /// Starts a background command, which runs until the handle is dropped. All its output goes to `HOME.log`.
    pub(super) fn start(&self, home: &str, arguments: &str, node: Option<&str>) -> Result<Tethered> {
        let log = fs::File::create(self.path(&format!("{home}.log")))?;
        let stdout = log.try_clone()?;
        Ok(Tethered::spawn(&self.lab.program, |command| {
            self.configure(command, home, arguments, node).stdout(stdout).stderr(log)
        })?)
    }

    /// The last line of a background command's log.
    ///
    /// # Errors
    /// If the log shows that the command stopped with an error.
    pub(super) fn last_log_line(&self, home: &str) -> Result<String> {
        let log = fs::read_to_string(self.path(&format!("{home}.log")))?;
        if let Some(cause) = log.lines().find_map(|line| line.strip_prefix("error: ")) {
            bail!("the {home} stopped: {cause}");
        }
        Ok(log.lines().last().unwrap_or_default().to_owned())
    }

    /// Waits until a background command has printed a line of JSON for which `pick` returns a value.
    pub(super) async fn wait_for<T>(&self, home: &str, pick: impl Fn(Value) -> Option<T>) -> Result<T> {
        self.until(home, async || {
            let log = fs::read_to_string(self.path(&format!("{home}.log")))?;
            Ok(log.lines().filter_map(|line| serde_json::from_str(line).ok()).find_map(&pick))
        })
        .await
    }

    /// Polls `probe` until it returns a value. Fails if the background command of `home` stops or takes too long.
    pub(super) async fn until<T>(&self, home: &str, probe: impl AsyncFn() -> Result<Option<T>>) -> Result<T> {
        let started = Instant::now();
        loop {
            if let Some(found) = probe().await? {
                return Ok(found);
            }
            let last_line = self.last_log_line(home)?;
            ensure!(started.elapsed() < WAIT_LIMIT, "the {home} is stuck: {last_line}");
            tokio::time::sleep(Duration::from_millis(if self.lab.chain.is_temporary() { 50 } else { 1000 })).await;
        }
    }

    /// Sets a party's environment, folder and arguments. No party inherits a key or a node from the user's environment.
    /// The dispatcher signs with the payer's key, since a dispatcher must send its own demands.
    fn configure<'c>(
        &self,
        command: &'c mut Command,
        home: &str,
        arguments: &str,
        node: Option<&str>,
    ) -> &'c mut Command {
        for variable in [KEY_VARIABLE, PAYER_VARIABLE, "REPROVE_RPC_URL", "REPROVE_LOG"] {
            command.env_remove(variable);
        }
        if home == "dispatcher" {
            self.lab.chain.payer.lend_to(command, KEY_VARIABLE);
        }
        if let Some(node) = node {
            self.lab.chain.payer.lend_to(command, PAYER_VARIABLE).env("REPROVE_RPC_URL", node);
        }
        command.current_dir(&self.folder).args(["--json", "--home", home]).args(arguments.split_whitespace())
    }
}

/// The string under `key` in the JSON that a command printed.
pub(super) fn string_field(printed: &Value, key: &str) -> Result<String> {
    printed[key].as_str().map(str::to_owned).ok_or_else(|| eyre!("a command printed no {key}: {printed}"))
}
