//! A chain and a pool that keep geth's rules, and whose faults a test sets off.

use std::collections::{BTreeMap, BTreeSet};

use alloy::primitives::{B256, U256};

use crate::ledger::sender::{ChainState, Offer, Purpose};

pub(super) const GWEI: u64 = 1_000_000_000;
pub(super) const FIRST_GAS: u64 = 80_000;
pub(super) const FURTHER_GAS: u64 = 30_000;

/// The contracts and the payer's account after one block.
#[derive(Clone, Debug, Default)]
pub(super) struct BlockState {
    pub(super) nonce: u64,
    /// How many commitments are anchored. The registry takes only a run that has the next one.
    pub(super) anchored: u64,
    pub(super) answered: BTreeSet<B256>,
    pub(super) base_fee: u64,
    /// The payer's transactions in this block.
    transactions: Vec<Offer>,
}

impl BlockState {
    pub(super) fn first(base_fee: u64) -> Self {
        Self { base_fee, ..Self::default() }
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct ModelDemand {
    pub(super) id: B256,
    pub(super) gas: u64,
    /// How many commitments must be anchored before the demand can be answered.
    pub(super) needs: u64,
    /// The last tick at which an answer counts.
    pub(super) due: u64,
}

#[derive(Debug, Default)]
pub(super) struct ModelNode {
    pub(super) blocks: Vec<BlockState>,
    pub(super) pool: BTreeMap<u64, Offer>,
    pub(super) demands: Vec<ModelDemand>,
    pub(super) is_by_checkpoint: bool,
    /// Gas that every transaction needs beyond its own, as on a rollup that charges for its data.
    pub(super) surcharge: u64,
    /// The most that a transaction may cost, in wei.
    pub(super) fee_cap: u64,
    /// The least tip that a block takes.
    pub(super) least_tip: u64,
    /// Whether the pool refuses a transaction that is priced out, as some do.
    pub(super) refuses_cheap: bool,
    pub(super) has_pending_state: bool,
    /// How many of the payer's transactions were mined and failed.
    pub(super) failures: u32,
}

impl ModelNode {
    pub(super) fn head(&self) -> &BlockState {
        self.blocks.last().unwrap()
    }

    /// The payer's account and the price of gas, as seen by a machine whose newest block is `state`.
    pub(super) fn chain_state(&self, state: &BlockState) -> ChainState {
        let pending = (self.head().nonce..).find(|nonce| !self.pool.contains_key(nonce)).unwrap();
        ChainState {
            nonce: state.nonce,
            pending_nonce: if self.has_pending_state { pending } else { state.nonce },
            balance: U256::from(u64::MAX),
            base_fee: state.base_fee,
            // A node's suggestion can be too low for a block.
            tip: GWEI.max(self.least_tip / 3 * 2),
            block_gas_limit: 60_000_000,
        }
    }

    fn gas_for(&self, purpose: &Purpose) -> u64 {
        self.surcharge
            + match purpose {
                Purpose::Anchors(_) if self.is_by_checkpoint => FIRST_GAS,
                Purpose::Anchors(run) => FIRST_GAS + FURTHER_GAS * (run.end() - run.start()),
                Purpose::Answer(id) => self.demands.iter().find(|demand| demand.id == *id).unwrap().gas,
                Purpose::Filing(_) => FIRST_GAS,
            }
    }

    /// Submits `offer`, and says whether the pool has it afterwards.
    pub(super) fn submit(&mut self, offer: &Offer) -> bool {
        let fees = offer.fees;
        let held = self.pool.get(&offer.nonce);
        let outbids = |held: &Offer| fees.tip * 10 > held.fees.tip * 11 && fees.cap * 10 > held.fees.cap * 11;
        let is_fit = offer.nonce >= self.head().nonce
            && offer.gas_limit >= self.gas_for(&offer.purpose)
            && offer.most_cost() <= U256::from(self.fee_cap)
            && !(self.refuses_cheap && fees.cap < self.head().base_fee);
        let is_taken = held == Some(offer) || (is_fit && held.is_none_or(outbids));
        if is_taken {
            self.pool.insert(offer.nonce, offer.clone());
        }
        is_taken
    }

    pub(super) fn mine(&mut self, tick: u64, base_fee: u64) {
        let mut state = BlockState { base_fee, transactions: Vec::new(), ..self.head().clone() };
        while let Some(offer) = self.pool.get(&state.nonce).cloned()
            && offer.fees.cap >= base_fee + self.least_tip
            && offer.fees.tip >= self.least_tip
        {
            self.pool.remove(&state.nonce);
            // A rollup's sequencer drops a transaction whose gas no longer pays for its data.
            if offer.gas_limit < self.gas_for(&offer.purpose) {
                break;
            }
            self.failures += u32::from(!self.execute(&offer.purpose, tick, &mut state));
            state.nonce += 1;
            state.transactions.push(offer);
        }
        self.blocks.push(state);
    }

    fn execute(&self, purpose: &Purpose, tick: u64, state: &mut BlockState) -> bool {
        let next = state.anchored + 1;
        match purpose {
            Purpose::Anchors(run) if run.contains(&next) => {
                state.anchored = *run.end();
                true
            }
            Purpose::Anchors(_) => false,
            Purpose::Answer(id) => {
                let demand = self.demands.iter().find(|demand| demand.id == *id).unwrap();
                tick <= demand.due && demand.needs < next && state.answered.insert(*id)
            }
            Purpose::Filing(_) => true,
        }
    }

    /// Drops the last `depth` blocks. A node may or may not put their transactions back in its pool.
    pub(super) fn reorganise(&mut self, depth: usize, keeps_transactions: bool) {
        let dropped = self.blocks.split_off(self.blocks.len().saturating_sub(depth).max(1));
        let transactions = dropped.into_iter().flat_map(|block| block.transactions).filter(|_| keeps_transactions);
        self.pool.extend(transactions.map(|offer| (offer.nonce, offer)));
    }
}
