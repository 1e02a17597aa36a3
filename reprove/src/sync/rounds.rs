//! The loop of a sync: read the chain, work out what is still to be done, and hand that to the sender.

use std::time::{Duration, Instant};

use reprove_protocol::DemandId;

use super::{
    SyncError, Syncer,
    answer::{Answers, Needs},
    publish::Publisher,
    reconcile, take_turn,
};
use crate::{
    journal::Progress,
    ledger::{
        Block, LedgerError,
        sender::{Cargo, Limits, Queue, Sender, Work},
    },
};

/// A round may be refused because the chain moved while it was read. More in a row mean a real fault.
const REFUSALS_IN_A_ROW: u32 = 3;
/// How long the stores may take over a demanded commitment. If they need more, they catch up after it is anchored.
const LONGEST_PUBLISHING: Duration = Duration::from_secs(5);
/// A chain that makes blocks on demand has an old head until it is sent something. It gets this long to make one.
const WAIT_FOR_A_FRESH_HEAD: Duration = Duration::from_secs(10);

/// One run of a sync.
pub(super) struct Rounds<'a> {
    syncer: Syncer<'a>,
    goal: u64,
    sender: Sender<'a>,
    /// `None` if the run answers no demands.
    answers: Option<Answers<'a>>,
    /// What ends the run. A default stands for good, so the run first answers what it can.
    trouble: Option<SyncError>,
    /// The payer's nonce, the anchored count and the reach at which the estimates were made, and the queue's estimate.
    estimated: Option<((u64, u64, u64), Option<Queue>)>,
    /// Since when a demand has been waiting for its commitment to be anchored.
    demanded_since: Option<Instant>,
    refusals: u32,
    stale: Option<LedgerError>,
}

/// What a round found.
struct Round {
    progress: Progress,
    /// How far the stores should get next.
    reach: u64,
    has_open_demands: bool,
}

impl<'a> Rounds<'a> {
    pub(super) fn new(syncer: Syncer<'a>, goal: u64, answers: Option<Answers<'a>>) -> Self {
        let limits = Limits { max_fee: syncer.options.max_fee_per_gas, bump_after: syncer.options.bump_after };
        let sender = Sender::new(syncer.payer, syncer.journal, limits);
        Self {
            syncer,
            goal,
            sender,
            answers,
            trouble: None,
            estimated: None,
            demanded_since: None,
            refusals: 0,
            stale: None,
        }
    }

    /// The demands that this run has answered.
    pub(super) fn answered(&self) -> Vec<DemandId> {
        self.answers.as_ref().map(Answers::answered).unwrap_or_default()
    }

    pub(super) async fn run(&mut self, mut observe: impl FnMut(Progress) + Send) -> Result<Progress, SyncError> {
        let Syncer { ledger, options, journal, .. } = self.syncer;
        let (mut publisher, mut last) = (Publisher::new(self.syncer), (journal.progress()?, 0));
        let (mut pauses, mut advanced_at) = (ledger.node().pauses(), Instant::now());
        loop {
            self.trouble = self.trouble.take().or(publisher.take_failure());
            let (published, mut lag) = (publisher.published(), None);
            match publisher.during(self.round(published)).await {
                Ok(Round { progress, reach, has_open_demands }) => {
                    observe(progress);
                    let done = if options.wait_for_finality { progress.finalized } else { progress.anchored };
                    let is_done = done >= self.goal && published.is_some_and(|published| published >= reach);
                    if !has_open_demands && (is_done || self.trouble.is_some()) {
                        return self
                            .trouble
                            .take()
                            .or(self.stale.take().map(SyncError::from))
                            .map_or(Ok(progress), Err);
                    }
                    publisher.aim_at(reach);
                    let now = (progress, self.answered().len());
                    if std::mem::replace(&mut last, now) != now {
                        (pauses, advanced_at) = (ledger.node().pauses(), Instant::now());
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
            if let Some(stale) =
                self.stale.take_if(|_| advanced_at.elapsed() > WAIT_FOR_A_FRESH_HEAD.min(options.give_up_after))
            {
                return Err(stale.into());
            }
            if advanced_at.elapsed() > options.give_up_after {
                let cause = lag.or_else(|| self.answers.as_ref()?.obstacle()).unwrap_or_else(|| self.sender.obstacle());
                return Err(SyncError::Stalled { waited: options.give_up_after, cause });
            }
            publisher.rest(pauses.next().unwrap_or_default()).await;
        }
    }

    /// `published` is how many commitments the stores are known to have.
    async fn round(&mut self, published: Option<u64>) -> Result<Round, SyncError> {
        let _turn = take_turn(self.syncer.journal).await?;
        let ledger = &self.syncer.ledger.fixed_at(self.head().await?);
        let (syncer, nonce) = (Syncer { ledger, ..self.syncer }, ledger.nonce(self.syncer.payer.address()).await?);
        let (progress, is_foreign) = match reconcile::reconcile(&syncer).await {
            Err(foreign @ SyncError::ForeignHead { .. }) => {
                self.trouble = Some(foreign);
                (syncer.journal.progress()?, true)
            }
            progress => (progress?, false),
        };

        let is_outdated = |(at, _): &mut ((u64, u64, u64), _)| (at.0, at.1) != (nonce, progress.anchored);
        if self.estimated.take_if(is_outdated).is_some() || self.sender.refusal().is_some() {
            self.estimated = None;
            self.answers.iter_mut().for_each(Answers::forget_estimates);
        }
        let mut needs = match &mut self.answers {
            Some(answers) => answers.needs(&syncer, progress.anchored).await?,
            None => Needs::default(),
        };
        for (cargo, _) in needs.calls.extract_if(.., |(cargo, _)| self.sender.keeps_failing(cargo)) {
            if let Cargo::Answer(demand) = cargo {
                self.trouble.get_or_insert(SyncError::AnswerKeepsFailing(DemandId(demand)));
            }
        }
        let can_anchor = !is_foreign && self.can_anchor(progress.anchored + 1);
        let demanded = needs.anchored_through.filter(|_| can_anchor);
        let reach = if can_anchor {
            syncer.reach(progress.anchored, demanded.unwrap_or(self.goal))?
        } else {
            progress.anchored
        };
        let last = self.last_to_anchor(reach, published, demanded.is_some());

        let has_open_demands = !needs.calls.is_empty() || demanded.is_some() || needs.has_an_obstacle;
        let queue = self.queue(&syncer, (nonce, progress.anchored, last)).await?;
        let work = Work {
            calls: needs.calls,
            queue,
            has_all_anchors: true,
            has_all_answers: self.answers.is_some(),
            is_urgent: has_open_demands,
        };
        if !work.calls.is_empty() || work.queue.is_some() {
            let market = self.sender.look(ledger).await?;
            // A node that is importing a block may answer from its newer state, whichever block was asked for. A nonce
            // that does not belong with the head would have good transactions replaced by ones that revert.
            if market.nonce == nonce {
                let answers = self.answers.as_ref();
                let call_for = |cargo: &Cargo| {
                    answers.and_then(|answers| answers.call_for(cargo)).map_or_else(|| syncer.call_for(cargo), Ok)
                };
                self.sender.send(ledger, &market, &work, call_for).await?;
            }
        }
        Ok(Round { progress, reach, has_open_demands })
    }

    /// The block for the next round.
    async fn head(&mut self) -> Result<Block, SyncError> {
        let Syncer { ledger, journal, .. } = self.syncer;
        let mut head = ledger.node().latest().await?;
        // A machine that lags is likelier than a chain that has become shorter.
        if journal.inclusion(journal.progress()?.anchored)?.is_some_and(|newest| newest.block_number > head.number) {
            head = ledger.look_again().await?;
        }
        let was_stale = std::mem::replace(&mut self.stale, ledger.check_age(&head).err()).is_some();
        self.stale.iter().filter(|_| !was_stale).for_each(|stale| tracing::warn!("{stale}"));
        Ok(head)
    }

    /// Whether the commitment `next` may be sent at all. A store's failure is no bar to one that is demanded.
    fn can_anchor(&mut self, next: u64) -> bool {
        if self.sender.keeps_failing(&Cargo::Anchors(next..=next)) {
            self.trouble = Some(SyncError::KeepsFailing(next));
        }
        matches!(
            self.trouble,
            None | Some(SyncError::Store(_) | SyncError::Unpublishable { .. } | SyncError::AnswerKeepsFailing(_))
        )
    }

    /// The stores get a commitment before the chain does, unless it is demanded and they are slow or down.
    fn last_to_anchor(&mut self, reach: u64, published: Option<u64>, is_demanded: bool) -> u64 {
        self.demanded_since = is_demanded.then(|| self.demanded_since.unwrap_or_else(Instant::now));
        match self.demanded_since {
            Some(since) if self.trouble.is_some() || since.elapsed() > LONGEST_PUBLISHING => reach,
            None if self.trouble.is_some() => 0,
            _ => reach.min(published.unwrap_or_default()),
        }
    }

    /// The commitments after `anchored` and up to `last`, with their gas.
    async fn queue(&mut self, syncer: &Syncer<'_>, state: (u64, u64, u64)) -> Result<Option<Queue>, SyncError> {
        let (_, anchored, last) = state;
        if let Some((_, queue)) = self.estimated.as_ref().filter(|(at, _)| *at == state) {
            return Ok(queue.clone());
        }
        let queue = match syncer.queue(anchored + 1..=last).await {
            // A commitment that the chain will not take must not hold the answers up.
            Err(error @ SyncError::Ledger(LedgerError::Refused { .. } | LedgerError::Reverted(_))) => {
                self.refusals += 1;
                if self.refusals > REFUSALS_IN_A_ROW {
                    (self.trouble, self.refusals) = (Some(error), 0);
                }
                return Ok(None);
            }
            queue => queue?,
        };
        (self.estimated, self.refusals) = (Some((state, queue.clone())), 0);
        Ok(queue)
    }
}
