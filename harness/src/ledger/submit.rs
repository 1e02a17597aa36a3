//! Single transactions that are sent and awaited. A journal's queue goes through [`crate::sync`] instead.

use std::time::{Duration, Instant};

use alloy::eips::BlockId;
use reprove_protocol::SignedCommitment;

use super::{Broadcast, Call, Fees, Ledger, LedgerError, Receipt, Revert, Transaction, bindings, gas_limit};
use crate::key::Key;

const MINING_DEADLINE: Duration = Duration::from_secs(600);
/// A call that reverts cannot be estimated. This is ample for the registry's checks.
const GAS_TO_REVERT: u64 = 100_000;

/// What the registry did with a commitment.
#[derive(Clone, Debug)]
pub struct Submission {
    /// The mined transaction.
    pub receipt: Receipt,
    /// Why the registry refused it, if it did.
    pub revert: Option<Revert>,
}

impl Ledger {
    /// Deploys the registry, and returns `None` if it is there already.
    ///
    /// # Errors
    /// If the chain lacks the deployment proxy, `payer` cannot pay, or the node fails.
    pub async fn deploy(&self, payer: &Key) -> Result<Option<Receipt>, LedgerError> {
        if self.is_deployed().await? {
            return Ok(None);
        }
        let receipt =
            self.transact(payer, bindings::deployment(), gas_limit(self.deployment_gas(payer).await?)).await?;
        // Someone else's deployment of the same code may have come first, which serves as well.
        if !self.is_deployed().await? {
            return Err(LedgerError::Failed(receipt.transaction_hash));
        }
        Ok(Some(receipt))
    }

    pub(super) async fn deployment_gas(&self, payer: &Key) -> Result<u64, LedgerError> {
        if self.domain.registry != bindings::registry_address() {
            return Err(LedgerError::NotDeployed(self.domain));
        }
        if !self.node.has_code(bindings::FACTORY).await? {
            return Err(LedgerError::NoFactory(self.domain.chain_id));
        }
        self.node.estimate_gas(&bindings::deployment(), payer.address(), BlockId::latest()).await
    }

    /// Relays one signed commitment and waits for its block. It is sent even if the registry will refuse it, so that
    /// the refusal is on the chain.
    ///
    /// # Errors
    /// If `payer` cannot pay or the node fails. A refusal is a [`Submission`].
    pub async fn submit(&self, payer: &Key, signed: &SignedCommitment) -> Result<Submission, LedgerError> {
        let call = self.anchoring(signed, payer.address());
        let (gas, revert) = match self.node.estimate_gas(&call, payer.address(), BlockId::latest()).await {
            Ok(estimate) => (gas_limit(estimate), None),
            Err(LedgerError::Reverted(revert)) => (GAS_TO_REVERT, Some(revert)),
            Err(error) => return Err(error),
        };
        let receipt = self.transact(payer, call, gas).await?;
        if !receipt.succeeded && revert.is_none() {
            return Err(LedgerError::Failed(receipt.transaction_hash));
        }
        Ok(Submission { receipt, revert: revert.filter(|_| !receipt.succeeded) })
    }

    async fn transact(&self, payer: &Key, call: Call, gas: u64) -> Result<Receipt, LedgerError> {
        let fees = Fees::current(&self.node, &self.node.latest().await?).await?;
        let (balance, needed) = (self.node.balance(payer.address(), BlockId::latest()).await?, fees.most_for(gas));
        if balance < needed {
            return Err(LedgerError::InsufficientFunds { payer: payer.address(), balance, needed });
        }
        let nonce = self.node.nonce(payer.address(), BlockId::pending()).await?;
        let transaction = Transaction::sign(payer, self.domain.chain_id, call, nonce, gas, fees)?;
        if self.node.broadcast(&transaction).await? == Broadcast::Underpriced {
            return Err(self.node.refused("the transaction is underpriced; try again".to_owned()));
        }
        let started = Instant::now();
        for pause in self.node.pauses().take_while(|_| started.elapsed() < MINING_DEADLINE) {
            if let Some(receipt) = self.node.receipt(transaction.hash).await? {
                return Ok(receipt);
            }
            tokio::time::sleep(pause).await;
        }
        Err(LedgerError::NotMined(transaction.hash))
    }
}
