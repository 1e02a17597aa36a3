//! Bundles a commitment with its artifacts, to hand to a verifier.

use reprove_protocol::{AnchorMode, ArtifactKind, Bundle, CommitmentId, SealedBundle, StageKey};

use super::{Home, HomeError};
use crate::{journal::Journal, seal::wrap};

impl Home {
    /// Bundles the commitment `id` with its artifacts, to hand to a verifier. Exporting needs no network, but the
    /// bundle verifies only once the commitment is anchored.
    ///
    /// # Errors
    /// If the journal lacks the commitment or one of its artifacts, or the home is in checkpoint mode and no sync has
    /// put the commitment in a checkpoint yet. Also if the stage is erased, or is sealed: see [`Self::export_sealed`].
    pub fn export(&self, id: CommitmentId) -> Result<Bundle, HomeError> {
        match self.bundle(&self.journal()?, id)? {
            (bundle, None) => Ok(bundle),
            (_, Some(_)) => Err(HomeError::NeedsSealedBundle(id)),
        }
    }

    /// As [`Self::export`], for a sealed stage. Only the home's readers can open the bundle, unless `disclose` is set.
    /// Then the bundle has the stage's own key, which opens this stage and no other.
    ///
    /// # Errors
    /// As [`Self::export`], and if the stage is not sealed.
    pub fn export_sealed(&self, id: CommitmentId, disclose: bool) -> Result<SealedBundle, HomeError> {
        let (bundle, key) = self.bundle(&self.journal()?, id)?;
        let key = key.ok_or(HomeError::NotSealed)?;
        if disclose {
            return Ok(SealedBundle::disclosed(bundle, key));
        }
        Ok(SealedBundle::for_readers(bundle, wrap::make(&key, &self.all_readers()?)?))
    }

    /// The bundle of `id` as it is committed, and the stage key if the stage is sealed.
    fn bundle(&self, journal: &Journal, id: CommitmentId) -> Result<(Bundle, Option<StageKey>), HomeError> {
        let entry = journal.entry(id)?.ok_or(HomeError::UnknownCommitment(id))?;
        if entry.is_erased {
            return Err(HomeError::Erased(id));
        }
        let commitment = entry.signed.commitment;
        let key = journal.stage_key(commitment.sequence)?;
        if key.is_none() && journal.sealed_context(&entry)?.is_some() {
            return Err(HomeError::Incomplete(id));
        }
        let [input, output, context, policy] =
            ArtifactKind::ALL.map(|kind| journal.artifact(commitment.digest(kind))?.ok_or(HomeError::Incomplete(id)));
        let artifacts = [input?, output?, context?, policy?].into();
        let sequence = commitment.sequence.get();
        let checkpoint = journal.proof_at(sequence, &mut None)?;
        if checkpoint.is_none() && self.mode() == AnchorMode::Checkpoint {
            return Err(HomeError::Unsealed(id));
        }
        let countersignatures = journal.countersignatures(sequence)?;
        let signed = entry.signed;
        Ok((Bundle { domain: self.domain(), id, signed, checkpoint, countersignatures, artifacts }, key))
    }
}
