//! The second half of an audit: challenges the claims in its scope in a random order.

use std::collections::HashSet;

use reprove_protocol::rule::EProcess;

use super::{Audit, AuditError, Finding, FindingLog, Standing, findings::FindingKey, unchecked_detail};
use crate::{
    challenge::{ChallengeError, Defect, Verified},
    executor::Executor,
};

/// An audit gives up after this many executor failures in a row. One input can make a stage fail, but several point to
/// the auditor's own model or command.
pub(crate) const FAILURES_IN_A_ROW: usize = 3;
/// The most refused requests in one audit. A claim that the server refuses does not use up the sample.
const MOST_REFUSALS: usize = 100;
/// The warning on a claim that diverged, if the audit put claims of several stages to its one executor.
pub const SEVERAL_STAGES: &str =
    "the claims are of several stages, and an executor runs only one of them; audit one stage at a time";

/// How the challenging of a sample ended.
#[derive(PartialEq, Eq)]
pub(super) enum SampleEnd {
    /// The audit is over: the sample, the claims or the allowed refusals ran out.
    Finished,
    /// The audit is over, since the evidence is enough.
    StoppedEarly,
    /// The audit gave up after [`FAILURES_IN_A_ROW`] failures, and can be resumed.
    ExecutorKeepsFailing,
}

impl Audit<'_> {
    /// Challenges the claims in `order` until the sample is used up. Stops as soon as the evidence is enough. A claim that
    /// is `in_hand` is not fetched.
    pub(super) async fn challenge_sample(
        &self,
        executor: &dyn Executor,
        order: &[FindingKey],
        in_hand: &[Verified],
        log: &mut FindingLog<impl FnMut(&Finding)>,
    ) -> Result<SampleEnd, AuditError> {
        // A recorded call carries its whole request, so one model repeats the calls of every stage.
        let plain_stage = |finding: &Finding| {
            finding.stage.filter(|_| finding.profile.as_ref().is_some_and(|profile| profile.api.is_none()))
        };
        let stages: HashSet<_> = order.iter().map(|key| plain_stage(&log.findings[key])).collect();
        if stages.len() > 1 {
            tracing::warn!("{SEVERAL_STAGES}");
        }
        let mut process = EProcess::default();
        for bets in log.findings.values().filter_map(|finding| finding.bets) {
            process.add_bets(&bets);
        }
        let stop_at = self.shard.stopping_alpha(self.alpha);
        let mut attempts = Attempts::default();
        let mut seeds = HashSet::new();
        for key in order {
            if process.flags(stop_at) || attempts.are_exhausted(self.sample) {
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
            let result = self.challenge_claim(surveyed, in_hand, executor, &process, shares_its_seed).await;
            attempts.count(&result);
            let mut finding = match result {
                Ok(finding) => finding,
                Err(error) => surveyed.revised(Standing::Unchecked, unchecked_detail(error)?),
            };
            if stages.len() > 1 && plain_stage(&finding).is_some() && finding.standing == Standing::Diverged {
                finding.warnings.insert(SEVERAL_STAGES.to_owned());
            }
            if let Some(bets) = &finding.bets {
                process.add_bets(bets);
            }
            log.add(finding)?;
        }
        Ok(if attempts.failures_in_a_row >= FAILURES_IN_A_ROW {
            SampleEnd::ExecutorKeepsFailing
        } else if process.flags(stop_at) {
            SampleEnd::StoppedEarly
        } else {
            SampleEnd::Finished
        })
    }

    /// Verifies a surveyed commitment again, since the survey keeps no artifacts, and then tests its claim.
    async fn challenge_claim(
        &self,
        surveyed: &Finding,
        in_hand: &[Verified],
        executor: &dyn Executor,
        so_far: &EProcess,
        shares_its_seed: bool,
    ) -> Result<Finding, ChallengeError> {
        let checked = match in_hand.iter().find(|claim| claim.id == surveyed.id) {
            Some(claim) => Ok(claim.clone()),
            None => self.challenger.verify(surveyed.id).await?,
        };
        match checked {
            Ok(claim) => {
                Ok(surveyed.after(self.examiner().test(claim.testable(), executor, so_far, shares_its_seed).await?))
            }
            // The commitment verified in the survey, and its artifacts cannot change. So the chain was reorganised.
            Err(Defect::Invalid(reason)) => Ok(surveyed.revised(Standing::Unchecked, reason)),
            Err(defect) => Ok(surveyed.with_defect(&defect)),
        }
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
