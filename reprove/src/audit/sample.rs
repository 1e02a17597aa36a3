//! The second half of an audit: sorts out the claims in its scope, and challenges them in a random order.

use std::collections::{HashMap, HashSet};

use reprove_protocol::{CommitmentId, Digest, rule::EProcess};

use super::{
    Audit, AuditError, Exclusion, Finding, FindingLog, Reason, Scope, Standing,
    findings::FindingKey,
    report,
    scope::{Matcher, Profile},
    unchecked_detail,
};
use crate::{
    challenge::{ChallengeError, Defect},
    executor::Executor,
};

/// An audit gives up after this many executor failures in a row. One input can make a stage fail, but several point to
/// the auditor's own model or command.
const FAILURES_IN_A_ROW: usize = 3;
/// The most refused requests in one audit. A claim that the server refuses does not use up the sample.
const MOST_REFUSALS: usize = 100;

/// How the challenging of a sample ended.
pub(super) enum SampleEnd {
    /// The audit is over: the sample, the claims or the allowed refusals ran out, or the recorder is flagged.
    Finished,
    /// The audit gave up after [`FAILURES_IN_A_ROW`] failures, and can be resumed.
    ExecutorKeepsFailing,
}

impl Audit<'_> {
    /// Holds the claims in `scope` to the requirements, and notes why each other claim is left out. Returns the claims
    /// that can be challenged, one for each input, in the order that `seed` picks.
    pub(super) fn select(
        &self,
        scope: &Scope,
        seed: u64,
        log: &mut FindingLog<impl FnMut(&Finding)>,
    ) -> Result<Vec<FindingKey>, AuditError> {
        let verified = log.findings.values().filter_map(|finding| Some((finding, finding.profile.as_deref()?)));
        let inside = verified.filter(|(finding, profile)| scope.why_outside(self, finding, profile).is_none());
        let matcher = Matcher::new(*self, scope, inside.filter(|(finding, _)| finding.standing != Standing::Failed));

        let mut shuffled = Vec::from_iter(log.findings.values_mut());
        shuffled.sort_by_cached_key(|finding| Digest::of(&[&seed.to_be_bytes(), finding.id.0.as_slice()].concat()));
        let mut order = Vec::new();
        let mut first_claims = FirstClaims::default();
        let mut invalid = Vec::new();
        for finding in shuffled {
            // A stage that has not been opened is `Verified` only if it is not listed, or nothing is to be challenged.
            if finding.is_unopened() {
                finding.exclusion = Some(Reason::NotListed.into());
            }
            let Some(profile) = &finding.profile else { continue };
            let outside = scope.why_outside(self, finding, profile);
            let mismatch = matcher.mismatch(finding.stage, profile);
            // The required policy holds only for the claims that the executor is made for. The required dispatcher
            // holds for every claim in the stage, workflow and ids.
            let policy_shortfall = if mismatch.is_none() { profile.policy_shortfall.as_ref() } else { None };
            let shortfall = policy_shortfall.or(profile.ticket_shortfall.as_ref());
            if outside.is_none()
                && let Some(shortfall) = shortfall
            {
                invalid.push(finding.revised(Standing::Invalid, shortfall.clone()));
                continue;
            }
            finding.exclusion = if outside.is_some() {
                outside
            } else if finding.standing == Standing::Failed {
                Some(Reason::Failed.into())
            } else if mismatch.is_some() {
                mismatch
            } else if let Some(obstacle) = &profile.obstacle {
                Some(Reason::Unsendable.with(obstacle))
            } else {
                first_claims.add(finding.id, profile)
            };
            if finding.exclusion.is_none() {
                order.push(finding.key());
            }
        }
        for finding in invalid {
            log.add(finding)?;
        }
        Ok(order)
    }

    /// Challenges the claims in `order` until the sample is used up. Stops as soon as the recorder is flagged.
    pub(super) async fn challenge_sample(
        &self,
        executor: &dyn Executor,
        order: &[FindingKey],
        log: &mut FindingLog<impl FnMut(&Finding)>,
    ) -> Result<SampleEnd, AuditError> {
        let stages: HashSet<Option<u32>> = order.iter().map(|key| log.findings[key].stage).collect();
        if stages.len() > 1 {
            tracing::warn!(
                "these commitments are of several stages, and one executor runs only one; audit one stage at a time"
            );
        }
        let mut process = report::e_process(log.findings.values());
        let mut attempts = Attempts::default();
        let mut seeds = HashSet::new();
        for key in order {
            if attempts.are_exhausted(self.sample) || process.flags(self.alpha) {
                break;
            }
            let surveyed = &log.findings[key];
            let seed = surveyed.profile.as_ref().and_then(|profile| profile.seed.clone());
            let shares_its_seed = seed.is_some_and(|seed| !seeds.insert(seed));
            // A claim is never challenged twice: a second try would be a second chance to accuse.
            if surveyed.standing != Standing::Verified {
                attempts.used += 1;
                continue;
            }
            let result = self.challenge_claim(surveyed, executor, &process, shares_its_seed).await;
            attempts.count(&result);
            let finding = match result {
                Ok(finding) => finding,
                Err(error) => surveyed.revised(Standing::Unchecked, unchecked_detail(error)?),
            };
            if let Some(bets) = &finding.bets {
                process.add_bets(bets);
            }
            log.add(finding)?;
        }
        let keeps_failing = attempts.failures_in_a_row >= FAILURES_IN_A_ROW;
        Ok(if keeps_failing { SampleEnd::ExecutorKeepsFailing } else { SampleEnd::Finished })
    }

    /// Verifies a surveyed commitment again, since the survey keeps no artifacts, and then tests its claim.
    async fn challenge_claim(
        &self,
        surveyed: &Finding,
        executor: &dyn Executor,
        so_far: &EProcess,
        shares_its_seed: bool,
    ) -> Result<Finding, ChallengeError> {
        match self.challenger.verify(surveyed.id).await? {
            Ok(claim) => self.test(surveyed, &claim, executor, so_far, shares_its_seed).await,
            // The commitment verified in the survey, and its artifacts cannot change. So the chain was reorganised.
            Err(Defect::Invalid(reason)) => Ok(surveyed.revised(Standing::Unchecked, reason)),
            Err(defect) => Ok(surveyed.with_defect(&defect)),
        }
    }
}

/// The id and the answer of the first claim on each question. Two claims on one question may be one draw, from a cache
/// or a seed, and so are not independent evidence.
///
/// For a claim that is held to one exact answer, the key has the answer too, so that each different answer counts.
#[derive(Default)]
struct FirstClaims(HashMap<(Digest, Option<Digest>), (CommitmentId, Digest)>);

impl FirstClaims {
    /// Adds the claim `id`, and returns why it is left out if it repeats an earlier claim's question.
    fn add(&mut self, id: CommitmentId, profile: &Profile) -> Option<Exclusion> {
        let key = (profile.question, profile.is_exact.then_some(profile.answer));
        let (first_id, first_answer) = *self.0.entry(key).or_insert((id, profile.answer));
        let detail = if first_answer == profile.answer { "with the same answer" } else { "with another answer" };
        (first_id != id).then(|| Reason::Repeated.with(detail))
    }
}

/// Counts the challenges of a sample, to tell when to stop.
#[derive(Default)]
struct Attempts {
    /// How many claims have taken a place in the sample.
    used: usize,
    /// How many claims the executor refused because of their input.
    refusals: usize,
    /// How many of the latest challenges ended in a failure of the executor. A refusal neither counts nor resets this.
    failures_in_a_row: usize,
}

impl Attempts {
    fn are_exhausted(&self, sample_size: usize) -> bool {
        self.used == sample_size || self.failures_in_a_row == FAILURES_IN_A_ROW || self.refusals == MOST_REFUSALS
    }

    fn count(&mut self, result: &Result<Finding, ChallengeError>) {
        if matches!(result, Err(ChallengeError::Executor(error)) if error.is_for_this_input()) {
            self.refusals += 1;
            return;
        }
        let has_executor_failed = match result {
            Err(error) => matches!(error, ChallengeError::Executor(_)),
            // An unchecked claim has bets if re-execution failed after some bets had been made.
            Ok(finding) => finding.standing == Standing::Unchecked && finding.bets.is_some(),
        };
        self.used += 1;
        self.failures_in_a_row = if has_executor_failed { self.failures_in_a_row + 1 } else { 0 };
    }
}
