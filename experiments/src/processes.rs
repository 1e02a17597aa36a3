//! The partition with real processes: a recorder behind a link that follows a contact schedule, and a challenger that
//! shares only the chain and a store with it. Both are this program, run as a user would.

use std::{
    fs,
    sync::atomic::{AtomicUsize, Ordering},
    time::{Duration, Instant},
};

use eyre::{Result, ensure};
use reprove::protocol::{Address, CommitmentId};
use reprove_analysis::results::{Case, Fate, PartitionRow};
use reprove_host::tether::Tethered;
use tokio::{sync::mpsc, time};

use super::{
    contacts::{Contacts, Event},
    lab::Lab,
    link::Link,
    overhead::microseconds,
    timetable::{self, Clock},
    troupe::{STAGE, Troupe},
};

/// How long the queue may take to drain once the link is up for good.
const PATIENCE: Duration = Duration::from_secs(30 * 60);

struct Recorded {
    id: CommitmentId,
    step: String,
    /// By the schedule's clock.
    at: Duration,
}

struct Scene<'a> {
    lab: &'a Lab,
    troupe: Troupe<'a>,
    link: Link,
    recorder: Address,
    clock: Clock,
    /// How many stages are recorded and not yet seen on the chain.
    queued: AtomicUsize,
}

pub(super) async fn run(lab: &Lab, contacts: &Contacts) -> Result<Vec<PartitionRow>> {
    contacts.provenance.iter().for_each(|provenance| lab.note(provenance.clone()));
    let (troupe, link) = (Troupe::new(lab)?, Link::to(&lab.chain.url).await?);
    link.set_up(false);
    let recorder = troupe.init("recorder", "--mode full").await?.parse()?;
    let scene = Scene { lab, troupe, link, recorder, clock: Clock::start(), queued: AtomicUsize::new(0) };

    let (sender, receiver) = mpsc::unbounded_channel();
    let (sync, anchored) =
        tokio::try_join!(scene.play(contacts, sender), scene.watch_chain(receiver, contacts.stages()))?;
    // A last sync makes sure that the journal has noted every transaction.
    drop(sync);
    scene.troupe.run("recorder", "sync", Some(scene.link.url())).await?;

    if contacts.played_gap.is_some() {
        let stages = Vec::from_iter(anchored.iter().map(|(stage, delay)| (stage.at, stage.at + *delay)));
        timetable::findings(contacts, &stages).into_iter().for_each(|finding| lab.note(finding));
    }

    let mut rows = Vec::new();
    for (Recorded { id, step, .. }, delay) in anchored {
        let shown = scene.troupe.offline("recorder", &format!("show {id}")).await?;
        let challenged = scene.troupe.check(&format!("challenge {id} --exec {STAGE}")).await?;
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
        let mut sync = self.start_sync()?;
        let (mut contact, mut stage, mut phase) = (0, 0, String::new());
        for (at, event) in contacts.events() {
            self.wait_for(at, event, contacts.played_gap).await;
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
                    self.queued.fetch_add(1, Ordering::SeqCst);
                    recorded.send(Recorded {
                        id: self.record(stage).await?,
                        step: format!("recorded in {phase}"),
                        at: self.clock.now(),
                    })?;
                }
            }
        }
        Ok(sync)
    }

    /// Waits until `event` is due `at`. With shortened gaps it skips what would only be waiting.
    async fn wait_for(&self, at: Duration, event: Event, played_gap: Option<Duration>) {
        let remaining = || at.saturating_sub(self.clock.now());
        let Some(gap) = played_gap else { return time::sleep(remaining()).await };
        if event == Event::Disconnect {
            while self.queued.load(Ordering::SeqCst) > 0 && !remaining().is_zero() {
                time::sleep(Duration::from_millis(20)).await;
            }
        } else {
            // A gap has three waits in it.
            time::sleep(remaining().min(gap / 3)).await;
        }
        self.clock.skip_to(at);
    }

    async fn record(&self, stage: u32) -> Result<CommitmentId> {
        fs::write(self.troupe.path("input"), format!("reading {stage}\ncalibration\n"))?;
        let arguments = format!("run --workflow pass --stage {stage} --policy exact --input input -- {STAGE}");
        let printed = self.troupe.offline("recorder", &arguments).await?;
        Ok(serde_json::from_value(printed["id"].clone())?)
    }

    /// Each commitment with the time from its recording until the chain had it.
    async fn watch_chain(
        &self,
        mut recorded: mpsc::UnboundedReceiver<Recorded>,
        count: usize,
    ) -> Result<Vec<(Recorded, Duration)>> {
        let (bar, mut anchored) = (self.lab.bar("partition: processes", count), Vec::new());
        let ledger = &self.lab.chain.ledger;
        let (pause, mut up_since) =
            (Duration::from_millis(if self.lab.chain.is_ours() { 20 } else { 1000 }), Instant::now());
        while let Some(stage) = recorded.recv().await {
            while ledger.head(self.recorder).await?.sequence.get() <= anchored.len() as u64 {
                if !recorded.is_closed() {
                    up_since = Instant::now();
                }
                let last_words = self.troupe.last_words("recorder")?;
                ensure!(up_since.elapsed() < PATIENCE, "the recorder's sync is stuck: {last_words}");
                time::sleep(pause).await;
            }
            let delay = self.clock.now().saturating_sub(stage.at);
            self.queued.fetch_sub(1, Ordering::SeqCst);
            anchored.push((stage, delay));
            bar.inc(1);
        }
        Ok(anchored)
    }

    fn start_sync(&self) -> Result<Tethered> {
        self.troupe.start("recorder", "sync --watch", Some(self.link.url()))
    }
}
