//! The first half of an audit: walks the whole chain, verifies the shard's commitments, and checks the bindings.

use std::{collections::HashSet, pin::pin};

use futures::{StreamExt, TryStreamExt, stream};
use reprove_protocol::{ArtifactKind, CommitmentId, Digest};

use super::{
    Audit, AuditError, Finding, FindingLog, Scope, Standing, bindings::Places, scope::Profile, unchecked_detail,
};
use crate::{
    challenge::{ChallengeError, Inspected, Verified, defect_of},
    history::{Found, Gap, Heads, Record, Whose},
    redact,
};

pub(super) const FETCHES_AT_ONCE: usize = 12;
/// How many commitments of other shards are read, to learn what kinds of claim the recorder has.
const NEIGHBOURS: usize = 48;

/// What a survey learns beyond its findings.
pub(super) struct Survey {
    /// The id of the newest commitment that the audit covers.
    pub(super) head: CommitmentId,
    /// The standing of each part of the chain that could not be read, and the reason.
    pub(super) gaps: Vec<(Standing, String)>,
    /// Findings on a few commitments of other shards. A pipeline of two stages puts all its tool's claims into one of two
    /// shards, which could not tell by itself that they are not the model's. If receipts are required, every commitment
    /// that the audit does not cover.
    pub(super) neighbours: Vec<Finding>,
}

impl Audit<'_> {
    /// Walks the chain back from `heads`. Adds to `log` a finding for each commitment of the shard that has none yet,
    /// for each breach of a binding, and for each listed id that is not anchored.
    pub(super) async fn survey(
        &self,
        heads: Heads,
        scope: &Scope,
        log: &mut FindingLog<impl FnMut(&Finding)>,
    ) -> Result<Survey, AuditError> {
        let done: HashSet<CommitmentId> = log.findings.values().map(|finding| finding.id).collect();
        let mut places = Places::default();
        let mut gaps = Vec::new();
        let mut neighbours = Vec::new();
        let since = self.sequence_of(scope.since, AuditError::UnknownStart).await?.unwrap_or(0);
        let last = self.sequence_of(scope.head, AuditError::UnknownHead).await?.unwrap_or(u64::MAX);
        if last < since {
            return Err(AuditError::HeadBeforeStart);
        }
        // Without an executor or a required policy, nothing depends on the kinds of claim.
        let wants_neighbours = self.executor.is_some() || self.challenger.required.policy.is_some();
        // The registry has enforced the bindings below `since`. No contract does that for checkpoints, so a chain with
        // any checkpoint is walked to its beginning.
        // A recorder could use one receipt on both sides of the place where a shard or `since` cuts its chain.
        let wants_all_others = self.challenger.receipts.is_some();
        let lowest = if heads.checkpoint.sequence.get() == 0 && !wants_all_others { since } else { 0 };
        {
            let is_in_range = |step: &Result<Record, Gap>| {
                std::future::ready(Ok(step.as_ref().ok().is_none_or(|record| record.sequence().get() >= lowest)))
            };
            // Notes every step in `places` or `gaps`, and passes on the records that are to be verified.
            let note_step = |step: Result<Record, Gap>| {
                let to_verify = match step {
                    Ok(record) => {
                        let is_new = places.add(&record);
                        let sequence = record.sequence().get();
                        let is_covered = is_new && sequence <= last && (sequence > since || scope.since.is_none());
                        if is_covered && self.shard.contains(sequence) {
                            (!done.contains(&record.id)).then_some(record)
                        } else {
                            let is_a_neighbour = is_covered && wants_neighbours && neighbours.len() < NEIGHBOURS;
                            if is_a_neighbour || (wants_all_others && is_new && sequence <= last) {
                                neighbours.push(record);
                            }
                            None
                        }
                    }
                    Err(gap) => {
                        gaps.push(gap);
                        None
                    }
                };
                std::future::ready(Ok(to_verify))
            };
            let walk = self.challenger.history().walk(self.recorder, heads).try_take_while(is_in_range);
            let records = walk.try_filter_map(note_step).map_err(AuditError::from);
            let mut findings = pin!(records.map_ok(|record| self.verify(record, scope)).try_buffered(FETCHES_AT_ONCE));
            while let Some(finding) = findings.try_next().await? {
                log.add(finding)?;
            }
        }
        let is_whole_chain = gaps.is_empty() && lowest == 0;
        for ((sequence, id), detail) in places.breaches(is_whole_chain) {
            log.add(Finding::new(id, sequence, Standing::Invalid, detail))?;
        }
        if let Some(listed) = &scope.ids {
            for (sequence, id) in places.keys().filter(|(sequence, id)| *sequence > last && listed.contains(id)) {
                log.add(Finding::new(id, sequence, Standing::Unchecked, "it comes after the audit's head".to_owned()))?;
            }
        }
        // A part of the chain that was not read may hold a listed id.
        if is_whole_chain && let Some(listed) = &scope.ids {
            let anchored: HashSet<CommitmentId> = places.keys().map(|(_, id)| id).collect();
            for id in listed.iter().filter(|id| !anchored.contains(id)) {
                log.add(Finding::new(*id, 0, Standing::Invalid, "this recorder has not anchored it".to_owned()))?;
            }
        }
        let mut gaps: Vec<_> = gaps.into_iter().map(describe_gap).collect::<Result<_, _>>()?;
        gaps.extend(self.find_sealed_rivals(heads, scope, log).await?);
        self.reopen(log).await?;
        let neighbours = stream::iter(neighbours).map(|record| self.verify(record, scope)).buffered(FETCHES_AT_ONCE);
        let neighbours: Vec<Finding> = neighbours.try_collect().await?;
        if let Some(unread) = neighbours.iter().find(|other| wants_all_others && other.standing == Standing::Unchecked)
        {
            gaps.push((Standing::Unchecked, format!("a second use of a receipt is not ruled out: {}", unread.detail)));
        }
        Ok(Survey { head: scope.head.unwrap_or(places.last()), gaps, neighbours })
    }

    /// Checks the unopened stages again if the auditor has turned out to be a reader. A recorder's store could have
    /// kept every wrap from the search by which the auditor first asked that.
    async fn reopen(&self, log: &mut FindingLog<impl FnMut(&Finding)>) -> Result<(), AuditError> {
        if !self.challenger.has_opened_a_wrap() {
            return Ok(());
        }
        for unopened in Vec::from_iter(log.findings.values().filter(|finding| finding.is_unopened()).cloned()) {
            log.add(match self.challenger.verify(unopened.id).await {
                Ok(Err(defect)) => unopened.with_defect(&defect),
                Ok(Ok(_)) => unopened.revised(Standing::Unchecked, "its wrap changed during the audit".to_owned()),
                Err(error) => unopened.revised(Standing::Unchecked, unchecked_detail(error)?),
            })?;
        }
        Ok(())
    }

    /// The sequence number of the commitment `id`, if an id is given. `unknown` makes the error for one that the recorder
    /// has not anchored.
    pub(super) async fn sequence_of(
        &self,
        id: Option<CommitmentId>,
        unknown: fn(CommitmentId) -> AuditError,
    ) -> Result<Option<u64>, AuditError> {
        let Some(id) = id else { return Ok(None) };
        match self.challenger.history().find(id, Whose::Known(self.recorder)).await? {
            Found::Anchored(record) if record.recorder() == self.recorder => Ok(Some(record.sequence().get())),
            Found::Unknown(gap) => Err(ChallengeError::History(gap).into()),
            _ => Err(unknown(id)),
        }
    }

    async fn verify(&self, record: Record, scope: &Scope) -> Result<Finding, AuditError> {
        let exchange = self.exchange([ArtifactKind::Input, ArtifactKind::Output].map(|kind| record.digest(kind)));
        let finding = |standing, detail| Finding {
            exchange,
            ..Finding::new(record.id, record.sequence().get(), standing, detail)
        };
        Ok(match self.challenger.verify_record(&record).await {
            Ok(Ok(Inspected::Unopened(sealed))) => {
                let is_listed = scope.ids.as_ref().is_none_or(|ids| ids.contains(&record.id));
                let needs_plaintext = self.challenger.needs_plaintext() || (self.executor.is_some() && self.sample > 0);
                let bare = if is_listed && needs_plaintext {
                    finding(Standing::Unchecked, sealed.to_string())
                } else {
                    finding(Standing::Verified, String::new())
                };
                Finding { is_sealed: true, ..bare }
            }
            Ok(Ok(Inspected::Read(verified))) => Finding::of_claim(&verified, self, scope),
            Ok(Err(defect)) => finding(Standing::Verified, String::new()).with_defect(&defect),
            Err(error) => finding(Standing::Unchecked, unchecked_detail(error)?),
        })
    }

    /// The value of [`Finding::exchange`] for an input and an output with these digests.
    fn exchange(&self, [input, output]: [Digest; 2]) -> Option<Digest> {
        self.challenger.receipts.as_ref().map(|_| Digest::of(&[input.0, output.0].concat()))
    }
}

impl Finding {
    /// The finding on a commitment that has verified and been read.
    pub(super) fn of_claim(claim: &Verified, audit: &Audit, scope: &Scope) -> Self {
        let (standing, detail) = match &claim.context.failure {
            Some(failure) => (Standing::Failed, format!("{:?}", redact::excerpt(failure))),
            None => (Standing::Verified, String::new()),
        };
        Self {
            stage: Some(claim.context.stage),
            policy: Some(claim.policy.to_string()),
            is_sealed: claim.is_sealed,
            has_ticket: claim.context.ticket.is_some(),
            execution: Some(claim.in_the_clear.execution_id),
            exchange: audit.exchange([claim.in_the_clear.input_digest, claim.in_the_clear.output_digest]),
            profile: Some(Box::new(Profile::of(claim, audit, scope))),
            ..Self::new(claim.id, claim.commitment.sequence.get(), standing, detail)
        }
    }
}

/// The standing of a part of the chain that could not be read, and the reason.
fn describe_gap(gap: Gap) -> Result<(Standing, String), AuditError> {
    Ok(match defect_of(gap) {
        Ok(defect) => (Standing::of_defect(&defect), defect.to_string()),
        Err(error) => (Standing::Unchecked, unchecked_detail(error)?),
    })
}
