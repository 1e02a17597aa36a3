//! A real `proxy --receipts` and a real notary, each a process of its own.

use std::fs;

use harness::{protocol::CommitmentId, receipt::Receipt, tether::Tethered};
use reqwest::RequestBuilder;
use serde_json::Value;

use super::{
    program::{Run, eventually},
    world::World,
};

pub(crate) struct Running {
    pub(crate) url: String,
    pub(crate) process: Tethered,
}

impl Running {
    pub(crate) fn post(&self, path: &str, body: impl ToString) -> RequestBuilder {
        reqwest::Client::builder()
            .no_proxy()
            .build()
            .unwrap()
            .post(format!("{}{path}", self.url))
            .body(body.to_string())
    }
}

impl World {
    fn listening(&self, arguments: &str, log: &str) -> Running {
        // An earlier process may still be writing to a log of this name.
        drop(fs::remove_file(self.path(log)));
        let process = self.start(&format!("{arguments} --listen 127.0.0.1:0"), log);
        let url = |log: String| {
            assert!(!log.contains("error: "), "{log}");
            Some(log.split_once("listening on ")?.1.split_once('\n')?.0.to_owned())
        };
        Running { url: eventually(|| url(fs::read_to_string(self.path(log)).unwrap())), process }
    }

    pub(crate) fn collecting_proxy(&self, upstream: &str, flags: &str) -> Running {
        self.listening(&format!("proxy --receipts --upstream {upstream} {flags}"), "proxy.log")
    }

    /// The notary of the home `notary`, which is made if there is none, and its address.
    pub(crate) fn notary(&self, upstream: &str, flags: &str) -> (Running, String) {
        if !self.path("notary").exists() {
            self.reprove("--home notary init --chain-id 1").succeeds();
        }
        let address = harness::Home::open(&self.path("notary")).unwrap().address().to_string();
        (self.listening(&format!("--home notary notary --upstream {upstream} {flags}"), "notary.log"), address)
    }

    /// Sends a request that must be recorded, and gives its id.
    pub(crate) async fn recorded(&self, request: RequestBuilder) -> CommitmentId {
        let journal = self.recorder.journal();
        let before = journal.progress().unwrap().recorded;
        let body = request.send().await.unwrap().text().await.unwrap();
        journal.entries(before + 1..=before + 1).unwrap().first().unwrap_or_else(|| panic!("not recorded: {body}")).id
    }

    /// The counts in `status`, once no receipt is awaited.
    pub(crate) fn settled_receipts(&self) -> Value {
        eventually(|| (self.recorder.journal().receipt_counts().unwrap().awaited == 0).then_some(()));
        self.reprove("status").json(0)["receipts"].clone()
    }

    pub(crate) fn receipt(&self, id: CommitmentId) -> std::path::PathBuf {
        self.path("store").join(Receipt::name(id))
    }

    /// Why `target` is invalid under `flags`.
    #[track_caller]
    pub(crate) fn reason(&self, target: impl std::fmt::Display, flags: &str) -> String {
        self.checker(&format!("verify {target} {flags}")).json(4)["reason"].as_str().unwrap().to_owned()
    }
}
