//! Plays the plan against a model node that lags, refuses, forgets and reorganises, while its sender crashes.

mod node;

use std::{ops::RangeInclusive, time::Duration};

use alloy::primitives::B256;
use rand::{RngExt, SeedableRng, seq::IndexedRandom};
use rand_chacha::ChaCha8Rng;

use self::node::{BlockState, FIRST_GAS, FURTHER_GAS, GWEI, ModelDemand, ModelNode};
use super::{
    FeeLimits, Fees, Offer, Purpose, Queue, Work, gas_limit,
    memory::Memory,
    plan::{Situation, plan},
};

/// A tick is one block, and the sender has one round in it.
const TICK: Duration = Duration::from_secs(12);
/// Stages and demands arrive during this many ticks.
const BUSY_TICKS: u64 = 30;
/// A response window of an hour, which is the shortest that a home accepts by default.
const WINDOW_TICKS: u64 = 300;
/// A queue that has not drained in four hours is stuck.
const MOST_TICKS: u64 = 1200;
const LIMITS: FeeLimits = FeeLimits { max_fee: 200 * GWEI, bump_after: Duration::from_secs(60) };

/// One recorder and its node, played tick by tick with seeded faults.
struct Simulation {
    rng: ChaCha8Rng,
    /// The chance of each kind of fault in one tick.
    fault_rate: f64,
    node: ModelNode,
    longest_run: u64,
    window: u64,
    /// How many commitments are recorded. This count, `sealed` and `journal` survive a crash, and `memory` does not.
    recorded: u64,
    sealed: Vec<RangeInclusive<u64>>,
    journal: Vec<Offer>,
    memory: Memory,
}

impl Simulation {
    fn new(seed: u64, fault_rate: f64) -> Self {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let (longest_run, window) = *[(1, 64), (512, 4), (u64::MAX, 1)].choose(&mut rng).unwrap();
        let node = ModelNode {
            blocks: vec![BlockState::first(rng.random_range(GWEI..60 * GWEI))],
            is_by_checkpoint: window == 1,
            fee_cap: *[u64::MAX, 10_u64.pow(18), 7 * 10_u64.pow(17)].choose(&mut rng).unwrap(),
            refuses_cheap: rng.random(),
            has_pending_state: rng.random(),
            ..ModelNode::default()
        };
        Self {
            rng,
            fault_rate,
            node,
            longest_run,
            window,
            recorded: 0,
            sealed: Vec::new(),
            journal: Vec::new(),
            memory: Memory::default(),
        }
    }

    /// Draws whether a fault happens.
    fn fails(&mut self) -> bool {
        self.rng.random_bool(self.fault_rate)
    }

    /// Plays until all is done, or it is stuck.
    fn play(&mut self) {
        for tick in 0..MOST_TICKS {
            if tick < BUSY_TICKS {
                self.arrive(tick);
            } else if self.is_done() {
                return;
            }
            self.round(tick);
            self.disturb(tick);
            let base_fee = self.node.head().base_fee as f64 * self.rng.random_range(0.875..1.125);
            let base_fee = if self.fails() && self.fails() { base_fee * 3.0 } else { base_fee };
            self.node.mine(tick, (base_fee as u64).clamp(GWEI, 80 * GWEI));
        }
    }

    fn is_done(&self) -> bool {
        let head = self.node.head();
        head.anchored == self.recorded && head.answered.len() == self.node.demands.len()
    }

    /// May record new stages, and may open a demand.
    fn arrive(&mut self, tick: u64) {
        if self.rng.random_bool(0.2) {
            self.recorded += self.rng.random_range(1..=if self.longest_run == 1 { 12 } else { 150 });
        }
        if self.rng.random_bool(0.1) {
            let id = B256::with_last_byte(self.node.demands.len() as u8);
            let (gas, needs) = *[(5_000_000, 0), (90_000, 0), (90_000, self.recorded)].choose(&mut self.rng).unwrap();
            self.node.demands.push(ModelDemand { id, gas, needs, due: tick + WINDOW_TICKS });
        }
    }

    /// Sets off this tick's faults.
    fn disturb(&mut self, tick: u64) {
        if self.fails() {
            let forgotten = self.node.head().nonce + self.rng.random_range(0..3);
            self.node.pool.remove(&forgotten);
        }
        if self.fails() && self.fails() {
            self.node.pool.clear();
        }
        if self.fails() && self.rng.random_bool(0.5) {
            self.node.reorganise(self.rng.random_range(1..=3), self.rng.random());
        }
        // The last change of the chain's terms stays, so the sender cannot just wait for a better one.
        if tick < BUSY_TICKS && self.fails() {
            self.node.surcharge = self.rng.random_range(0..300_000);
            self.node.least_tip = self.rng.random_range(0..4 * GWEI);
        }
        if self.fails() && self.rng.random_bool(0.3) {
            self.memory = Memory::default();
        }
        // Anyone can relay the next commitment.
        let anchored = self.node.head().anchored;
        if self.fails() && anchored < self.recorded && !self.node.is_by_checkpoint {
            self.node.blocks.last_mut().unwrap().anchored += 1;
        }
        // Another command of the same home sends a demand of its own.
        if self.fails() && self.fails() {
            let nonce = (self.node.head().nonce..).find(|nonce| !self.node.pool.contains_key(nonce)).unwrap();
            let fees = Fees::ample(self.node.head().base_fee, self.node.chain_state(self.node.head()).tip);
            let filing = Offer { purpose: Purpose::Filing(B256::ZERO), nonce, gas_limit: 500_000, fees };
            if self.node.submit(&filing) {
                self.journal.push(filing);
            }
        }
    }

    /// What a sync would find to do at `state`.
    fn work(&mut self, state: &BlockState, tick: u64) -> Work {
        let anchored = state.anchored;
        let surcharge = self.node.surcharge;
        let open = self.node.demands.iter().filter(|demand| !state.answered.contains(&demand.id) && tick <= demand.due);
        let is_urgent = open.clone().next().is_some();
        let calls = open.filter(|demand| demand.needs <= anchored);
        let calls = calls.map(|demand| (Purpose::Answer(demand.id), gas_limit(demand.gas + surcharge))).collect();
        let mut sequences = anchored + 1..=self.recorded;
        if self.node.is_by_checkpoint && !sequences.is_empty() {
            if self.sealed.last().is_none_or(|last| *last.end() == anchored) {
                self.sealed.push(sequences.clone());
            }
            sequences = self.sealed.iter().find(|sealed| sealed.contains(&(anchored + 1))).unwrap().clone();
        }
        let further_gas = if self.longest_run == 512 { FURTHER_GAS } else { 0 };
        let queue = Queue {
            sequences,
            first_gas: FIRST_GAS + surcharge,
            further_gas,
            longest_run: self.longest_run,
            window: self.window,
        };
        Work {
            calls,
            queue: Some(queue).filter(|queue| !queue.sequences.is_empty()),
            has_all_anchors: true,
            has_all_answers: true,
            is_urgent,
        }
    }

    /// One round, as [`super::Sender::send`] plays it.
    fn round(&mut self, tick: u64) {
        let lag = if self.fails() { self.rng.random_range(1..=3) } else { 0 };
        let state = self.node.blocks[self.node.blocks.len().saturating_sub(lag + 1)].clone();
        let chain = self.node.chain_state(&state);
        let work = self.work(&state, tick);
        let signed = Vec::from_iter(self.journal.iter().filter(|offer| offer.nonce >= chain.nonce).cloned());
        self.memory.begin_round(TICK * tick as u32, chain.nonce);
        let offers =
            plan(Situation { chain: &chain, work: &work, signed: &signed, memory: &self.memory, limits: &LIMITS })
                .offers;

        for offer in &offers {
            self.check(offer);
            if signed.iter().rfind(|held| held.nonce == offer.nonce) != Some(offer) {
                self.journal.retain(|kept| kept != offer);
                self.journal.push(offer.clone());
            }
        }
        // The link may drop before any broadcast, or between a broadcast and its reply.
        let drops_at = if self.fails() { self.rng.random_range(0..3) } else { usize::MAX };
        for (number, offer) in offers.iter().enumerate() {
            if !self.memory.is_to_be_sent(offer) {
                continue;
            }
            let is_refused_anyway = (number < 2 && self.fails()) || (number == drops_at && self.rng.random());
            let is_taken = !is_refused_anyway && self.node.submit(offer);
            if number == drops_at {
                return;
            }
            self.memory.note(offer, is_taken);
            if !is_taken {
                return;
            }
        }
    }

    /// Asserts that `offer` is within the limits and anchors only what the journal has. A run that is not the journal's
    /// own, or a checkpoint that is not a sealed one, would be a second branch.
    fn check(&self, offer: &Offer) {
        assert!(offer.fees.cap <= LIMITS.max_fee && offer.fees.tip <= offer.fees.cap, "{offer:?}");
        if let Purpose::Anchors(run) = &offer.purpose {
            assert!(
                !run.is_empty() && *run.end() <= self.recorded && run.end() - run.start() < self.longest_run,
                "{offer:?}"
            );
            assert!(!self.node.is_by_checkpoint || self.sealed.contains(run), "{offer:?}");
        }
    }
}

#[test]
fn in_ten_thousand_histories_every_commitment_is_anchored_and_every_demand_answered_in_time() {
    for seed in 0..10_000 {
        let mut simulation = Simulation::new(seed, [0.05, 0.15, 0.3][seed as usize % 3]);
        simulation.play();
        let head = simulation.node.head();
        assert_eq!(head.anchored, simulation.recorded, "seed {seed} is stuck");
        assert_eq!(head.answered.len(), simulation.node.demands.len(), "seed {seed} has a default");
    }
}

#[test]
fn with_no_fault_no_transaction_fails() {
    for seed in 0..500 {
        let mut simulation = Simulation::new(seed, 0.0);
        simulation.play();
        assert!(simulation.is_done() && simulation.node.failures == 0, "seed {seed}");
    }
}
