//! All that can be checked about a commitment without running its stage.

use futures::future::join_all;
use reprove_protocol::{ArtifactKind, Artifacts, CommitmentId, Context, Digest, FormatError, Policy};

use super::{ChallengeError, Challenger, Defect, Missing, Retention, Verified};
use crate::{clock, ledger::Record, redact};

/// A verification that came to an end: the claim, or what is wrong with it.
type Checked = Result<Result<Verified, Defect>, ChallengeError>;

impl Challenger {
    /// Reads the commitment `id` from the chain, fetches and rehashes its artifacts, and checks that they agree.
    ///
    /// # Errors
    /// If the chain cannot be read, or an artifact is of a newer format than this program knows.
    pub async fn verify(&self, id: CommitmentId) -> Checked {
        let Some(record) = self.ledger.record(id).await? else {
            return Ok(Err(Defect::Invalid(format!("{id} is not anchored in the {}", self.ledger.domain()))));
        };
        if self.stores.is_empty() {
            return Err(ChallengeError::NoStore);
        }
        let mut missing = Vec::new();
        let fetched = join_all(ArtifactKind::ALL.map(|kind| self.fetch(kind, record.digest(kind)))).await;
        let mut fetched = fetched.into_iter().map(|artifact| {
            artifact.unwrap_or_else(|miss| {
                missing.push(miss);
                Vec::new()
            })
        });
        let [input, output, context, policy] = std::array::from_fn(|_| fetched.next().unwrap_or_default());
        if !missing.is_empty() {
            let retention = self.retention(record.timestamp, &policy).await?;
            return Ok(Err(Defect::Unavailable { missing, retention }));
        }
        self.check_agreement(id, &record, Artifacts { input, output, context, policy })
    }

    /// Tries each store in turn, so that one bad mirror is not the verdict.
    async fn fetch(&self, kind: ArtifactKind, digest: Digest) -> Result<Vec<u8>, Missing> {
        let mut misses = Vec::new();
        for store in &self.stores {
            match store.get(digest, self.limits).await {
                Ok(bytes) => return Ok(bytes),
                Err(miss) => misses.push((store.to_string(), miss)),
            }
        }
        Err(Missing { kind, digest, misses })
    }

    async fn retention(&self, anchored_at: u64, policy: &[u8]) -> Result<Retention, ChallengeError> {
        let Ok(policy) = Policy::from_bytes(policy) else { return Ok(Retention::Unknown) };
        let deadline = anchored_at.saturating_add(policy.retention_seconds);
        // The chain's clock stands still between blocks, and an idle chain may make none.
        let now = self.ledger.node().latest().await?.timestamp.max(clock::now().as_secs());
        Ok(if now <= deadline { Retention::Running(deadline) } else { Retention::Expired(deadline) })
    }

    fn check_agreement(&self, id: CommitmentId, record: &Record, artifacts: Artifacts) -> Checked {
        let parsed =
            Context::from_bytes(&artifacts.context).and_then(|c| Ok((c, Policy::from_bytes(&artifacts.policy)?)));
        let (context, policy) = match parsed {
            Ok(parsed) => parsed,
            Err(newer @ FormatError::NewerVersion { .. }) => return Err(ChallengeError::Format(newer)),
            Err(malformed) => return Ok(Err(Defect::Invalid(redact::excerpt(&malformed.to_string())))),
        };
        let commitment = record.commitment(context.execution_id(record.digest(ArtifactKind::Input)));
        if commitment.id(&self.ledger.domain()) != id {
            let reason = "its execution id is not that of the workflow, stage and input in its artifacts";
            return Ok(Err(Defect::Invalid(reason.to_owned())));
        }
        Ok(Ok(Verified { id, commitment, anchored_at: record.timestamp, artifacts, context, policy }))
    }
}
