//! Checks a recorder's whole chain, and challenges a random sample of it.

mod findings;
mod state;

use std::{
    collections::{BTreeMap, HashSet},
    io,
    path::{Path, PathBuf},
    pin::pin,
};

pub use findings::{AuditReport, Finding, Shard, Standing};
use futures::TryStreamExt;
use reprove_protocol::{Address, CommitmentId, Digest, Verdict};

use self::state::{Start, State};
use crate::{
    challenge::{ChallengeError, Challenger, Defect, Outcome},
    executor::Executor,
    ledger::{LedgerError, Record},
};

const FETCHES_AT_ONCE: usize = 8;
/// One input can make a stage fail. This many in a row point to the auditor's own model or command.
const FAILURES_IN_A_ROW: usize = 3;

/// Why an audit stopped. It goes on from there when it is run again.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each message documents its variant")]
pub enum AuditError {
    #[error("{0} has anchored nothing in this registry; check the address and the chain")]
    NoCommitments(Address),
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
    /// How many commitments of the shard to challenge.
    pub sample: usize,
    /// Challenge only commitments of this stage, since one executor runs one stage.
    pub stage: Option<u32>,
    /// Picks the sample. A recorder that can guess it knows which claims are safe to forge, so it is random by default.
    pub seed: Option<u64>,
    /// The file in which progress is kept until the audit is over.
    pub state: &'a Path,
}

/// The findings so far, by sequence number, and the file that keeps them.
struct Progress<F> {
    findings: BTreeMap<u64, Finding>,
    state: State,
    observe: F,
}

impl<F: FnMut(&Finding)> Progress<F> {
    fn add(&mut self, finding: Finding) -> Result<(), AuditError> {
        // What could not be checked is tried again by the next run.
        if finding.standing != Standing::Unchecked {
            self.state.append(&finding)?;
        }
        (self.observe)(&finding);
        self.findings.insert(finding.sequence, finding);
        Ok(())
    }
}

impl Audit<'_> {
    /// Runs the audit, or the rest of an interrupted one, and tells `observe` of each new finding.
    ///
    /// # Errors
    /// If the chain cannot be read, the state cannot be kept, or re-execution keeps failing.
    pub async fn run(&self, observe: impl FnMut(&Finding)) -> Result<AuditReport, AuditError> {
        let (ledger, terms) = (self.challenger.ledger(), self.terms());
        let head = ledger.head(self.recorder).await?.id;
        if head == CommitmentId::default() {
            return Err(AuditError::NoCommitments(self.recorder));
        }
        let (mut state, earlier) = State::open(self.state, &terms)?;
        let (start, findings) = match earlier {
            Some((start, _)) if ledger.record(start.head).await?.is_none() => {
                let cause = io::Error::other("the chain no longer has the head that it started from; remove the file");
                return Err(AuditError::State { path: self.state.to_owned(), cause });
            }
            Some(earlier) => earlier,
            None => {
                let start = Start::new(terms, head, self.seed.unwrap_or_else(|| rand::random::<u64>() >> 11));
                state.append(&start)?;
                (start, Vec::new())
            }
        };
        let findings: BTreeMap<_, _> = findings.into_iter().map(|finding| (finding.sequence, finding)).collect();
        let (resumed, mut progress) = (findings.len(), Progress { findings, state, observe });

        self.verify_all(start.head, &mut progress).await?;
        if let Some(executor) = self.executor {
            self.challenge_sample(executor, start.seed, &mut progress).await?;
        }
        progress.state.remove()?;
        let findings = progress.findings.into_values().collect();
        Ok(AuditReport { recorder: self.recorder, head: start.head, seed: start.seed, resumed, findings })
    }

    fn terms(&self) -> String {
        let Self { challenger, recorder, shard, sample, stage, seed, .. } = self;
        let required =
            challenger.required_policy.as_ref().and_then(|policy| Some(Digest::of(&policy.to_bytes().ok()?)));
        let (domain, stores) = (challenger.ledger().domain(), challenger.stores().iter().map(ToString::to_string));
        format!(
            "{recorder}, {domain}, {shard}, {sample}, {stage:?}, {seed:?}, {required:?}, {:?}",
            Vec::from_iter(stores)
        )
    }

    async fn verify_all(
        &self,
        head: CommitmentId,
        progress: &mut Progress<impl FnMut(&Finding)>,
    ) -> Result<(), AuditError> {
        let done: HashSet<u64> = progress.findings.keys().copied().collect();
        let is_due = |(_, record): &(_, Record)| {
            let sequence = record.sequence().get();
            std::future::ready(self.shard.contains(sequence) && !done.contains(&sequence))
        };
        let verify = async |(id, record): (CommitmentId, Record)| {
            let (verified, (standing, detail)) = match self.challenger.verify_record(id, &record).await {
                Ok(Ok(verified)) => (Some(verified), (Standing::Verified, String::new())),
                Ok(Err(defect)) => (None, defective(&defect)),
                Err(error) => (None, unchecked(error)?),
            };
            let (stage, policy) =
                verified.map(|verified| (verified.context.stage, verified.policy.to_string())).unzip();
            Ok::<_, AuditError>(Finding { id, sequence: record.sequence().get(), stage, policy, standing, detail })
        };
        let due = self.challenger.ledger().walk_back(head).try_filter(is_due).map_err(AuditError::from);
        let mut findings = pin!(due.map_ok(verify).try_buffered(FETCHES_AT_ONCE));
        while let Some(finding) = findings.try_next().await? {
            progress.add(finding)?;
        }
        Ok(())
    }

    async fn challenge_sample(
        &self,
        executor: &dyn Executor,
        seed: u64,
        progress: &mut Progress<impl FnMut(&Finding)>,
    ) -> Result<(), AuditError> {
        let is_eligible =
            |finding: &&Finding| finding.stage.is_some_and(|stage| self.stage.is_none_or(|wanted| wanted == stage));
        let mut sample: Vec<Finding> = progress.findings.values().filter(is_eligible).cloned().collect();
        sample.sort_by_cached_key(|finding| Digest::of(&[&seed.to_be_bytes(), finding.id.0.as_slice()].concat()));

        let mut failures = 0;
        // One that has been challenged is never challenged again: a second try would be a second chance to accuse.
        for finding in sample.into_iter().take(self.sample).filter(|finding| finding.standing == Standing::Verified) {
            let outcome = self.challenger.challenge(finding.id, executor).await;
            failures = if matches!(outcome, Err(ChallengeError::Executor(_))) { failures + 1 } else { 0 };
            let (standing, detail) = match outcome {
                Ok(Outcome::Judged(judgement)) => {
                    judgement.warnings().iter().for_each(|warning| tracing::warn!("{}: {warning}", finding.id));
                    let (decision, origin) = (judgement.decision, judgement.origin);
                    let standing = if decision.verdict() == Verdict::Reproduced {
                        Standing::Reproduced
                    } else {
                        Standing::Diverged
                    };
                    (standing, format!("score {}, threshold {}, {origin}", decision.score, decision.threshold))
                }
                Ok(Outcome::Defective(defect)) => defective(&defect),
                Err(error) if failures >= FAILURES_IN_A_ROW => return Err(error.into()),
                Err(error) => unchecked(error)?,
            };
            progress.add(Finding { standing, detail, ..finding })?;
        }
        Ok(())
    }
}

fn defective(defect: &Defect) -> (Standing, String) {
    let standing = match defect {
        _ if defect.is_excused() => Standing::Expired,
        Defect::Unavailable { .. } => Standing::Unavailable,
        Defect::Invalid(_) => Standing::Invalid,
    };
    (standing, defect.to_string())
}

/// One commitment that cannot be checked must not keep the auditor from the rest, or a recorder would make one.
fn unchecked(error: ChallengeError) -> Result<(Standing, String), AuditError> {
    match error {
        ChallengeError::Ledger(_) | ChallengeError::NoStore => Err(error.into()),
        _ => Ok((Standing::Unchecked, error.to_string())),
    }
}
