//! The first half of an audit: walks the whole chain, verifies the shard's commitments, and checks the bindings.

use std::{collections::HashSet, pin::pin};

use futures::TryStreamExt;
use reprove_protocol::CommitmentId;

use super::{
    Audit, AuditError, Finding, Progress, Scope, Standing, bindings::Places, defective, scope::Profile, unchecked,
};
use crate::{
    challenge::{ChallengeError, defect_of},
    history::{Found, Gap, Heads, Record, Whose},
    redact,
};

const FETCHES_AT_ONCE: usize = 12;

impl Audit<'_> {
    /// Gives the newest commitment, and each part of the chain that could not be read.
    pub(super) async fn survey(
        &self,
        heads: Heads,
        scope: &Scope,
        progress: &mut Progress<impl FnMut(&Finding)>,
    ) -> Result<(CommitmentId, Vec<(Standing, String)>), AuditError> {
        let done: HashSet<CommitmentId> = progress.findings.values().map(|finding| finding.id).collect();
        let (mut places, mut gaps, since) = (Places::default(), Vec::new(), self.start_of(scope).await?);
        // The registry has enforced the bindings below the start. Nothing has for checkpoints, so those are all walked.
        let lowest = if heads.checkpoint.sequence.get() == 0 { since } else { 0 };
        {
            let due = |step: Result<Record, Gap>| {
                let record = step.map_err(|gap| gaps.push(gap)).ok().filter(|record| places.add(record));
                let is_due = |sequence| self.shard.contains(sequence) && (sequence > since || scope.since.is_none());
                let record = record.filter(|record| is_due(record.sequence().get()) && !done.contains(&record.id));
                std::future::ready(Ok(record))
            };
            let is_above = |step: &Result<Record, Gap>| {
                std::future::ready(Ok(step.as_ref().ok().is_none_or(|record| record.sequence().get() >= lowest)))
            };
            let walk = self.challenger.history().walk(self.recorder, heads).try_take_while(is_above);
            let due = walk.try_filter_map(due).map_err(AuditError::from);
            let mut findings = pin!(due.map_ok(|record| self.verify(record, scope)).try_buffered(FETCHES_AT_ONCE));
            while let Some(finding) = findings.try_next().await? {
                progress.add(finding)?;
            }
        }
        for ((sequence, id), detail) in places.breaches(gaps.is_empty() && lowest == 0) {
            progress.add(Finding::new(id, sequence, (Standing::Invalid, detail)))?;
        }
        // A part of the chain that could not be read may hold a listed id.
        if let Some(listed) = scope.ids.as_ref().filter(|_| gaps.is_empty() && lowest == 0) {
            let anchored: HashSet<CommitmentId> = places.ids().collect();
            for id in listed.iter().filter(|id| !anchored.contains(id)) {
                progress.add(Finding::new(
                    *id,
                    0,
                    (Standing::Invalid, "this recorder has not anchored it".to_owned()),
                ))?;
            }
        }
        let standing = |gap| defect_of(gap).map_or_else(unchecked, |defect| Ok(defective(&defect)));
        Ok((places.last(), gaps.into_iter().map(standing).collect::<Result<_, _>>()?))
    }

    /// The sequence number of the commitment at which an earlier audit ended, or 0.
    async fn start_of(&self, scope: &Scope) -> Result<u64, AuditError> {
        let Some(id) = scope.since else { return Ok(0) };
        match self.challenger.history().find(id, Whose::Known(self.recorder)).await? {
            Found::Anchored(record) if record.recorder() == self.recorder => Ok(record.sequence().get()),
            Found::Unknown(gap) => Err(ChallengeError::History(gap).into()),
            _ => Err(AuditError::UnknownStart(id)),
        }
    }

    async fn verify(&self, record: Record, scope: &Scope) -> Result<Finding, AuditError> {
        let finding = |outcome| Finding::new(record.id, record.sequence().get(), outcome);
        Ok(match self.challenger.verify_record(&record).await {
            Ok(Ok(verified)) => {
                let outcome = match &verified.context.failure {
                    Some(failure) => (Standing::Failed, format!("{:?}", redact::excerpt(failure))),
                    None => (Standing::Verified, String::new()),
                };
                Finding {
                    stage: Some(verified.context.stage),
                    policy: Some(verified.policy.to_string()),
                    profile: Some(Box::new(Profile::of(&verified, self, scope))),
                    ..finding(outcome)
                }
            }
            Ok(Err(defect)) => finding(defective(&defect)),
            Err(error) => finding(unchecked(error)?),
        })
    }
}
