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
    challenge::{Challenger, Inspected, second_sealed_claim},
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

/// What an audit learns of a commitment that it does not cover.
enum Other {
    Claims(FindingKey, Claimed),
    /// The commitment is no rival: it is invalid, or its retention has ended.
    Nothing,
    /// The commitment is sealed, and the auditor is no reader.
    Unopened,
    /// The commitment could not be read. `is_sealed` says whether it is known to be sealed.
    Unread {
        standing: Standing,
        cause: String,
        is_sealed: bool,
    },
}

impl Audit<'_> {
    /// Makes each commitment invalid that claims an earlier one's execution, if either of the two is sealed. Returns a
    /// gap if a commitment that could be such a rival was not read.
    ///
    /// A recorder knows where a shard and `since` cut its chain, and could put the two claims on either side. So an
    /// audit that has a key reads the rest of the chain too.
    pub(super) async fn find_sealed_rivals(
        &self,
        heads: Heads,
        scope: &Scope,
        log: &mut FindingLog<impl FnMut(&Finding)>,
    ) -> Result<Option<(Standing, String)>, AuditError> {
        // A ticket fixes its execution's id, so a contract or the bindings rule out a rival of its commitment.
        let may_have_a_rival = |finding: &Finding| finding.execution.is_some() && !finding.has_ticket;
        if self.challenger.identities.is_empty() || !log.findings.values().any(may_have_a_rival) {
            return Ok(None);
        }
        let claimed = |finding: &Finding| Some(Claimed { execution: finding.execution?, is_sealed: finding.is_sealed });
        let mut claims: BTreeMap<FindingKey, Claimed> =
            log.findings.iter().filter_map(|(key, finding)| Some((*key, claimed(finding)?))).collect();
        let covers_a_sealed_claim = claims.values().any(|claim| claim.is_sealed);
        let is_passed_over = |finding: &Finding| finding.is_unopened() && finding.standing == Standing::Verified;
        let mut has_unopened = log.findings.values().any(is_passed_over);
        let mut gravest_gap = None;
        // A withheld context hides whether its stage is sealed. Between two clear stages, a contract rules out a rival.
        let mut gap_if_sealed = None;

        if self.shard != Shard::WHOLE || scope.since.is_some() {
            let surveyed: HashSet<CommitmentId> = log.findings.values().map(|finding| finding.id).collect();
            let walk = self.challenger.history().walk(self.recorder, heads).map_err(AuditError::from);
            // A claim is a rival even without its countersignatures, which the recorder could take out of its locator.
            let mut challenger = self.challenger.clone();
            challenger.required.witnesses.clear();
            challenger.required.quorum = None;
            let others = walk.map_ok(|step| read_other(&challenger, step, &surveyed));
            let mut others = pin!(others.try_buffered(FETCHES_AT_ONCE));
            while let Some(other) = others.try_next().await? {
                match other {
                    Other::Claims(key, claim) => drop(claims.insert(key, claim)),
                    Other::Unopened => has_unopened = true,
                    Other::Unread { standing, cause, is_sealed } if is_sealed || covers_a_sealed_claim => {
                        gravest_gap = gravest_gap.max(Some((standing, cause)));
                    }
                    Other::Unread { standing, cause, .. } => gap_if_sealed = gap_if_sealed.max(Some((standing, cause))),
                    Other::Nothing => {}
                }
            }
        }
        if self.challenger.must_open || self.challenger.has_opened_a_wrap() {
            let unopened = (Standing::Unchecked, "no key opens some of the other stages".to_owned());
            gravest_gap = gravest_gap.max(gap_if_sealed).max(has_unopened.then_some(unopened));
        }
        report_second_claims(claims, log)?;
        Ok(gravest_gap
            .map(|(standing, cause)| (standing, format!("a second claim on an execution is not ruled out: {cause}"))))
    }
}

/// Reads what a step of the recorder's chain claims, unless it is among `surveyed`.
async fn read_other(
    challenger: &Challenger,
    step: Result<Record, Gap>,
    surveyed: &HashSet<CommitmentId>,
) -> Result<Other, AuditError> {
    let record = match step {
        Ok(record) if surveyed.contains(&record.id) => return Ok(Other::Nothing),
        Ok(record) => record,
        Err(gap) => {
            return Ok(Other::Unread { standing: Standing::Unchecked, cause: gap.to_string(), is_sealed: false });
        }
    };
    let claims =
        |execution, is_sealed| Other::Claims((record.sequence().get(), record.id), Claimed { execution, is_sealed });
    let history = challenger.history();
    let context = store::fetch(history.stores, record.digest(ArtifactKind::Context), history.limits).await;
    let is_sealed = match context.map(|bytes| CommittedContext::from_bytes(&bytes)) {
        Ok(Ok(CommittedContext::Clear(context))) => {
            return Ok(claims(context.execution_id(record.digest(ArtifactKind::Input)), false));
        }
        other => matches!(other, Ok(Ok(_))),
    };
    let unread =
        |standing, cause: String| Other::Unread { standing, cause: format!("{}: {cause}", record.id), is_sealed };
    Ok(match challenger.verify_record(&record).await {
        Ok(Ok(Inspected::Read(claim))) => claims(claim.in_the_clear.execution_id, claim.is_sealed),
        Ok(Ok(Inspected::Unopened(_))) => Other::Unopened,
        Ok(Err(defect)) => match Standing::of_defect(&defect) {
            Standing::Unavailable => unread(Standing::Unavailable, defect.to_string()),
            _ => Other::Nothing,
        },
        Err(error) => unread(Standing::Unchecked, unchecked_detail(error)?),
    })
}

/// Adds a finding for each of `claims` that repeats an earlier one's execution, if the audit covers either of the two.
fn report_second_claims(
    claims: BTreeMap<FindingKey, Claimed>,
    log: &mut FindingLog<impl FnMut(&Finding)>,
) -> Result<(), AuditError> {
    let mut first_claims = HashMap::new();
    for (key, claim) in claims {
        let (first_key, first) = *first_claims.entry(claim.execution).or_insert((key, claim));
        let is_covered = [key, first_key].iter().any(|key| log.findings.contains_key(key));
        if first_key != key && (first.is_sealed || claim.is_sealed) && is_covered {
            let (sequence, id) = key;
            let finding = Finding::new(id, sequence, Standing::Invalid, second_sealed_claim(first_key.1));
            log.add(Finding { is_sealed: claim.is_sealed, execution: Some(claim.execution), ..finding })?;
        }
    }
    Ok(())
}
