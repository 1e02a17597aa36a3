//! A chain with the registry on it, a funded recorder with its home, and a store.

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
};

use harness::{
    Home, Setup,
    challenge::Challenger,
    key::Key,
    ledger::{Anvil, AnvilOptions, Contracts, Ledger},
    protocol::{
        Address, AnchorMode, ArtifactKind, Artifacts, Checkpoint, Commitment, CommitmentId, Context, Digest,
        ExecutionId, ListPage, Locator, Policy,
    },
    recorder::{Recorder, Stage},
    store::Store,
    sync::{Anchoring, SyncOptions, Syncer},
    tether::Tethered,
};
use serde_json::{Value, json};
use tempfile::TempDir;

use super::program::{Run, eventually, reprove};

pub(crate) struct World {
    pub(crate) ledger: Ledger,
    pub(crate) home: Home,
    pub(crate) recorder: Recorder,
    pub(crate) stores: Vec<Store>,
    pub(crate) folder: TempDir,
    pub(crate) anvil: Anvil,
}

impl World {
    pub(crate) async fn new() -> Self {
        Self::in_mode(AnchorMode::default()).await
    }

    pub(crate) async fn in_mode(mode: AnchorMode) -> Self {
        Self::with(mode, &[]).await
    }

    /// `arguments` are for anvil.
    pub(crate) async fn with(mode: AnchorMode, arguments: &[&str]) -> Self {
        let arguments = arguments.iter().map(Into::into).collect();
        Self::on(mode, AnvilOptions { arguments, ..AnvilOptions::default() }).await
    }

    pub(crate) async fn on(mode: AnchorMode, options: AnvilOptions) -> Self {
        let mut setup = Setup::default();
        setup.mode = mode;
        Self::set_up(setup, options).await
    }

    pub(crate) async fn set_up(mut setup: Setup, options: AnvilOptions) -> Self {
        let anvil = Anvil::start(options).await.unwrap();
        let (ledger, deployer, folder) =
            (Ledger::connect(anvil.url()).await.unwrap(), Key::random(), tempfile::tempdir().unwrap());
        ledger.node().fund(deployer.address()).await.unwrap();
        ledger.deploy(&deployer).await.unwrap();

        let stores = vec![folder.path().join("store").display().to_string()];
        setup.rpc_url = Some(anvil.url().to_owned());
        setup.stores = stores;
        let home = Home::init(&folder.path().join("home"), setup).await.unwrap();
        ledger.node().fund(home.address()).await.unwrap();
        Self { ledger, recorder: home.recorder().unwrap(), stores: home.stores().unwrap(), home, folder, anvil }
    }

    pub(crate) fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.folder.path().join(name)
    }

    pub(crate) fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.path(name), content).unwrap();
    }

    /// The binary as the recorder runs it.
    pub(crate) fn reprove(&self, arguments: &str) -> Command {
        reprove(self.folder.path(), arguments)
    }

    /// The binary as someone runs it who has no home and no key, only the chain's URL.
    pub(crate) fn stranger(&self, arguments: &str) -> Command {
        let mut command = self.reprove(arguments);
        command.env("REPROVE_HOME", "absent").env("REPROVE_RPC_URL", self.anvil.url());
        command
    }

    pub(crate) fn record(&self, policy: &Policy, context: &Context, input: &[u8], output: &[u8]) -> CommitmentId {
        self.recorder.record(Stage { policy, context, input, output }).unwrap()
    }

    /// Queues honest stages that capitalise `line N`.
    pub(crate) fn queue(&self, numbers: std::ops::RangeInclusive<u32>) -> Vec<CommitmentId> {
        let record = |n| {
            self.record(
                &Policy::exact(),
                &Context::new("w", n),
                format!("line {n}").as_bytes(),
                format!("LINE {n}").as_bytes(),
            )
        };
        numbers.map(record).collect()
    }

    pub(crate) fn syncer(&self) -> Syncer<'_> {
        let (journal, payer) = (self.recorder.journal(), self.recorder.key());
        let anchoring = match self.home.mode() {
            AnchorMode::Full => Anchoring::Full,
            AnchorMode::Batch => Anchoring::Batch,
            AnchorMode::Checkpoint => Anchoring::Checkpoint(payer),
        };
        Syncer {
            journal,
            ledger: &self.ledger,
            anchoring,
            payer,
            stores: &self.stores,
            options: SyncOptions::default(),
        }
    }

    pub(crate) async fn sync(&self) {
        self.syncer().run(|_| {}).await.unwrap();
    }

    pub(crate) async fn anchor(&self, policy: &Policy, context: &Context, input: &[u8], output: &[u8]) -> CommitmentId {
        let id = self.record(policy, context, input, output);
        self.sync().await;
        id
    }

    /// Anchors and publishes artifacts that no honest recorder would, under any execution id.
    pub(crate) async fn anchor_raw(&self, artifacts: &Artifacts, execution_id: ExecutionId) -> CommitmentId {
        for kind in ArtifactKind::ALL {
            self.stores[0].put(artifacts.get(kind).to_vec().into()).await.unwrap();
        }
        let key = self.recorder.key();
        let head = self.ledger.head(key.address()).await.unwrap();
        let [input_digest, output_digest, context_digest, policy_digest] =
            ArtifactKind::ALL.map(|kind| Digest::of(artifacts.get(kind)));
        let commitment = Commitment {
            recorder: key.address(),
            sequence: head.sequence.next().unwrap(),
            predecessor: head.id,
            execution_id,
            input_digest,
            output_digest,
            context_digest,
            policy_digest,
        };
        let submission = self.ledger.submit(key, &key.sign(commitment, &self.ledger.domain()).unwrap()).await.unwrap();
        assert_eq!(submission.revert, None);
        commitment.id(&self.ledger.domain())
    }

    pub(crate) fn challenger(&self) -> Challenger {
        Challenger::new(self.ledger.clone(), self.stores.clone())
    }

    pub(crate) fn stored(&self, digest: Digest) -> PathBuf {
        self.path("store").join(digest.hex())
    }

    pub(crate) fn locator(&self, id: CommitmentId) -> PathBuf {
        self.path("store").join(Locator::name(id))
    }

    /// Another funded home on the same chain. `flags` are for `init`.
    pub(crate) async fn another_home(&self, name: &str, flags: &str) -> Home {
        self.reprove(&format!("init --home {name} --store store --rpc-url {} {flags}", self.anvil.url())).succeeds();
        let home = Home::open(&self.path(name)).unwrap();
        self.ledger.node().fund(home.address()).await.unwrap();
        home
    }

    /// Starts the binary until the result is dropped. All that it prints goes into the file `log`.
    pub(crate) fn start(&self, arguments: &str, log: &str) -> Tethered {
        let (log, plain) = (fs::File::create(self.path(log)).unwrap(), self.reprove(arguments));
        let started = Tethered::spawn(plain.get_program(), |command| {
            for (name, value) in plain.get_envs() {
                match value {
                    Some(value) => command.env(name, value),
                    None => command.env_remove(name),
                };
            }
            command.args(plain.get_args()).current_dir(&self.folder).stdout(log.try_clone().unwrap()).stderr(log)
        });
        started.unwrap()
    }

    #[track_caller]
    pub(crate) fn wait_for_log(&self, log: &str, text: &str) -> String {
        eventually(|| Some(fs::read_to_string(self.path(log)).unwrap()).filter(|log| log.contains(text)))
    }

    /// Puts the chain's clock forward.
    pub(crate) async fn pass(&self, seconds: u64) {
        self.rpc("evm_increaseTime", json!([seconds])).await;
        self.rpc("evm_mine", json!([])).await;
    }

    pub(crate) async fn rpc(&self, method: &'static str, params: Value) -> Value {
        self.ledger.node().request(method, params).await.unwrap()
    }

    /// The events of one contract, in the chain's order. The product does not read these to sync.
    pub(crate) async fn events(&self, contract: Address) -> Vec<Value> {
        serde_json::from_value(self.rpc("eth_getLogs", json!([{"fromBlock": "0x0", "address": contract}])).await)
            .unwrap()
    }

    /// What the events of the mode's registry say was anchored. A checkpoint's list is read from the store.
    pub(crate) async fn anchored_ids(&self) -> Vec<CommitmentId> {
        let Contracts { registry, checkpoints, .. } = Contracts::default();
        let is_by_checkpoint = self.home.mode() == AnchorMode::Checkpoint;
        let events = self.events(if is_by_checkpoint { checkpoints } else { registry }).await;
        let names = events.iter().filter_map(|event| event["topics"][1].as_str());
        if !is_by_checkpoint {
            return names.map(|id| id.parse().unwrap()).collect();
        }
        let read = |digest| fs::read(self.stored(digest)).unwrap();
        let page = |digest| ListPage::from_bytes(&read(digest)).unwrap();
        let pages = names.flat_map(|digest| {
            let last = page(Checkpoint::from_bytes(&read(digest.parse().unwrap())).unwrap().list);
            Vec::from_iter(std::iter::successors(Some(last), |later| later.earlier.map(page))).into_iter().rev()
        });
        pages.flat_map(|page| page.commitments).map(|signed| signed.commitment.id(&self.ledger.domain())).collect()
    }
}
