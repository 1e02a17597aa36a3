//! Gathers a commitment's artifacts, and says of any that are missing whose fault that is.

use reprove_protocol::{ArtifactKind, Artifacts, Context, MAX_ARTIFACT_BYTES, Policy};

use super::{ChallengeError, Challenger, Defect, Missing, Retention};
use crate::{
    clock,
    history::{Gap, Record},
    ledger::Subject,
    store::{self, Miss},
};

/// An artifact's bytes, or how each source failed.
pub(super) type Served = Result<Vec<u8>, Vec<(String, Miss)>>;

impl Challenger {
    /// Fills what `served` lacks from answers on the chain. It is in the order of [`ArtifactKind::ALL`].
    pub(super) async fn gather(
        &self,
        record: &Record,
        served: Vec<Served>,
    ) -> Result<Result<Artifacts, Defect>, ChallengeError> {
        let (mut bytes, mut missing) = (<[Vec<u8>; 4]>::default(), Vec::new());
        for ((kind, served), slot) in ArtifactKind::ALL.into_iter().zip(served).zip(&mut bytes) {
            let (misses, digest) = match served {
                Ok(served) => {
                    *slot = served;
                    continue;
                }
                Err(misses) => (misses, record.digest(kind)),
            };
            let demand = self.ledger.demand(Subject::Artifact(record.id, kind).demand_id(record.recorder())).await?;
            match demand.and_then(|demand| Some((demand.id, demand.answered_at?))) {
                Some((id, answered_at)) => *slot = self.ledger.served_in_log(id, answered_at, digest).await?,
                None => missing.push(Missing { kind, digest, misses, demand }),
            }
        }
        let artifacts = Artifacts::from(bytes);
        if missing.is_empty() {
            return Ok(Ok(artifacts));
        }
        let anchored_at = self.history().with_its_time(record.clone()).await?.timestamp;
        let is_shown = missing.iter().map(|missing| self.check_shown(record, missing)).reduce(Result::or);
        let defect = Defect::Unavailable { missing, retention: self.retention(anchored_at, &artifacts).await? };
        match is_shown {
            Some(Err(failure)) if !defect.is_attributed() && !defect.is_excused() => {
                Err(ChallengeError::History(Gap::Unreachable(failure)))
            }
            _ => Ok(Err(defect)),
        }
    }

    /// Checks that the stores were really asked for `missing`, and do not have it.
    fn check_shown(&self, record: &Record, Missing { kind, misses, .. }: &Missing) -> Result<(), String> {
        let what = format!("the {kind} of {}", record.id);
        let is_over_the_cap = misses.iter().any(|(_, miss)| matches!(miss, Miss::TooLarge(_)));
        if is_over_the_cap && self.limits.max_bytes < MAX_ARTIFACT_BYTES as u64 {
            return Err(format!("{what} is larger than the maximum size that this challenger fetches"));
        }
        store::check_all_answered(misses, &what)
    }

    async fn retention(&self, anchored_at: u64, artifacts: &Artifacts) -> Result<Retention, ChallengeError> {
        let Ok(policy) = Policy::from_bytes(&artifacts.policy) else { return Ok(Retention::Unknown) };
        let ticket = Context::from_bytes(&artifacts.context).ok().and_then(|context| context.ticket);
        // Otherwise withholding the context too would hide a longer interval, and so excuse the rest.
        if ticket.is_none() && self.required.dispatcher.is_some() {
            return Ok(Retention::Unknown);
        }
        // A recorder does not get to escape a required interval by pinning a shorter one.
        let intervals = [
            Some(policy.retention_seconds),
            ticket.map(|ticket| ticket.terms.retention_seconds.into()),
            self.required.policy.as_ref().map(|required| required.retention_seconds),
            self.required.min_retention.map(|least| least.as_secs()),
        ];
        let deadline = anchored_at.saturating_add(intervals.into_iter().flatten().max().unwrap_or_default());
        // The chain's clock stands still between blocks, and an idle chain may make none.
        let now = self.ledger.block().await?.timestamp.max(clock::now().as_secs());
        Ok(if now <= deadline { Retention::Running(deadline) } else { Retention::Expired(deadline) })
    }
}
