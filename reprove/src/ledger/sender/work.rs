//! What a sender is asked to get mined, and what the chain looks like meanwhile.

use std::{ops::RangeInclusive, time::Duration};

use alloy::primitives::U256;

use super::{Fees, Purpose};

/// The most gas that one transaction may have (EIP-7825).
const GAS_CAP: u64 = 1 << 24;
/// One coin, in wei. geth, reth and bor take no transaction that could cost more.
pub(super) const NODES_FEE_CAP: u64 = 10_u64.pow(18);

/// The payer's account and the price of gas, at one block.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ChainState {
    /// How many of the payer's transactions are mined.
    pub(crate) nonce: u64,
    /// How many of the payer's transactions are mined or in the node's pool, if the node says. It is only a hint.
    pub(crate) pending_nonce: u64,
    pub(crate) balance: U256,
    pub(crate) base_fee: u64,
    /// The tip that the node suggests.
    pub(crate) tip: u64,
    pub(crate) block_gas_limit: u64,
}

/// The user's limits on fees.
#[derive(Clone, Copy, Debug)]
pub(crate) struct FeeLimits {
    /// The most that is offered for a unit of gas, in wei.
    pub(crate) max_fee: u64,
    /// How long nothing may be mined before the fees are raised.
    pub(crate) bump_after: Duration,
}

/// All that is still to be sent, as of the block of a [`ChainState`].
#[derive(Clone, Debug, Default)]
pub(crate) struct Work {
    /// Answers and filings, the most pressing first, each with its gas limit.
    pub(crate) calls: Vec<(Purpose, u64)>,
    pub(crate) queue: Option<Queue>,
    /// Whether the work has every anchor that this payer should send. Any other anchor in the pool is then out of date.
    pub(crate) has_all_anchors: bool,
    /// Whether the work has every answer that this payer should send. Any other answer in the pool is then out of date.
    pub(crate) has_all_answers: bool,
    /// Whether a demand is waiting for this work. A default stands for good, so urgent work offers twice the usual tip.
    pub(crate) is_urgent: bool,
}

/// The commitments that are next to be anchored, and what that costs.
#[derive(Clone, Debug)]
pub(crate) struct Queue {
    pub(crate) sequences: RangeInclusive<u64>,
    /// The gas of a transaction with one commitment.
    pub(crate) first_gas: u64,
    /// The gas that each further commitment adds.
    pub(crate) further_gas: u64,
    /// The most commitments in one transaction.
    pub(crate) longest_run: u64,
    /// The most transactions in flight.
    pub(crate) window: u64,
}

impl Work {
    /// Whether `purpose` is for another process to look after, such as a demand that was sent while a sync runs.
    pub(super) fn belongs_to_another_process(&self, purpose: &Purpose) -> bool {
        match purpose {
            Purpose::Anchors(_) => !self.has_all_anchors,
            Purpose::Answer(_) if self.has_all_answers => false,
            _ => !self.calls.iter().any(|(own, _)| own == purpose),
        }
    }
}

impl Queue {
    /// How many commitments fit in one transaction at `fees`: under the cap on gas, in half a block, and under the
    /// nodes' cap on a transaction's cost. A transaction that needs nearly a whole block waits long for one.
    pub(super) fn most_in_a_run(&self, block_gas_limit: u64, fees: Fees) -> u64 {
        // Five sixths leave room for the fifth that `with_margin` adds.
        let most_gas = GAS_CAP.min(block_gas_limit / 2).min(NODES_FEE_CAP / fees.cap.max(1)) / 6 * 5;
        let further = most_gas.saturating_sub(self.first_gas).checked_div(self.further_gas).unwrap_or(u64::MAX);
        self.longest_run.min(further.saturating_add(1))
    }

    pub(super) fn gas_limit(&self, run: &RangeInclusive<u64>) -> u64 {
        gas_limit(self.first_gas.saturating_add(self.further_gas.saturating_mul(run.end() - run.start())))
    }
}

/// The gas limit for an estimate. Commitments queued behind the estimated one cannot be simulated before it lands,
/// and cost about the same: the margin covers the difference.
pub(crate) fn gas_limit(estimate: u64) -> u64 {
    with_margin(estimate).min(GAS_CAP.max(estimate))
}

/// `gas` and a fifth more.
pub(crate) fn with_margin(gas: u64) -> u64 {
    gas.saturating_add(gas / 5)
}
