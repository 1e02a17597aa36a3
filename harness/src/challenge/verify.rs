//! All that can be checked about a commitment without running its stage.

use futures::future::join_all;
use reprove_protocol::{ArtifactKind, Bundle, CommitmentId, Context, Digest, FormatError, Policy};

use super::{ChallengeError, Challenger, Defect, Missing, Retention, Verified, compared};
use crate::{
    clock,
    ledger::{LedgerError, Record},
    redact,
    store::{self, Miss},
};

/// A verification that came to an end: the claim, or what is wrong with it.
pub(super) type Checked = Result<Result<Verified, Defect>, ChallengeError>;

/// An artifact's bytes, or how each source failed.
type Served = Result<Vec<u8>, Vec<(String, Miss)>>;

fn invalid(reason: impl ToString) -> Checked {
    Ok(Err(Defect::Invalid(reason.to_string())))
}

impl Challenger {
    /// Reads the commitment `id` from the chain, fetches and rehashes its artifacts, and checks that they agree.
    ///
    /// # Errors
    /// If the chain cannot be read, or an artifact is of a newer format than this program knows.
    pub async fn verify(&self, id: CommitmentId) -> Checked {
        match self.ledger.record(id).await? {
            Some(record) => self.verify_record(id, &record).await,
            None => self.not_anchored(id),
        }
    }

    pub(crate) async fn verify_record(&self, id: CommitmentId, record: &Record) -> Checked {
        if self.stores.is_empty() {
            return Err(ChallengeError::NoStore);
        }
        let served =
            join_all(ArtifactKind::ALL.map(|kind| store::fetch(&self.stores, record.digest(kind), self.limits))).await;
        self.check(id, record, served).await
    }

    /// As [`Self::verify`], with the artifacts from the bundle alone. The chain and registry that it names are only
    /// compared with the challenger's own.
    ///
    /// # Errors
    /// Also if the bundle is authentic and for another chain, since the likely cause is the wrong node.
    pub async fn verify_bundle(&self, bundle: &Bundle) -> Checked {
        let (Bundle { domain, id, signed, artifacts }, trusted) = (bundle, self.ledger.domain());
        if !bundle.is_authentic() {
            return invalid("the bundle's id or signature is not that of its commitment");
        }
        if domain.chain_id != trusted.chain_id {
            return Err(LedgerError::WrongChain { expected: domain.chain_id, found: trusted.chain_id }.into());
        }
        if *domain != trusted {
            return invalid(format!("it is for the {domain}, and the trusted one is {}", trusted.registry));
        }
        let Some(timestamp) = self.ledger.anchored_at(&signed.commitment).await? else { return self.not_anchored(*id) };
        let serve = |kind| match artifacts.get(kind) {
            bytes if Digest::of(bytes) == signed.commitment.digest(kind) => Ok(bytes.to_vec()),
            _ => Err(vec![("the bundle".to_owned(), Miss::Corrupt)]),
        };
        self.check(*id, &Record::of(signed.commitment, timestamp), ArtifactKind::ALL.map(serve).into()).await
    }

    fn not_anchored(&self, id: CommitmentId) -> Checked {
        invalid(format!("{id} is not anchored in the {}", self.ledger.domain()))
    }

    /// `served` is in the order of [`ArtifactKind::ALL`].
    async fn check(&self, id: CommitmentId, record: &Record, served: Vec<Served>) -> Checked {
        if let Some(required) = self.required_recorder.filter(|required| *required != record.recorder()) {
            return invalid(format!("it was recorded by {}, and not by {required}", record.recorder()));
        }
        let (mut bytes, mut missing) = (<[Vec<u8>; 4]>::default(), Vec::new());
        for ((kind, served), slot) in ArtifactKind::ALL.into_iter().zip(served).zip(&mut bytes) {
            match served {
                Ok(bytes) => *slot = bytes,
                Err(misses) => missing.push(Missing { kind, digest: record.digest(kind), misses }),
            }
        }
        let artifacts = reprove_protocol::Artifacts::from(bytes);
        if !missing.is_empty() {
            let retention = self.retention(record.timestamp, &artifacts.policy).await?;
            return Ok(Err(Defect::Unavailable { missing, retention }));
        }

        let parsed =
            Context::from_bytes(&artifacts.context).and_then(|c| Ok((c, Policy::from_bytes(&artifacts.policy)?)));
        let (context, policy) = match parsed {
            Ok(parsed) => parsed,
            Err(newer @ FormatError::NewerVersion { .. }) => return Err(ChallengeError::Format(newer)),
            Err(malformed) => return invalid(redact::excerpt(&malformed.to_string())),
        };
        let commitment = record.commitment(context.execution_id(record.digest(ArtifactKind::Input)));
        if commitment.id(&self.ledger.domain()) != id {
            return invalid("its execution id is not that of the workflow, stage and input in its artifacts");
        }
        if let Some(part) = self.required_policy.as_ref().and_then(|required| policy.falls_short_of(required)) {
            return invalid(format!("its policy ({policy}) does not have the required {part}"));
        }
        let claim = match compared(&policy, &artifacts.output) {
            Ok(claim) => claim,
            Err(error) => return invalid(format!("its policy says that its output is a model's reply, but {error}")),
        };
        Ok(Ok(Verified { id, commitment, anchored_at: record.timestamp, artifacts, claim, context, policy }))
    }

    async fn retention(&self, anchored_at: u64, policy: &[u8]) -> Result<Retention, ChallengeError> {
        let Ok(policy) = Policy::from_bytes(policy) else { return Ok(Retention::Unknown) };
        // A recorder does not get to escape a required interval by pinning a shorter one.
        let required = self.required_policy.as_ref().map_or(0, |required| required.retention_seconds);
        let deadline = anchored_at.saturating_add(
            policy.retention_seconds.max(required).max(self.min_retention.unwrap_or_default().as_secs()),
        );
        // The chain's clock stands still between blocks, and an idle chain may make none.
        let now = self.ledger.node().latest().await?.timestamp.max(clock::now().as_secs());
        Ok(if now <= deadline { Retention::Running(deadline) } else { Retention::Expired(deadline) })
    }
}
