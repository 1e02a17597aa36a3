//! From evidence to a vote. A validator and anyone who recomputes its vote both go through here.

use reprove_protocol::{Commitment, CommitmentId, Verdict, bare_model_name};

use super::{AdjudicationError, Proceeding, evidence::Evidence, folder::scratch};
use crate::{
    audit::{self, AuditReport, Reason, Standing},
    challenge::{Challenger, Verified},
    executor::Executor,
    ledger::{Delivery, Vote},
    llm::Request,
};

fn undecided<T>(reason: impl ToString) -> Result<T, AdjudicationError> {
    Err(AdjudicationError::Undecided(reason.to_string()))
}

impl Proceeding<'_> {
    /// Audits the sample in `evidence` with `executor`, and gives the vote that follows. No store is read.
    ///
    /// # Errors
    /// `Undecided` if the evidence is not of the delivered range, or the audit neither flags nor clears the recorder.
    pub(super) async fn vote_on_sample(
        &self,
        challenger: &Challenger,
        delivery: Delivery,
        evidence: &Evidence,
        executor: &dyn Executor,
    ) -> Result<(Vote, AuditReport), AdjudicationError> {
        let mut challenger = challenger.clone();
        // Receipts are checked with the range.
        challenger.receipts = None;
        challenger.leaves_policy_and_ticket_to_audit = true;
        let claims = drawn_claims(&challenger, delivery, evidence).await?;
        if let Some(asked) = claims.iter().find_map(|claim| other_model(claim, executor)) {
            return undecided(format!("a request is for the model {asked:?}, which is not the one that re-executes"));
        }

        let scratch = scratch()?;
        let state = scratch.path().join("audit");
        let (audit, scope) = self.audit(&challenger, evidence.audit_seed(), &state);
        let audit = audit::Audit { executor: Some(executor), ..audit };
        let report = audit.of_claims(&claims, &scope, evidence.audit_seed()).await?;
        if matches!(report.verdict(), Some(Verdict::Diverged | Verdict::Invalid)) {
            return Ok((Vote::Reject, report));
        }
        if let Some(finding) = report.findings.iter().find(|finding| finding.standing == Standing::Unchecked) {
            return undecided(format!("{}: {}", finding.id, finding.detail));
        }
        // A claim that the executor cannot repeat may be the forged one.
        let is_innocent =
            |reason| matches!(reason, Reason::OtherStage | Reason::Failed | Reason::Repeated | Reason::NotSampled);
        if let Some(group) = report.left_out().into_iter().find(|group| !is_innocent(group.reason)) {
            let detail = group.details.keys().next().map(|detail| format!(" ({detail})")).unwrap_or_default();
            return undecided(format!("{} of the drawn claims are left out: {}{detail}", group.count, group.reason));
        }
        let is_whole_sample = report.challenged() == audit.sample || claims.len() == evidence.range.len();
        if report.is_complete() && is_whole_sample {
            Ok((Vote::Approve, report))
        } else {
            undecided(format!(
                "the sample is {}, and the evidence has {}",
                reprove_host::count(audit.sample, "claim"),
                report.challenged()
            ))
        }
    }
}

/// The first claims of the range in the seed's order, verified from the evidence alone.
async fn drawn_claims(
    challenger: &Challenger,
    delivery: Delivery,
    evidence: &Evidence,
) -> Result<Vec<Verified>, AdjudicationError> {
    let domain = challenger.ledger().domain();
    let mut range: Vec<(CommitmentId, &Commitment)> =
        evidence.range.iter().map(|link| (link.id(&domain), link)).collect();
    let is_the_delivery = range.first().is_some_and(|(_, first)| first.sequence.get() == delivery.first_sequence)
        && range.last().is_some_and(|(id, _)| *id == delivery.last)
        && range.windows(2).all(|pair| pair[1].1.predecessor == pair[0].0);
    if !is_the_delivery {
        return undecided("the commitments in the evidence are not the delivered range");
    }
    range.sort_by_cached_key(|(id, _)| audit::turn(evidence.audit_seed(), *id));
    let mut claims = Vec::new();
    for (id, commitment) in range.into_iter().take(evidence.drawn) {
        let Some(artifacts) = evidence.artifacts_of(commitment) else {
            return undecided(format!("the evidence lacks an artifact of {id}, which the seed draws"));
        };
        match challenger.verify_in_hand(*commitment, &artifacts, evidence.keys.get(&id)).await? {
            Ok(claim) => claims.push(claim),
            Err(defect) => return undecided(format!("{id} does not verify from the evidence: {defect}")),
        }
    }
    Ok(claims)
}

/// The model that the request of `claim` asks for, if `executor` is another. An honest answer would then look forged.
fn other_model(claim: &Verified, executor: &dyn Executor) -> Option<String> {
    let request = Request::parse(claim.policy.environment.api?, &claim.artifacts.input).ok()?;
    let asked = bare_model_name(request.model().or(claim.policy.environment.model.as_deref())?);
    (asked != bare_model_name(executor.model()?)).then(|| crate::redact::excerpt(asked))
}
