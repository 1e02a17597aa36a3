//! Single transactions that are sent and awaited. They go through the same [`Sender`] as a sync's.

use std::time::{Duration, Instant};

use alloy::{eips::BlockNumberOrTag, primitives::Address};
use reprove_protocol::SignedCommitment;

use super::{
    Call, Filing, Ledger, LedgerError, Receipt, Revert,
    sender::{Cargo, InMemory, Limits, Outbox, Sender, Work, gas_limit},
};
use crate::key::Key;

const MINING_DEADLINE: Duration = Duration::from_secs(600);
const BUMP_AFTER: Duration = Duration::from_secs(60);
/// A node's receipts can lag behind its state, but not for longer than this.
const RECEIPTS_LAG: Duration = Duration::from_secs(20);
/// The sender has tried all that it knows twice after this many refusals.
const MOST_REFUSALS: u32 = 8;
/// A call that reverts cannot be estimated. This is ample for the registry's checks.
const GAS_TO_REVERT: u64 = 100_000;

/// What the registry did with a commitment.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Submission {
    /// The mined transaction.
    pub receipt: Receipt,
    /// Why the registry refused it, if it did.
    pub revert: Option<Revert>,
}

impl Ledger {
    /// Relays one signed commitment and waits for its block. It is sent even if the registry will refuse it, so that
    /// the refusal is on the chain.
    ///
    /// # Errors
    /// If `payer` cannot pay or the node fails. A refusal is a [`Submission`].
    pub async fn submit(&self, payer: &Key, signed: &SignedCommitment) -> Result<Submission, LedgerError> {
        let call = self.anchoring(signed, payer.address());
        let revert = match self.estimate_gas(&call, payer.address()).await {
            Err(LedgerError::Reverted(revert)) => Some(revert),
            estimate => estimate.map(|_| None)?,
        };
        let receipt = self.transact(payer, call, revert.as_ref().map(|_| GAS_TO_REVERT), u64::MAX).await?;
        if !receipt.succeeded && revert.is_none() {
            return Err(LedgerError::Failed(receipt.transaction_hash));
        }
        Ok(Submission { receipt, revert: revert.filter(|_| !receipt.succeeded) })
    }

    /// Sends `filing` to `Disputes` and waits for its block. It never offers more than `max_fee_per_gas` wei.
    ///
    /// # Errors
    /// `Reverted`, at no cost, if the contract would refuse it. Also if `sender` cannot pay or the node fails.
    pub async fn file(&self, sender: &Key, filing: Filing<'_>, max_fee_per_gas: u64) -> Result<Receipt, LedgerError> {
        let call = self.filing(filing);
        // A call to an empty account would succeed.
        if !self.has_code(call.to).await? {
            return Err(LedgerError::NotDeployed(self.domain));
        }
        let receipt = self.transact(sender, call, None, max_fee_per_gas).await?;
        if receipt.succeeded { Ok(receipt) } else { Err(LedgerError::Failed(receipt.transaction_hash)) }
    }

    /// The gas limit for `call`, if the contract would take it.
    pub(crate) async fn gas_for(&self, call: &Call, from: Address) -> Result<u64, LedgerError> {
        let estimate = match self.estimate_gas(call, from).await {
            // The next block's time decides whether a deadline has passed, and an idle chain's last block is long ago. A
            // node with no pending state leaves the caller to wait for a block.
            Err(LedgerError::Reverted(revert)) if revert.name == "DeadlineNotPassed" => {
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
        call: Call,
        fixed_gas: Option<u64>,
        max_fee: u64,
    ) -> Result<Receipt, LedgerError> {
        let in_memory = InMemory::default();
        let outbox = self.outbox.as_deref().unwrap_or(&in_memory);
        let sender = Sender::new(payer, outbox, Limits { max_fee, bump_after: BUMP_AFTER });
        let mut errand = Errand {
            sender,
            outbox,
            payer: payer.address(),
            call,
            fixed_gas,
            gas: None,
            from_nonce: None,
            mined_at: None,
        };
        let (started, mut pauses) = (Instant::now(), self.node.pauses());
        loop {
            match errand.round(&self.fixed_at(self.node.latest().await?)).await {
                Ok(Some(receipt)) => return Ok(receipt),
                Err(LedgerError::Behind { .. }) | Ok(None) if started.elapsed() < MINING_DEADLINE => {}
                Ok(None) => {
                    let last = outbox.sent_from(errand.payer, errand.from_nonce.unwrap_or_default())?.pop();
                    return Err(last.map_or_else(
                        || self.node.refused(errand.sender.obstacle()),
                        |last| LedgerError::NotMined(last.hash),
                    ));
                }
                Err(error) => return Err(error),
            }
            tokio::time::sleep(pauses.next().unwrap_or_default()).await;
        }
    }
}

/// One call on its way into a block.
struct Errand<'a> {
    sender: Sender<'a>,
    outbox: &'a dyn Outbox,
    payer: Address,
    call: Call,
    fixed_gas: Option<u64>,
    gas: Option<u64>,
    /// A transaction for this call with an earlier nonce belongs to the past.
    from_nonce: Option<u64>,
    /// When a nonce of this call's was first seen to be used, while there is no receipt for it.
    mined_at: Option<Instant>,
}

impl Errand<'_> {
    async fn round(&mut self, ledger: &Ledger) -> Result<Option<Receipt>, LedgerError> {
        let (market, cargo) = (self.sender.look(ledger).await?, Cargo::Filing(self.call.digest()));
        let mut sent = self.outbox.sent_from(self.payer, *self.from_nonce.get_or_insert(market.nonce))?;
        sent.retain(|transaction| transaction.offer.cargo == cargo && transaction.offer.nonce < market.nonce);
        for transaction in sent.iter().rev() {
            if let Some(receipt) = ledger.node.receipt(transaction.hash).await? {
                return Ok(Some(receipt));
            }
        }
        if !sent.is_empty() {
            // Another transaction of the payer's may have taken the nonce. The call is then sent again.
            if self.mined_at.get_or_insert_with(Instant::now).elapsed() > RECEIPTS_LAG {
                (self.from_nonce, self.mined_at, self.gas) = (Some(market.nonce), None, None);
            }
            return Ok(None);
        }

        let gas = match self.fixed_gas.or(self.gas.filter(|_| self.sender.refusal().is_none())) {
            Some(gas) => gas,
            None => *self.gas.insert(ledger.gas_for(&self.call, self.payer).await?),
        };
        let work = Work { calls: vec![(cargo, gas)], ..Work::default() };
        let own = |cargo: &Cargo| (*cargo == Cargo::Filing(self.call.digest())).then(|| self.call.clone());
        self.sender
            .send(ledger, &market, &work, |cargo| {
                own(cargo).ok_or_else(|| LedgerError::Outbox("it has a transaction that cannot be read".to_owned()))
            })
            .await?;
        // With something of the payer's in the pool, time may yet mine that or let it be outbid.
        if self.sender.refusals() >= MOST_REFUSALS && market.pending_nonce == market.nonce {
            return Err(ledger.node.refused(self.sender.refusal().unwrap_or_default().to_owned()));
        }
        Ok(None)
    }
}
