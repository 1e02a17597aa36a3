//! Checks a recorder's whole chain, and challenges a random sample of it until the evidence flags the recorder.

mod bindings;
mod criteria;
mod evidence;
mod finding_log;
mod findings;
mod in_hand;
mod left_out;
mod merge;
mod power;
mod report;
mod rivals;
mod rules;
mod sample;
mod scope;
mod shard;
mod state;
mod survey;
mod terms;

use std::{
    io,
    path::{Path, PathBuf},
};

pub(crate) use evidence::{IfEdited, fewest_claims_that_flag};
pub(crate) use findings::turn;
pub use findings::{Finding, Standing};
pub use left_out::{LeftOut, Reason};
pub(crate) use merge::{ForMerging, merge};
pub use merge::{MergeError, ShardResult};
pub use power::Power;
pub use report::AuditReport;
use reprove_protocol::{Address, CommitmentId, Millionths, bare_model_name, rule::check_alpha};
pub(crate) use rules::{Examiner, Tested};
pub(crate) use sample::FAILURES_IN_A_ROW;
pub use sample::SEVERAL_STAGES;
pub(crate) use scope::Profile;
pub use scope::{Models, Scope};
pub use shard::Shard;

use self::{
    criteria::{Criteria, Selection},
    finding_log::FindingLog,
    left_out::Exclusion,
    merge::Conduct,
    sample::SampleEnd,
    state::Start,
    survey::Survey,
};
use crate::{
    challenge::{ChallengeError, Challenger, Uniqueness},
    executor::Executor,
    history::Heads,
    ledger::LedgerError,
    resume::{StateFile, seed_or_random},
};

/// Why an audit stopped. Running the audit again resumes it from where it stopped.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each message documents its variant")]
pub enum AuditError {
    #[error("{0} has anchored nothing in this registry; check the address and the chain")]
    NoCommitments(Address),
    #[error("there is no commitment of that stage to challenge")]
    NothingToChallenge,
    #[error("the chain was reorganised during the audit, and no longer has the recorder's head; audit again")]
    Reorganised,
    #[error(
        "{0} is not in this recorder's chain, so an audit cannot start from it; give the `head` of an earlier audit"
    )]
    UnknownStart(CommitmentId),
    #[error("{0} is not in this recorder's chain, so an audit cannot end at it")]
    UnknownHead(CommitmentId),
    #[error("the commitment at which the audit is to end comes before the one after which it is to start")]
    HeadBeforeStart,
    #[error(
        "the required policy is for the model {required:?}, and the audit is of {audited:?}; require a policy that \
         names that model or none"
    )]
    PolicyOfAnotherModel { required: String, audited: String },
    #[error("cannot keep the audit's state in {}: {cause}", path.display())]
    State { path: PathBuf, cause: io::Error },
    #[error(transparent)]
    Challenge(#[from] ChallengeError),
    #[error(transparent)]
    Ledger(#[from] LedgerError),
}

/// An audit of one recorder.
#[derive(Clone, Copy)]
pub struct Audit<'a> {
    /// The chain, the stores, and what is required of each commitment.
    pub challenger: &'a Challenger,
    /// The recorder that is audited.
    pub recorder: Address,
    /// The part of the recorder's chain to verify and sample. Every shard still walks the other shards' links.
    pub shard: Shard,
    /// Re-executes the sampled claims. Without an executor, nothing is challenged.
    pub executor: Option<&'a dyn Executor>,
    /// A name that identifies the executor. An interrupted audit is resumed only under the same name.
    pub executor_name: &'a str,
    /// The most commitments of the shard to challenge.
    pub sample: usize,
    /// The chance of flagging an honest recorder that the auditor accepts.
    pub alpha: Millionths,
    /// Challenge only commitments of this stage, since one executor runs one stage.
    pub stage: Option<u32>,
    /// The seed that picks the sample. `None` draws a random seed, since a recorder that can guess the seed knows which
    /// claims are safe to forge.
    pub seed: Option<u64>,
    /// The file in which progress is kept until the audit is over.
    pub state: &'a Path,
}

impl<'a> Audit<'a> {
    /// How many commitments an audit challenges, unless the auditor says otherwise.
    pub const DEFAULT_SAMPLE: usize = 30;

    /// An audit of the whole chain of `recorder` at α = 0.01, which keeps its progress in the file `state`. It challenges
    /// nothing until [`Self::executor`] is set.
    pub fn new(challenger: &'a Challenger, recorder: Address, state: &'a Path) -> Self {
        Self {
            challenger,
            recorder,
            shard: Shard::WHOLE,
            executor: None,
            executor_name: "",
            sample: Self::DEFAULT_SAMPLE,
            alpha: Millionths(10_000),
            stage: None,
            seed: None,
            state,
        }
    }

    /// About how many commitments the recorder has anchored.
    ///
    /// # Errors
    /// If the chain cannot be read.
    pub async fn length(&self) -> Result<u64, AuditError> {
        Ok(Heads::read(self.challenger.ledger(), self.recorder).await?.sequence())
    }

    /// Runs the audit, or the rest of an interrupted one, and tells `observe` of each new finding.
    ///
    /// # Errors
    /// If `alpha` is 0 or above a half, the chain cannot be read, the state cannot be kept, or there is nothing to check.
    pub async fn run(&self, observe: impl FnMut(&Finding)) -> Result<AuditReport, AuditError> {
        self.run_within(&Scope::default(), observe).await
    }

    /// Runs the audit as [`Self::run`] does, but only the claims in `scope` are challenged and held to the required
    /// policy and dispatcher. The whole shard is still verified.
    ///
    /// # Errors
    /// As [`Self::run`]. Also if the required policy names another model than the audited one.
    pub async fn run_within(&self, scope: &Scope, observe: impl FnMut(&Finding)) -> Result<AuditReport, AuditError> {
        check_alpha(self.alpha).map_err(ChallengeError::from)?;
        let required = self.challenger.required.policy.as_ref().and_then(|policy| policy.environment.model.as_deref());
        if let Some((required, audited)) = required.map(bare_model_name).zip(scope.model(self))
            && required != audited
        {
            return Err(AuditError::PolicyOfAnotherModel {
                required: required.to_owned(),
                audited: audited.to_owned(),
            });
        }
        let mut challenger = self.challenger.for_whole_chain().pinned().await?;
        challenger.likely_recorder = Some(self.recorder);
        challenger.leaves_policy_and_ticket_to_audit = true;
        Audit { challenger: &challenger, ..*self }.conduct(scope, observe).await
    }

    /// Surveys the chain, challenges the sample, and reports. The challenger must be pinned.
    async fn conduct(&self, scope: &Scope, observe: impl FnMut(&Finding)) -> Result<AuditReport, AuditError> {
        let ledger = self.challenger.ledger();
        // The node may lag, and lack an id that the auditor names or the recorder's first commitment.
        let names_an_id = scope.ids.is_some() || scope.since.is_some();
        // Every shard names its head, and nearly always the node has that already.
        let lacks_the_head =
            matches!(self.sequence_of(scope.head, AuditError::UnknownHead).await, Err(AuditError::UnknownHead(_)));
        if names_an_id || lacks_the_head || Heads::read(ledger, self.recorder).await? == Heads::default() {
            ledger.look_again().await?;
        }
        let (heads, marked_at, demands) = tokio::try_join!(
            Heads::read(ledger, self.recorder),
            ledger.marked_at(self.recorder),
            ledger.demands(self.recorder, 0)
        )?;
        if heads == Heads::default() && marked_at.is_none() && demands.is_empty() {
            ledger.check_fresh().await?;
            return Err(AuditError::NoCommitments(self.recorder));
        }
        let first_block = ledger.block().await?;
        let (start, mut log) = self.start_or_resume(scope, heads, observe)?;
        let resumed = log.findings.len();

        let Survey { head, mut gaps, neighbours } = self.survey(start.heads, scope, &mut log).await?;
        log.findings.values_mut().for_each(|finding| finding.take_turn(start.seed));
        let criteria = Criteria::of(self, scope);
        let Selection { order, invalid } = criteria.select(&mut log.findings, &neighbours);
        for finding in invalid {
            log.add(finding)?;
        }
        let is_listed = |finding: &&Finding| scope.ids.as_ref().is_some_and(|ids| ids.contains(&finding.id));
        if let passed_over @ 1.. = log.findings.values().filter(is_listed).filter(|it| it.is_outside()).count() {
            tracing::warn!("the stage or workflow that you named leaves out {passed_over} of the listed ids");
        }
        let is_a_shard = self.shard != Shard::WHOLE;
        let executor = self.executor.filter(|_| self.sample > 0);
        let sample_end = match executor {
            // The other shards may have that stage, and a merge needs this shard's result.
            Some(_) if log.has_only_other_stages() && !is_a_shard => {
                log.state.remove()?;
                return Err(AuditError::NothingToChallenge);
            }
            Some(executor) => self.challenge_sample(executor, &order, &[], &mut log).await?,
            None => SampleEnd::Finished,
        };
        match sample_end {
            SampleEnd::Finished | SampleEnd::StoppedEarly => log.state.remove()?,
            SampleEnd::ExecutorKeepsFailing => {
                tracing::warn!("re-execution keeps failing; the audit goes on from {} next time", self.state.display())
            }
        }

        if !ledger.is_still_canonical(&first_block).await?
            && Heads::read(&ledger.unpinned(), self.recorder).await?.is_before(&start.heads)
        {
            return Err(AuditError::Reorganised);
        }
        let findings: Vec<Finding> = log.findings.into_values().collect();
        gaps.extend(criteria.empty_scope(&findings).filter(|_| !is_a_shard));
        let has_sealed_stages = findings.iter().any(|finding| finding.is_sealed);
        let has_checkpoints = start.heads.checkpoint.sequence.get() != 0;
        let report = AuditReport {
            block: ledger.viewpoint().await?,
            recorder: self.recorder,
            head,
            seed: start.seed,
            alpha: self.alpha,
            resumed,
            was_to_challenge: executor.is_some(),
            findings,
            gaps,
            uniqueness: if has_checkpoints || has_sealed_stages { Uniqueness::Audit } else { Uniqueness::Contract },
            marked_at,
            demands,
            as_shard: is_a_shard.then(|| Conduct {
                terms: self.shared_terms(scope),
                criteria,
                stopped_early: sample_end == SampleEnd::StoppedEarly,
            }),
        };
        // A stalled node must not give a verdict against the recorder.
        match ledger.check_fresh().await {
            Err(stale) if report.verdict().is_some() => return Err(stale.into()),
            Err(stale) => tracing::warn!("{stale}"),
            Ok(()) => {}
        }
        Ok(report)
    }

    /// Resumes the audit in the state file if it has the same terms, and otherwise starts a new one from `heads`.
    fn start_or_resume<F: FnMut(&Finding)>(
        &self,
        scope: &Scope,
        heads: Heads,
        observe: F,
    ) -> Result<(Start, FindingLog<F>), AuditError> {
        let terms = self.terms(scope);
        let (mut state, interrupted) = StateFile::open::<Start, _>(self.state, &terms)?;
        if let Some((start, findings)) = interrupted {
            if heads.is_before(&start.heads) {
                let cause = io::Error::other("the chain no longer has the head that it started from; remove the file");
                return Err(AuditError::State { path: self.state.to_owned(), cause });
            }
            return Ok((start, FindingLog::new(findings, state, observe)));
        }
        let start = Start::new(terms, heads, seed_or_random(self.seed));
        state.append(&start)?;
        Ok((start, FindingLog::new(Vec::new(), state, observe)))
    }
}

/// The detail of the `Unchecked` finding that `error` leads to, or `error` itself if it stops the whole audit.
///
/// A commitment that cannot be checked must not stop the audit, or a recorder would make one on purpose.
fn unchecked_detail(error: ChallengeError) -> Result<String, AuditError> {
    match error {
        ChallengeError::Ledger(LedgerError::LogNotServed { .. }) => Ok(error.to_string()),
        ChallengeError::Ledger(_) | ChallengeError::NoStore => Err(error.into()),
        _ => Ok(error.to_string()),
    }
}
