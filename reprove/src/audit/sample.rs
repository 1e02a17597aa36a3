//! The second half of an audit: sorts out the claims in its scope, and challenges them in a random order.

use std::collections::{HashMap, HashSet};

use reprove_protocol::{CommitmentId, Digest};

use super::{
    Audit, AuditError, Finding, Progress, Reason, Scope, Standing, defective, report, scope::Matcher, unchecked,
};
use crate::{
    challenge::{ChallengeError, Defect},
    executor::Executor,
};

/// One input can make a stage fail. This many in a row point to the auditor's own model or command.
const FAILURES_IN_A_ROW: usize = 3;
/// A claim that the server refuses does not use up the sample. This bounds how many such calls are made.
const MOST_REFUSALS: usize = 100;

/// A finding's place in [`Progress`].
type Key = (u64, CommitmentId);

impl Audit<'_> {
    /// Holds the claims in `scope` to the requirements, and notes why each other claim is left out. Gives the claims
    /// that can be challenged, one for each input, in the order that `seed` picks.
    pub(super) fn select(
        &self,
        scope: &Scope,
        seed: u64,
        progress: &mut Progress<impl FnMut(&Finding)>,
    ) -> Result<Vec<Key>, AuditError> {
        let claims = progress.findings.values().filter_map(|finding| Some((finding, finding.profile.as_deref()?)));
        let named = claims.filter(|(finding, profile)| scope.elsewhere(self, finding, profile).is_none());
        let matcher = Matcher::new(*self, scope, named.filter(|(finding, _)| finding.standing != Standing::Failed));

        let mut findings = Vec::from_iter(progress.findings.values_mut());
        findings.sort_by_cached_key(|finding| Digest::of(&[&seed.to_be_bytes(), finding.id.0.as_slice()].concat()));
        let (mut order, mut questions, mut invalid) = (Vec::new(), HashMap::new(), Vec::new());
        for finding in findings {
            let Some(profile) = &finding.profile else { continue };
            let (elsewhere, mismatch) =
                (scope.elsewhere(self, finding, profile), matcher.mismatch(finding.stage, profile));
            let policy_shortfall = profile.policy_shortfall.as_ref().filter(|_| mismatch.is_none());
            if let Some(shortfall) =
                policy_shortfall.or(profile.ticket_shortfall.as_ref()).filter(|_| elsewhere.is_none())
            {
                invalid.push(Finding::like(finding, (Standing::Invalid, shortfall.clone())));
                continue;
            }
            finding.exclusion = elsewhere
                .or_else(|| (finding.standing == Standing::Failed).then(|| Reason::Failed.into()))
                .or(mismatch)
                .or_else(|| profile.obstacle.as_ref().map(|obstacle| Reason::Unsendable.with(obstacle)))
                // Two claims on one input may be one draw, from a cache or a seed, and so are not independent evidence.
                .or_else(|| {
                    let first = questions
                        .entry((profile.question, profile.is_exact.then_some(profile.answer)))
                        .or_insert((finding.id, profile.answer));
                    let detail = if first.1 == profile.answer { "with the same answer" } else { "with another answer" };
                    (first.0 != finding.id).then(|| Reason::Repeated.with(detail))
                });
            order.extend(finding.exclusion.is_none().then_some((finding.sequence, finding.id)));
        }
        invalid.into_iter().try_for_each(|finding| progress.add(finding))?;
        Ok(order)
    }

    /// Stops as soon as the recorder is flagged. Returns `false` if it gave up because re-execution keeps failing.
    pub(super) async fn challenge_sample(
        &self,
        executor: &dyn Executor,
        order: &[Key],
        progress: &mut Progress<impl FnMut(&Finding)>,
    ) -> Result<bool, AuditError> {
        if order.iter().map(|key| progress.findings[key].stage).collect::<HashSet<_>>().len() > 1 {
            tracing::warn!(
                "these commitments are of several stages, and one executor runs only one; audit one stage at a time"
            );
        }
        let mut process = report::e_process(progress.findings.values());
        let (mut used, mut refusals, mut failures) = (0, 0, 0);
        for key in order {
            if used == self.sample
                || process.flags(self.alpha)
                || failures == FAILURES_IN_A_ROW
                || refusals == MOST_REFUSALS
            {
                break;
            }
            let surveyed = &progress.findings[key];
            // One that has been challenged is never challenged again: a second try would be a second chance to accuse.
            if surveyed.standing != Standing::Verified {
                used += 1;
                continue;
            }
            let outcome = match self.challenger.verify(surveyed.id).await {
                Ok(Ok(claim)) => self.test(surveyed, &claim, executor, &process).await,
                // It verified a moment ago, and its artifacts cannot change. So the chain has been reorganised.
                Ok(Err(Defect::Invalid(reason))) => Ok(Finding::like(surveyed, (Standing::Unchecked, reason))),
                Ok(Err(defect)) => Ok(Finding::like(surveyed, defective(&defect))),
                Err(error) => Err(error),
            };
            match &outcome {
                Err(ChallengeError::Executor(error)) if error.is_for_this_input() => refusals += 1,
                Err(ChallengeError::Executor(_)) => (used, failures) = (used + 1, failures + 1),
                // Its re-execution failed after some bets had been made.
                Ok(finding) if finding.standing == Standing::Unchecked && finding.bets.is_some() => {
                    (used, failures) = (used + 1, failures + 1)
                }
                _ => (used, failures) = (used + 1, 0),
            }
            let finding = outcome.or_else(|error| unchecked(error).map(|outcome| Finding::like(surveyed, outcome)))?;
            finding.bets.iter().for_each(|bets| process.add_bets(bets));
            progress.add(finding)?;
        }
        Ok(failures < FAILURES_IN_A_ROW)
    }
}
