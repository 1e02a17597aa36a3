//! A chain with the registry on it, a funded recorder and a store.

use std::path::PathBuf;

use harness::{
    challenge::Challenger,
    key::Key,
    ledger::{Anvil, AnvilOptions, Ledger},
    protocol::{CommitmentId, Context, Digest, Policy},
    recorder::{Recorder, Stage},
    store::Store,
    sync::{SyncOptions, Syncer},
};
use serde_json::Value;
use tempfile::TempDir;

pub(crate) struct World {
    pub(crate) ledger: Ledger,
    pub(crate) recorder: Recorder,
    pub(crate) stores: Vec<Store>,
    pub(crate) folder: TempDir,
    _anvil: Anvil,
}

impl World {
    pub(crate) async fn new() -> Self {
        let (anvil, key) = (Anvil::start(AnvilOptions::default()).await.unwrap(), Key::random());
        let ledger = Ledger::connect(anvil.url()).await.unwrap();
        ledger.node().fund(key.address()).await.unwrap();
        ledger.deploy(&key).await.unwrap();
        let folder = tempfile::tempdir().unwrap();
        let recorder = Recorder::open(&folder.path().join("journal.sqlite"), key, ledger.domain()).unwrap();
        let stores = vec![Store::folder(&folder.path().join("store")).unwrap()];
        Self { ledger, recorder, stores, folder, _anvil: anvil }
    }

    pub(crate) fn record(&self, policy: &Policy, context: &Context, input: &[u8], output: &[u8]) -> CommitmentId {
        self.recorder.record(Stage { policy, context, input, output }).unwrap()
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
        self.folder.path().join("store").join(digest.hex())
    }

    pub(crate) async fn rpc(&self, method: &'static str, params: Value) -> Value {
        self.ledger.node().request(method, params).await.unwrap()
    }
}
