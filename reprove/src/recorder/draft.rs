//! The part of recording a stage that needs no lock on the journal.

use std::sync::Arc;

use reprove_protocol::{ArtifactKind, Digest};

use super::{RecordError, Stage, check_size, sealing::Ciphertexts};
use crate::{
    claim::{self, Claim},
    seed,
};

/// A stage with all that can be computed before the journal is locked.
pub(super) struct Draft<'a> {
    pub(super) stage: Stage<'a>,
    /// The policy, encoded as it is committed.
    pub(super) policy: Arc<[u8]>,
    pub(super) input_digest: Digest,
    pub(super) output_digest: Digest,
    pub(super) policy_digest: Digest,
    /// The ciphertexts to commit, if the stage is sealed. The digests above are those of the plaintext.
    pub(super) sealed: Option<Ciphertexts>,
}

impl<'a> Draft<'a> {
    pub(super) fn new(stage: Stage<'a>) -> Result<Self, RecordError> {
        let policy = stage.policy.to_bytes()?;
        Self::with_policy(stage, policy[..].into(), Digest::of(&policy))
    }

    pub(super) fn with_policy(stage: Stage<'a>, policy: Arc<[u8]>, policy_digest: Digest) -> Result<Self, RecordError> {
        check_size(ArtifactKind::Input, stage.input)?;
        check_size(ArtifactKind::Output, stage.output)?;
        let [input_digest, output_digest] = [stage.input, stage.output].map(Digest::of);
        Ok(Self { stage, policy, input_digest, output_digest, policy_digest, sealed: None })
    }

    /// Warns if a verifier would call the commitment invalid, or could not challenge it. The stage is committed all the
    /// same, since it is what happened.
    pub(super) fn warn(&self) {
        let Stage { policy, context, input, output } = self.stage;
        if context.failure.is_some() {
            return;
        }
        let breach = Claim::read(policy, input, output).err().map(|error| error.to_string());
        if let Some(error) = breach.or_else(|| Some(seed::of(policy, context, input).err()?.to_string())) {
            tracing::warn!("a verifier will call this commitment invalid: {error}");
        } else if let Some(warning) = policy.environment.api.and_then(|api| claim::why_unchallengeable(api, input)) {
            tracing::warn!("{warning}");
        }
    }
}
