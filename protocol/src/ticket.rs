//! A ticket: what a dispatcher asks of a recorder, signed by both before the stage runs.

use alloy_primitives::{Address, B256, Bytes, aliases::U48};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    Commitment, Digest, Domain, ExecutionId, FormatError, StageKey, WorkflowId,
    canonical::{self, Base64, MAX_SAFE_INTEGER},
    signing::{self, typed},
};

const FORMAT: &str = "ticket";
const CLEAR_VERSION: u32 = 1;
/// The version of a ticket that has a [`TicketSeal`].
const SEALED_VERSION: u32 = 2;

/// The largest artifact under a ticket that allows demands for one. An answer is one transaction, and nodes pass on
/// none over 128 KiB.
pub const MAX_SERVED_BYTES: usize = 120 << 10;

/// The terms in the contract's order.
type TermsFields = (Address, Address, Address, B256, u32, u32, B256, B256, U48, u32, u32, bool);

/// What a dispatcher fixes at dispatch.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Terms {
    /// Who asks for the stage.
    pub dispatcher: Address,
    /// Who is to run the stage.
    pub recorder: Address,
    /// The registry for which the stage is to be committed.
    pub registry: Address,
    /// The name of the workflow instance. For a sealed stage, a salted digest of that name.
    pub workflow: String,
    /// The stage's position in the workflow.
    pub stage: u32,
    /// The number of the attempt, which gives a retry another execution id than the run before.
    pub attempt: u32,
    /// The digest of the input. For a sealed stage, that of its ciphertext.
    pub input_digest: Digest,
    /// The digest of the policy. For a sealed stage, that of its ciphertext.
    pub policy_digest: Digest,
    /// The commitment is to be anchored by this time, in seconds since 1970.
    pub deadline: u64,
    /// For how long after the commitment is anchored the artifacts are to be served.
    pub retention_seconds: u32,
    /// How long the recorder has to answer a demand.
    pub response_window_seconds: u32,
    /// Whether the dispatcher may demand an artifact on the chain, which makes the artifact public.
    pub artifact_demands: bool,
}

impl Terms {
    /// The terms in the contract's order.
    pub fn to_abi(&self) -> TermsFields {
        (
            self.dispatcher,
            self.recorder,
            self.registry,
            WorkflowId::named(&self.workflow).0,
            self.stage,
            self.attempt,
            self.input_digest.0,
            self.policy_digest.0,
            U48::saturating_from(self.deadline),
            self.retention_seconds,
            self.response_window_seconds,
            self.artifact_demands,
        )
    }

    /// The execution id of the commitment that the terms ask for.
    pub fn execution_id(&self) -> ExecutionId {
        let workflow = WorkflowId::dispatched(self.dispatcher, &self.workflow, self.attempt);
        ExecutionId::new(workflow, self.stage, self.input_digest)
    }

    /// The first part of `commitment` that is not as the terms say.
    pub fn mismatch(&self, commitment: &Commitment) -> Option<&'static str> {
        let parts = [
            ("recorder", commitment.recorder == self.recorder),
            ("input", commitment.input_digest == self.input_digest),
            ("policy", commitment.policy_digest == self.policy_digest),
            ("execution id", commitment.execution_id == self.execution_id()),
        ];
        parts.into_iter().find(|(_, matches)| !matches).map(|(part, _)| part)
    }
}

/// What a ticket for a sealed stage has beside its terms. A demand puts the terms on the chain, and none of this.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct TicketSeal {
    /// The name of the workflow instance.
    pub workflow: String,
    /// The random bytes that keep the name from being guessed from the terms.
    salt: B256,
    /// The stage key, which the dispatcher chose. A context's ticket does not have it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(skip)]
    pub key: Option<StageKey>,
    /// The encrypted input. Only a ticket that is not yet accepted has it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(skip)]
    input: Option<Base64>,
    /// The encrypted policy. Only a ticket that is not yet accepted has it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(skip)]
    policy: Option<Base64>,
}

impl TicketSeal {
    /// The seal of a new ticket. `salt` must be random, and `input` and `policy` encrypted to `key`.
    pub fn new(workflow: String, salt: B256, key: StageKey, input: Vec<u8>, policy: Vec<u8>) -> Self {
        Self { workflow, salt, key: Some(key), input: Some(Base64(input)), policy: Some(Base64(policy)) }
    }

    /// What the ticket's terms have in place of the workflow's name.
    pub fn hidden_workflow(&self) -> String {
        Digest::of(&[self.salt.as_slice(), self.workflow.as_bytes()].concat()).hex()
    }

    /// The encrypted input and policy, if the ticket still carries them.
    pub fn ciphertexts(&self) -> Option<[&[u8]; 2]> {
        Some([&self.input.as_ref()?.0, &self.policy.as_ref()?.0])
    }
}

/// Terms with their signatures. The same JSON is the file that is handed over and the `ticket` of a context.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Ticket {
    /// The version of the ticket's format.
    version: u32,
    /// The chain on which the ticket is valid.
    pub chain_id: u64,
    /// The `Disputes` contract in which the ticket can be enforced.
    pub disputes: Address,
    /// What the dispatcher asks of the recorder.
    pub terms: Terms,
    /// The dispatcher's signature of [`Self::id`].
    #[schemars(with = "String")]
    pub signature: Bytes,
    /// The recorder's signature of [`Self::acceptance_hash`], once the recorder has accepted the ticket.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<String>")]
    pub acceptance: Option<Bytes>,
    /// Set if the ticket is for a sealed stage.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    seal: Option<TicketSeal>,
}

impl Ticket {
    /// A ticket that nobody has signed yet.
    pub fn unsigned(terms: Terms, chain_id: u64, disputes: Address) -> Self {
        Self {
            version: CLEAR_VERSION,
            chain_id,
            disputes,
            terms,
            signature: Bytes::new(),
            acceptance: None,
            seal: None,
        }
    }

    /// This ticket as one for a sealed stage. Its terms must be those of `seal`.
    #[must_use]
    pub fn with_seal(self, seal: TicketSeal) -> Self {
        Self { version: SEALED_VERSION, seal: Some(seal), ..self }
    }

    /// The ticket's seal, if the ticket is for a sealed stage.
    pub fn seal(&self) -> Option<&TicketSeal> {
        self.seal.as_ref()
    }

    /// The name of the workflow instance, whether or not the terms hide it.
    pub fn workflow(&self) -> &str {
        self.seal.as_ref().map_or(&self.terms.workflow, |seal| &seal.workflow)
    }

    /// This ticket without any encrypted input and policy, which a recorder has once it has accepted the ticket.
    #[must_use]
    pub fn without_ciphertexts(&self) -> Self {
        let mut ticket = self.clone();
        ticket.seal = ticket.seal.map(|seal| TicketSeal { input: None, policy: None, ..seal });
        ticket
    }

    /// This ticket as a context holds it: without any ciphertexts and stage key.
    pub(crate) fn as_committed(&self) -> Self {
        let mut ticket = self.without_ciphertexts();
        ticket.seal = ticket.seal.map(|seal| TicketSeal { key: None, ..seal });
        ticket
    }

    /// The ticket's EIP-712 hash, which the dispatcher signs.
    pub fn id(&self) -> B256 {
        signing::hash(&typed::Ticket::from(self.terms.to_abi()), self.chain_id, self.disputes)
    }

    /// What the recorder signs to accept the ticket.
    pub fn acceptance_hash(&self) -> B256 {
        signing::hash(&typed::Acceptance { ticket: self.id() }, self.chain_id, self.disputes)
    }

    /// The chain and registry that the ticket names.
    pub fn domain(&self) -> Domain {
        Domain { chain_id: self.chain_id, registry: self.terms.registry }
    }

    /// Why the ticket does not bind its signers for `domain`, whose `Disputes` contract is `disputes`. The reason
    /// completes a sentence, as in "the ticket *is not signed by its dispatcher*". `None` if the ticket is sound.
    pub fn fault(&self, domain: &Domain, disputes: Address) -> Option<&'static str> {
        let is_forged = |acceptance: &Bytes| !signing::is_by(self.terms.recorder, self.acceptance_hash(), acceptance);
        if (self.domain(), self.disputes) != (*domain, disputes) {
            Some("is for another chain or registry")
        } else if !signing::is_by(self.terms.dispatcher, self.id(), &self.signature) {
            Some("is not signed by its dispatcher")
        } else if self.seal.as_ref().is_some_and(|seal| seal.hidden_workflow() != self.terms.workflow) {
            Some("is signed for another workflow than the one that its seal names")
        } else {
            self.acceptance.as_ref().is_some_and(is_forged).then_some("has an acceptance that is not its recorder's")
        }
    }

    /// The ticket's file, as JSON.
    ///
    /// # Errors
    /// If a term is out of range.
    pub fn to_json(&self) -> Result<String, FormatError> {
        self.validate()?;
        canonical::pretty(FORMAT, self)
    }

    /// Parses a ticket's file. The signatures are not checked: see [`Self::fault`].
    ///
    /// # Errors
    /// If the file has a missing or unknown field or a term out of range, or is of a newer version.
    pub fn from_json(text: &str) -> Result<Self, FormatError> {
        let ticket: Self = canonical::parse_versioned(FORMAT, SEALED_VERSION, text.as_bytes())?;
        ticket.validate().map(|()| ticket)
    }

    /// Checks that the ticket can be put into a context, so that a recorder never accepts a ticket that it cannot
    /// commit.
    ///
    /// # Errors
    /// If a term is out of range, or the ticket is of a newer version.
    pub fn validate(&self) -> Result<(), FormatError> {
        FormatError::check_version(FORMAT, self.version.into(), SEALED_VERSION)?;
        if self.seal.is_some() != (self.version == SEALED_VERSION) {
            return Err(FormatError::malformed(FORMAT, "a ticket has version 2 if it has a seal, and otherwise 1"));
        }
        canonical::check_workflow_name(FORMAT, self.workflow())?;
        canonical::check_workflow_name(FORMAT, &self.terms.workflow)?;
        if U48::try_from(self.terms.deadline).is_err() || self.chain_id > MAX_SAFE_INTEGER {
            return Err(FormatError::malformed(FORMAT, "its deadline must be below 2^48, and its chain id below 2^53"));
        }
        Ok(())
    }
}
