//! Works out what a dispatcher's demands need. Demands are read from contract state, so no pruned log can hide one.

use std::collections::{HashMap, HashSet};

use reprove_protocol::{DemandId, ExecutionId, Exhibit};

use super::{SyncError, Syncer};
use crate::{
    clock,
    journal::{Cursor, Entry, Journal, Proofs},
    ledger::{
        ContractCall, Demand, DemandState, Filing, LedgerError, Subject,
        sender::{CALLS_IN_FLIGHT, Purpose},
    },
    recorder::Recorder,
};

const NEVER_RAN: &str = "the stage had given no output when its commitment was demanded";

/// What to do next about one open demand.
#[derive(Clone)]
enum Step {
    /// Send the answer.
    Send { call: ContractCall, gas_limit: u64 },
    /// Anchor the recorder's chain up to this sequence number, since only an anchored commitment can be shown.
    AnchorThrough(u64),
    /// Do nothing: the demand has just closed, or the journal lacks what is demanded.
    Nothing,
}

/// An answer to a demand, before it is simulated.
struct Draft {
    call: ContractCall,
    /// The sequence number of the commitment that the answer shows. `None` if the answer serves an artifact.
    sequence: Option<u64>,
}

/// What all the open demands need.
#[derive(Default)]
pub(super) struct Needs {
    /// The answers that can be given now, the earliest due first, each with its gas limit.
    pub(super) calls: Vec<(Purpose, u64)>,
    /// How far the recorder's chain must be anchored before the other demands can be answered.
    pub(super) anchored_through: Option<u64>,
}

/// What a run of sync knows of the demands.
pub(super) struct Answers<'a> {
    /// Gives the recorder, whose key is only needed to commit a failure.
    recorder: &'a (dyn Fn() -> Option<Recorder> + Sync),
    /// Each demand's step, kept until [`Self::forget_estimates`] so that not every round simulates the answer.
    steps: HashMap<DemandId, Step>,
    /// How many commitments were anchored when `steps` were worked out.
    anchored: u64,
    /// The tree of the checkpoint that was last used for a proof.
    proofs: Option<Proofs>,
    /// The demands for which this run has made an answer.
    tried: HashSet<DemandId>,
    /// The demands in `tried` that the chain has since shown as answered.
    answered: Vec<DemandId>,
    obstacle: Option<String>,
    /// The warnings that have been logged, so that none is logged twice.
    warned: HashSet<String>,
}

impl<'a> Answers<'a> {
    pub(super) fn new(recorder: &'a (dyn Fn() -> Option<Recorder> + Sync)) -> Self {
        Self {
            recorder,
            steps: HashMap::new(),
            anchored: 0,
            proofs: None,
            tried: HashSet::new(),
            answered: Vec::new(),
            obstacle: None,
            warned: HashSet::new(),
        }
    }

    /// The demands that this run has answered.
    pub(super) fn answered(&self) -> Vec<DemandId> {
        self.answered.clone()
    }

    /// Why a demand is still unanswered, if the last [`Self::needs`] could not even estimate the gas of its answer.
    pub(super) fn obstacle(&self) -> Option<String> {
        self.obstacle.clone()
    }

    /// Makes the next [`Self::needs`] simulate each answer again, as it must after the chain has moved or the node has
    /// refused a transaction.
    pub(super) fn forget_estimates(&mut self) {
        self.steps.clear();
    }

    /// The call for `purpose`, if that is an answer which is ready to be sent.
    pub(super) fn call_for(&self, purpose: &Purpose) -> Option<ContractCall> {
        let Purpose::Answer(demand) = purpose else { return None };
        let Step::Send { call, .. } = self.steps.get(&DemandId(*demand))? else { return None };
        Some(call.clone())
    }

    /// What the demands need at the block that `syncer` reads, where `anchored` commitments are anchored. An answer
    /// that is refused, or whose failure cannot be committed, becomes the [`Self::obstacle`], and does not keep the other
    /// demands from being answered.
    pub(super) async fn needs(&mut self, syncer: &Syncer<'_>, anchored: u64) -> Result<Needs, SyncError> {
        let demands = self.open_demands(syncer).await?;
        // A step that waits for an anchor must not outlast that anchor.
        if anchored != self.anchored {
            self.anchored = anchored;
            self.forget_estimates();
        }
        self.obstacle = None;
        let mut needs = Needs::default();
        for demand in &demands {
            if needs.calls.len() == CALLS_IN_FLIGHT {
                break;
            }
            match self.step_for(syncer, demand, anchored).await {
                Ok(Step::Send { gas_limit, .. }) => {
                    self.tried.insert(demand.id);
                    needs.calls.push((Purpose::Answer(demand.id.0), gas_limit));
                }
                Ok(Step::AnchorThrough(sequence)) => {
                    needs.anchored_through = needs.anchored_through.max(Some(sequence));
                }
                Ok(Step::Nothing) => {}
                Err(refusal @ (SyncError::Ledger(LedgerError::Refused { .. }) | SyncError::Record(_))) => {
                    let obstacle = format!("the demand for {} is still unanswered: {refusal}", demand.subject);
                    self.warn_once(obstacle.clone());
                    self.obstacle = Some(obstacle);
                }
                Err(error) => return Err(error),
            }
        }
        Ok(needs)
    }

    /// The recorder's open demands, the earliest due first. Takes note of the closed ones on the way.
    async fn open_demands(&mut self, syncer: &Syncer<'_>) -> Result<Vec<Demand>, SyncError> {
        let Syncer { journal, ledger, .. } = syncer;
        let settled = journal.cursor(Cursor::Settled)?;
        if !journal.has_tickets()? {
            return Ok(Vec::new());
        }
        let mut demands = ledger.demands(journal.recorder(), settled).await?;
        if demands.is_empty() {
            return Ok(demands);
        }
        advance_settled_cursor(syncer, settled, &demands).await?;
        self.note_answered(&demands);
        demands.retain(|demand| demand.state == DemandState::Open);
        demands.sort_by_key(|demand| demand.due);
        Ok(demands)
    }

    fn note_answered(&mut self, demands: &[Demand]) {
        let is_newly_answered = |demand: &&Demand| {
            demand.state == DemandState::Answered
                && self.tried.contains(&demand.id)
                && !self.answered.contains(&demand.id)
        };
        let newly_answered: Vec<_> = demands.iter().filter(is_newly_answered).map(|demand| demand.id).collect();
        self.answered.extend(newly_answered);
    }

    /// The step that is remembered for `demand`, or else a new one from drafting the answer and simulating it.
    async fn step_for(&mut self, syncer: &Syncer<'_>, demand: &Demand, anchored: u64) -> Result<Step, SyncError> {
        if let Some(known) = self.steps.get(&demand.id) {
            return Ok(known.clone());
        }
        let draft = match demand.subject {
            Subject::Commitment(execution) => {
                self.commit_failure_if_never_ran(syncer.journal, execution)?;
                self.draft_commitment_answer(syncer, execution)?
            }
            Subject::Artifact(..) => draft_artifact_answer(syncer, demand)?,
        };
        let step = if let Some(draft) = draft {
            simulate(syncer, draft, anchored).await?
        } else {
            let due = clock::utc(demand.due);
            self.warn_once(format!("the journal does not have {}, which is demanded by {due}", demand.subject));
            Step::Nothing
        };
        self.steps.insert(demand.id, step.clone());
        Ok(step)
    }

    /// Commits a failure if the journal has a ticket for `execution` and no commitment, so that there is one to show.
    fn commit_failure_if_never_ran(&self, journal: &Journal, execution: ExecutionId) -> Result<(), SyncError> {
        if journal.entry_for(execution)?.is_none()
            && let Some(ticket) = journal.ticket_for(execution)?
            && let Some(recorder) = (self.recorder)()
        {
            let id = recorder.record_failure(&ticket, NEVER_RAN)?;
            tracing::warn!("{NEVER_RAN}; {id} commits that failure");
        }
        Ok(())
    }

    /// The answer that shows the commitment of `execution`, if the journal has that commitment.
    fn draft_commitment_answer(
        &mut self,
        syncer: &Syncer<'_>,
        execution: ExecutionId,
    ) -> Result<Option<Draft>, SyncError> {
        let Some(Entry { signed, .. }) = syncer.journal.entry_for(execution)? else { return Ok(None) };
        let sequence = signed.commitment.sequence.get();
        let checkpoint = syncer.journal.proof_at(sequence, &mut self.proofs)?;
        let call = syncer.ledger.filing_call(Filing::ShowCommitment(&Exhibit { checkpoint, ..signed.into() }));
        Ok(Some(Draft { call, sequence: Some(sequence) }))
    }

    fn warn_once(&mut self, warning: String) {
        if self.warned.insert(warning.clone()) {
            tracing::warn!("{warning}");
        }
    }
}

/// The answer that serves the artifact which `demand` asks for, if the journal has that artifact.
fn draft_artifact_answer(syncer: &Syncer<'_>, demand: &Demand) -> Result<Option<Draft>, SyncError> {
    let Some(bytes) = syncer.journal.artifact(demand.digest.unwrap_or_default())? else { return Ok(None) };
    let call = syncer.ledger.filing_call(Filing::ServeArtifact(demand.id, &bytes));
    Ok(Some(Draft { call, sequence: None }))
}

/// Has the node estimate the gas of `draft`, and turns the outcome into the next step.
async fn simulate(syncer: &Syncer<'_>, draft: Draft, anchored: u64) -> Result<Step, SyncError> {
    let Syncer { ledger, payer, .. } = syncer;
    let unanchored = draft.sequence.filter(|sequence| *sequence > anchored);
    match (ledger.gas_for(&draft.call, payer.address()).await, unanchored) {
        (Ok(gas_limit), _) => Ok(Step::Send { call: draft.call, gas_limit }),
        // Any revert or refusal is put down to the missing anchor, since some nodes do not name a contract's error.
        (Err(LedgerError::Reverted(_) | LedgerError::Refused { .. }), Some(sequence)) => {
            Ok(Step::AnchorThrough(sequence))
        }
        // Someone else has answered the demand, or it has just fallen due.
        (Err(LedgerError::Reverted(revert)), None) if revert.is_not_open() => Ok(Step::Nothing),
        // As a refusal, this becomes an obstacle to one demand and does not end the sync.
        (Err(LedgerError::Reverted(revert)), None) => Err(ledger.node().refused(revert.to_string()).into()),
        (Err(error), _) => Err(error.into()),
    }
}

/// Moves the cursor [`Cursor::Settled`] on from `settled`, past the leading `demands` that closed before the newest
/// final block, so that they are not read again. Warns of each default that the cursor passes.
async fn advance_settled_cursor(syncer: &Syncer<'_>, settled: u64, demands: &[Demand]) -> Result<(), SyncError> {
    let final_time = syncer.ledger.finalized().await.map_or(0, |block| block.timestamp);
    let is_settled = |demand: &&Demand| {
        let closed_at = demand.answered_at.unwrap_or(demand.due);
        demand.state != DemandState::Open && closed_at < final_time
    };
    let newly_settled = demands.iter().take_while(is_settled).count();
    if newly_settled > 0 {
        syncer.journal.set_cursor(Cursor::Settled, settled + newly_settled as u64)?;
    }
    for demand in &demands[..newly_settled] {
        if demand.state == DemandState::Default {
            let due = clock::utc(demand.due);
            tracing::warn!("the demand for {} was due at {due}, and stands as a default", demand.subject);
        }
    }
    Ok(())
}
