//! Erases stages: destroys their keys and any plaintext, and leaves their commitments in the chain.

use std::{collections::BTreeSet, time::Duration};

use reprove_protocol::{ArtifactKind, CommitmentId, Policy, Ticket};

use super::{Home, HomeError};
use crate::{
    clock,
    history::{Found, History, Whose},
    journal::{Entry, Journal},
    results::{EraseResult, KeptArtifact},
    store::FetchLimits,
};

const PAGE: u64 = 1024;
const NEVER_RAN: &str = "the stage was erased before it gave an output";

/// Which stages to erase.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Selection {
    /// The stages with these commitments.
    Ids(BTreeSet<CommitmentId>),
    /// Every stage of the run with this name.
    Workflow(String),
    /// Every stage that was recorded at least this long ago. If a rebuild has lost that time, the anchor's counts.
    OlderThan(Duration),
}

/// What an erasure would destroy, for the user to confirm. [`Home::plan_erasure`] makes a plan, and [`Home::erase`]
/// carries it out.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ErasePlan {
    /// How many stages would be erased, without those that are erased already.
    pub stages: usize,
    /// How many of those are within their retention, or within the 30 days that an audit takes retention to last at
    /// least. An audit counts each against the recorder. Retention runs from the anchor, so there may be more.
    pub retained: usize,
    /// How many of those are not sealed. Their digests on the chain stay, and give away a text that can be guessed.
    pub clear: usize,
    /// How many of the clear ones have a ticket. It is erased with the context, and then nothing shows an audit that
    /// requires a dispatcher when retention ends.
    pub ticketed: usize,
    /// How many of the clear ones have a ticket that allows demands for an artifact, which could then not be answered.
    pub demandable: usize,
    /// For a workflow, how many stages may belong to it and would not be erased: a rebuild could not read their contexts.
    pub unplaced: usize,
    entries: Vec<Entry>,
    /// The accepted tickets whose stages have not run. Each is committed as a failure, which is then erased.
    open_tickets: Vec<Ticket>,
}

impl Home {
    /// Finds the stages of `selection`, and changes nothing.
    ///
    /// # Errors
    /// If the journal lacks a commitment that is named by its id. For an age, also if the journal was rebuilt and the
    /// chain cannot be read.
    pub async fn plan_erasure(&self, selection: &Selection) -> Result<ErasePlan, HomeError> {
        let journal = self.journal()?;
        let now = clock::now().as_secs();
        let mut plan = ErasePlan::default();
        // The latest time at which a stage with no time of its own can have been recorded.
        let mut latest = now;
        match selection {
            Selection::Ids(ids) => {
                for id in ids {
                    plan.entries.push(journal.entry(*id)?.ok_or(HomeError::UnknownCommitment(*id))?);
                }
            }
            Selection::Workflow(name) => {
                plan.entries = journal.entries_of(name)?;
                let restored = journal.entries_restored_in_part()?;
                plan.unplaced = restored.iter().filter(|entry| entry.position.is_none()).count();
                plan.open_tickets = journal.open_tickets()?;
                plan.open_tickets.retain(|ticket| ticket.workflow() == name);
            }
            Selection::OlderThan(age) => {
                latest = now.saturating_sub(age.as_secs());
                plan.entries = self.entries_recorded_by(&journal, latest).await?;
                plan.open_tickets = journal.open_tickets()?;
                plan.open_tickets.retain(|ticket| ticket.terms.deadline <= latest);
            }
        }
        plan.stages = plan.open_tickets.len();
        plan.retained = plan.open_tickets.len();
        for entry in plan.entries.iter().filter(|entry| !entry.is_erased) {
            let sealed = journal.sealed_context(entry)?;
            let ticket = journal.ticket_for(entry.signed.commitment.execution_id)?;
            let policy = journal.clear_artifact(entry, ArtifactKind::Policy)?;
            let policy = policy.and_then(|bytes| Policy::from_bytes(&bytes).ok()).unwrap_or_else(Policy::exact);
            // An audit holds a recorder to the default interval at least.
            let retention = policy.retention_under(ticket.as_ref()).max(Policy::exact().retention_seconds);
            let is_retained = entry.recorded_at.unwrap_or(latest).saturating_add(retention) >= now;
            plan.ticketed += usize::from(sealed.is_none() && ticket.is_some());
            let allows_demands = ticket.is_some_and(|ticket| ticket.terms.artifact_demands);
            plan.stages += 1;
            plan.retained += usize::from(is_retained);
            plan.clear += usize::from(sealed.is_none());
            plan.demandable += usize::from(sealed.is_none() && is_retained && allows_demands);
        }
        Ok(plan)
    }

    /// The entries that were recorded at or before `time` and are not erased.
    async fn entries_recorded_by(&self, journal: &Journal, time: u64) -> Result<Vec<Entry>, HomeError> {
        let mut chosen = Vec::new();
        // The entries that a rebuild restored, since the last entry that is known to be old enough.
        let mut timeless = Vec::new();
        for first in (1..=journal.progress()?.recorded).step_by(PAGE as usize) {
            for entry in journal.entries(first..=first + PAGE - 1)? {
                match entry.recorded_at {
                    None => timeless.push(entry),
                    Some(recorded_at) if recorded_at <= time => {
                        chosen.append(&mut timeless);
                        chosen.push(entry);
                    }
                    Some(_) => {}
                }
            }
        }
        timeless.retain(|entry| !entry.is_erased);
        timeless.truncate(self.count_anchored_by(&timeless, time).await?);
        chosen.append(&mut timeless);
        chosen.retain(|entry| !entry.is_erased);
        Ok(chosen)
    }

    /// How many of `entries` were anchored at or before `time`. They are anchored in order, so a binary search tells.
    async fn count_anchored_by(&self, entries: &[Entry], time: u64) -> Result<usize, HomeError> {
        if entries.is_empty() {
            return Ok(0);
        }
        let history =
            History { ledger: &self.ledger().await?, stores: &self.stores()?, limits: FetchLimits::default() };
        let mut old = 0;
        let mut unknown_end = entries.len();
        while old < unknown_end {
            let middle = old.midpoint(unknown_end);
            match history.find(entries[middle].id, Whose::Known(self.address())).await? {
                Found::Anchored(record) if record.timestamp <= time => old = middle + 1,
                Found::Unknown(gap) => return Err(HomeError::AgeUnknown(entries[middle].id, gap)),
                _ => unknown_end = middle,
            }
        }
        Ok(old)
    }

    /// Destroys the keys and the plaintext of the stages in `plan`: in the journal, in its write-ahead log and free
    /// pages, and in the stores. Ciphertext stays, and so does every commitment.
    ///
    /// Erasing may be killed at any point. Any later call, even with an empty plan, does what was left undone.
    ///
    /// # Errors
    /// If the journal cannot be written. A store that cannot delete is no error, and is named in the result.
    pub async fn erase(&self, plan: &ErasePlan) -> Result<EraseResult, HomeError> {
        let journal = &self.journal()?;
        let mut entries = plan.entries.clone();
        if !plan.open_tickets.is_empty() {
            let recorder = self.recorder()?;
            for ticket in &plan.open_tickets {
                entries.extend(journal.entry(recorder.record_failure(ticket, NEVER_RAN)?)?);
            }
        }
        let _halted = journal.halt_publishing().await?;
        let has_resumed = !journal.is_scrubbed()? || !self.unpurged_in(journal)?.is_empty();
        if !entries.is_empty() {
            journal.erase(&entries)?;
        }
        // The stores come first since others can read them, and since scrubbing fails on a disk that is nearly full.
        let failures = self.purge_stores(journal).await?;
        journal.scrub()?;
        if journal.latest_erasure()? > 0 {
            let unwritable = |cause| HomeError::Unwritable { path: self.path.clone(), cause };
            self.remove_leftovers_of_rebuilds().await.map_err(unwritable)?;
        }

        let mut kept = Vec::new();
        for entry in &entries {
            if journal.sealed_context(entry)?.is_none() {
                let shared = journal.remains_of(entry)?.into_iter().filter(|(_, _, is_held)| *is_held);
                kept.extend(shared.map(|(artifact, ..)| KeptArtifact { id: entry.id, artifact }));
            }
        }
        Ok(EraseResult { erased: entries.iter().map(|entry| entry.id).collect(), has_resumed, kept, failures })
    }
}
