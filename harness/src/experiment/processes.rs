//! The partition with real processes: a recorder behind a link that follows a contact schedule, and a challenger that
//! shares only the chain and a store with it. Both are this program, run as a user would.

use std::{
    env, fs,
    path::PathBuf,
    process::{Command, Stdio},
    time::{Duration, Instant},
};

use eyre::{Result, bail, ensure};
use harness::{
    key::{KEY_VARIABLE, PAYER_VARIABLE},
    protocol::CommitmentId,
    tether::Tethered,
};
use reprove_analysis::results::{Case, Fate, PartitionRow};
use serde_json::Value;
use tokio::{sync::mpsc, time};

use super::{
    contacts::{Contacts, Event},
    lab::Lab,
    link::Link,
    overhead::microseconds,
};

const STAGE: &str = "tr a-z A-Z";
/// How long the queue may take to drain once the link is up for good.
const PATIENCE: Duration = Duration::from_secs(30 * 60);

struct Recorded {
    id: CommitmentId,
    step: String,
    at: Instant,
}

struct Scene<'a> {
    lab: &'a Lab,
    program: PathBuf,
    folder: PathBuf,
    link: Link,
}

pub(super) async fn run(lab: &Lab, contacts: &Contacts) -> Result<Vec<PartitionRow>> {
    let folder = tempfile::tempdir_in(&lab.scratch)?.keep();
    let scene = Scene { lab, program: env::current_exe()?, folder, link: Link::to(&lab.chain.url).await? };
    scene.link.set_up(false);
    let chain_id = lab.chain.ledger.domain().chain_id.to_string();
    scene
        .reprove("recorder", |command| command.args(["init", "--chain-id", &chain_id, "--store"]).arg(&lab.artifacts))
        .await?;

    let (sender, receiver) = mpsc::unbounded_channel();
    let (sync, anchored) =
        tokio::try_join!(scene.play(contacts, sender), scene.watch_chain(receiver, contacts.stages()))?;
    // A last sync makes sure that the journal has noted every transaction.
    drop(sync);
    scene.reprove("recorder", |command| scene.through_link(command.arg("sync"))).await?;

    let mut rows = Vec::new();
    for (Recorded { id, step, .. }, delay) in anchored {
        let shown = scene.reprove("recorder", |command| command.args(["show", &id.to_string()])).await?;
        let challenged = scene
            .reprove("challenger", |command| {
                command.args(["challenge", &id.to_string(), "--exec", STAGE, "--store"]).arg(&lab.artifacts);
                command.env("REPROVE_RPC_URL", &lab.chain.url)
            })
            .await?;
        rows.push(PartitionRow {
            case: Case::Schedule,
            step,
            sequence: shown["sequence"].as_u64().unwrap_or_default(),
            commitment_id: id.to_string(),
            tx_hash: shown["tx_hash"].as_str().unwrap_or_default().to_owned(),
            fate: Fate::Anchored,
            revert: String::new(),
            revert_arguments: String::new(),
            delay_us: Some(microseconds(delay)),
            verdict: Some(serde_json::from_value(challenged["verdict"].clone())?),
        });
    }
    Ok(rows)
}

impl Scene<'_> {
    /// Returns the recorder's sync, still running.
    async fn play(&self, contacts: &Contacts, recorded: mpsc::UnboundedSender<Recorded>) -> Result<Tethered> {
        let (mut sync, started) = (self.start_sync()?, time::Instant::now());
        let (mut contact, mut stage, mut phase) = (0, 0, String::new());
        for (at, event) in contacts.events() {
            time::sleep_until(started + at).await;
            match event {
                Event::Connect | Event::Disconnect => {
                    self.link.set_up(event == Event::Connect);
                    contact += usize::from(event == Event::Connect);
                    phase = format!("{} {contact}", if event == Event::Connect { "contact" } else { "gap" });
                }
                Event::Restart => {
                    sync.kill()?;
                    sync = self.start_sync()?;
                    phase += ", after SIGKILL and a restart";
                }
                Event::Record => {
                    stage += 1;
                    recorded.send(Recorded {
                        id: self.record(stage).await?,
                        step: format!("recorded in {phase}"),
                        at: Instant::now(),
                    })?;
                }
            }
        }
        Ok(sync)
    }

    async fn record(&self, stage: u32) -> Result<CommitmentId> {
        fs::write(self.folder.join("input"), format!("reading {stage}"))?;
        let arguments = format!("run --workflow pass --stage {stage} --policy exact --input input -- {STAGE}");
        let printed = self.reprove("recorder", |command| command.args(arguments.split(' '))).await?;
        Ok(serde_json::from_value(printed["id"].clone())?)
    }

    /// Each commitment with the time from its recording until the chain had it.
    async fn watch_chain(
        &self,
        mut recorded: mpsc::UnboundedReceiver<Recorded>,
        count: usize,
    ) -> Result<Vec<(Recorded, Duration)>> {
        let (bar, mut anchored) = (self.lab.bar("partition: processes", count), Vec::new());
        let (pause, mut up_since) =
            (Duration::from_millis(if self.lab.chain.is_ours() { 20 } else { 1000 }), Instant::now());
        while let Some(stage) = recorded.recv().await {
            while self.lab.chain.ledger.record(stage.id).await?.is_none() {
                if !recorded.is_closed() {
                    up_since = Instant::now();
                }
                let log = fs::read_to_string(self.folder.join("sync.log"))?;
                if let Some(cause) = log.lines().find_map(|line| line.strip_prefix("error: ")) {
                    bail!("the recorder's sync stopped: {cause}");
                }
                ensure!(
                    up_since.elapsed() < PATIENCE,
                    "the recorder's sync is stuck: {}",
                    log.lines().last().unwrap_or_default()
                );
                time::sleep(pause).await;
            }
            let delay = stage.at.elapsed();
            anchored.push((stage, delay));
            bar.inc(1);
        }
        Ok(anchored)
    }

    fn start_sync(&self) -> Result<Tethered> {
        let log = fs::File::create(self.folder.join("sync.log"))?;
        Ok(Tethered::spawn(&self.program, |command| {
            self.through_link(self.isolated("recorder", command).args(["sync", "--watch"]))
                .stdout(Stdio::null())
                .stderr(log)
        })?)
    }

    fn through_link<'c>(&self, command: &'c mut Command) -> &'c mut Command {
        self.lab.chain.payer.lend_to(command, PAYER_VARIABLE).env("REPROVE_RPC_URL", self.link.url())
    }

    /// The challenger's home does not exist, and neither party gets the user's own key or node.
    fn isolated<'c>(&self, home: &str, command: &'c mut Command) -> &'c mut Command {
        for variable in [KEY_VARIABLE, PAYER_VARIABLE, "REPROVE_RPC_URL", "REPROVE_LOG"] {
            command.env_remove(variable);
        }
        command.current_dir(&self.folder).args(["--json", "--home", home])
    }

    /// Runs a command to its end, and gives what it printed. A verdict against the recorder is a result too.
    async fn reprove(&self, home: &str, configure: impl FnOnce(&mut Command) -> &mut Command) -> Result<Value> {
        let mut command = Command::new(&self.program);
        configure(self.isolated(home, &mut command)).stdin(Stdio::null());
        let output = tokio::process::Command::from(command).kill_on_drop(true).output().await?;
        serde_json::from_slice(&output.stdout)
            .or_else(|_| bail!("the {home} failed: {}", String::from_utf8_lossy(&output.stderr).trim()))
    }
}
