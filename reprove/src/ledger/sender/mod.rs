//! The one way in which a transaction is sent: anchors, answers, filings and deployments alike.
//!
//! A sender works in rounds. Its caller reads the chain at one block and says what work is still to be done there. The
//! [plan](plan::plan) turns the work into offers for the payer's next nonces. The sender signs the offers, writes them
//! to its outbox, and only then broadcasts them. So a restart resumes at the mined nonce, and knows what it has to
//! outbid.
//!
//! alloy's fillers are not used: their cached nonce advances before the broadcast and never resynchronises.

mod memory;
#[cfg(test)]
mod model;
mod offer;
mod outbox;
mod plan;
mod work;

use std::{collections::HashMap, time::Instant};

use alloy::primitives::utils::format_units;
pub(crate) use offer::{Fees, Offer, Purpose};
pub(crate) use outbox::{InMemory, Outbox, Transaction};
pub(crate) use plan::CALLS_IN_FLIGHT;
pub(crate) use work::{ChainState, FeeLimits, Queue, Work, gas_limit, with_margin};

use self::{memory::Memory, plan::Situation};
use super::{ContractCall, Ledger, LedgerError};
use crate::key::Key;

/// How often the transactions for one purpose may be mined and fail before the purpose is given up.
const MOST_FAILURES: u32 = 3;

/// Signs and broadcasts one payer's transactions, and replaces those that are stuck or out of date.
pub(crate) struct Sender<'a> {
    payer: &'a Key,
    outbox: &'a dyn Outbox,
    limits: FeeLimits,
    memory: Memory,
    started: Instant,
    /// The first transaction in flight after the last round.
    front: Option<Transaction>,
    /// How often the transactions for each purpose were mined and failed, by [`failure_key`].
    failures: HashMap<Purpose, u32>,
    /// The node's words, if it refused a transaction in the last round.
    refusal: Option<String>,
    /// Whether the user's limit on fees leaves no room to replace `front`.
    is_at_fee_limit: bool,
}

/// What the failures of `purpose` are counted under. Runs of anchors with the same first commitment count as one.
fn failure_key(purpose: &Purpose) -> Purpose {
    match purpose {
        Purpose::Anchors(run) => Purpose::Anchors(*run.start()..=*run.start()),
        call => call.clone(),
    }
}

impl<'a> Sender<'a> {
    pub(crate) fn new(payer: &'a Key, outbox: &'a dyn Outbox, limits: FeeLimits) -> Self {
        Self {
            payer,
            outbox,
            limits,
            memory: Memory::default(),
            started: Instant::now(),
            front: None,
            failures: HashMap::new(),
            refusal: None,
            is_at_fee_limit: false,
        }
    }

    /// The node's words, if it refused a transaction in the last round. The caller must then estimate its gas again.
    pub(crate) fn refusal(&self) -> Option<&str> {
        self.refusal.as_deref()
    }

    /// How many offers in a row the node has refused for the payer's next nonce.
    pub(crate) fn refusals(&self) -> u32 {
        self.front.as_ref().map_or(0, |front| self.memory.refusals_at(front.offer.nonce))
    }

    /// Whether the transactions for `purpose` keep being mined and failing, so that to go on would only burn fees.
    pub(crate) fn keeps_failing(&self, purpose: &Purpose) -> bool {
        self.failures.get(&failure_key(purpose)).is_some_and(|failures| *failures >= MOST_FAILURES)
    }

    /// The likeliest reason why the transactions are not getting through, for an error message.
    pub(crate) fn obstacle(&self) -> String {
        if self.is_at_fee_limit {
            let limit = format_units(self.limits.max_fee, "gwei").unwrap_or_default();
            return format!(
                "gas costs more than the limit of {} gwei",
                limit.trim_end_matches('0').trim_end_matches('.')
            );
        }
        match &self.refusal {
            Some(words) => format!("the node refuses the transaction: {words}"),
            None => "the chain did not mine or finalise the transactions".to_owned(),
        }
    }

    /// Reads the payer's account and the price of gas at the block of `ledger`. Counts a failure if the first
    /// transaction in flight has been mined and failed.
    pub(crate) async fn read_chain(&mut self, ledger: &Ledger) -> Result<ChainState, LedgerError> {
        let payer = self.payer.address();
        let node = ledger.node();
        let block = ledger.block().await?;
        let (nonce, mut balance, tip) =
            tokio::try_join!(ledger.nonce(payer), ledger.balance(payer), node.suggested_tip())?;
        if balance.is_zero() && ledger.gives_funds().await? {
            node.fund(payer).await?;
            balance = ledger.unpinned().balance(payer).await?;
        }
        if let Some(mined) = self.front.take_if(|front| front.offer.nonce < nonce)
            && node.receipt(mined.hash).await?.is_some_and(|receipt| !receipt.succeeded)
        {
            *self.failures.entry(failure_key(&mined.offer.purpose)).or_default() += 1;
        }
        let pending_nonce = node.pending_nonce(payer).await.unwrap_or(nonce);
        Ok(ChainState {
            nonce,
            pending_nonce,
            balance,
            base_fee: block.base_fee,
            tip,
            block_gas_limit: block.gas_limit,
        })
    }

    /// Sees to it that the node's pool has `work`, as far as the payer's funds reach. `call_for` gives the call for a
    /// purpose.
    ///
    /// # Errors
    /// If the payer cannot pay for the first transaction, or the node or the outbox fails. A refusal is no error.
    pub(crate) async fn send<E: From<LedgerError>>(
        &mut self,
        ledger: &Ledger,
        chain: &ChainState,
        work: &Work,
        call_for: impl Fn(&Purpose) -> Result<ContractCall, E>,
    ) -> Result<(), E> {
        let payer = self.payer.address();
        let work = &self.with_more_gas(work);
        let known = self.outbox.sent_from(payer, chain.nonce)?;
        let signed: Vec<Offer> = known.iter().map(|transaction| transaction.offer.clone()).collect();
        self.memory.begin_round(self.started.elapsed(), chain.nonce);
        let plan = plan::plan(Situation { chain, work, signed: &signed, memory: &self.memory, limits: &self.limits });
        if let Some(needed) = plan.needed.filter(|_| plan.offers.is_empty()) {
            return Err(LedgerError::InsufficientFunds { payer, balance: chain.balance, needed }.into());
        }

        let mut transactions = Vec::new();
        let mut new = Vec::new();
        for offer in plan.offers {
            let transaction = match known.iter().rfind(|held| held.offer.nonce == offer.nonce) {
                Some(held) if held.offer == offer => held.clone(),
                _ => {
                    // A transaction that is not one of this run's calls can still be signed again at other fees, since
                    // the call can be read back from the outbox.
                    let is_own = work.calls.iter().any(|(purpose, _)| *purpose == offer.purpose);
                    let earlier = known.iter().rfind(|earlier| !is_own && earlier.offer.purpose == offer.purpose);
                    let call = match earlier.and_then(Transaction::call) {
                        Some(call) => call,
                        None => call_for(&offer.purpose)?,
                    };
                    let chain_id = ledger.domain().chain_id;
                    let signed = Transaction::sign(self.payer, chain_id, call, offer).map_err(LedgerError::from)?;
                    new.push(signed.clone());
                    signed
                }
            };
            transactions.push(transaction);
        }
        if !new.is_empty() {
            self.outbox.keep(payer, &new)?;
        }
        self.front = transactions.first().cloned();
        self.is_at_fee_limit =
            self.front.as_ref().is_some_and(|front| front.offer.fees.raised().cap > self.limits.max_fee);
        Ok(self.broadcast(ledger, &transactions).await?)
    }

    /// `work` with half of each estimate added for each failure. A transaction that simulated well and then failed most
    /// likely ran out of gas.
    fn with_more_gas(&self, work: &Work) -> Work {
        let more = |purpose: &Purpose, gas: u64| {
            let failures = self.failures.get(&failure_key(purpose)).copied().unwrap_or_default();
            gas.saturating_add((gas / 2).saturating_mul(failures.into()))
        };
        let mut work = work.clone();
        for (purpose, gas) in &mut work.calls {
            *gas = more(purpose, *gas);
        }
        if let Some(queue) = &mut work.queue {
            let purpose = Purpose::Anchors(queue.sequences.clone());
            queue.first_gas = more(&purpose, queue.first_gas);
            queue.further_gas = more(&purpose, queue.further_gas);
        }
        work
    }

    /// Broadcasts those of `transactions` that are due to be sent, in order, and stops at the first that is refused.
    async fn broadcast(&mut self, ledger: &Ledger, transactions: &[Transaction]) -> Result<(), LedgerError> {
        let earlier_refusal = self.refusal.take();
        for transaction in transactions {
            if self.memory.is_to_be_sent(&transaction.offer) {
                self.refusal = ledger.node().broadcast(transaction).await?;
                self.memory.note(&transaction.offer, self.refusal.is_none());
            } else if self.memory.is_refused(&transaction.offer) {
                self.refusal = earlier_refusal;
                break;
            }
            if let Some(words) = &self.refusal {
                // One refusal is often only a nonce that was mined a moment ago.
                let refusals = self.memory.refusals_at(transaction.offer.nonce);
                if refusals == 4 || (refusals > 4 && refusals.is_power_of_two() && earlier_refusal != self.refusal) {
                    tracing::warn!("the node refuses a transaction ({words}); trying other fees and gas");
                }
                break;
            }
        }
        Ok(())
    }
}
