//! Connects a home to its chain: through a node, or by starting the local chain that is saved in the home's folder.

use super::{Home, HomeError};
use crate::{
    key::Key,
    ledger::{Ledger, LocalWriter},
};

/// A chain that transactions can be sent to.
pub struct WritableChain {
    /// The contracts on the chain.
    pub ledger: Ledger,
    /// Holds the lock on a home's local chain. It is `None` for any other chain.
    local: Option<LocalWriter>,
}

impl From<Ledger> for WritableChain {
    fn from(ledger: Ledger) -> Self {
        Self { ledger, local: None }
    }
}

impl WritableChain {
    /// Saves a local chain's new blocks in the home. For any other chain this does nothing.
    ///
    /// # Errors
    /// If the home cannot be written.
    pub async fn save(self) -> Result<(), HomeError> {
        match self.local {
            Some(local) => Ok(local.save().await?),
            None => Ok(()),
        }
    }
}

impl Home {
    /// Whether the home uses the local chain that is saved in its folder.
    pub fn is_local(&self) -> bool {
        self.config.local && self.rpc_url.is_none()
    }

    /// The URL of the home's node, if it has one. The URL may hold an API key.
    pub fn rpc_url(&self) -> Option<&str> {
        self.rpc_url.as_deref().or(self.config.rpc_url.as_deref())
    }

    /// Connects to the home's chain, to read it. To send transactions, use [`Self::writable_chain`].
    ///
    /// # Errors
    /// If the home knows no node, or the node does not answer or serves another chain.
    pub async fn ledger(&self) -> Result<Ledger, HomeError> {
        if self.is_local() {
            return Ok(Ledger::local(&self.path, self.domain()).await?);
        }
        let url = self.rpc_url().ok_or(HomeError::NoNode(self.config.chain_id))?;
        Ok(self.journalling(Ledger::connect_to(url, self.domain()).await?))
    }

    /// Makes `ledger` write each transaction to this home's journal before sending it. A command that is repeated after
    /// a crash then takes up the transaction that it had sent.
    ///
    /// `ledger` is returned unchanged if it is for another chain, or the journal cannot be opened.
    pub fn journalling(&self, ledger: Ledger) -> Ledger {
        match self.journal() {
            Ok(journal) if ledger.domain().chain_id == self.domain().chain_id => ledger.with_outbox(journal),
            _ => ledger,
        }
    }

    /// Connects to the home's chain, for `payer` to send transactions. A local chain funds `payer`, and is locked
    /// against other writers until the result is saved or dropped.
    ///
    /// # Errors
    /// As [`Self::ledger`].
    pub async fn writable_chain(&self, payer: &Key) -> Result<WritableChain, HomeError> {
        if !self.is_local() {
            return Ok(self.ledger().await?.into());
        }
        let local = LocalWriter::open(&self.path, self.domain()).await?;
        local.ledger.node().fund(payer.address()).await?;
        Ok(WritableChain { ledger: local.ledger.clone(), local: Some(local) })
    }
}
