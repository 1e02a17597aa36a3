//! A home's way to its chain: a node, or the local chain in its folder.

use super::{Home, HomeError};
use crate::{
    key::Key,
    ledger::{Ledger, LocalWriter},
};

/// A chain that transactions can be sent to.
pub struct WritableChain {
    /// The contracts on it.
    pub ledger: Ledger,
    local: Option<LocalWriter>,
}

impl From<Ledger> for WritableChain {
    fn from(ledger: Ledger) -> Self {
        Self { ledger, local: None }
    }
}

impl WritableChain {
    /// Keeps what was mined, if it is a local chain. Any other keeps that by itself.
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
    /// Whether its chain is the local one.
    pub fn is_local(&self) -> bool {
        self.config.local && self.rpc_url.is_none()
    }

    /// The URL of its node, if it knows one. That may hold an API key.
    pub fn rpc_url(&self) -> Option<&str> {
        self.rpc_url.as_deref().or(self.config.rpc_url.as_deref())
    }

    /// Its chain, to read.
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

    /// `ledger`, which writes each transaction that it sends to this home's journal first. After a crash, the same
    /// command then takes up the transaction that it had sent. A ledger for another chain is returned as it is.
    pub fn journalling(&self, ledger: Ledger) -> Ledger {
        match self.journal() {
            Ok(journal) if ledger.domain().chain_id == self.domain().chain_id => ledger.with_outbox(journal),
            _ => ledger,
        }
    }

    /// Its chain, for `payer` to send transactions to. A local one is held until this is saved or dropped.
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
