//! Deploys the contracts where they are absent.

use alloy::primitives::Bytes;

use super::{
    ContractCall, Ledger, LedgerError, Receipt,
    bindings::{self, Deployment},
};
use crate::key::Key;

impl Ledger {
    /// Whether the two registries and `Disputes` exist on this chain.
    ///
    /// # Errors
    /// If the node fails.
    pub async fn is_deployed(&self) -> Result<bool, LedgerError> {
        Ok(self.missing(self.contracts.deployments()).await?.is_empty())
    }

    /// Deploys those of the three contracts that are absent, and returns a receipt for each. First installs the CREATE2 proxy, if the
    /// chain lacks the proxy and allows that.
    ///
    /// # Errors
    /// If the chain is from before Cancun, the proxy cannot be installed, `payer` cannot pay, or the node fails.
    pub async fn deploy(&self, payer: &Key) -> Result<Vec<Receipt>, LedgerError> {
        self.install(payer, self.contracts.deployments()).await
    }

    /// As [`Self::deploy`], and also deploys the two contracts that only cases need: `Adjudicator` and `Evaluators`.
    ///
    /// # Errors
    /// As [`Self::deploy`].
    pub async fn deploy_adjudicator(&self, payer: &Key) -> Result<Vec<Receipt>, LedgerError> {
        self.install(payer, [self.contracts.deployments(), self.contracts.deployments_for_cases()].concat()).await
    }

    async fn install(&self, payer: &Key, contracts: Vec<Deployment>) -> Result<Vec<Receipt>, LedgerError> {
        let mut receipts = Vec::new();
        let calls = self.calls_to_deploy(contracts.clone()).await?;
        if !calls.is_empty() {
            self.check_hard_fork(payer.address()).await?;
            self.install_factory().await?;
        }
        for call in calls {
            receipts.push(self.transact(payer, call, None, u64::MAX).await?);
        }
        // Someone else's deployment of the same code may have come first, which serves as well.
        match receipts.iter().find(|receipt| !receipt.succeeded) {
            Some(failed) if !self.missing(contracts).await?.is_empty() => {
                Err(LedgerError::Failed(failed.transaction_hash))
            }
            _ => Ok(receipts),
        }
    }

    /// The calls that deploy the absent contracts.
    pub(super) async fn deployment_calls(&self) -> Result<Vec<ContractCall>, LedgerError> {
        self.calls_to_deploy(self.contracts.deployments()).await
    }

    async fn calls_to_deploy(&self, contracts: Vec<Deployment>) -> Result<Vec<ContractCall>, LedgerError> {
        let call = |data: Option<Bytes>| {
            Ok(ContractCall { to: bindings::FACTORY, data: data.ok_or(LedgerError::NotDeployed(self.domain))? })
        };
        self.missing(contracts).await?.into_iter().map(call).collect()
    }

    /// The factory's calldata for each absent contract, or `None` for a contract that this program cannot deploy.
    async fn missing(&self, contracts: Vec<Deployment>) -> Result<Vec<Option<Bytes>>, LedgerError> {
        let mut missing = Vec::new();
        for (address, data) in contracts {
            if !self.has_code(address).await? {
                missing.push(data);
            }
        }
        Ok(missing)
    }
}
