//! Works out what a dispatcher's demands need. They are read from contract state, so no pruned log can hide one.

use std::collections::{HashMap, HashSet};

use reprove_protocol::{DemandId, Exhibit};

use super::{SyncError, Syncer};
use crate::{
    clock,
    journal::{Cursor, Entry, Proofs},
    ledger::{
        Call, Demand, DemandState, Filing, LedgerError, Subject,
        sender::{CALLS_IN_FLIGHT, Cargo},
    },
    recorder::Recorder,
};

const NEVER_RAN: &str = "the stage had given no output when its commitment was demanded";

/// What one demand needs.
#[derive(Clone)]
enum Step {
    /// This transaction, with its gas limit.
    Send(Call, u64),
    /// The chain anchored up to this position first.
    Anchor(u64),
    Nothing,
}

/// What all the open demands need.
#[derive(Default)]
pub(super) struct Needs {
    /// The answers that can be given now, the most pressing first, each with its gas limit.
    pub(super) calls: Vec<(Cargo, u64)>,
    /// How far the chain must be anchored before the others can.
    pub(super) anchored_through: Option<u64>,
    /// Whether the node refused to price an answer.
    pub(super) has_an_obstacle: bool,
}

/// What a run of sync knows of the demands.
pub(super) struct Answers<'a> {
    /// Gives the recorder, whose key is only needed to commit a failure.
    recorder: &'a (dyn Fn() -> Option<Recorder> + Sync),
    steps: HashMap<DemandId, Step>,
    /// The last checkpoint's tree.
    proofs: Option<Proofs>,
    /// The demands for which an answer was made, and those of them that the chain then showed as answered.
    tried: HashSet<DemandId>,
    answered: Vec<DemandId>,
    obstacle: Option<String>,
    warned: HashSet<String>,
}

impl<'a> Answers<'a> {
    pub(super) fn new(recorder: &'a (dyn Fn() -> Option<Recorder> + Sync)) -> Self {
        let (steps, tried, warned) = Default::default();
        Self { recorder, steps, proofs: None, tried, answered: Vec::new(), obstacle: None, warned }
    }

    pub(super) fn answered(&self) -> Vec<DemandId> {
        self.answered.clone()
    }

    /// Why a demand is still unanswered, if its answer cannot even be priced.
    pub(super) fn obstacle(&self) -> Option<String> {
        self.obstacle.clone()
    }

    /// Has each answer simulated again, since the chain has moved or the node has refused one.
    pub(super) fn forget_estimates(&mut self) {
        self.steps.clear();
    }

    pub(super) fn call_for(&self, cargo: &Cargo) -> Option<Call> {
        let Cargo::Answer(demand) = cargo else { return None };
        if let Step::Send(call, _) = self.steps.get(&DemandId(*demand))? { Some(call.clone()) } else { None }
    }

    /// Reads the demands at the block of `syncer`. Trouble with one does not keep the others from being answered.
    pub(super) async fn needs(&mut self, syncer: &Syncer<'_>, anchored: u64) -> Result<Needs, SyncError> {
        let (mut needs, demands) = (Needs::default(), self.open_demands(syncer).await?);
        self.obstacle = None;
        for demand in &demands {
            let step = match self.steps.get(&demand.id) {
                _ if needs.calls.len() == CALLS_IN_FLIGHT => break,
                Some(known) => Ok(known.clone()),
                None => self.step(syncer, demand, anchored).await,
            };
            match &step {
                Ok(Step::Send(_, gas)) => {
                    self.tried.insert(demand.id);
                    needs.calls.push((Cargo::Answer(demand.id.0), *gas));
                }
                Ok(Step::Anchor(sequence)) => needs.anchored_through = needs.anchored_through.max(Some(*sequence)),
                Ok(Step::Nothing) => {}
                Err(refusal @ SyncError::Ledger(LedgerError::Refused { .. })) => {
                    let obstacle = format!("the demand for {} is still unanswered: {refusal}", demand.subject);
                    self.warn_once(obstacle.clone());
                    (self.obstacle, needs.has_an_obstacle) = (Some(obstacle), true);
                    continue;
                }
                Err(_) => {}
            }
            self.steps.insert(demand.id, step?);
        }
        Ok(needs)
    }

    /// The most pressing first. Those that are closed for good are not read again.
    async fn open_demands(&mut self, Syncer { journal, ledger, .. }: &Syncer<'_>) -> Result<Vec<Demand>, SyncError> {
        let settled = journal.cursor(Cursor::Settled)?;
        let mut demands =
            if journal.has_tickets()? { ledger.demands(journal.recorder(), settled).await? } else { Vec::new() };
        if demands.is_empty() {
            return Ok(demands);
        }
        let final_time = ledger.finalized().await.map_or(0, |block| block.timestamp);
        let is_settled = |demand: &&Demand| {
            demand.state != DemandState::Open && demand.answered_at.unwrap_or(demand.due) < final_time
        };
        let newly = demands.iter().take_while(is_settled).count();
        if newly > 0 {
            journal.set_cursor(Cursor::Settled, settled + newly as u64)?;
        }
        for demand in demands[..newly].iter().filter(|demand| demand.state == DemandState::Default) {
            tracing::warn!(
                "the demand for {} was due at {}, and stands as a default",
                demand.subject,
                clock::utc(demand.due)
            );
        }
        let answered = demands.iter().filter(|demand| demand.state == DemandState::Answered).map(|demand| demand.id);
        let answered = Vec::from_iter(answered.filter(|id| self.tried.contains(id) && !self.answered.contains(id)));
        self.answered.extend(answered);
        demands.retain(|demand| demand.state == DemandState::Open);
        demands.sort_by_key(|demand| demand.due);
        Ok(demands)
    }

    /// It commits a failure for a demanded ticket that has no commitment.
    async fn step(&mut self, syncer: &Syncer<'_>, demand: &Demand, anchored: u64) -> Result<Step, SyncError> {
        let (Syncer { journal, ledger, payer, .. }, mut sequence) = (syncer, 0);
        let call = if let Subject::Commitment(execution) = demand.subject {
            if journal.entry_for(execution)?.is_none()
                && let Some(ticket) = journal.ticket_for(execution)?
                && let Some(recorder) = (self.recorder)()
            {
                let id = recorder.record_failure(&ticket, NEVER_RAN)?;
                tracing::warn!("{NEVER_RAN}; {id} commits that failure");
            }
            let Some(Entry { signed, .. }) = journal.entry_for(execution)? else { return Ok(self.lacking(demand)) };
            sequence = signed.commitment.sequence.get();
            let checkpoint = journal.proof_at(sequence, &mut self.proofs)?;
            ledger.filing(Filing::ShowCommitment(&Exhibit { checkpoint, ..signed.into() }))
        } else {
            let Some(bytes) = journal.artifact(demand.digest.unwrap_or_default())? else {
                return Ok(self.lacking(demand));
            };
            ledger.filing(Filing::ServeArtifact(demand.id, &bytes))
        };
        Ok(match ledger.gas_for(&call, payer.address()).await {
            // Some nodes do not say which error a contract gave.
            Err(LedgerError::Reverted(_) | LedgerError::Refused { .. }) if sequence > anchored => {
                Step::Anchor(sequence)
            }
            // Someone else has answered it, or it has just fallen due.
            Err(LedgerError::Reverted(revert)) if revert.name == "NotOpen" => Step::Nothing,
            Err(LedgerError::Reverted(revert)) => return Err(ledger.node().refused(revert.to_string()).into()),
            gas => Step::Send(call, gas?),
        })
    }

    fn lacking(&mut self, demand: &Demand) -> Step {
        self.warn_once(format!(
            "the journal does not have {}, which is demanded by {}",
            demand.subject,
            clock::utc(demand.due)
        ));
        Step::Nothing
    }

    fn warn_once(&mut self, warning: String) {
        if self.warned.insert(warning.clone()) {
            tracing::warn!("{warning}");
        }
    }
}
