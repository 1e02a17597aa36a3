//! The second half of an audit by itself, on claims that the caller has chosen and verified.

use super::{
    Audit, AuditError, AuditReport, Finding, FindingLog, Scope,
    criteria::{Criteria, Selection},
    state::Start,
};
use crate::{
    challenge::{Uniqueness, Verified},
    resume::StateFile,
};

impl Audit<'_> {
    /// Challenges `claims` in the order that `seed` gives, as if they were the recorder's whole chain.
    pub(crate) async fn of_claims(
        &self,
        claims: &[Verified],
        scope: &Scope,
        seed: u64,
    ) -> Result<AuditReport, AuditError> {
        let findings = claims.iter().map(|claim| Finding::of_claim(claim, self, scope)).collect();
        let (state, _) = StateFile::open::<Start, Finding>(self.state, "")?;
        let mut log = FindingLog::new(findings, state, |_: &Finding| {});
        log.findings.values_mut().for_each(|finding| finding.take_turn(seed));
        let Selection { order, invalid } = Criteria::of(self, scope).for_known_claims().select(&mut log.findings, &[]);
        for finding in invalid {
            log.add(finding)?;
        }
        if let Some(executor) = self.executor {
            self.challenge_sample(executor, &order, claims, &mut log).await?;
        }
        log.state.remove()?;
        let findings: Vec<Finding> = log.findings.into_values().collect();
        Ok(AuditReport {
            block: self.challenger.ledger().viewpoint().await?,
            recorder: self.recorder,
            head: findings.last().map(|finding| finding.id).unwrap_or_default(),
            seed,
            alpha: self.alpha,
            resumed: 0,
            was_to_challenge: self.executor.is_some(),
            findings,
            gaps: Vec::new(),
            uniqueness: Uniqueness::Audit,
            marked_at: None,
            demands: Vec::new(),
            as_shard: None,
        })
    }
}
