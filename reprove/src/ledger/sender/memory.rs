//! What the node has said of each offer since the sender started. This saves requests and fees, and losing it is
//! harmless.

use std::{collections::HashMap, time::Duration};

use super::{Fees, Offer, Purpose};

/// A pool may drop a transaction without a word, so one that is not mined is sent again this often.
const RESEND_AFTER: Duration = Duration::from_secs(5);
/// After this many refusals at one nonce, a new offer is signed only every [`SIGN_EVERY`], so the journal stays small.
const QUICK_REFUSALS: u32 = 8;
const SIGN_EVERY: Duration = Duration::from_secs(5);
/// After this many refusals a purpose lets the other purposes go first, so that it cannot hold them all up.
const REFUSALS_IN_A_TURN: u32 = 6;

/// The node's replies so far. Times are durations since the sender started.
#[derive(Debug, Default)]
pub(super) struct Memory {
    now: Duration,
    /// How many of the payer's transactions are mined.
    mined_nonce: u64,
    /// When `mined_nonce` last changed.
    mined_at: Duration,
    /// The node's reply to each offer when the offer was last sent.
    replies: HashMap<Offer, NodeReply>,
    nonces: HashMap<u64, Tries>,
    /// How often each purpose has been refused, by [`refusal_key`].
    refusals: HashMap<Option<Purpose>, u32>,
}

/// Whether the node took an offer, and when it said so.
#[derive(Clone, Copy, Debug)]
struct NodeReply {
    is_taken: bool,
    at: Duration,
}

/// What the node has taken and refused at one nonce.
#[derive(Clone, Copy, Debug, Default)]
struct Tries {
    /// How many new offers the node has refused since it last took one, and when it refused the last.
    refusals: u32,
    refused_at: Duration,
    /// The fees of the last offer that the node took, and when it first took them.
    taken: Option<(Fees, Duration)>,
}

/// What the refusals of `purpose` are counted under. All anchors count as one, under `None`.
fn refusal_key(purpose: &Purpose) -> Option<Purpose> {
    (!matches!(purpose, Purpose::Anchors(_))).then(|| purpose.clone())
}

impl Memory {
    /// Starts a round at which `nonce` transactions of the payer's are mined.
    pub(super) fn begin_round(&mut self, now: Duration, nonce: u64) {
        self.now = now;
        if nonce != self.mined_nonce {
            self.mined_nonce = nonce;
            self.mined_at = now;
            self.replies.retain(|offer, _| offer.nonce >= nonce);
            self.nonces.retain(|at, _| *at >= nonce);
        }
    }

    /// Notes the node's answer to `offer`.
    pub(super) fn note(&mut self, offer: &Offer, is_taken: bool) {
        let now = self.now;
        let is_a_new_try = self.may_sign_again(offer.nonce);
        self.replies.insert(offer.clone(), NodeReply { is_taken, at: now });
        let tries = self.nonces.entry(offer.nonce).or_default();
        if is_taken {
            tries.refusals = 0;
            if tries.taken.is_none_or(|(fees, _)| fees != offer.fees) {
                tries.taken = Some((offer.fees, now));
            }
            self.refusals.remove(&refusal_key(&offer.purpose));
        } else if is_a_new_try {
            tries.refusals += 1;
            tries.refused_at = now;
            *self.refusals.entry(refusal_key(&offer.purpose)).or_default() += 1;
        }
    }

    /// How long the sender has been running.
    pub(super) fn age(&self) -> Duration {
        self.now
    }

    pub(super) fn is_refused(&self, offer: &Offer) -> bool {
        self.replies.get(offer).is_some_and(|reply| !reply.is_taken)
    }

    /// Whether to broadcast `offer`: it has never been sent, or the wait since the node's last reply to it is over.
    pub(super) fn is_to_be_sent(&self, offer: &Offer) -> bool {
        let Some(reply) = self.replies.get(offer) else { return true };
        let waited = self.now - reply.at;
        if reply.is_taken {
            waited > RESEND_AFTER
        } else {
            self.may_sign_again(offer.nonce) || waited > RESEND_AFTER / 5
        }
    }

    /// How many offers in a row the node has refused at `nonce`.
    pub(super) fn refusals_at(&self, nonce: u64) -> u32 {
        self.nonces.get(&nonce).map_or(0, |tries| tries.refusals)
    }

    /// The fees of the last offer that the node took at `nonce`. That offer may still be in its pool.
    pub(super) fn taken_at(&self, nonce: u64) -> Option<Fees> {
        let (fees, _) = self.nonces.get(&nonce)?.taken?;
        Some(fees)
    }

    /// Whether it is time to answer a refusal at `nonce` with a new offer.
    pub(super) fn may_sign_again(&self, nonce: u64) -> bool {
        self.nonces
            .get(&nonce)
            .is_none_or(|tries| tries.refusals <= QUICK_REFUSALS || self.now - tries.refused_at > SIGN_EVERY)
    }

    /// How many whole turns of refusals `purpose` has had. The purpose with the fewest goes first.
    pub(super) fn turn_of(&self, purpose: &Purpose) -> u32 {
        self.refusals.get(&refusal_key(purpose)).map_or(0, |refusals| refusals / REFUSALS_IN_A_TURN)
    }

    /// How many whole periods of `wait` have passed since a transaction of the payer's was last seen to be mined.
    pub(super) fn waits_without_mining(&self, wait: Duration) -> u32 {
        (self.now - self.mined_at).div_duration_f64(wait) as u32
    }

    /// Whether the node has had its offer at `nonce` for longer than `wait`, and has mined nothing meanwhile.
    ///
    /// An offer that reached no node is never overdue, since its price is not at fault. Raising the fees would only
    /// overpay once the offer gets through.
    pub(super) fn is_overdue(&self, nonce: u64, wait: Duration) -> bool {
        let taken = self.nonces.get(&nonce).and_then(|tries| tries.taken);
        taken.is_some_and(|(_, since)| self.now - since > wait) && self.waits_without_mining(wait) > 0
    }
}
