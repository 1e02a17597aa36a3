//! A local chain that persists in a file. It is for trying things out: whoever owns the file can rewrite it.
//!
//! Each command starts an anvil of its own on the last saved state. So readers need no lock and never wait, and
//! writers take turns and replace the file whole.

use std::{
    fs::File,
    io::Read,
    path::{Path, PathBuf},
    sync::Arc,
};

use alloy::primitives::Bytes;
use reprove_host::write_atomically;
use reprove_protocol::Domain;

use super::{Anvil, AnvilOptions, Ledger, LedgerError};
use crate::{key::Key, lock};

const STATE: &str = "chain.json";

impl Ledger {
    /// The local chain in `folder` as last saved. It runs until the last clone of the ledger is dropped.
    pub(crate) async fn local(folder: &Path, domain: Domain) -> Result<Self, LedgerError> {
        let mut options = AnvilOptions { chain_id: domain.chain_id, keeps_history: false, ..AnvilOptions::default() };
        let state = folder.join(STATE);
        let is_saved = state.exists();
        // No block is final by its depth here: it is final once it is saved.
        options.arguments.push("--slots-in-an-epoch=1000000000".into());
        if is_saved {
            options.arguments.extend(["--load-state".into(), state.into()]);
        }
        let anvil = Anvil::start(options).await?;
        let mut ledger = Self::connect_to(anvil.url(), domain).await?;
        ledger.anvil = Some(Arc::new(anvil));
        if is_saved {
            // A contract's clock is the last block's, and a deadline may have passed since that was mined.
            ledger.node.request::<_, serde_json::Value>("evm_mine", [(); 0]).await?;
        } else {
            let deployer = Key::random();
            ledger.node.fund(deployer.address()).await?;
            ledger.deploy(&deployer).await?;
        }
        Ok(ledger)
    }
}

/// The local chain, with the exclusive lock that lets this process save it.
pub(crate) struct LocalWriter {
    pub(crate) ledger: Ledger,
    folder: PathBuf,
    _turn: File,
}

impl LocalWriter {
    pub(crate) async fn open(folder: &Path, domain: Domain) -> Result<Self, LedgerError> {
        let turn = lock::exclusive(&folder.join("chain.lock")).await.map_err(LedgerError::LocalState)?;
        Ok(Self { ledger: Ledger::local(folder, domain).await?, folder: folder.to_owned(), _turn: turn })
    }

    /// Writes the chain's state to its file. What was mined and not saved is lost with the process, and the next sync
    /// treats that as a reorganisation.
    pub(crate) async fn save(&self) -> Result<(), LedgerError> {
        let compressed: Bytes = self.ledger.node.request("anvil_dumpState", [(); 0]).await?;
        let mut state = Vec::new();
        flate2::read::GzDecoder::new(&compressed[..]).read_to_end(&mut state).map_err(LedgerError::LocalState)?;
        write_atomically(&self.folder, &[(STATE.to_owned(), state)]).map_err(LedgerError::LocalState)
    }
}
