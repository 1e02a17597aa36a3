//! Decides what to send next, as a pure function of the chain, the work, the journal and the node's past answers.
//!
//! The plan goes through the payer's nonces from the first that is not mined, and asks two things of each:
//!
//! 1. Is the transaction that was last signed for this nonce still good? Then it stays, and may be sent again.
//! 2. If not, what should the nonce carry, and at which fees?
//!
//! The plan never reads the words of a refusal, since nodes do not agree on them. It tries in turn what cures each
//! cause: a new estimate, higher fees, and the leanest offer that could be mined.

use alloy::primitives::U256;

use super::{ChainState, FeeLimits, Fees, Offer, Purpose, Queue, Work, memory::Memory, work::NODES_FEE_CAP};

/// The most answers and filings in flight. geth's pool guarantees an account this many places.
pub(crate) const CALLS_IN_FLIGHT: usize = 16;

/// A last replacement offers this multiple of the tip that the node suggests.
const LAST_TIP_FACTOR: u64 = 4;
/// The tip from which raising starts if the node suggests less, in wei. A node that suggests none may still want one.
const LEAST_RAISED_TIP: u64 = 10_000_000;
/// How often refusals may double the tip.
const MOST_DOUBLINGS: u32 = 5;

/// All that the plan is made from.
#[derive(Clone, Copy)]
pub(super) struct Situation<'a> {
    pub(super) chain: &'a ChainState,
    pub(super) work: &'a Work,
    /// The payer's journalled offers from its mined nonce on, in the order in which they were signed.
    pub(super) signed: &'a [Offer],
    pub(super) memory: &'a Memory,
    pub(super) limits: &'a FeeLimits,
}

/// The transactions that should be in the node's pool.
#[derive(Debug, Default)]
pub(super) struct SendPlan {
    /// The offers, in the order of their nonces.
    pub(super) offers: Vec<Offer>,
    /// The balance that the next transaction would take, if the payer has less.
    pub(super) needed: Option<U256>,
}

/// The work that has no nonce yet.
struct Unplaced<'a> {
    calls: Vec<&'a (Purpose, u64)>,
    /// The first commitment that has no nonce yet.
    next: u64,
    /// How many more transactions of anchors may be in flight.
    window: u64,
    /// The payer's balance, less the most that the placed offers can cost.
    funds: U256,
}

/// Gives each of the payer's next nonces an offer, until the work or the funds run out or a nonce has been refused.
pub(super) fn plan(situation: Situation) -> SendPlan {
    let Situation { chain, work, memory, .. } = situation;
    let (next, window) = work.queue.as_ref().map_or((0, 0), |queue| (*queue.sequences.start(), queue.window));
    let calls = work.calls.iter().take(CALLS_IN_FLIGHT).collect();
    let mut rest = Unplaced { calls, next, window, funds: chain.balance };
    let mut plan = SendPlan::default();
    for nonce in chain.nonce.. {
        if rest.calls.is_empty() && situation.queue(&rest).is_none() {
            break;
        }
        let held = situation.signed.iter().rfind(|offer| offer.nonce == nonce);
        // Another program's transaction may be in the pool. It is left alone until mining has stalled for `bump_after`.
        if held.is_none()
            && nonce < chain.pending_nonce
            && memory.waits_without_mining(situation.limits.bump_after) == 0
        {
            // That transaction may be one of these calls, from a run that kept no journal. A second one would fail and
            // still cost gas.
            if !rest.calls.is_empty() && memory.age() < situation.limits.bump_after {
                break;
            }
            continue;
        }
        let affordable = match held {
            Some(held) if situation.is_still_good(held, &rest) => Ok(held.clone()),
            _ => situation.new_offer(nonce, held, &rest),
        };
        let offer = match affordable {
            Ok(offer) => offer,
            Err(cost) => {
                plan.needed = Some(chain.balance - rest.funds + cost);
                break;
            }
        };
        rest.place(&offer);
        plan.offers.push(offer);
        // What follows a transaction that the node does not take could only wait or revert.
        if memory.refusals_at(nonce) > 0 {
            break;
        }
    }
    plan
}

impl Unplaced<'_> {
    /// Takes the work that `offer` does, and the most that it can cost, off what is left.
    fn place(&mut self, offer: &Offer) {
        self.funds = self.funds.saturating_sub(offer.most_cost());
        self.calls.retain(|(purpose, _)| *purpose != offer.purpose);
        if let Purpose::Anchors(run) = &offer.purpose
            && run.contains(&self.next)
        {
            self.next = run.end() + 1;
            self.window = self.window.saturating_sub(1);
        }
    }
}

impl Situation<'_> {
    /// The queue, if more of its commitments may be put in flight.
    fn queue(&self, rest: &Unplaced) -> Option<&Queue> {
        self.work.queue.as_ref().filter(|queue| rest.window > 0 && queue.sequences.contains(&rest.next))
    }

    /// Whether `purpose` is part of the work that has no nonce yet. The registry passes over the start of a batch that
    /// someone else has anchored since, so a batch is wanted as long as it has the next commitment.
    fn is_wanted(&self, purpose: &Purpose, rest: &Unplaced) -> bool {
        match purpose {
            Purpose::Anchors(run) => self.work.queue.is_some() && run.contains(&rest.next),
            _ => rest.calls.iter().any(|(wanted, _)| wanted == purpose),
        }
    }

    /// Whether `held`, the offer that was last signed for its nonce, stays in the plan as it is.
    fn is_still_good(&self, held: &Offer, rest: &Unplaced) -> bool {
        let Self { chain, memory, limits, work, .. } = self;
        let is_refused = memory.is_refused(held);
        let is_slow = held.fees.cap < chain.base_fee || memory.is_overdue(held.nonce, limits.bump_after);
        if !self.is_wanted(&held.purpose, rest) {
            return work.belongs_to_another_process(&held.purpose) && !is_refused && !is_slow;
        }
        let is_allowed = held.fees.cap <= limits.max_fee && held.most_cost() <= rest.funds;
        let is_time_to_replace = if is_refused { memory.may_sign_again(held.nonce) } else { is_slow };
        is_allowed && !is_time_to_replace
    }

    /// The best offer for `nonce`, or else what the most pressing one would cost.
    fn new_offer(&self, nonce: u64, held: Option<&Offer>, rest: &Unplaced) -> Result<Offer, U256> {
        let is_of_use =
            |held: &Offer| self.is_wanted(&held.purpose, rest) || self.work.belongs_to_another_process(&held.purpose);
        let slow = held.filter(|held| !self.memory.is_refused(held) && is_of_use(held));
        let offers = self.candidates(nonce, slow, rest);

        // Anchors must not spend what an answer is waiting for.
        let first_cost = offers.first().map(Offer::most_cost).unwrap_or_default();
        let mut in_reach = offers.into_iter().take_while(|offer| !is_anchors(offer) || first_cost <= rest.funds);
        let offer = in_reach.find(|offer| offer.most_cost() <= rest.funds).ok_or(first_cost)?;

        // If the limits leave no room to outbid the pooled offer, that offer stays. The price of gas may fall again.
        let outbids = |held: &Offer| offer.fees.max(held.fees.raised()) == offer.fees;
        let stays =
            |held: &&Offer| !outbids(held) && held.fees.cap <= self.limits.max_fee && held.most_cost() <= rest.funds;
        Ok(slow.filter(stays).cloned().unwrap_or(offer))
    }

    /// Every offer that `nonce` could carry, the best first. `slow` is the nonce's present offer, if only that offer's
    /// price is at fault.
    fn candidates(&self, nonce: u64, slow: Option<&Offer>, rest: &Unplaced) -> Vec<Offer> {
        let calls = rest.calls.iter().map(|(purpose, gas_limit)| self.priced(purpose.clone(), nonce, *gas_limit, rest));
        let has_anchors = self.queue(rest).is_some() || slow.is_some_and(is_anchors);
        let anchors = self.work.queue.as_ref().filter(|_| has_anchors).map(|queue| self.anchors(queue, nonce, rest));
        // A large transaction cannot always outbid a small one within a node's cap on its cost. So a pooled transaction
        // that is not wanted may have to be sent again itself, at higher fees.
        let in_the_way = self.rivals(nonce).find(|rival| !self.is_wanted(&rival.purpose, rest));
        let in_the_way = in_the_way.map(|rival| self.priced(rival.purpose.clone(), nonce, rival.gas_limit, rest));

        let mut offers = Vec::from_iter(calls.chain(anchors).chain(in_the_way));
        offers.sort_by_key(|offer| {
            let is_own = self.is_wanted(&offer.purpose, rest);
            // A slow transaction keeps its purpose, since the later nonces were planned around it.
            let is_the_slow_one = slow
                .is_some_and(|slow| slow.purpose == offer.purpose || (is_own && is_anchors(offer) && is_anchors(slow)));
            let has_a_later_nonce =
                self.signed.iter().any(|later| later.nonce > nonce && later.purpose == offer.purpose);
            // The earlier fields count for more, and `false` sorts first.
            (!is_the_slow_one, self.memory.turn_of(&offer.purpose), !is_own, is_anchors(offer), has_a_later_nonce)
        });
        offers
    }

    /// The offer for `nonce` that anchors the next run of commitments.
    fn anchors(&self, queue: &Queue, nonce: u64, rest: &Unplaced) -> Offer {
        // A batch is sized for ample fees even if it offers less, so that a replacement stays under the nodes' cap too.
        let ample = Fees::ample(self.chain.base_fee, self.chain.tip);
        let fees = self.wished_fees(nonce).max(ample).capped(self.limits.max_fee);
        // A node may have lower caps than the usual ones, so each lean try has half as many commitments as the last.
        let halvings = (self.memory.refusals_at(nonce) / 2).min(9);
        let most = queue
            .most_in_a_run(self.chain.block_gas_limit, fees)
            .min(queue.sequences.end().saturating_sub(rest.next) + 1);
        // Either of two rivals may be mined, and the next nonce must follow on from both.
        let rival_end = self.rivals(nonce).find_map(|rival| match &rival.purpose {
            Purpose::Anchors(run) if run.contains(&rest.next) => Some(*run.end()),
            _ => None,
        });
        let length = if queue.further_gas == 0 { most } else { (most >> halvings).max(1) };
        let last = match rival_end {
            Some(end) if halvings < 2 => end,
            _ => rest.next + length - 1,
        };
        let run = rest.next..=last;
        self.priced(Purpose::Anchors(run.clone()), nonce, queue.gas_limit(&run), rest)
    }

    /// The offers for `nonce` that may be in the node's pool, the latest first.
    fn rivals(&self, nonce: u64) -> impl Iterator<Item = &Offer> {
        self.signed.iter().rev().filter(move |offer| offer.nonce == nonce && !self.memory.is_refused(offer))
    }

    /// The fees of the offer that the node's pool most likely has for `nonce`.
    fn pooled_fees(&self, nonce: u64) -> Option<Fees> {
        self.memory.taken_at(nonce).or_else(|| Some(self.rivals(nonce).next()?.fees))
    }

    /// The fees for a new offer at `nonce`, before any limit. Each refusal moves on to the next of four tries.
    fn wished_fees(&self, nonce: u64) -> Fees {
        let Self { chain, memory, limits, .. } = self;
        let refusals = memory.refusals_at(nonce);
        let lean = Fees::lean(chain.base_fee, chain.tip);
        let tip = chain.tip.saturating_mul(if self.work.is_urgent { 2 } else { 1 });
        let to_replace = self.pooled_fees(nonce).map(Fees::raised).unwrap_or_default();
        // A first offer at the user's limit could never be replaced, so it leaves room if it can.
        let ample = Fees::ample(chain.base_fee, tip).capped(limits.max_fee / 3 * 2).max(lean).max(to_replace);
        // The tip doubles with each turn through the tries, five times at most. Beyond that only time raises the fees.
        let doubled = chain.tip.max(LEAST_RAISED_TIP).saturating_mul(1 << (refusals / 4).min(MOST_DOUBLINGS));
        let raises = memory.waits_without_mining(limits.bump_after).min(refusals / 4) + 1;
        let dear = (0..raises).fold(ample.max(Fees::lean(chain.base_fee, doubled)), |fees, _| fees.raised());
        match refusals % 4 {
            0 => ample,
            // The node may want more than it suggests, or hold a transaction that the journal does not know.
            1 => dear,
            // The node may have a lower cap on a transaction's cost than the usual one.
            2 => Fees { tip: ample.raised().tip.min(lean.cap), ..lean }.max(to_replace),
            // The offer that was to be replaced may have left the pool, and be what has made the others too dear.
            _ => lean,
        }
    }

    /// An offer at the wished fees, lowered to the user's limit. The fees are also lowered to fit the payer's funds and
    /// the nodes' cap on a transaction's cost, unless the offer could then not be mined.
    fn priced(&self, purpose: Purpose, nonce: u64, gas_limit: u64, rest: &Unplaced) -> Offer {
        let in_reach = rest.funds.min(U256::from(NODES_FEE_CAP)).saturating_to::<u64>() / gas_limit.max(1);
        let least = Fees::lean(self.chain.base_fee, 0).cap.saturating_add(1);
        let wished = self.wished_fees(nonce);
        let most = if in_reach >= least { in_reach } else { Fees::lean(self.chain.base_fee, wished.tip).cap };
        let most = most.min(self.limits.max_fee);
        let mut fees = wished.capped(most);
        // A replacement that leaves no room for another has to be tempting enough.
        if fees.raised().cap > most && self.pooled_fees(nonce).is_some() {
            fees.tip = fees.tip.max(self.chain.tip.saturating_mul(LAST_TIP_FACTOR)).min(fees.cap);
        }
        Offer { purpose, nonce, gas_limit, fees }
    }
}

fn is_anchors(offer: &Offer) -> bool {
    matches!(offer.purpose, Purpose::Anchors(_))
}
