//! All that can be checked about a commitment without running its stage.

use std::collections::BTreeSet;

use futures::future::join_all;
use reprove_protocol::{
    Address, Api, ArtifactKind, Artifacts, Bundle, Commitment, CommitmentId, Context, Digest, FormatError, Policy,
};

use super::{ChallengeError, Challenger, Defect, Uniqueness, Verified, artifacts::Served};
use crate::{
    claim::{self, Claim},
    clock,
    history::{Found, Gap, Record},
    ledger::{Contracts, Head, LedgerError},
    llm::Request,
    redact,
    store::{self, Miss, Store},
};

/// The result of verifying. The inner result is the claim or its defect, and the outer error is the challenger's own.
pub(super) type Checked = Result<Result<Verified, Defect>, ChallengeError>;

fn invalid(reason: impl ToString) -> Checked {
    Ok(Err(Defect::Invalid(reason.to_string())))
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
    /// also becomes an error if the node has stalled.
    pub async fn verify(&self, id: CommitmentId) -> Checked {
        let challenger = self.pinned().await?;
        challenger.conclude(challenger.verify_id(id).await?).await
    }

    /// Fills in whether a claim's block is final. Turns a defect into an error if the node has stalled, since a stale
    /// view must not count against the recorder.
    async fn conclude(&self, checked: Result<Verified, Defect>) -> Checked {
        match checked {
            Ok(claim) => Ok(Ok(Verified {
                is_final: self.ledger.has_finalized(&claim.commitment, claim.anchored_at).await,
                ..claim
            })),
            Err(defect) => {
                self.ledger.check_fresh().await?;
                Ok(Err(defect))
            }
        }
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
        let fetches = ArtifactKind::ALL.map(|kind| store::fetch(&self.stores, record.digest(kind), self.limits));
        let served = join_all(fetches).await;
        if let Some(witnesses) = self.published_witnesses(record.id).await? {
            return self.check(record, served, witnesses).await;
        }
        // No store serves the locator. Withholding it must not hide a graver defect, so the other checks still run, as
        // if every required witness had countersigned.
        let checked = self.check(record, served, self.required.witnesses.clone()).await?;
        Ok(checked
            .and(Err(Defect::Unlisted("no store serves its locator, which has its countersignatures".to_owned()))))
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
    pub async fn verify_bundle(&self, bundle: &Bundle) -> Checked {
        let challenger = self.pinned().await?;
        challenger.conclude(challenger.check_bundle(bundle).await?).await
    }

    async fn check_bundle(&self, bundle: &Bundle) -> Checked {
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
        let checked = self.check(&record, ArtifactKind::ALL.map(serve).into(), witnesses).await;
        self.with_mark(record.recorder(), checked).await
    }

    fn not_anchored(&self, id: CommitmentId) -> String {
        format!("{id} is not anchored in the {}", self.ledger.domain())
    }

    /// Fills in when `recorder` was marked for equivocating. A defect has no such field, so the mark is then logged.
    async fn with_mark(&self, recorder: Address, checked: Checked) -> Checked {
        let checked = checked?;
        let marked_at = self.ledger.marked_at(recorder).await?;
        if let (Err(_), Some(time)) = (&checked, marked_at) {
            tracing::warn!("the recorder was marked at {} for having signed two branches", clock::utc(time));
        }
        Ok(checked.map(|verified| Verified { marked_at, ..verified }))
    }

    /// Checks an anchored commitment against its artifacts and the requirements, and returns the first defect.
    /// `witnesses` are those that count as having countersigned.
    async fn check(&self, record: &Record, served: Vec<Served>, witnesses: BTreeSet<Address>) -> Checked {
        if let Some(required) = self.required.recorder.filter(|required| *required != record.recorder()) {
            return invalid(format!("it was recorded by {}, and not by {required}", record.recorder()));
        }
        let artifacts = match self.gather(record, served).await? {
            Ok(artifacts) => artifacts,
            Err(defect) => return Ok(Err(defect)),
        };
        let (context, mut policy) = match parse_context_and_policy(&artifacts) {
            Ok(parsed) => parsed,
            Err(newer @ FormatError::NewerVersion { .. }) => return Err(ChallengeError::Format(newer)),
            Err(malformed) => return invalid(redact::excerpt(&malformed.to_string())),
        };
        let Some(commitment) = record.described_by(&context, &self.ledger.domain()) else {
            return invalid("its execution id is not that of the workflow, stage and input in its artifacts");
        };
        if let Some(fault) = self.ticket_fault(&context, &commitment) {
            return invalid(format!("its ticket {fault}"));
        }
        if let Some(api) = context.api() {
            if !may_be_read_as_a_call(api, &policy, &artifacts.input) {
                return invalid(format!(
                    "its context says that it is a call to the API {api}, and its ticket is for no such call"
                ));
            }
            policy.environment.api = Some(api);
        }
        let Claim { compared: claim, mut warnings } = match read_claim(&context, &policy, &artifacts) {
            Ok(claim) => claim,
            Err(reason) => return invalid(reason),
        };
        warnings.extend(policy.environment.api.and_then(|api| claim::why_unchallengeable(api, &artifacts.input)));
        let Some(uniqueness) = self.uniqueness(record, &commitment).await? else {
            return invalid("it is in a checkpoint, and the registry has another claim for its execution");
        };
        let verified = Verified {
            id: record.id,
            commitment,
            anchored_at: record.timestamp,
            is_final: None,
            uniqueness,
            witnesses,
            marked_at: None,
            artifacts,
            claim,
            context,
            policy,
            warnings,
        };
        Ok(self.check_requirements(verified).map_err(Defect::Invalid))
    }

    /// What is wrong with the ticket in `context`, if there is a ticket. The words follow "its ticket".
    fn ticket_fault(&self, context: &Context, commitment: &Commitment) -> Option<String> {
        let ticket = context.ticket.as_ref()?;
        let domain = self.ledger.domain();
        if let Some(fault) = ticket.fault(&domain, Contracts::of(domain.registry).disputes) {
            return Some(fault.to_owned());
        }
        if ticket.acceptance.is_none() {
            return Some("was not accepted".to_owned());
        }
        ticket.terms.mismatch(commitment).map(|part| format!("is for another {part}"))
    }

    /// Who checks that the claim is its recorder's only one for the execution. `None` if the registry has another.
    async fn uniqueness(&self, record: &Record, commitment: &Commitment) -> Result<Option<Uniqueness>, LedgerError> {
        if record.checkpoint.is_none() {
            return Ok(Some(Uniqueness::Contract));
        }
        // A pinned ledger remembers the head, so an audit of checkpoints alone needs no request for each commitment.
        let uses_the_registry = self.ledger.head(commitment.recorder).await? != Head::default();
        if !uses_the_registry || !self.ledger.is_committed(commitment).await? {
            return Ok(Some(Uniqueness::Audit));
        }
        // The registry has a claim for this execution, which is either this commitment or a rival.
        let is_this_commitment = self.ledger.anchored_at(commitment).await?.is_some();
        Ok(is_this_commitment.then_some(Uniqueness::Contract))
    }
}

fn parse_context_and_policy(artifacts: &Artifacts) -> Result<(Context, Policy), FormatError> {
    Ok((Context::from_bytes(&artifacts.context)?, Policy::from_bytes(&artifacts.policy)?))
}

/// Whether a context may say that a ticket's stage is a call to `api`: `input` must be a request with a prompt, and the
/// ticket's `policy` must neither name an API nor shape a request.
///
/// Without this check a recorder could have any ticket's stage read as a model call, which no challenger could repeat.
fn may_be_read_as_a_call(api: Api, policy: &Policy, input: &[u8]) -> bool {
    let is_a_call = Request::parse(api, input).is_ok_and(|request| request.has_a_prompt());
    is_a_call && policy.environment.api.is_none() && !policy.environment.shapes_a_request()
}

/// The claim in `artifacts`, or why the commitment is invalid. A committed failure has an empty claim.
fn read_claim(context: &Context, policy: &Policy, artifacts: &Artifacts) -> Result<Claim, String> {
    if context.failure.is_none() {
        Claim::read(policy, &artifacts.input, &artifacts.output).map_err(|error| error.to_string())
    } else if artifacts.output.is_empty() {
        Ok(Claim::default())
    } else {
        Err("it is a failure with an output".to_owned())
    }
}
