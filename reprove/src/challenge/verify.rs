//! Verifies a commitment without running its stage: finds its anchor, fetches its artifacts, and has both checked.

use std::collections::BTreeSet;

use futures::future::join_all;
use reprove_protocol::{Address, ArtifactKind, Bundle, CommitmentId, Digest};

use super::{ChallengeError, Challenger, Defect, Inspected, Target, Verified, artifacts::Served, opening::Enclosed};
use crate::{
    clock,
    history::{Found, Gap, Record},
    ledger::LedgerError,
    store::{self, Miss, Store},
};

/// The result of verifying. The inner result is the commitment or its defect, and the outer error is the challenger's
/// own.
pub(crate) type Checked<T = Inspected> = Result<Result<T, Defect>, ChallengeError>;

pub(super) fn invalid<T>(reason: impl ToString) -> Checked<T> {
    Ok(Err(Defect::Invalid(reason.to_string())))
}

/// `checked`, for a caller that needs the plaintext.
pub(super) fn read(checked: Checked) -> Checked<Verified> {
    match checked? {
        Ok(inspected) => inspected.read().map(Ok),
        Err(defect) => Ok(Err(defect)),
    }
}

/// The defect that a gap in a recorder's history amounts to, or an error if the gap is not the recorder's fault.
pub(crate) fn defect_of(gap: Gap) -> Result<Defect, ChallengeError> {
    match gap {
        Gap::Withheld(reason) => Ok(Defect::Unlisted(reason)),
        Gap::Broken(reason) => Ok(Defect::Invalid(reason)),
        Gap::Newer(_) | Gap::Unreachable(_) => Err(ChallengeError::History(gap)),
    }
}

impl Challenger {
    /// Finds the commitment `id` on the chain, fetches and rehashes its artifacts, and checks that they agree.
    ///
    /// # Errors
    /// If the chain or a store cannot be read, or an artifact is of a newer format than this program knows. A defect
    /// also becomes an error if the node has stalled. A sealed stage that is in order, and that none of
    /// [`Self::identities`] opens, gives [`ChallengeError::Sealed`].
    pub async fn verify(&self, id: CommitmentId) -> Checked<Verified> {
        self.verify_target(&Target::Id(id)).await
    }

    /// As [`Self::verify`] or [`Self::verify_bundle`], whichever `target` calls for.
    ///
    /// # Errors
    /// As those two.
    pub async fn verify_target(&self, target: &Target) -> Checked<Verified> {
        read(self.inspect(target).await)
    }

    /// As [`Self::verify_target`], but a sealed stage that does not open is no error.
    pub(crate) async fn inspect(&self, target: &Target) -> Checked {
        let challenger = self.pinned().await?;
        let checked = match target {
            Target::Id(id) => challenger.verify_id(*id).await,
            Target::Bundle(bundle) => challenger.check_bundle(bundle, Enclosed::NOTHING).await,
            Target::SealedBundle(sealed) => {
                let enclosed = Enclosed {
                    wrap: sealed.wrap.as_deref(),
                    key: sealed.key.as_ref(),
                    receipt: sealed.receipt.as_deref(),
                };
                challenger.check_bundle(&sealed.bundle, enclosed).await
            }
        };
        challenger.conclude(checked?).await
    }

    /// Fills in whether a commitment's block is final. Turns a defect into an error if the node has stalled, since a
    /// stale view must not count against the recorder.
    async fn conclude(&self, mut checked: Result<Inspected, Defect>) -> Checked {
        match &mut checked {
            Ok(Inspected::Read(claim)) => {
                claim.is_final = self.ledger.has_finalized(&claim.commitment, claim.anchored_at).await;
            }
            Ok(Inspected::Unopened(sealed)) => {
                sealed.is_final = self.ledger.has_finalized(&sealed.commitment, sealed.anchored_at).await;
            }
            Err(_) => self.ledger.check_fresh().await?,
        }
        Ok(checked)
    }

    async fn verify_id(&self, id: CommitmentId) -> Checked {
        match self.find(id).await? {
            Found::Anchored(record) => self.with_mark(record.recorder(), self.verify_record(&record).await).await,
            Found::Absent => self.explain_absence(id).await,
            Found::Unknown(gap) => Ok(Err(defect_of(gap)?)),
        }
    }

    /// The defect of an id that was not found, or an error if the search could have missed the commitment.
    async fn explain_absence(&self, id: CommitmentId) -> Checked {
        // Nothing on the chain leads from an id to its checkpoint. That takes a known recorder, or a store's locator.
        let may_be_in_a_checkpoint = self.required.recorder.is_none() && self.ledger.may_have_checkpoints().await;
        if !may_be_in_a_checkpoint {
            return invalid(self.not_anchored(id));
        }
        if self.stores.is_empty() {
            return Err(ChallengeError::NoStore);
        }
        if !self.stores.iter().any(Store::keeps_locators) {
            let cause = "they do not have what is in a checkpoint".to_owned();
            return Err(LedgerError::Unlocated { id, cause }.into());
        }
        invalid(
            self.not_anchored(id)
                + ", or it is in a checkpoint; to look there, name its recorder or its recorder's store",
        )
    }

    /// Verifies a commitment that is already found. Unlike [`Self::verify`], this leaves `marked_at` and `is_final`
    /// unset. For a record from a walk, `anchored_at` may be 0.
    pub(crate) async fn verify_record(&self, record: &Record) -> Checked {
        if self.stores.is_empty() {
            return Err(ChallengeError::NoStore);
        }
        let served = self.fetch_artifacts(record).await;
        if let Some(witnesses) = self.published_witnesses(record.id).await? {
            return self.check(record, served, witnesses, None).await;
        }
        // No store serves the locator. Withholding it must not hide a graver defect, so the other checks still run, as
        // if every required witness had countersigned.
        let checked = self.check(record, served, self.required.witnesses.clone(), None).await?;
        Ok(checked
            .and(Err(Defect::Unlisted("no store serves its locator, which has its countersignatures".to_owned()))))
    }

    pub(super) async fn fetch_artifacts(&self, record: &Record) -> Vec<Served> {
        join_all(ArtifactKind::ALL.map(|kind| store::fetch(&self.stores, record.digest(kind), self.limits))).await
    }

    /// The required witnesses whose countersignatures are in a store's locator, or `None` if no store serves a locator.
    /// If no witness is required, no store is asked and the set is empty.
    async fn published_witnesses(&self, id: CommitmentId) -> Result<Option<BTreeSet<Address>>, ChallengeError> {
        let required = &self.required.witnesses;
        let domain = self.ledger.domain();
        if required.is_empty() {
            return Ok(Some(BTreeSet::new()));
        }
        let mut witnesses: Option<BTreeSet<Address>> = None;
        let mut misses = Vec::new();
        for store in &self.stores {
            let locator = match self.history().locator(store, id).await {
                Ok(locator) => locator,
                Err(miss) => {
                    misses.push((store.to_string(), miss));
                    continue;
                }
            };
            let named = locator.countersignatures.iter().filter(|given| required.contains(&given.witness));
            let signed = named.filter(|given| given.is_for(&locator.commitment, &domain));
            witnesses.get_or_insert_default().extend(signed.map(|given| given.witness));
        }
        if witnesses.as_ref().map_or(0, BTreeSet::len) < self.required.quorum.unwrap_or(required.len()) {
            // A store that failed to answer may have the countersignatures that are lacking.
            store::check_all_answered(&misses, &format!("the locator of {id}"))
                .map_err(|failure| ChallengeError::History(Gap::Unreachable(failure)))?;
        }
        Ok(witnesses)
    }

    /// Verifies a commitment as [`Self::verify`] does, from `bundle` and contract state alone. The chain and registry
    /// that the bundle names are only compared with the challenger's own.
    ///
    /// # Errors
    /// As [`Self::verify`]. Also if the bundle is authentic and for another chain, since the likely cause is the wrong
    /// node.
    pub async fn verify_bundle(&self, bundle: &Bundle) -> Checked<Verified> {
        let challenger = self.pinned().await?;
        read(challenger.conclude(challenger.check_bundle(bundle, Enclosed::NOTHING).await?).await)
    }

    async fn check_bundle(&self, bundle: &Bundle, enclosed: Enclosed<'_>) -> Checked {
        let Bundle { domain, id, signed, checkpoint, countersignatures, artifacts } = bundle;
        let trusted = self.ledger.domain();
        if !bundle.is_authentic() {
            return invalid("the bundle's id, signature or a countersignature is not that of its commitment");
        }
        if domain.chain_id != trusted.chain_id {
            return Err(LedgerError::WrongChain { expected: domain.chain_id, found: trusted.chain_id }.into());
        }
        if *domain != trusted {
            return invalid(format!("it is for the {domain}, and the trusted one is {}", trusted.registry));
        }
        let mut record = self.history().confirm(signed.commitment, checkpoint.clone()).await?;
        // The node may lag, so look again. But no later block can mend a proof that does not lead to its root.
        if record.is_none() && checkpoint.as_ref().is_none_or(|shown| shown.includes(&signed.commitment, *id)) {
            self.ledger.look_again().await?;
            record = self.history().confirm(signed.commitment, checkpoint.clone()).await?;
        }
        let Some(record) = record else {
            return self.with_mark(signed.commitment.recorder, invalid(self.not_anchored(*id))).await;
        };
        let serve = |kind| match artifacts.get(kind) {
            bytes if Digest::of(bytes) == signed.commitment.digest(kind) => Ok(bytes.to_vec()),
            _ => Err(vec![("the bundle".to_owned(), Miss::Corrupt)]),
        };
        let witnesses = countersignatures.iter().map(|given| given.witness).collect();
        let checked = self.check(&record, ArtifactKind::ALL.map(serve).into(), witnesses, Some(enclosed)).await;
        self.with_mark(record.recorder(), checked).await
    }

    fn not_anchored(&self, id: CommitmentId) -> String {
        format!("{id} is not anchored in the {}", self.ledger.domain())
    }

    /// Fills in when `recorder` was marked for equivocating. A defect has no such field, so the mark is then logged.
    async fn with_mark(&self, recorder: Address, checked: Checked) -> Checked {
        let mut checked = checked?;
        let marked_at = self.ledger.marked_at(recorder).await?;
        match (&mut checked, marked_at) {
            (Ok(Inspected::Read(claim)), _) => claim.marked_at = marked_at,
            (Ok(Inspected::Unopened(sealed)), _) => sealed.marked_at = marked_at,
            (Err(_), Some(time)) => {
                tracing::warn!("the recorder was marked at {} for having signed two branches", clock::utc(time));
            }
            (Err(_), None) => {}
        }
        Ok(checked)
    }
}
