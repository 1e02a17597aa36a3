//! A chain on this machine for several parties to try things out on.

use alloy::primitives::{Address, address};

use super::{Anvil, AnvilOptions, Ledger, LedgerError};
use crate::key::Key;

/// Code at this address marks a chain that [`SharedChain`] has started. No key or deployment leads to it.
const MARK: Address = address!("0x000000000000000000000000526570726F766521");

/// An anvil with every contract deployed, on which each account gets funds when it first needs them. It keeps nothing, and
/// stops when it is dropped.
#[derive(Debug)]
pub struct SharedChain {
    anvil: Anvil,
}

impl SharedChain {
    /// Starts the chain on this `port` of 127.0.0.1. Port 0 takes a free one.
    ///
    /// # Errors
    /// If there is no anvil to be had, or the port is taken.
    pub async fn start(port: u16) -> Result<Self, LedgerError> {
        // Each transaction is mined at once. The blocks between them let deadlines pass.
        let arguments = ["--port", &port.to_string(), "--block-time", "5", "--mixed-mining"].map(Into::into).into();
        let anvil = Anvil::start(AnvilOptions { arguments, ..AnvilOptions::default() }).await?;
        let ledger = Ledger::connect(anvil.url()).await?;
        ledger.node.request::<_, ()>("anvil_setCode", (MARK, "0x00")).await?;
        ledger.deploy_adjudicator(&Key::random()).await?;
        Ok(Self { anvil })
    }

    /// The chain's RPC URL.
    pub fn url(&self) -> &str {
        self.anvil.url()
    }
}

impl Ledger {
    /// Whether this is a [`SharedChain`], which funds every account.
    ///
    /// # Errors
    /// If the node fails.
    pub async fn gives_funds(&self) -> Result<bool, LedgerError> {
        Ok(self.domain.chain_id == Anvil::CHAIN_ID && self.has_code(MARK).await?)
    }
}
