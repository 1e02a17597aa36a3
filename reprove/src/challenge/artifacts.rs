//! Gathers a commitment's artifacts, and decides whether a missing one counts against the recorder.

use reprove_protocol::{ArtifactKind, Artifacts, Context, MAX_ARTIFACT_BYTES, Policy, SealedContext};

use super::{
    ChallengeError, Challenger, Defect, Missing, Retention,
    opening::{Access, Enclosed},
};
use crate::{
    clock,
    history::{Gap, Record},
    ledger::{Demand, Subject},
    store::{self, Miss},
};

/// An artifact's bytes, or how each source failed.
pub(super) type Served = Result<Vec<u8>, Vec<(String, Miss)>>;

impl Challenger {
    /// Collects the four artifacts of `record`. `served` has what each fetch gave, in the order of
    /// [`ArtifactKind::ALL`]. An artifact that was not served is read from the chain, if a demand for it was answered
    /// there.
    pub(super) async fn gather(
        &self,
        record: &Record,
        served: Vec<Served>,
        bundle: Option<Enclosed<'_>>,
    ) -> Result<Result<Artifacts, Defect>, ChallengeError> {
        let mut bytes = <[Vec<u8>; 4]>::default();
        let mut missing = Vec::new();
        for ((kind, served), slot) in ArtifactKind::ALL.into_iter().zip(served).zip(&mut bytes) {
            match served {
                Ok(served) => *slot = served,
                Err(misses) => {
                    let digest = record.digest(kind);
                    let demand_id = Subject::Artifact(record.id, kind).demand_id(record.recorder());
                    let demand = self.ledger.demand(demand_id).await?;
                    if let Some(Demand { id, answered_at: Some(answered_at), .. }) = demand {
                        *slot = self.ledger.served_in_log(id, answered_at, digest).await?;
                    } else {
                        missing.push(Missing { kind, digest, misses, demand });
                    }
                }
            }
        }
        let artifacts = Artifacts::from(bytes);
        if missing.is_empty() {
            return Ok(Ok(artifacts));
        }
        Ok(Err(self.unavailable(record, missing, &artifacts, bundle).await?))
    }

    /// The defect of a commitment that lacks the artifacts in `missing`. Those are empty in `artifacts`.
    ///
    /// # Errors
    /// If a failing store may have every missing artifact. An unanswered demand or the end of retention gives a defect
    /// all the same.
    async fn unavailable(
        &self,
        record: &Record,
        missing: Vec<Missing>,
        artifacts: &Artifacts,
        bundle: Option<Enclosed<'_>>,
    ) -> Result<Defect, ChallengeError> {
        let mut checks: Vec<_> = missing.iter().map(|missing| self.check_absent(record, missing)).collect();
        let is_any_proven_absent = checks.iter().any(Result::is_ok);
        let pinned = match SealedContext::from_bytes(&artifacts.context) {
            Ok(sealed) => self.sealed_retention(record, &sealed, &artifacts.policy, bundle).await?,
            Err(_) => self.pinned_retention(&artifacts.policy, &artifacts.context),
        };
        let retention = self.retention(record, pinned).await?;
        let defect = Defect::Unavailable { missing, retention };
        let is_settled = defect.is_attributed() || defect.is_excused();
        match checks.pop() {
            Some(Err(failure)) if !is_any_proven_absent && !is_settled => {
                Err(ChallengeError::History(Gap::Unreachable(failure)))
            }
            _ => Ok(defect),
        }
    }

    /// Checks that the misses prove the artifact absent: every store answered, and the challenger's own size limit was
    /// not the cause.
    fn check_absent(&self, record: &Record, Missing { kind, misses, .. }: &Missing) -> Result<(), String> {
        let what = format!("the {kind} of {}", record.id);
        let is_over_the_cap = misses.iter().any(|(_, miss)| matches!(miss, Miss::TooLarge(_)));
        if is_over_the_cap && self.limits.max_bytes < MAX_ARTIFACT_BYTES as u64 {
            return Err(format!("{what} is larger than the maximum size that this challenger fetches"));
        }
        store::check_all_answered(misses, &what)
    }

    /// As [`Self::pinned_retention`], for a sealed stage. What its context says in public is only the recorder's word,
    /// so a challenger that has the key reads the sealed policy and ticket too.
    async fn sealed_retention(
        &self,
        record: &Record,
        sealed: &SealedContext,
        policy: &[u8],
        bundle: Option<Enclosed<'_>>,
    ) -> Result<Option<u64>, ChallengeError> {
        let key = match self.access(record, sealed, bundle).await {
            Ok(Access::Key(key)) => key,
            Ok(_) | Err(ChallengeError::History(_)) => return Ok(Some(sealed.retention_seconds)),
            Err(error) => return Err(error),
        };
        let [policy, context] = [policy, sealed.ciphertext()].map(|bytes| key.decrypt(bytes).unwrap_or_default());
        Ok(self.pinned_retention(&policy, &context).map(|pinned| pinned.max(sealed.retention_seconds)))
    }

    /// For how many seconds the recorder has promised to serve a stage, if its policy and context can be read.
    fn pinned_retention(&self, policy: &[u8], context: &[u8]) -> Option<u64> {
        let policy = Policy::from_bytes(policy).ok()?;
        let ticket = Context::from_bytes(context).ok().and_then(|context| context.ticket);
        // A required ticket may have a longer interval. Withholding the context, which holds the ticket, must not hide
        // that interval and so excuse the other missing artifacts.
        (ticket.is_some() || self.required.dispatcher.is_none()).then(|| policy.retention_under(ticket.as_ref()))
    }

    /// Whether the recorder must still serve the stage of `record`, by the longest interval that is pinned or required.
    pub(super) async fn retention(&self, record: &Record, pinned: Option<u64>) -> Result<Retention, ChallengeError> {
        if pinned.is_none() {
            return Ok(Retention::Unknown);
        }
        let anchored_at = self.history().with_its_time(record.clone()).await?.timestamp;
        // A recorder does not get to escape a required interval by pinning a shorter one.
        let intervals = [
            pinned,
            self.required.policy.as_ref().map(|required| required.retention_seconds),
            self.required.min_retention.map(|least| least.as_secs()),
        ];
        let deadline = anchored_at.saturating_add(intervals.into_iter().flatten().max().unwrap_or_default());
        // The chain's clock stands still between blocks, and an idle chain may make none.
        let now = self.ledger.block().await?.timestamp.max(clock::now().as_secs());
        Ok(if now <= deadline { Retention::Running(deadline) } else { Retention::Expired(deadline) })
    }
}
