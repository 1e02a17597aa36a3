//! Deploys the contracts where they are absent.

use alloy::primitives::Bytes;

use super::{ContractCall, Ledger, LedgerError, Receipt, bindings};
use crate::key::Key;

impl Ledger {
    /// Whether all three contracts exist on this chain.
    ///
    /// # Errors
    /// If the node fails.
    pub async fn is_deployed(&self) -> Result<bool, LedgerError> {
        Ok(self.missing().await?.is_empty())
    }

    /// Deploys the contracts that are absent, and returns a receipt for each. First installs the CREATE2 proxy, if the
    /// chain lacks the proxy and allows that.
    ///
    /// # Errors
    /// If the chain is from before Cancun, the proxy cannot be installed, `payer` cannot pay, or the node fails.
    pub async fn deploy(&self, payer: &Key) -> Result<Vec<Receipt>, LedgerError> {
        let mut receipts = Vec::new();
        let calls = self.deployment_calls().await?;
        if !calls.is_empty() {
            self.check_hard_fork(payer.address()).await?;
            self.install_factory().await?;
        }
        for call in calls {
            receipts.push(self.transact(payer, call, None, u64::MAX).await?);
        }
        // Someone else's deployment of the same code may have come first, which serves as well.
        match receipts.iter().find(|receipt| !receipt.succeeded) {
            Some(failed) if !self.is_deployed().await? => Err(LedgerError::Failed(failed.transaction_hash)),
            _ => Ok(receipts),
        }
    }

    /// The calls that deploy the absent contracts.
    pub(super) async fn deployment_calls(&self) -> Result<Vec<ContractCall>, LedgerError> {
        let call = |data: Option<Bytes>| {
            Ok(ContractCall { to: bindings::FACTORY, data: data.ok_or(LedgerError::NotDeployed(self.domain))? })
        };
        self.missing().await?.into_iter().map(call).collect()
    }

    /// The factory's calldata for each absent contract, or `None` for a contract that this program cannot deploy.
    async fn missing(&self) -> Result<Vec<Option<Bytes>>, LedgerError> {
        let mut missing = Vec::new();
        for (address, data) in self.contracts.deployments() {
            if !self.has_code(address).await? {
                missing.push(data);
            }
        }
        Ok(missing)
    }
}
