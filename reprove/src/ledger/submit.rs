//! Single transactions that are sent and awaited. They go through the same [`Sender`] as a sync's.

use std::time::{Duration, Instant};

use alloy::{eips::BlockNumberOrTag, primitives::Address};
use reprove_protocol::SignedCommitment;

use super::{
    ContractCall, Filing, Ledger, LedgerError, Receipt, Revert,
    sender::{FeeLimits, InMemory, Outbox, Purpose, Sender, Work, gas_limit},
};
use crate::key::Key;

const MINING_DEADLINE: Duration = Duration::from_secs(600);
const BUMP_AFTER: Duration = Duration::from_secs(60);
/// A node's receipts can lag behind its state, but not for longer than this.
const RECEIPTS_LAG: Duration = Duration::from_secs(20);
/// After this many refusals, the sender has been twice through all the fees that it tries.
const MOST_REFUSALS: u32 = 8;
/// The gas limit for a call that will revert, and so cannot be estimated. It is ample for the registry's checks.
const GAS_TO_REVERT: u64 = 100_000;

/// What the registry did with a commitment.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Submission {
    /// The mined transaction.
    pub receipt: Receipt,
    /// Why the registry refused the commitment, if it did.
    pub revert: Option<Revert>,
}

impl Ledger {
    /// Relays one signed commitment and waits for its block. The commitment is sent even if the registry will refuse
    /// it, so that the refusal is on the chain.
    ///
    /// # Errors
    /// If `payer` cannot pay or the node fails. A refusal is a [`Submission`].
    pub async fn submit(&self, payer: &Key, signed: &SignedCommitment) -> Result<Submission, LedgerError> {
        let call = self.anchor_call(signed, payer.address());
        let revert = match self.estimate_gas(&call, payer.address()).await {
            Err(LedgerError::Reverted(revert)) => Some(revert),
            Err(error) => return Err(error),
            Ok(_) => None,
        };
        let receipt = self.transact(payer, call, revert.as_ref().map(|_| GAS_TO_REVERT), u64::MAX).await?;
        if !receipt.succeeded && revert.is_none() {
            return Err(LedgerError::Failed(receipt.transaction_hash));
        }
        Ok(Submission { receipt, revert: revert.filter(|_| !receipt.succeeded) })
    }

    /// Sends `filing` and waits for its block. The fee for a unit of gas is at most `max_fee_per_gas`
    /// wei.
    ///
    /// # Errors
    /// `Reverted`, at no cost, if the contract would refuse the filing. Also if `sender` cannot pay or the node fails.
    pub async fn file(&self, sender: &Key, filing: Filing<'_>, max_fee_per_gas: u64) -> Result<Receipt, LedgerError> {
        self.send(sender, self.filing_call(filing), max_fee_per_gas).await
    }

    /// As [`Self::file`], for any call.
    pub(crate) async fn send(
        &self,
        sender: &Key,
        call: ContractCall,
        max_fee_per_gas: u64,
    ) -> Result<Receipt, LedgerError> {
        // A call to an empty account would succeed.
        if !self.has_code(call.to).await? {
            return Err(LedgerError::NotDeployed(self.domain));
        }
        let receipt = self.transact(sender, call, None, max_fee_per_gas).await?;
        if receipt.succeeded { Ok(receipt) } else { Err(LedgerError::Failed(receipt.transaction_hash)) }
    }

    /// The gas limit for `call`, if the contract would take it.
    pub(crate) async fn gas_for(&self, call: &ContractCall, from: Address) -> Result<u64, LedgerError> {
        let estimate = match self.estimate_gas(call, from).await {
            // The next block's time decides whether a deadline has passed, and an idle chain's last block may be old.
            // So the estimate is tried again on the pending block. If the node has no pending state, the revert stands,
            // and the caller has to wait for a block.
            Err(LedgerError::Reverted(revert)) if revert.is_deadline_not_passed() => {
                let later = self.node.number("eth_estimateGas", (call.request(from), BlockNumberOrTag::Pending)).await;
                later.map_err(|_| LedgerError::Reverted(revert))
            }
            estimate => estimate,
        };
        estimate.map(gas_limit)
    }

    /// Sends `call` and waits for its receipt. Its gas is estimated, unless `fixed_gas` gives the limit.
    pub(super) async fn transact(
        &self,
        payer: &Key,
        call: ContractCall,
        fixed_gas: Option<u64>,
        max_fee: u64,
    ) -> Result<Receipt, LedgerError> {
        let in_memory = InMemory::default();
        let outbox = self.outbox.as_deref().unwrap_or(&in_memory);
        let sender = Sender::new(payer, outbox, FeeLimits { max_fee, bump_after: BUMP_AFTER });
        let mut pending = PendingCall {
            sender,
            outbox,
            payer: payer.address(),
            call,
            fixed_gas,
            estimated_gas: None,
            from_nonce: None,
            mined_at: None,
        };
        let started = Instant::now();
        let mut pauses = self.node.pauses();
        loop {
            match pending.round(&self.fixed_at(self.node.latest().await?)).await {
                Ok(Some(receipt)) => return Ok(receipt),
                Err(LedgerError::Behind { .. }) | Ok(None) if started.elapsed() < MINING_DEADLINE => {}
                Ok(None) => {
                    let last = outbox.sent_from(pending.payer, pending.from_nonce.unwrap_or_default())?.pop();
                    return Err(match last {
                        Some(last) => LedgerError::NotMined(last.hash),
                        None => self.node.refused(pending.sender.obstacle()),
                    });
                }
                Err(error) => return Err(error),
            }
            tokio::time::sleep(pauses.next().unwrap_or_default()).await;
        }
    }
}

/// One call on its way into a block.
struct PendingCall<'a> {
    sender: Sender<'a>,
    outbox: &'a dyn Outbox,
    payer: Address,
    call: ContractCall,
    /// The gas limit that the caller gave, if any.
    fixed_gas: Option<u64>,
    /// The gas limit from the last estimate.
    estimated_gas: Option<u64>,
    /// The first nonce that counts. A transaction for the same call with a lower nonce is from an earlier time.
    from_nonce: Option<u64>,
    /// When a nonce of one of the call's transactions was first seen to be used, while no receipt has been found.
    mined_at: Option<Instant>,
}

impl PendingCall<'_> {
    /// Gives the call's receipt if it is mined at the block of `ledger`. Otherwise sees to it that the call is in the
    /// pool.
    async fn round(&mut self, ledger: &Ledger) -> Result<Option<Receipt>, LedgerError> {
        let chain = self.sender.read_chain(ledger).await?;
        let purpose = Purpose::Filing(self.call.digest());
        let from_nonce = *self.from_nonce.get_or_insert(chain.nonce);
        // The call's transactions whose nonces have been used. One of them has most likely been mined.
        let mut sent = self.outbox.sent_from(self.payer, from_nonce)?;
        sent.retain(|transaction| transaction.offer.purpose == purpose && transaction.offer.nonce < chain.nonce);
        for transaction in sent.iter().rev() {
            if let Some(receipt) = ledger.node.receipt(transaction.hash).await? {
                return Ok(Some(receipt));
            }
        }
        if !sent.is_empty() {
            // Another transaction of the payer's may have taken the nonce. The call is then sent again.
            if self.mined_at.get_or_insert_with(Instant::now).elapsed() > RECEIPTS_LAG {
                self.from_nonce = Some(chain.nonce);
                self.mined_at = None;
                self.estimated_gas = None;
            }
            return Ok(None);
        }

        let gas_limit = self.gas_limit(ledger).await?;
        let work = Work { calls: vec![(purpose.clone(), gas_limit)], ..Work::default() };
        let call_for = |wanted: &Purpose| {
            if *wanted == purpose {
                Ok(self.call.clone())
            } else {
                Err(LedgerError::Outbox("it has a transaction that cannot be read".to_owned()))
            }
        };
        self.sender.send(ledger, &chain, &work, call_for).await?;
        // Give up only if the pool has nothing of the payer's. A pooled transaction may yet be mined or outbid.
        if self.sender.refusals() >= MOST_REFUSALS && chain.pending_nonce == chain.nonce {
            return Err(ledger.node.refused(self.sender.refusal().unwrap_or_default().to_owned()));
        }
        Ok(None)
    }

    /// The caller's gas limit, or else an estimate. The estimate is made again after the node has refused the call.
    async fn gas_limit(&mut self, ledger: &Ledger) -> Result<u64, LedgerError> {
        let still_good = self.estimated_gas.filter(|_| self.sender.refusal().is_none());
        if let Some(gas) = self.fixed_gas.or(still_good) {
            return Ok(gas);
        }
        let gas = ledger.gas_for(&self.call, self.payer).await?;
        self.estimated_gas = Some(gas);
        Ok(gas)
    }
}
