//! Keeps the payer's next nonces filled with the recorder's next commitments.

use std::{
    collections::HashSet,
    ops::RangeInclusive,
    time::{Duration, Instant},
};

use alloy::primitives::{TxHash, U256, utils::format_units};

use super::{SyncError, Syncer};
use crate::{
    clock,
    journal::{Attempt, Entry},
    ledger::{Block, Broadcast, Fees, LedgerError, Transaction, gas_limit},
};

/// A pool may drop a transaction without a word, so one that is not mined is sent again this often.
const RESEND_AFTER: Duration = Duration::from_secs(5);
/// How often the first queued commitment may be mined and fail before the sync stops.
const FAILURES_IN_A_ROW: u32 = 3;

/// What one run remembers between rounds. It only saves requests and fees: losing it is harmless.
pub(super) struct Sender<'a> {
    syncer: &'a Syncer<'a>,
    /// The first unanchored sequence number and the payer's nonce, and since when they have stood.
    front: (u64, u64),
    front_since: Option<Instant>,
    failures: u32,
    sent: HashSet<TxHash>,
    sent_since: Instant,
    is_at_fee_limit: bool,
}

/// The price of anchoring at one block.
#[derive(Clone, Copy)]
struct Quote {
    gas_limit: u64,
    fees: Fees,
}

impl<'a> Sender<'a> {
    pub(super) fn new(syncer: &'a Syncer<'a>) -> Self {
        let (sent, sent_since) = (HashSet::new(), Instant::now());
        Self { syncer, front: (0, 0), front_since: None, failures: 0, sent, sent_since, is_at_fee_limit: false }
    }

    /// Why nothing may be happening.
    pub(super) fn obstacle(&self) -> String {
        if !self.is_at_fee_limit {
            return "the chain did not mine or finalise the transactions".to_owned();
        }
        let limit = format_units(self.syncer.options.max_fee_per_gas, "gwei").unwrap_or_default();
        format!("gas costs more than the limit of {} gwei", limit.trim_end_matches('0').trim_end_matches('.'))
    }

    /// Sees to it that each of `sequences`, the first of which is next at `block`, is in the node's pool.
    pub(super) async fn send(&mut self, block: &Block, sequences: RangeInclusive<u64>) -> Result<(), SyncError> {
        let Syncer { journal, ledger, payer, .. } = self.syncer;
        let entries = journal.entries(sequences.clone())?;
        if entries.is_empty() {
            return Ok(());
        }
        let nonce = ledger.node().nonce(payer.address(), block.hash.into()).await?;
        // A node that is importing a block may answer from its newer state, whichever block was asked for. A nonce
        // that does not belong with the head would have good transactions replaced by ones that revert.
        if ledger.head_at(journal.recorder(), block.hash.into()).await?.sequence.get() + 1 != *sequences.start() {
            return Ok(());
        }
        self.note_front(*sequences.start(), nonce).await?;
        let attempts = self.plan(block, nonce, &entries).await?;

        if self.sent_since.elapsed() > RESEND_AFTER {
            (self.sent, self.sent_since) = (HashSet::new(), Instant::now());
        }
        for Attempt { transaction, .. } in &attempts {
            if !self.sent.contains(&transaction.hash) {
                // What follows a transaction that the node did not take could only wait or revert.
                if ledger.node().broadcast(transaction).await? != Broadcast::Pending {
                    break;
                }
                self.sent.insert(transaction.hash);
            }
        }
        Ok(())
    }

    async fn note_front(&mut self, sequence: u64, nonce: u64) -> Result<(), SyncError> {
        let Syncer { journal, ledger, payer, .. } = self.syncer;
        let (last_sequence, last_nonce) = std::mem::replace(&mut self.front, (sequence, nonce));
        if last_sequence == 0 || (last_sequence, last_nonce) == self.front {
            return Ok(());
        }
        self.front_since = Some(Instant::now());
        if sequence != last_sequence {
            self.failures = 0;
        } else if let Some(attempt) = journal.attempt_at(payer.address(), last_nonce)?
            && ledger.node().receipt(attempt.transaction.hash).await?.is_some_and(|receipt| !receipt.succeeded)
        {
            self.failures += 1;
        }
        if nonce < last_nonce {
            // A reorganisation, which may have emptied the pool too.
            self.sent.clear();
        }
        if self.failures >= FAILURES_IN_A_ROW { Err(SyncError::KeepsFailing(sequence)) } else { Ok(()) }
    }

    /// A transaction for each of `entries` from `nonce` on, as far as the payer's balance and fee limit reach. Those
    /// that are new are in the journal before this returns.
    async fn plan(&mut self, block: &Block, nonce: u64, entries: &[Entry]) -> Result<Vec<Attempt>, SyncError> {
        let Syncer { journal, ledger, payer, .. } = self.syncer;
        let (mut planned, mut fresh, mut quote) = (Vec::new(), Vec::new(), None);
        let (mut balance, mut needed) = (None, U256::ZERO);
        for (entry, nonce) in entries.iter().zip(nonce..) {
            let sequence = entry.signed.commitment.sequence.get();
            let earlier = journal.attempt_at(payer.address(), nonce)?;
            let usable = earlier.clone().filter(|attempt| attempt.sequences == (sequence..=sequence));
            let mut replacement = None;
            if usable.as_ref().is_none_or(|attempt| self.is_stuck(attempt)) {
                if quote.is_none() {
                    quote = Some(self.quote(block, &entries[0]).await?);
                }
                replacement =
                    quote.map(|quote| self.sign(entry, nonce, quote, earlier.as_ref())).transpose()?.flatten();
                self.is_at_fee_limit = replacement.as_ref().is_none_or(|new| new.transaction.fees.cap < block.base_fee);
            }
            let is_fresh = replacement.is_some();
            let Some(attempt) = replacement.or(usable) else { break };

            needed += attempt.transaction.fees.most_for(attempt.transaction.gas_limit);
            if balance.is_none() {
                balance = Some(ledger.node().balance(payer.address(), block.hash.into()).await?);
            }
            match balance.filter(|balance| *balance < needed) {
                Some(balance) if planned.is_empty() => {
                    return Err(LedgerError::InsufficientFunds { payer: payer.address(), balance, needed }.into());
                }
                Some(_) => break,
                None => {}
            }
            fresh.extend(is_fresh.then(|| attempt.clone()));
            planned.push(attempt);
        }
        if !fresh.is_empty() {
            journal.add_attempts(payer.address(), &fresh)?;
        }
        Ok(planned)
    }

    /// Old, and not merely waiting its turn in a queue that moves.
    fn is_stuck(&self, attempt: &Attempt) -> bool {
        let patience = self.syncer.options.bump_after;
        let age = clock::now().abs_diff(Duration::from_millis(attempt.signed_at));
        age > patience && self.front_since.is_none_or(|since| since.elapsed() > patience)
    }

    async fn quote(&self, block: &Block, first: &Entry) -> Result<Quote, LedgerError> {
        let Syncer { ledger, payer, .. } = self.syncer;
        let call = ledger.anchoring(&first.signed, payer.address());
        let estimate = ledger.node().estimate_gas(&call, payer.address(), block.hash.into()).await?;
        Ok(Quote { gas_limit: gas_limit(estimate), fees: Fees::current(ledger.node(), block).await? })
    }

    /// `None` if replacing `earlier` would cost more than the limit.
    fn sign(
        &self,
        entry: &Entry,
        nonce: u64,
        quote: Quote,
        earlier: Option<&Attempt>,
    ) -> Result<Option<Attempt>, LedgerError> {
        let Syncer { ledger, payer, options, .. } = self.syncer;
        let fees = match earlier {
            Some(earlier) => earlier.transaction.fees.outbid(quote.fees, options.max_fee_per_gas),
            None => Some(quote.fees.capped(options.max_fee_per_gas)),
        };
        let Some(fees) = fees else { return Ok(None) };
        let call = ledger.anchoring(&entry.signed, payer.address());
        let transaction = Transaction::sign(payer, ledger.domain().chain_id, call, nonce, quote.gas_limit, fees)?;
        let sequence = entry.signed.commitment.sequence.get();
        Ok(Some(Attempt { transaction, sequences: sequence..=sequence, signed_at: clock::now().as_millis() as u64 }))
    }
}
