//! What a transaction is for, and the fees that it offers.

use std::ops::RangeInclusive;

use alloy::primitives::{B256, U256};

/// What a transaction is for.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Purpose {
    /// Anchoring the commitments with these sequence numbers.
    Anchors(RangeInclusive<u64>),
    /// Answering the demand with this id.
    Answer(B256),
    /// Making any other call, such as a demand or a deployment. The value is the call's digest.
    Filing(B256),
}

/// A transaction before it is signed. Signing is deterministic, so one offer is always the same transaction.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Offer {
    pub(crate) purpose: Purpose,
    pub(crate) nonce: u64,
    pub(crate) gas_limit: u64,
    pub(crate) fees: Fees,
}

impl Offer {
    /// The most that the transaction can cost, which is the balance that a node demands for it.
    pub(crate) fn most_cost(&self) -> U256 {
        self.fees.most_for(self.gas_limit)
    }
}

/// What a transaction offers for each unit of gas, in wei.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Fees {
    pub(crate) tip: u64,
    pub(crate) cap: u64,
}

impl Fees {
    /// Fees that are enough to be mined soon, even if the base fee doubles.
    pub(crate) fn ample(base_fee: u64, tip: u64) -> Self {
        Self { tip, cap: base_fee.saturating_mul(2).saturating_add(tip) }
    }

    /// Fees that are just enough for the next block, whose base fee may be an eighth higher.
    pub(super) fn lean(base_fee: u64, tip: u64) -> Self {
        Self { tip, cap: base_fee.saturating_add(base_fee / 8).saturating_add(tip) }
    }

    /// These fees, lowered to `most` if they are above it.
    pub(super) fn capped(self, most: u64) -> Self {
        Self { tip: self.tip.min(most), cap: self.cap.min(most) }
    }

    /// The least fees that replace a transaction with these fees. Pools want both the tip and the cap raised by over
    /// 10%.
    pub(super) fn raised(self) -> Self {
        let raised = |fee: u64| fee.saturating_add(fee / 8 + 1);
        Self { tip: raised(self.tip), cap: raised(self.cap) }
    }

    /// The higher tip and the higher cap.
    pub(super) fn max(self, other: Self) -> Self {
        Self { tip: self.tip.max(other.tip), cap: self.cap.max(other.cap) }
    }

    /// The balance that a node demands for `gas` at these fees.
    pub(crate) fn most_for(self, gas: u64) -> U256 {
        U256::from(self.cap) * U256::from(gas)
    }
}
