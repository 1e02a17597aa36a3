//! Checks that an anchored commitment agrees with its artifacts, and meets the challenger's requirements.

use std::collections::BTreeSet;

use reprove_protocol::{
    Address, Api, ArtifactKind, Artifacts, Commitment, CommittedContext, Context, Digest, FormatError, Policy,
    SealedContext,
};

use super::{
    ChallengeError, Challenger, Defect, Inspected, Uniqueness, Unopened, Verified,
    artifacts::Served,
    opening::{self, Access, Enclosed},
    requirements::no_ticket,
    verify::{Checked, invalid},
};
use crate::{
    claim::{self, Claim},
    history::Record,
    ledger::{Contracts, Head, LedgerError},
    llm::Request,
    redact,
    seal::Identity,
    seed,
};

const RIVAL_IN_THE_REGISTRY: &str = "it is in a checkpoint, and the registry has another claim for its execution";

/// An anchored commitment whose artifacts were served, and whose execution id follows from its context.
struct Gathered<'a> {
    record: &'a Record,
    commitment: Commitment,
    /// The witnesses that count as having countersigned.
    witnesses: BTreeSet<Address>,
}

impl Challenger {
    /// Checks an anchored commitment against its artifacts and the requirements, and returns the first defect.
    /// `witnesses` are those that count as having countersigned.
    pub(super) async fn check(
        &self,
        record: &Record,
        served: Vec<Served>,
        witnesses: BTreeSet<Address>,
        bundle: Option<Enclosed<'_>>,
    ) -> Checked {
        if let Some(required) = self.required.recorder.filter(|required| *required != record.recorder()) {
            return invalid(format!("it was recorded by {}, and not by {required}", record.recorder()));
        }
        let artifacts = match self.gather(record, served, bundle).await? {
            Ok(artifacts) => artifacts,
            Err(defect) => return Ok(Err(defect)),
        };
        let context = match CommittedContext::from_bytes(&artifacts.context) {
            Ok(context) => context,
            Err(error) => return unreadable(error),
        };
        let Some(commitment) = record.described_by(&context, &self.ledger.domain()) else {
            // A stage in a newer format may derive its id in a way that this program does not know.
            if let Err(newer @ FormatError::NewerVersion { .. }) = Policy::from_bytes(&artifacts.policy) {
                return unreadable(newer);
            }
            return invalid("its execution id is not that of the workflow, stage and input in its artifacts");
        };
        let stage = Gathered { record, commitment, witnesses };
        match context {
            CommittedContext::Clear(context) => {
                let checked = self.check_plaintext(stage, artifacts, *context, None).await;
                self.with_receipt(checked, None, bundle).await
            }
            CommittedContext::Sealed(sealed) => self.check_sealed(stage, &artifacts, sealed, bundle).await,
        }
    }

    /// Opens a sealed stage and checks its plaintext. If the challenger is no reader, checks what takes no key.
    async fn check_sealed(
        &self,
        stage: Gathered<'_>,
        artifacts: &Artifacts,
        sealed: SealedContext,
        bundle: Option<Enclosed<'_>>,
    ) -> Checked {
        if let Some(required) = self.required.dispatcher.filter(|_| !self.leaves_policy_and_ticket_to_audit)
            && !sealed.may_have_a_ticket(&stage.commitment)
        {
            return invalid(no_ticket(required));
        }
        let key = match self.access(stage.record, &sealed, bundle).await? {
            Access::Key(key) => key,
            _ if self.has_key_of_input(&artifacts.input) => {
                return invalid("its input is encrypted to another key than the one that its context names");
            }
            Access::Withheld(defect) => return Ok(Err(defect)),
            Access::NotAReader => return self.check_unopened(stage, artifacts, sealed).await,
        };
        let plaintext = match opening::decrypt(&key, &sealed, artifacts) {
            Ok(plaintext) => plaintext,
            Err(kind) => return invalid(format!("its {kind} does not open with the key that its context names")),
        };
        match CommittedContext::from_bytes(&plaintext.context) {
            Ok(CommittedContext::Clear(context)) => {
                let checked = self.check_plaintext(stage, plaintext, *context, Some(&sealed)).await;
                self.with_receipt(checked, Some(&key), bundle).await
            }
            Ok(CommittedContext::Sealed(_)) => invalid("its context is sealed twice"),
            Err(error) => unreadable(error),
        }
    }

    async fn check_unopened(&self, stage: Gathered<'_>, artifacts: &Artifacts, context: SealedContext) -> Checked {
        let Gathered { record, commitment, witnesses } = stage;
        if self.uniqueness(record, &commitment).await?.is_none() {
            return invalid(RIVAL_IN_THE_REGISTRY);
        }
        if let Some(shortfall) = self.required.witness_shortfall(&witnesses) {
            return invalid(shortfall);
        }
        Ok(Ok(Inspected::Unopened(Box::new(Unopened {
            id: record.id,
            commitment,
            anchored_at: record.timestamp,
            is_final: None,
            witnesses,
            marked_at: None,
            context,
            sizes: ArtifactKind::ALL.map(|kind| artifacts.get(kind).len()),
            tried: self.identities.iter().map(|identity| identity.recipient().clone()).collect(),
        }))))
    }

    /// Checks a clear stage, or one that has been opened. `sealed` is the public part of the latter's context.
    async fn check_plaintext(
        &self,
        Gathered { record, commitment, witnesses }: Gathered<'_>,
        artifacts: Artifacts,
        context: Context,
        sealed: Option<&SealedContext>,
    ) -> Checked {
        let mut policy = match Policy::from_bytes(&artifacts.policy) {
            Ok(policy) => policy,
            Err(error) => return unreadable(error),
        };
        if let Some(part) = sealed.and_then(|sealed| sealed.mismatch(&commitment, &context, &policy)) {
            return invalid(format!("the {part} in the public part of its context is not that of the sealed part"));
        }
        if context.ticket.as_ref().is_some_and(|ticket| ticket.seal().is_some() != sealed.is_some()) {
            return invalid("only one of the commitment and its ticket is sealed");
        }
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
        let seed = match seed::of(&policy, &context, &artifacts.input) {
            _ if context.failure.is_some() => None,
            Ok(seed) => seed,
            Err(reason) => return invalid(reason),
        };
        let Some(uniqueness) = self.uniqueness(record, &commitment).await? else {
            return invalid(RIVAL_IN_THE_REGISTRY);
        };
        // Each sealing of one execution has another execution id, unless a ticket has fixed the id.
        let uniqueness = if sealed.is_some() && context.ticket.is_none() { Uniqueness::Audit } else { uniqueness };
        let verified = Verified {
            id: record.id,
            commitment,
            anchored_at: record.timestamp,
            is_final: None,
            uniqueness,
            witnesses,
            marked_at: None,
            is_sealed: sealed.is_some(),
            in_the_clear: if sealed.is_some() { in_the_clear(commitment, &artifacts, &context) } else { commitment },
            artifacts,
            claim,
            context,
            policy,
            seed,
            warnings,
            provenance: None,
            receipt_shortfall: None,
        };
        Ok(self.check_requirements(verified).map(|claim| Inspected::Read(Box::new(claim))).map_err(Defect::Invalid))
    }

    /// `checked`, held to any required receipt. `key` is a sealed stage's.
    async fn with_receipt(&self, checked: Checked, key: Option<&Identity>, bundle: Option<Enclosed<'_>>) -> Checked {
        let mut checked = checked?;
        if let (Some(required), Ok(Inspected::Read(claim))) = (&self.receipts, &mut checked) {
            match self.check_receipt(required, claim, key, bundle.map(|bundle| bundle.receipt)).await? {
                Some(shortfall) if !self.leaves_policy_and_ticket_to_audit => return invalid(shortfall),
                shortfall => claim.receipt_shortfall = shortfall,
            }
        }
        Ok(checked)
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

/// A malformed artifact is the recorder's fault, and one of a newer format is the challenger's trouble.
fn unreadable(error: FormatError) -> Checked {
    match error {
        FormatError::NewerVersion { .. } => Err(ChallengeError::Format(error)),
        FormatError::Malformed { .. } => invalid(redact::excerpt(&error.to_string())),
    }
}

/// The sealed `commitment` with the digests and the execution id of its `plaintext`.
fn in_the_clear(commitment: Commitment, plaintext: &Artifacts, context: &Context) -> Commitment {
    let [input_digest, output_digest, context_digest, policy_digest] =
        ArtifactKind::ALL.map(|kind| Digest::of(plaintext.get(kind)));
    // A ticket has fixed its execution. If a dispatcher issues two for one attempt, that is no fault of the recorder's.
    let execution_id =
        if context.ticket.is_some() { commitment.execution_id } else { context.execution_id(input_digest) };
    Commitment { execution_id, input_digest, output_digest, context_digest, policy_digest, ..commitment }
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
