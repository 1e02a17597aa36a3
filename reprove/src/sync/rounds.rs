//! The loop of a sync: read the chain, work out what is still to be done, and hand that to the sender.

use std::time::{Duration, Instant};

use reprove_protocol::DemandId;

use super::{
    SyncError, Syncer,
    answer::{Answers, Needs},
    publish::Publisher,
    reconcile,
};
use crate::{
    journal::Progress,
    ledger::{
        Block, ContractCall, LedgerError,
        sender::{FeeLimits, Purpose, Queue, Sender, Work},
    },
};

/// How many refusals in a row are put down to a chain that moved while it was read. More mean a real fault.
const REFUSALS_IN_A_ROW: u32 = 3;
/// How long a demanded commitment waits for the stores. Slower stores catch up after it is anchored.
const LONGEST_PUBLISHING: Duration = Duration::from_secs(5);
/// How long a stale head is put up with. A chain that makes blocks on demand has one until it is sent a transaction.
const WAIT_FOR_A_FRESH_HEAD: Duration = Duration::from_secs(10);

/// One run of a sync.
pub(super) struct Rounds<'a> {
    syncer: Syncer<'a>,
    /// How many commitments the run is to anchor.
    goal: u64,
    sender: Sender<'a>,
    /// `None` if the run answers no demands.
    answers: Option<Answers<'a>>,
    /// The error with which the run will end. A default stands for good, so the run first answers the demands that it
    /// can.
    trouble: Option<SyncError>,
    /// The last estimate of the queue's gas.
    estimate: Option<QueueEstimate>,
    /// Since when a demand has been waiting for its commitment to be anchored.
    demanded_since: Option<Instant>,
    /// How many rounds or estimates have been refused in a row.
    refusals: u32,
    /// The error that says that the node's newest block is too old, for as long as it is.
    stale: Option<LedgerError>,
}

/// The queue with its gas, or `None` for an empty queue, and the state for which that was worked out.
struct QueueEstimate {
    basis: EstimateBasis,
    queue: Option<Queue>,
}

/// What an estimate of the queue's gas depends on.
#[derive(Clone, Copy, PartialEq, Eq)]
struct EstimateBasis {
    /// The payer's nonce.
    nonce: u64,
    /// How many commitments are anchored.
    anchored: u64,
    /// The last commitment that may be sent.
    last: u64,
}

/// What a round found.
struct Round {
    progress: Progress,
    /// The last commitment that the stores should get next.
    reach: u64,
    has_open_demands: bool,
}

impl<'a> Rounds<'a> {
    pub(super) fn new(syncer: Syncer<'a>, goal: u64, answers: Option<Answers<'a>>) -> Self {
        let limits = FeeLimits { max_fee: syncer.options.max_fee_per_gas, bump_after: syncer.options.bump_after };
        let sender = Sender::new(syncer.payer, syncer.journal, limits);
        Self {
            syncer,
            goal,
            sender,
            answers,
            trouble: None,
            estimate: None,
            demanded_since: None,
            refusals: 0,
            stale: None,
        }
    }

    /// The demands that this run has answered.
    pub(super) fn answered(&self) -> Vec<DemandId> {
        self.answers.as_ref().map(Answers::answered).unwrap_or_default()
    }

    /// Plays rounds until the goal is reached and no demand is open, or until the run fails or stalls.
    pub(super) async fn run(&mut self, mut observe: impl FnMut(Progress) + Send) -> Result<Progress, SyncError> {
        let Syncer { ledger, options, journal, .. } = self.syncer;
        let mut publisher = Publisher::new(self.syncer);
        // The run advances when the journal's progress or the number of answered demands changes.
        let mut last_seen = (journal.progress()?, 0);
        let mut advanced_at = Instant::now();
        let mut pauses = ledger.node().pauses();
        loop {
            self.trouble = self.trouble.take().or(publisher.take_failure());
            let published = publisher.published();
            let mut lag = None;
            let earlier_refusals = self.refusals;
            match publisher.during(self.round(published)).await {
                Ok(Round { progress, reach, has_open_demands }) => {
                    // A round can succeed although its estimate was refused. Only a round with no refusal ends the row.
                    if self.refusals == earlier_refusals {
                        self.refusals = 0;
                    }
                    observe(progress);
                    let done = if options.wait_for_finality { progress.finalized } else { progress.anchored };
                    let is_done = done >= self.goal && published.is_some_and(|published| published >= reach);
                    if !has_open_demands && (is_done || self.trouble.is_some()) {
                        let error = self.trouble.take().or(self.stale.take().map(SyncError::from));
                        return error.map_or(Ok(progress), Err);
                    }
                    publisher.aim_at(reach);
                    let seen = (progress, self.answered().len());
                    if seen != last_seen {
                        last_seen = seen;
                        advanced_at = Instant::now();
                        pauses = ledger.node().pauses();
                    }
                }
                Err(SyncError::Ledger(behind @ LedgerError::Behind { .. })) => lag = Some(behind.to_string()),
                Err(SyncError::Ledger(LedgerError::Refused { .. })) if self.refusals < REFUSALS_IN_A_ROW => {
                    self.refusals += 1
                }
                Err(error) => return Err(error),
            }
            // An upload has a time-out of its own.
            if publisher.is_busy() {
                advanced_at = Instant::now();
            }
            if advanced_at.elapsed() > WAIT_FOR_A_FRESH_HEAD.min(options.give_up_after)
                && let Some(stale) = self.stale.take()
            {
                return Err(stale.into());
            }
            if advanced_at.elapsed() > options.give_up_after {
                let cause = lag.or_else(|| self.obstacle_to_answering()).unwrap_or_else(|| self.sender.obstacle());
                return Err(SyncError::Stalled { waited: options.give_up_after, cause });
            }
            publisher.rest(pauses.next().unwrap_or_default()).await;
        }
    }

    /// Reads the chain at one block, and sends what is still to be done there. `published` is how many commitments the
    /// stores are known to have.
    async fn round(&mut self, published: Option<u64>) -> Result<Round, SyncError> {
        let _turn = self.syncer.journal.take_turn().await?;
        let ledger = &self.syncer.ledger.fixed_at(self.head().await?);
        let syncer = Syncer { ledger, ..self.syncer };
        let nonce = ledger.nonce(syncer.payer.address()).await?;
        let (progress, is_foreign) = match reconcile::reconcile(&syncer).await {
            Err(foreign @ SyncError::ForeignHead { .. }) => {
                self.trouble = Some(foreign);
                (syncer.journal.progress()?, true)
            }
            progress => (progress?, false),
        };

        self.forget_outdated_estimates(nonce, progress.anchored);
        let needs = self.needs_of_demands(&syncer, progress.anchored).await?;
        let can_anchor = !is_foreign && self.can_anchor(progress.anchored + 1);
        let demanded = needs.anchored_through.filter(|_| can_anchor);
        let reach = if can_anchor {
            syncer.reach(progress.anchored, demanded.unwrap_or(self.goal))?
        } else {
            progress.anchored
        };
        let last = self.last_to_anchor(reach, published, demanded.is_some());

        let has_open_demands = !needs.calls.is_empty() || demanded.is_some() || self.obstacle_to_answering().is_some();
        let queue = self.queue(&syncer, EstimateBasis { nonce, anchored: progress.anchored, last }).await?;
        let work = Work {
            calls: needs.calls,
            queue,
            has_all_anchors: true,
            has_all_answers: self.answers.is_some(),
            is_urgent: has_open_demands,
        };
        if !work.calls.is_empty() || work.queue.is_some() {
            let chain = self.sender.read_chain(ledger).await?;
            // A node that is importing a block may answer from its newer state, whichever block was asked for. A nonce
            // that does not belong with the head would have good transactions replaced by ones that revert.
            if chain.nonce == nonce {
                let call_for = |purpose: &Purpose| call_for(&syncer, self.answers.as_ref(), purpose);
                self.sender.send(ledger, &chain, &work, call_for).await?;
            }
        }
        Ok(Round { progress, reach, has_open_demands })
    }

    /// Forgets all gas estimates if the payer's nonce or the anchored count has changed since the queue's estimate, or
    /// if the node has refused a transaction.
    fn forget_outdated_estimates(&mut self, nonce: u64, anchored: u64) {
        let basis = self.estimate.as_ref().map(|estimate| estimate.basis);
        let has_chain_moved = basis.is_some_and(|basis| basis.nonce != nonce || basis.anchored != anchored);
        if has_chain_moved || self.sender.refusal().is_some() {
            self.estimate = None;
            if let Some(answers) = &mut self.answers {
                answers.forget_estimates();
            }
        }
    }

    /// What the open demands need. An answer that keeps being mined and failing is left out, and sets `trouble`.
    async fn needs_of_demands(&mut self, syncer: &Syncer<'_>, anchored: u64) -> Result<Needs, SyncError> {
        let Some(answers) = &mut self.answers else { return Ok(Needs::default()) };
        let mut needs = answers.needs(syncer, anchored).await?;
        for (purpose, _) in needs.calls.extract_if(.., |(purpose, _)| self.sender.keeps_failing(purpose)) {
            if let Purpose::Answer(demand) = purpose {
                self.trouble.get_or_insert(SyncError::AnswerKeepsFailing(DemandId(demand)));
            }
        }
        Ok(needs)
    }

    fn obstacle_to_answering(&self) -> Option<String> {
        self.answers.as_ref()?.obstacle()
    }

    /// The block that the next round reads. Notes whether that block is stale.
    async fn head(&mut self) -> Result<Block, SyncError> {
        let Syncer { ledger, journal, .. } = self.syncer;
        let mut head = ledger.node().latest().await?;
        // A machine that lags is likelier than a chain that has become shorter.
        if journal.inclusion(journal.progress()?.anchored)?.is_some_and(|newest| newest.block_number > head.number) {
            head = ledger.look_again().await?;
        }
        let was_stale = self.stale.is_some();
        self.stale = ledger.check_age(&head).err();
        if !was_stale && let Some(stale) = &self.stale {
            tracing::warn!("{stale}");
        }
        Ok(head)
    }

    /// Whether the commitment `next` may be sent at all. A store's failure does not forbid it, since `next` may be
    /// demanded. Sets `trouble` if the transactions for `next` keep failing.
    fn can_anchor(&mut self, next: u64) -> bool {
        if self.sender.keeps_failing(&Purpose::Anchors(next..=next)) {
            self.trouble = Some(SyncError::KeepsFailing(next));
        }
        matches!(
            self.trouble,
            None | Some(SyncError::Store(_) | SyncError::Unpublishable { .. } | SyncError::AnswerKeepsFailing(_))
        )
    }

    /// The last commitment that this round may send to the chain. The stores get a commitment before the chain does,
    /// unless the commitment is demanded and the stores are slow or down.
    fn last_to_anchor(&mut self, reach: u64, published: Option<u64>, is_demanded: bool) -> u64 {
        self.demanded_since = is_demanded.then(|| self.demanded_since.unwrap_or_else(Instant::now));
        match self.demanded_since {
            Some(since) if self.trouble.is_some() || since.elapsed() > LONGEST_PUBLISHING => reach,
            None if self.trouble.is_some() => 0,
            _ => reach.min(published.unwrap_or_default()),
        }
    }

    /// The commitments after `basis.anchored` and up to `basis.last`, with their gas. Reuses the last estimate if that
    /// has the same basis.
    async fn queue(&mut self, syncer: &Syncer<'_>, basis: EstimateBasis) -> Result<Option<Queue>, SyncError> {
        if let Some(estimate) = &self.estimate
            && estimate.basis == basis
        {
            return Ok(estimate.queue.clone());
        }
        let queue = match syncer.queue(basis.anchored + 1..=basis.last).await {
            // A commitment that the chain will not take must not hold the answers up.
            Err(error @ SyncError::Ledger(LedgerError::Refused { .. } | LedgerError::Reverted(_))) => {
                self.refusals += 1;
                if self.refusals > REFUSALS_IN_A_ROW {
                    self.trouble = Some(error);
                    self.refusals = 0;
                }
                return Ok(None);
            }
            queue => queue?,
        };
        self.estimate = Some(QueueEstimate { basis, queue: queue.clone() });
        self.refusals = 0;
        Ok(queue)
    }
}

/// The call for `purpose`: an answer that is ready to be sent, or else the anchor of a run of commitments.
fn call_for(syncer: &Syncer<'_>, answers: Option<&Answers<'_>>, purpose: &Purpose) -> Result<ContractCall, SyncError> {
    match answers.and_then(|answers| answers.call_for(purpose)) {
        Some(answer) => Ok(answer),
        None => syncer.call_for(purpose),
    }
}
