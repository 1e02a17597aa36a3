//! What the node has said of each offer since the sender started. It saves requests and fees, and losing it is harmless.

use std::{collections::HashMap, time::Duration};

use super::{Cargo, Fees, Offer};

/// A pool may drop a transaction without a word, so one that is not mined is sent again this often.
const RESEND_AFTER: Duration = Duration::from_secs(5);
/// After this many refusals at one nonce, a new offer is signed only every [`SIGN_EVERY`], so the journal stays small.
const QUICK_REFUSALS: u32 = 8;
const SIGN_EVERY: Duration = Duration::from_secs(5);
/// After this many refusals a cargo lets the others go first, so that it cannot hold them all up.
const REFUSALS_IN_A_TURN: u32 = 6;

/// Times are durations since the sender started.
#[derive(Debug, Default)]
pub(super) struct Memory {
    now: Duration,
    /// The payer's mined nonce, and since when it has stood.
    front: (u64, Duration),
    /// Whether the node took each offer when it was last sent, and when that was.
    replies: HashMap<Offer, (bool, Duration)>,
    nonces: HashMap<u64, Tries>,
    /// How often each call has been refused. The key `None` stands for the anchors.
    refusals: HashMap<Option<Cargo>, u32>,
}

/// How it has gone at one nonce.
#[derive(Clone, Copy, Debug, Default)]
struct Tries {
    /// How many new offers the node has refused since it last took one, and when it refused the last.
    refusals: u32,
    refused_at: Duration,
    /// The fees of the last offer that the node took, and when it first took them.
    taken: Option<(Fees, Duration)>,
}

fn kind_of(cargo: &Cargo) -> Option<Cargo> {
    (!matches!(cargo, Cargo::Anchors(_))).then(|| cargo.clone())
}

impl Memory {
    /// Starts a round at which `nonce` transactions of the payer's are mined.
    pub(super) fn begin_round(&mut self, now: Duration, nonce: u64) {
        self.now = now;
        if nonce != self.front.0 {
            self.front = (nonce, now);
            self.replies.retain(|offer, _| offer.nonce >= nonce);
            self.nonces.retain(|at, _| *at >= nonce);
        }
    }

    /// Notes the node's answer to `offer`.
    pub(super) fn note(&mut self, offer: &Offer, is_taken: bool) {
        let (now, is_a_new_try) = (self.now, self.may_sign_again(offer.nonce));
        self.replies.insert(offer.clone(), (is_taken, now));
        let tries = self.nonces.entry(offer.nonce).or_default();
        if is_taken {
            let is_new = tries.taken.is_none_or(|(fees, _)| fees != offer.fees);
            (tries.refusals, tries.taken) = (0, if is_new { Some((offer.fees, now)) } else { tries.taken });
            self.refusals.remove(&kind_of(&offer.cargo));
        } else if is_a_new_try {
            (tries.refusals, tries.refused_at) = (tries.refusals + 1, now);
            *self.refusals.entry(kind_of(&offer.cargo)).or_default() += 1;
        }
    }

    /// How long the sender has been running.
    pub(super) fn age(&self) -> Duration {
        self.now
    }

    pub(super) fn is_refused(&self, offer: &Offer) -> bool {
        self.replies.get(offer).is_some_and(|(is_taken, _)| !is_taken)
    }

    /// Whether the node has not taken `offer` lately.
    pub(super) fn is_to_be_sent(&self, offer: &Offer) -> bool {
        self.replies.get(offer).is_none_or(|(is_taken, at)| match is_taken {
            true => self.now - *at > RESEND_AFTER,
            false => self.may_sign_again(offer.nonce) || self.now - *at > RESEND_AFTER / 5,
        })
    }

    /// How many offers in a row the node has refused at `nonce`.
    pub(super) fn refusals_at(&self, nonce: u64) -> u32 {
        self.nonces.get(&nonce).map_or(0, |tries| tries.refusals)
    }

    /// The fees of the last offer that the node took at `nonce`. That offer may still be in its pool.
    pub(super) fn taken_at(&self, nonce: u64) -> Option<Fees> {
        Some(self.nonces.get(&nonce)?.taken?.0)
    }

    /// Whether it is time to answer a refusal at `nonce` with a new offer.
    pub(super) fn may_sign_again(&self, nonce: u64) -> bool {
        self.nonces
            .get(&nonce)
            .is_none_or(|tries| tries.refusals <= QUICK_REFUSALS || self.now - tries.refused_at > SIGN_EVERY)
    }

    /// Cargo with a lower turn goes first.
    pub(super) fn turn_of(&self, cargo: &Cargo) -> u32 {
        self.refusals.get(&kind_of(cargo)).map_or(0, |refusals| refusals / REFUSALS_IN_A_TURN)
    }

    /// For how many times `wait` none of the payer's transactions has been mined.
    pub(super) fn waits_stood(&self, wait: Duration) -> u32 {
        (self.now - self.front.1).div_duration_f64(wait) as u32
    }

    /// Whether the node has had its offer at `nonce` for longer than `wait`, and has mined nothing meanwhile.
    ///
    /// An offer that reached no node is not slow for its price. Raising that would only overpay once it gets through.
    pub(super) fn is_overdue(&self, nonce: u64, wait: Duration) -> bool {
        let taken = self.nonces.get(&nonce).and_then(|tries| tries.taken);
        taken.is_some_and(|(_, since)| self.now - since > wait) && self.waits_stood(wait) > 0
    }
}
