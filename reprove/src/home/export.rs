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
        let whole = self.export_whole(id, disclose)?;
        if whole.wrap.is_none() && whole.key.is_none() { Err(HomeError::NotSealed) } else { Ok(whole) }
    }

    /// The bundle of any stage with all that a verifier may need: any receipt, and for a sealed stage the way to its key, as
    /// [`Self::export_sealed`] gives it. [`Self::export`] leaves a receipt out.
    ///
    /// # Errors
    /// As [`Self::export`], except that the stage may be sealed.
    pub fn export_whole(&self, id: CommitmentId, disclose: bool) -> Result<SealedBundle, HomeError> {
        let journal = self.journal()?;
        let mut whole = match self.bundle(&journal, id)? {
            (bundle, None) => SealedBundle::from(bundle),
            (bundle, Some(key)) if disclose => SealedBundle::disclosed(bundle, key),
            (bundle, Some(key)) => SealedBundle::for_readers(bundle, wrap::make(&key, &self.all_readers()?)?),
        };
        let entry = self.entry(id)?;
        whole.receipt = journal.receipt_file(&entry)?;
        if journal.awaits_receipt(&entry)? {
            tracing::warn!("the receipt of {id} has not come yet, so the bundle does not have it");
        }
        Ok(whole)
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
