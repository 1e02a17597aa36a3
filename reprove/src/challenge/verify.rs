//! All that can be checked about a commitment without running its stage.

use std::collections::BTreeSet;

use futures::future::join_all;
use reprove_protocol::{Address, ArtifactKind, Bundle, Commitment, CommitmentId, Context, Digest, FormatError, Policy};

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

/// A verification that came to an end: the claim, or what is wrong with it.
pub(super) type Checked = Result<Result<Verified, Defect>, ChallengeError>;

fn invalid(reason: impl ToString) -> Checked {
    Ok(Err(Defect::Invalid(reason.to_string())))
}

/// What a gap in a recorder's history says of the recorder.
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
    /// If the chain or a store cannot be read, or an artifact is of a newer format than this program knows. Also in place
    /// of a defect, if the node has stalled.
    pub async fn verify(&self, id: CommitmentId) -> Checked {
        let challenger = self.pinned().await?;
        challenger.concluded(challenger.verify_id(id).await?).await
    }

    /// Adds whether a claim's block is final, and keeps a stalled node from giving a verdict against the recorder.
    async fn concluded(&self, checked: Result<Verified, Defect>) -> Checked {
        match checked {
            Ok(claim) => Ok(Ok(Verified {
                is_final: self.ledger.has_finalized(&claim.commitment, claim.anchored_at).await,
                ..claim
            })),
            Err(defect) => Ok(self.ledger.check_fresh().await.map(|()| Err(defect))?),
        }
    }

    async fn verify_id(&self, id: CommitmentId) -> Checked {
        match self.find(id).await? {
            Found::Anchored(record) => self.with_mark(record.recorder(), self.verify_record(&record).await).await,
            // Nothing on the chain leads from an id to its checkpoint.
            Found::Absent if self.required.recorder.is_none() && self.ledger.may_have_checkpoints().await => {
                match self.stores[..] {
                    [] => Err(ChallengeError::NoStore),
                    _ if !self.stores.iter().any(Store::keeps_locators) => {
                        Err(LedgerError::Unlocated { id, cause: "they do not have what is in a checkpoint".to_owned() }
                            .into())
                    }
                    _ => invalid(
                        self.not_anchored(id)
                            + ", or it is in a checkpoint that can only be found through its recorder's store",
                    ),
                }
            }
            Found::Absent => invalid(self.not_anchored(id)),
            Found::Unknown(gap) => Ok(Err(defect_of(gap)?)),
        }
    }

    /// As [`Self::verify`], and it does not look for a mark. For a record from a walk, the claim has no time.
    pub(crate) async fn verify_record(&self, record: &Record) -> Checked {
        if self.stores.is_empty() {
            return Err(ChallengeError::NoStore);
        }
        let fetches = ArtifactKind::ALL.map(|kind| store::fetch(&self.stores, record.digest(kind), self.limits));
        let served = join_all(fetches).await;
        if let Some(witnesses) = self.published_witnesses(record.id).await? {
            return self.check(record, served, witnesses).await;
        }
        // Withholding the locator must not hide anything graver.
        let checked = self.check(record, served, self.required.witnesses.clone()).await?;
        Ok(checked
            .and(Err(Defect::Unlisted("no store serves its locator, which has its countersignatures".to_owned()))))
    }

    /// Those whose countersignatures are in a store's locator, if any store serves one. They are only looked for if any
    /// is required.
    async fn published_witnesses(&self, id: CommitmentId) -> Result<Option<BTreeSet<Address>>, ChallengeError> {
        let (required, domain) = (&self.required.witnesses, self.ledger.domain());
        if required.is_empty() {
            return Ok(Some(BTreeSet::new()));
        }
        let (mut witnesses, mut misses) = (None::<BTreeSet<_>>, Vec::new());
        for store in &self.stores {
            let locator = self.history().locator(store, id).await;
            let Ok(locator) = locator.map_err(|miss| misses.push((store.to_string(), miss))) else { continue };
            let named = locator.countersignatures.iter().filter(|given| required.contains(&given.witness));
            let signed = named.filter(|given| given.is_for(&locator.commitment, &domain));
            witnesses.get_or_insert_default().extend(signed.map(|given| given.witness));
        }
        if witnesses.as_ref().map_or(0, BTreeSet::len) < self.required.quorum.unwrap_or(required.len()) {
            let failure = store::check_all_answered(&misses, &format!("the locator of {id}"));
            failure.map_err(|failure| ChallengeError::History(Gap::Unreachable(failure)))?;
        }
        Ok(witnesses)
    }

    /// As [`Self::verify`], from the bundle and contract state alone. The chain and registry that it names are only
    /// compared with the challenger's own.
    ///
    /// # Errors
    /// Also if the bundle is authentic and for another chain, since the likely cause is the wrong node.
    pub async fn verify_bundle(&self, bundle: &Bundle) -> Checked {
        let challenger = self.pinned().await?;
        challenger.concluded(challenger.check_bundle(bundle).await?).await
    }

    async fn check_bundle(&self, bundle: &Bundle) -> Checked {
        let (Bundle { domain, id, signed, checkpoint, countersignatures, artifacts }, trusted) =
            (bundle, self.ledger.domain());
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
        // No later block can mend a proof that does not lead to its root.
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
        self.with_mark(record.recorder(), self.check(&record, ArtifactKind::ALL.map(serve).into(), witnesses).await)
            .await
    }

    fn not_anchored(&self, id: CommitmentId) -> String {
        format!("{id} is not anchored in the {}", self.ledger.domain())
    }

    /// A defect has no place for the mark, so that is then warned of.
    async fn with_mark(&self, recorder: Address, checked: Checked) -> Checked {
        let (checked, marked_at) = (checked?, self.ledger.marked_at(recorder).await?);
        if let (Err(_), Some(time)) = (&checked, marked_at) {
            tracing::warn!("the recorder was marked at {} for having signed two branches", clock::utc(time));
        }
        Ok(checked.map(|verified| Verified { marked_at, ..verified }))
    }

    async fn check(&self, record: &Record, served: Vec<Served>, witnesses: BTreeSet<Address>) -> Checked {
        if let Some(required) = self.required.recorder.filter(|required| *required != record.recorder()) {
            return invalid(format!("it was recorded by {}, and not by {required}", record.recorder()));
        }
        let artifacts = match self.gather(record, served).await? {
            Ok(artifacts) => artifacts,
            Err(defect) => return Ok(Err(defect)),
        };
        let parsed =
            Context::from_bytes(&artifacts.context).and_then(|c| Ok((c, Policy::from_bytes(&artifacts.policy)?)));
        let (context, mut policy) = match parsed {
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
            // Otherwise a recorder could have any ticket's stage read as a model call, which no challenger could repeat.
            let is_a_call = Request::parse(api, &artifacts.input).is_ok_and(|request| request.has_a_prompt());
            if !is_a_call || policy.environment.api.is_some() || policy.environment.shapes_a_request() {
                return invalid(format!(
                    "its context says that it is a call to the API {api}, and its ticket is for no such call"
                ));
            }
            policy.environment.api = Some(api);
        }
        let Claim { compared: claim, mut warnings } = match Claim::read(&policy, &artifacts.input, &artifacts.output) {
            _ if context.failure.is_some() && !artifacts.output.is_empty() => {
                return invalid("it is a failure with an output");
            }
            _ if context.failure.is_some() => Claim::default(),
            Ok(claim) => claim,
            Err(error) => return invalid(error),
        };
        warnings.extend(policy.environment.api.and_then(|api| claim::why_unchallengeable(api, &artifacts.input)));
        let Some(uniqueness) = self.uniqueness(record, &commitment).await? else {
            return invalid("it is in a checkpoint, and the registry has another claim for its execution");
        };
        let (id, anchored_at, marked_at) = (record.id, record.timestamp, None);
        let verified = Verified {
            id,
            commitment,
            anchored_at,
            is_final: None,
            uniqueness,
            witnesses,
            marked_at,
            artifacts,
            claim,
            context,
            policy,
            warnings,
        };
        Ok(self.check_requirements(verified).map_err(Defect::Invalid))
    }

    fn ticket_fault(&self, context: &Context, commitment: &Commitment) -> Option<String> {
        let (ticket, domain) = (context.ticket.as_ref()?, self.ledger.domain());
        let fault = ticket
            .fault(&domain, Contracts::of(domain.registry).disputes)
            .or(ticket.acceptance.is_none().then_some("was not accepted"));
        fault.map(str::to_owned).or_else(|| Some(format!("is for another {}", ticket.terms.mismatch(commitment)?)))
    }

    /// `None` if the claim is known not to be unique.
    async fn uniqueness(&self, record: &Record, commitment: &Commitment) -> Result<Option<Uniqueness>, LedgerError> {
        Ok(match record.checkpoint {
            // A pinned ledger remembers the head, so an audit of checkpoints alone needs no request for each commitment.
            Some(_) if self.ledger.head(commitment.recorder).await? == Head::default() => Some(Uniqueness::Audit),
            Some(_) if !self.ledger.is_committed(commitment).await? => Some(Uniqueness::Audit),
            Some(_) => self.ledger.anchored_at(commitment).await?.map(|_| Uniqueness::Contract),
            None => Some(Uniqueness::Contract),
        })
    }
}
