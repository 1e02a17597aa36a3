//! Parties that are real processes: this program, run as a user would, each in a home of its own.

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
/// How long a party may take over what is awaited of it. A public chain can be slow.
const PATIENCE: Duration = Duration::from_secs(10 * 60);

/// One folder with the parties' homes and files. They share the run's chain and store, and the run's payer pays.
pub(super) struct Troupe<'a> {
    lab: &'a Lab,
    folder: PathBuf,
}

impl<'a> Troupe<'a> {
    pub(super) fn new(lab: &'a Lab) -> Result<Self> {
        let troupe = Self { lab, folder: tempfile::tempdir_in(&lab.scratch)?.keep() };
        // Arguments are split at spaces, so the store gets a name without any.
        symlink(path::absolute(&lab.artifacts)?, troupe.path("store"))?;
        Ok(troupe)
    }

    pub(super) fn path(&self, name: &str) -> PathBuf {
        self.folder.join(name)
    }

    /// Makes a home with no connection, and gives its account.
    pub(super) async fn init(&self, home: &str, flags: &str) -> Result<String> {
        let arguments = format!("init --chain-id {} --store store {flags}", self.lab.chain.ledger.domain().chain_id);
        text(&self.offline(home, &arguments).await?, "recorder")
    }

    /// Runs a command that is given no node.
    pub(super) async fn offline(&self, home: &str, arguments: &str) -> Result<Value> {
        self.run(home, arguments, None).await
    }

    pub(super) async fn online(&self, home: &str, arguments: &str) -> Result<Value> {
        self.run(home, arguments, Some(&self.lab.chain.url)).await
    }

    /// Runs a command as someone who has no home, and only the chain and the store.
    pub(super) async fn check(&self, arguments: &str) -> Result<Value> {
        self.online("challenger", &format!("{arguments} --store store")).await
    }

    /// Runs a command to its end, and gives what it printed. A verdict against the recorder is a result too.
    pub(super) async fn run(&self, home: &str, arguments: &str, node: Option<&str>) -> Result<Value> {
        let mut command = Command::new(&self.lab.program);
        self.configure(&mut command, home, arguments, node).stdin(Stdio::null());
        let output = tokio::process::Command::from(command).kill_on_drop(true).output().await?;
        serde_json::from_slice(&output.stdout)
            .or_else(|_| bail!("the {home} failed: {}", String::from_utf8_lossy(&output.stderr).trim()))
    }

    /// Starts a command that goes on until it is dropped. All that it prints goes into the home's log.
    pub(super) fn start(&self, home: &str, arguments: &str, node: Option<&str>) -> Result<Tethered> {
        let log = fs::File::create(self.path(&format!("{home}.log")))?;
        let stdout = log.try_clone()?;
        Ok(Tethered::spawn(&self.lab.program, |command| {
            self.configure(command, home, arguments, node).stdout(stdout).stderr(log)
        })?)
    }

    /// The last line of a started command's log.
    ///
    /// # Errors
    /// If the command has stopped.
    pub(super) fn last_words(&self, home: &str) -> Result<String> {
        let log = fs::read_to_string(self.path(&format!("{home}.log")))?;
        if let Some(cause) = log.lines().find_map(|line| line.strip_prefix("error: ")) {
            bail!("the {home} stopped: {cause}");
        }
        Ok(log.lines().last().unwrap_or_default().to_owned())
    }

    /// Waits until a started command has printed a result that `pick` finds something in.
    pub(super) async fn wait_for<T>(&self, home: &str, pick: impl Fn(Value) -> Option<T>) -> Result<T> {
        self.until(home, async || {
            let log = fs::read_to_string(self.path(&format!("{home}.log")))?;
            Ok(log.lines().filter_map(|line| serde_json::from_str(line).ok()).find_map(&pick))
        })
        .await
    }

    /// Waits until a started command has brought about what `probe` looks for.
    pub(super) async fn until<T>(&self, home: &str, probe: impl AsyncFn() -> Result<Option<T>>) -> Result<T> {
        let started = Instant::now();
        loop {
            if let Some(found) = probe().await? {
                return Ok(found);
            }
            let last_words = self.last_words(home)?;
            ensure!(started.elapsed() < PATIENCE, "the {home} is stuck: {last_words}");
            tokio::time::sleep(Duration::from_millis(if self.lab.chain.is_ours() { 50 } else { 1000 })).await;
        }
    }

    /// No party gets the user's own key or node. The dispatcher is the run's payer, since it must send its own demands.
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

/// A string in what a command printed.
pub(super) fn text(printed: &Value, key: &str) -> Result<String> {
    printed[key].as_str().map(str::to_owned).ok_or_else(|| eyre!("a command printed no {key}: {printed}"))
}
