//! Checks a recorder's whole chain, and challenges a random sample of it until the evidence flags the recorder.

mod bindings;
mod evidence;
mod findings;
mod left_out;
mod power;
mod report;
mod rules;
mod sample;
mod scope;
mod state;
mod survey;

use std::{
    collections::BTreeMap,
    io,
    path::{Path, PathBuf},
};

pub use findings::{Finding, Shard, Standing};
pub use left_out::{LeftOut, Reason};
pub use power::Power;
pub use report::AuditReport;
use reprove_protocol::{Address, CommitmentId, Digest, Millionths, bare_model_name};
pub use scope::{Models, Scope};

use self::{
    left_out::Exclusion,
    state::{Start, State},
};
use crate::{
    challenge::{ChallengeError, Challenger, Defect, Uniqueness},
    executor::Executor,
    history::Heads,
    ledger::LedgerError,
};

/// Why an audit stopped. It goes on from there when it is run again.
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
    /// Who is audited.
    pub recorder: Address,
    /// The part of its chain to check. Every shard walks all the links.
    pub shard: Shard,
    /// How to re-execute. Without one, nothing is challenged.
    pub executor: Option<&'a dyn Executor>,
    /// What tells that executor from another. An interrupted audit is not resumed with a different one.
    pub executor_name: &'a str,
    /// The most commitments of the shard to challenge.
    pub sample: usize,
    /// The chance of flagging an honest recorder that the auditor accepts.
    pub alpha: Millionths,
    /// Challenge only commitments of this stage, since one executor runs one stage.
    pub stage: Option<u32>,
    /// Picks the sample. A recorder that can guess it knows which claims are safe to forge, so it is random by default.
    pub seed: Option<u64>,
    /// The file in which progress is kept until the audit is over.
    pub state: &'a Path,
}

/// The findings so far, by position and id, and the file that keeps them.
struct Progress<F> {
    findings: BTreeMap<(u64, CommitmentId), Finding>,
    state: State,
    observe: F,
}

impl<F: FnMut(&Finding)> Progress<F> {
    fn add(&mut self, finding: Finding) -> Result<(), AuditError> {
        // What was not served or checked is tried again by the next run, since the auditor's own link may have failed.
        if !matches!(finding.standing, Standing::Unchecked | Standing::Unavailable) {
            self.state.append(&finding)?;
        }
        (self.observe)(&finding);
        self.findings.insert((finding.sequence, finding.id), finding);
        Ok(())
    }
}

impl Audit<'_> {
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
    /// If the chain cannot be read, the state cannot be kept, or there is nothing to check.
    pub async fn run(&self, observe: impl FnMut(&Finding)) -> Result<AuditReport, AuditError> {
        self.run_within(&Scope::default(), observe).await
    }

    /// As [`Self::run`], but only the claims in `scope` are challenged and held to the required policy and dispatcher.
    /// The whole shard is still verified.
    ///
    /// # Errors
    /// Also if the required policy names another model than the audited one.
    pub async fn run_within(&self, scope: &Scope, observe: impl FnMut(&Finding)) -> Result<AuditReport, AuditError> {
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
        (challenger.likely_recorder, challenger.leaves_terms_to_an_audit) = (Some(self.recorder), true);
        Audit { challenger: &challenger, ..*self }.conduct(scope, observe).await
    }

    async fn conduct(&self, scope: &Scope, observe: impl FnMut(&Finding)) -> Result<AuditReport, AuditError> {
        let (ledger, terms) = (self.challenger.ledger(), self.terms(scope));
        // An id that the auditor names may have been anchored a moment ago.
        if scope.ids.is_some() || scope.since.is_some() || Heads::read(ledger, self.recorder).await? == Heads::default()
        {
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
        let (mut state, earlier) = State::open(self.state, &terms)?;
        let (start, findings) = match earlier {
            Some((start, _)) if heads.is_before(&start.heads) => {
                let cause = io::Error::other("the chain no longer has the head that it started from; remove the file");
                return Err(AuditError::State { path: self.state.to_owned(), cause });
            }
            Some(earlier) => earlier,
            None => {
                let start = Start::new(terms, heads, self.seed.unwrap_or_else(|| rand::random::<u64>() >> 11));
                state.append(&start)?;
                (start, Vec::new())
            }
        };
        let findings: BTreeMap<_, _> =
            findings.into_iter().map(|finding| ((finding.sequence, finding.id), finding)).collect();
        let (resumed, mut progress) = (findings.len(), Progress { findings, state, observe });

        let (head, gaps) = self.survey(start.heads, scope, &mut progress).await?;
        let order = self.select(scope, start.seed, &mut progress)?;
        let executor = self.executor.filter(|_| self.sample > 0);
        let is_of_another_stage = |finding: &Finding| {
            let reason = finding.exclusion.as_ref().map(|exclusion| exclusion.reason);
            (finding.standing, reason) == (Standing::Verified, Some(Reason::OtherStage))
        };
        let is_over = match executor {
            Some(_) if !progress.findings.is_empty() && progress.findings.values().all(is_of_another_stage) => {
                Err(AuditError::NothingToChallenge)
            }
            Some(executor) => self.challenge_sample(executor, &order, &mut progress).await,
            None => Ok(true),
        };
        match is_over {
            Ok(true) | Err(AuditError::NothingToChallenge) => progress.state.remove()?,
            Ok(false) => {
                tracing::warn!("re-execution keeps failing; the audit goes on from {} next time", self.state.display())
            }
            Err(_) => {}
        }
        is_over?;
        if !ledger.is_still_canonical(&first_block).await?
            && Heads::read(&ledger.unpinned(), self.recorder).await?.is_before(&start.heads)
        {
            return Err(AuditError::Reorganised);
        }
        let findings = progress.findings.into_values().collect();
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
            uniqueness: if start.heads.checkpoint.sequence.get() == 0 {
                Uniqueness::Contract
            } else {
                Uniqueness::Audit
            },
            marked_at,
            demands,
        };
        match ledger.check_fresh().await {
            Err(stale) if report.verdict().is_some() => return Err(stale.into()),
            Err(stale) => tracing::warn!("{stale}"),
            Ok(()) => {}
        }
        Ok(report)
    }

    /// As a digest, since a command may hold a secret.
    fn terms(&self, scope: &Scope) -> String {
        let Self { challenger, recorder, shard, executor_name, sample, stage, seed, alpha, .. } = self;
        let (domain, stores) =
            (challenger.ledger().domain(), Vec::from_iter(challenger.history().stores.iter().map(ToString::to_string)));
        let required = &challenger.required;
        let terms = (
            recorder,
            domain,
            shard,
            executor_name,
            sample,
            stage,
            seed,
            alpha,
            required,
            stores,
            scope,
            challenger.budget,
        );
        Digest::of(format!("{terms:?} {:?}", challenger.audit_cap).as_bytes()).hex()
    }
}

fn defective(defect: &Defect) -> (Standing, String) {
    let standing = match defect {
        _ if defect.is_excused() => Standing::Expired,
        Defect::Invalid(_) => Standing::Invalid,
        _ => Standing::Unavailable,
    };
    (standing, defect.to_string())
}

/// One commitment that cannot be checked must not keep the auditor from the rest, or a recorder would make one.
fn unchecked(error: ChallengeError) -> Result<(Standing, String), AuditError> {
    match error {
        ChallengeError::Ledger(LedgerError::LogNotServed { .. }) => Ok((Standing::Unchecked, error.to_string())),
        ChallengeError::Ledger(_) | ChallengeError::NoStore => Err(error.into()),
        _ => Ok((Standing::Unchecked, error.to_string())),
    }
}
