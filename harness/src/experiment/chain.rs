//! The chain that a run anchors on, and who pays for it.

use eyre::Result;
use harness::{
    key::Key,
    ledger::{Anvil, AnvilOptions, Ledger},
};
use reprove_analysis::results;
use serde_json::Value;

pub(super) struct Chain {
    pub(super) ledger: Ledger,
    /// A new recorder for each run, so that its chain starts empty.
    pub(super) recorder: Key,
    pub(super) payer: Key,
    pub(super) description: results::Chain,
    _anvil: Anvil,
}

impl Chain {
    pub(super) async fn start() -> Result<Self> {
        let (anvil, recorder) = (Anvil::start(AnvilOptions::default()).await?, Key::random());
        anvil.fund(recorder.address()).await?;
        let ledger = Ledger::connect(anvil.url()).await?;
        let description = describe(&ledger).await?;
        Ok(Self { ledger, payer: recorder.clone(), recorder, description, _anvil: anvil })
    }
}

async fn describe(ledger: &Ledger) -> Result<results::Chain> {
    let client: String = ledger.node().request("web3_clientVersion", [(); 0]).await?;
    let info: Value = ledger.node().request("anvil_nodeInfo", [(); 0]).await?;
    Ok(results::Chain {
        name: "anvil".to_owned(),
        id: ledger.domain().chain_id,
        client,
        hard_fork: info["hardFork"].as_str().map(str::to_lowercase),
        block_time_ms: None,
        registry: ledger.domain().registry.to_string(),
    })
}
