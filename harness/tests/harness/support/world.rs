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
    ledger::{Anvil, AnvilOptions, Ledger},
    protocol::{CommitmentId, Context, Digest, Policy},
    recorder::{Recorder, Stage},
    store::Store,
    sync::{SyncOptions, Syncer},
};
use serde_json::{Value, json};
use tempfile::TempDir;

use super::program::reprove;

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
        Self::with(&[]).await
    }

    /// `arguments` are for anvil.
    pub(crate) async fn with(arguments: &[&str]) -> Self {
        let arguments = arguments.iter().map(Into::into).collect();
        let anvil = Anvil::start(AnvilOptions { arguments, ..AnvilOptions::default() }).await.unwrap();
        let (ledger, deployer, folder) =
            (Ledger::connect(anvil.url()).await.unwrap(), Key::random(), tempfile::tempdir().unwrap());
        ledger.node().fund(deployer.address()).await.unwrap();
        ledger.deploy(&deployer).await.unwrap();

        let stores = vec![folder.path().join("store").display().to_string()];
        let setup = Setup { rpc_url: Some(anvil.url().to_owned()), stores, ..Setup::default() };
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
        Syncer { journal, ledger: &self.ledger, payer, stores: &self.stores, options: SyncOptions::default() }
    }

    pub(crate) async fn sync(&self) {
        self.syncer().run(|_| {}).await.unwrap();
    }

    pub(crate) async fn anchor(&self, policy: &Policy, context: &Context, input: &[u8], output: &[u8]) -> CommitmentId {
        let id = self.record(policy, context, input, output);
        self.sync().await;
        id
    }

    pub(crate) fn challenger(&self) -> Challenger {
        Challenger::new(self.ledger.clone(), self.stores.clone())
    }

    pub(crate) fn stored(&self, digest: Digest) -> PathBuf {
        self.path("store").join(digest.hex())
    }

    pub(crate) async fn rpc(&self, method: &'static str, params: Value) -> Value {
        self.ledger.node().request(method, params).await.unwrap()
    }

    /// The id in each of the registry's events, in the chain's order. The product does not read these to sync.
    pub(crate) async fn anchored_ids(&self) -> Vec<CommitmentId> {
        let logs =
            self.rpc("eth_getLogs", json!([{"fromBlock": "0x0", "address": self.ledger.domain().registry}])).await;
        logs.as_array().unwrap().iter().map(|log| log["topics"][1].as_str().unwrap().parse().unwrap()).collect()
    }
}
