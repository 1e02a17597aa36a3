//! Finds two claims on one execution where sealing hides them. Each sealing of a stage has another execution id, so
//! neither a contract nor [`bindings`](super::bindings) can see that two commitments are for one input.

use std::{
    collections::{BTreeMap, HashMap, HashSet},
    pin::pin,
};

use futures::TryStreamExt;
use reprove_protocol::{ArtifactKind, CommitmentId, CommittedContext, ExecutionId};

use super::{
    Audit, AuditError, Finding, FindingLog, Scope, Shard, Standing, findings::FindingKey, survey::FETCHES_AT_ONCE,
    unchecked_detail,
};
use crate::{
    challenge::{Inspected, second_sealed_claim},
    history::{Gap, Heads, Record},
    store,
};

/// The execution that a commitment claims.
#[derive(Clone, Copy)]
struct Claimed {
    /// The id that the execution has in the clear.
    execution: ExecutionId,
    is_sealed: bool,
}

impl Audit<'_> {
    /// Makes each commitment invalid that claims an earlier one's execution, if either of the two is sealed. Returns a
    /// gap if some commitments could not be compared.
    ///
    /// A recorder knows where a shard and `since` cut its chain, and could put the two claims on either side. So an
    /// audit that has a key reads the rest of the chain too.
    pub(super) async fn find_sealed_rivals(
        &self,
        heads: Heads,
        scope: &Scope,
        log: &mut FindingLog<impl FnMut(&Finding)>,
    ) -> Result<Option<(Standing, String)>, AuditError> {
        if self.challenger.identities.is_empty() {
            return Ok(None);
        }
        let claimed = |finding: &Finding| Some(Claimed { execution: finding.execution?, is_sealed: finding.is_sealed });
        let mut claims: BTreeMap<FindingKey, Claimed> =
            log.findings.iter().filter_map(|(key, finding)| Some((*key, claimed(finding)?))).collect();
        let mut gap = None;
        if !claims.is_empty() && (self.shard != Shard::WHOLE || scope.since.is_some()) {
            let surveyed = log.findings.values().map(|finding| finding.id).collect();
            gap = self.add_other_claims(heads, &surveyed, &mut claims).await?;
        }

        let mut first_claims = HashMap::new();
        for (key, claim) in claims {
            let (first_key, first) = *first_claims.entry(claim.execution).or_insert((key, claim));
            let concerns_this_audit = [key, first_key].iter().any(|key| log.findings.contains_key(key));
            if first_key != key && (first.is_sealed || claim.is_sealed) && concerns_this_audit {
                let (sequence, id) = key;
                let finding = Finding::new(id, sequence, Standing::Invalid, second_sealed_claim(first_key.1));
                log.add(Finding { is_sealed: claim.is_sealed, execution: Some(claim.execution), ..finding })?;
            }
        }
        Ok(gap)
    }

    /// Adds to `claims` what the commitments that are not among `surveyed` claim.
    async fn add_other_claims(
        &self,
        heads: Heads,
        surveyed: &HashSet<CommitmentId>,
        claims: &mut BTreeMap<FindingKey, Claimed>,
    ) -> Result<Option<(Standing, String)>, AuditError> {
        let walk = self.challenger.history().walk(self.recorder, heads).map_err(AuditError::from);
        let read = |step: Result<Record, Gap>| async move {
            Ok(match step {
                Ok(record) if surveyed.contains(&record.id) => Ok(None),
                Ok(record) => self
                    .claim_of(&record)
                    .await?
                    .map(|claim| claim.map(|claim| ((record.sequence().get(), record.id), claim))),
                Err(gap) => Err(gap.to_string()),
            })
        };
        let mut read = pin!(walk.map_ok(read).try_buffered(FETCHES_AT_ONCE));
        let mut obstacle = None;
        while let Some(step) = read.try_next().await? {
            match step {
                Ok(claim) => claims.extend(claim),
                Err(cause) => obstacle = Some(cause),
            }
        }
        let gap =
            |cause| (Standing::Unchecked, format!("a second claim on a sealed execution is not ruled out: {cause}"));
        Ok(obstacle.filter(|_| claims.values().any(|claim| claim.is_sealed)).map(gap))
    }

    /// What `record` claims, or why the auditor could not find out. A commitment with a defect claims nothing here,
    /// since the audit that covers it reports the defect.
    async fn claim_of(&self, record: &Record) -> Result<Result<Option<Claimed>, String>, AuditError> {
        let history = self.challenger.history();
        let context = store::fetch(history.stores, record.digest(ArtifactKind::Context), history.limits).await;
        if let Ok(Ok(CommittedContext::Clear(context))) = context.map(|bytes| CommittedContext::from_bytes(&bytes)) {
            let execution = context.execution_id(record.digest(ArtifactKind::Input));
            return Ok(Ok(Some(Claimed { execution, is_sealed: false })));
        }
        Ok(match self.challenger.verify_record(record).await {
            Ok(Ok(Inspected::Read(claim))) => {
                Ok(Some(Claimed { execution: claim.in_the_clear.execution_id, is_sealed: claim.is_sealed }))
            }
            Ok(_) => Ok(None),
            Err(error) => Err(unchecked_detail(error)?),
        })
    }
}
