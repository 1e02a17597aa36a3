//! The partition with real processes: a recorder behind a link that follows a contact schedule, and a challenger that
//! shares only the chain and a store with it. Both are the `reprove` command, run as a user would run it.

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
    link::CuttableLink,
    overhead::microseconds,
    parties::{Parties, STAGE},
    timetable::{self, Clock},
};

/// How long the queue may take to drain once the link is up for good.
const DRAIN_LIMIT: Duration = Duration::from_secs(30 * 60);

struct Recorded {
    id: CommitmentId,
    step: String,
    /// When the stage was recorded, by the schedule's clock.
    at: Duration,
}

struct Anchored {
    stage: Recorded,
    /// The time from the stage's recording until the chain had its commitment.
    delay: Duration,
}

/// A contact schedule being played: the recorder's processes, their link and the schedule's clock.
struct SchedulePlayback<'a> {
    lab: &'a Lab,
    parties: Parties<'a>,
    link: CuttableLink,
    recorder: Address,
    clock: Clock,
    /// How many stages are recorded and not yet seen on the chain.
    queued: AtomicUsize,
}

pub(super) async fn run(lab: &Lab, contacts: &Contacts) -> Result<Vec<PartitionRow>> {
    if let Some(provenance) = &contacts.provenance {
        lab.note(provenance.clone());
    }
    let parties = Parties::new(lab)?;
    let link = CuttableLink::to(&lab.chain.url).await?;
    link.set_connected(false);
    let recorder = parties.init("recorder", "--mode full").await?.parse()?;
    let playback =
        SchedulePlayback { lab, parties, link, recorder, clock: Clock::start(), queued: AtomicUsize::new(0) };

    let (sender, receiver) = mpsc::unbounded_channel();
    let (sync, anchored) =
        tokio::try_join!(playback.play(contacts, sender), playback.watch_chain(receiver, contacts.stages()))?;
    // A last sync makes sure that the journal has noted every transaction.
    drop(sync);
    playback.parties.run("recorder", "sync", Some(playback.link.url())).await?;

    if contacts.played_gap.is_some() {
        let times = Vec::from_iter(anchored.iter().map(|Anchored { stage, delay }| (stage.at, stage.at + *delay)));
        for finding in timetable::findings(contacts, &times) {
            lab.note(finding);
        }
    }

    let mut rows = Vec::new();
    for Anchored { stage: Recorded { id, step, .. }, delay } in anchored {
        let shown = playback.parties.offline("recorder", &format!("show {id}")).await?;
        let challenged = playback.parties.as_challenger(&format!("challenge {id} --exec {STAGE}")).await?;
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

impl SchedulePlayback<'_> {
    /// Plays the schedule's events, and sends each stage to `recorded`. Returns the recorder's sync, still running.
    async fn play(&self, contacts: &Contacts, recorded: mpsc::UnboundedSender<Recorded>) -> Result<Tethered> {
        let mut sync = self.start_sync()?;
        let mut contact = 0;
        let mut stage = 0;
        let mut phase = String::new();
        for (at, event) in contacts.events() {
            self.wait_for(at, event, contacts.played_gap).await;
            match event {
                Event::Connect => {
                    self.link.set_connected(true);
                    contact += 1;
                    phase = format!("contact {contact}");
                }
                Event::Disconnect => {
                    self.link.set_connected(false);
                    phase = format!("gap {contact}");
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

    /// Waits until the schedule's clock reaches `at`, when `event` is due. If gaps are shortened, the clock skips ahead
    /// once a contact's stages are anchored, or after a part of `played_gap`.
    async fn wait_for(&self, at: Duration, event: Event, played_gap: Option<Duration>) {
        let remaining = || at.saturating_sub(self.clock.now());
        let Some(gap) = played_gap else { return time::sleep(remaining()).await };
        if event == Event::Disconnect {
            while self.queued.load(Ordering::SeqCst) > 0 && !remaining().is_zero() {
                time::sleep(Duration::from_millis(20)).await;
            }
        } else {
            // A gap has three waits: one before each of its two stages, and one before the next contact.
            time::sleep(remaining().min(gap / 3)).await;
        }
        self.clock.skip_to(at);
    }

    async fn record(&self, stage: u32) -> Result<CommitmentId> {
        fs::write(self.parties.path("input"), format!("reading {stage}\ncalibration\n"))?;
        let arguments = format!("run --workflow pass --stage {stage} --policy exact --input input -- {STAGE}");
        let printed = self.parties.offline("recorder", &arguments).await?;
        Ok(serde_json::from_value(printed["id"].clone())?)
    }

    /// Waits for each recorded stage to appear on the chain, and measures how long that took.
    async fn watch_chain(
        &self,
        mut recorded: mpsc::UnboundedReceiver<Recorded>,
        count: usize,
    ) -> Result<Vec<Anchored>> {
        let bar = self.lab.bar("partition: processes", count);
        let mut anchored = Vec::new();
        let ledger = &self.lab.chain.ledger;
        let pause = Duration::from_millis(if self.lab.chain.is_temporary() { 20 } else { 1000 });
        let mut up_since = Instant::now();
        while let Some(stage) = recorded.recv().await {
            while ledger.head(self.recorder).await?.sequence.get() <= anchored.len() as u64 {
                // The channel closes when the schedule ends, and only then is the link up for good.
                if !recorded.is_closed() {
                    up_since = Instant::now();
                }
                let last_line = self.parties.last_log_line("recorder")?;
                ensure!(up_since.elapsed() < DRAIN_LIMIT, "the recorder's sync is stuck: {last_line}");
                time::sleep(pause).await;
            }
            let delay = self.clock.now().saturating_sub(stage.at);
            self.queued.fetch_sub(1, Ordering::SeqCst);
            anchored.push(Anchored { stage, delay });
            bar.inc(1);
        }
        Ok(anchored)
    }

    fn start_sync(&self) -> Result<Tethered> {
        self.parties.start("recorder", "sync --watch", Some(self.link.url()))
    }
}
