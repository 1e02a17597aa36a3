//! Which of a recorder's claims an audit is about. A recorder's chain may hold many stages, APIs and models, and one
//! executor can repeat only some of them.

use std::{collections::BTreeSet, fmt};

use reprove_protocol::{Api, CommitmentId, Digest, bare_model_name};
use serde::{Deserialize, Serialize};

use super::{Audit, rules};
use crate::{
    challenge::Verified,
    llm::Request,
    receipt::{Provenance, Signer},
    redact,
};

/// Narrows the claims that an audit challenges and holds to its required policy. The default narrows nothing.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct Scope {
    /// If set, only the commitments of this workflow are in the scope.
    pub workflow: Option<String>,
    /// If set, only these commitments are in the scope. A listed id that is not in the recorder's chain is invalid.
    pub ids: Option<BTreeSet<CommitmentId>>,
    /// The models whose claims are challenged.
    pub models: Models,
    /// The head of an earlier audit. That commitment and those before it are not verified or challenged again.
    pub since: Option<CommitmentId>,
    /// The last commitment to verify or challenge. `None` means the newest. Shards that are to be merged need one head.
    pub head: Option<CommitmentId>,
}

/// The models whose claims an audit challenges.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Models {
    /// The executor's model, if the executor is a live model. Otherwise any.
    #[default]
    OfTheExecutor,
    /// The model that the recorder calls by this name.
    Named(String),
    /// Any model.
    Any,
}

/// What an audit keeps of a verified commitment to choose its sample.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Profile {
    pub(crate) is_in_the_workflow: bool,
    /// The digest of the input in the clear. It is not saved.
    #[serde(skip)]
    pub(crate) input: Digest,
    pub(crate) api: Option<Api>,
    /// The model that the stage asked for.
    model: Option<String>,
    /// The model that answered, as it named itself.
    served_by: Option<String>,
    /// Whether the claim's policy reads the output as a model's text, or the output is a model's whole reply.
    is_for_text: bool,
    /// A digest that is equal for two claims whose re-executions would be the same job.
    pub(super) question: Digest,
    /// The digest of the part of the output that the policy compares.
    pub(super) answer: Digest,
    /// Whether the claim is held to one exact answer, so that two different answers cannot both be right.
    pub(super) is_exact: bool,
    /// The seed that the claim was drawn with, if one is known.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) seed: Option<String>,
    /// Why the executor would not re-execute the claim's stage.
    pub(super) obstacle: Option<String>,
    /// How the claim's policy falls short of the required one.
    pub(super) policy_shortfall: Option<String>,
    /// How the claim lacks a ticket from the required dispatcher, or the required receipt.
    pub(crate) ticket_shortfall: Option<String>,
    /// The claim's valid receipt, if one is required.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) receipt: Option<ReceiptUse>,
}

/// What an audit keeps of a receipt.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct ReceiptUse {
    /// As [`Provenance::call`](crate::receipt::Provenance::call).
    pub(super) call: Digest,
    pub(crate) signer: Signer,
    pub(crate) origin: Option<String>,
    pub(crate) path: Option<String>,
    pub(crate) is_the_only_reply: bool,
}

impl Profile {
    pub(super) fn of(claim: &Verified, audit: &Audit, scope: &Scope) -> Self {
        let environment = &claim.policy.environment;
        let context = &claim.context;
        let required = &audit.challenger.required;
        let request = environment.api.and_then(|api| Request::parse(api, &claim.artifacts.input).ok());
        let model = request.as_ref().and_then(Request::model).or(environment.model.as_deref());
        Self {
            is_in_the_workflow: scope.workflow.as_ref().is_none_or(|name| *name == context.workflow),
            input: claim.in_the_clear.input_digest,
            api: environment.api,
            model: model.map(|name| redact::excerpt(bare_model_name(name))),
            served_by: context.model.as_deref().map(|name| redact::excerpt(bare_model_name(name))),
            is_for_text: claim.testable().is_for_text(),
            question: question_digest(claim, request.as_ref()),
            answer: Digest::of(&claim.claim),
            // The likelihood test needs draws, and the distinct answers to one question favour the rare ones.
            is_exact: audit.challenger.likelihood.is_none()
                && rules::is_exact(&required.policy_for(claim).unwrap_or_else(|| claim.policy.clone())),
            seed: seed_of(claim, request.as_ref()),
            obstacle: audit
                .executor
                .and_then(|executor| Some(executor.fidelity(claim.testable().job()).err()?.to_string())),
            policy_shortfall: required.policy_shortfall(claim, audit.challenger.budget),
            // A committed failure claims no reply. The audit counts it, and holds no lack of a receipt against it.
            ticket_shortfall: required
                .ticket_shortfall(claim)
                .or_else(|| claim.receipt_shortfall.clone().filter(|_| context.failure.is_none())),
            receipt: claim.provenance.clone().map(
                |Provenance { call, signer, origin, path, is_the_only_reply, .. }| ReceiptUse {
                    call,
                    signer,
                    origin,
                    path,
                    is_the_only_reply,
                },
            ),
        }
    }

    pub(super) fn looks_like_a_model(&self) -> bool {
        self.api.is_some() || self.model.is_some() || self.served_by.is_some() || self.is_for_text
    }

    /// The claim's model, if the claim names one other than `wanted`.
    pub(super) fn other_model(&self, wanted: &str) -> Option<&str> {
        // A server often adds a date to the name that it was asked for.
        let is_dated = |name: &str| {
            let date = name.strip_prefix(wanted).and_then(|rest| rest.strip_prefix('-')).unwrap_or_default();
            date.len() >= 4 && date.bytes().all(|byte| byte.is_ascii_digit() || byte == b'-')
        };
        let name = self.model.as_deref().or(self.served_by.as_deref().filter(|name| !is_dated(name)));
        name.filter(|name| *name != wanted)
    }
}

/// The value of [`Profile::seed`] for `claim`. A stage's entropy may be a seed under any policy.
fn seed_of(claim: &Verified, request: Option<&Request>) -> Option<String> {
    let in_request = request.and_then(Request::seed_bits).map(|bits| bits.to_string());
    let entropy = claim.context.entropy.as_ref().map(|drawn| drawn.value.clone());
    in_request.or(entropy).or(claim.seed.map(|seed| seed.value.to_string()))
}

/// The value of [`Profile::question`] for `claim`. `request` is its input, if that is a request to a model.
///
/// The digest is over `Debug` output, and a resumed audit compares new digests with saved ones. So the tuple's shape,
/// and the names of the types in it, must not change.
fn question_digest(claim: &Verified, request: Option<&Request>) -> Digest {
    let environment = &claim.policy.environment;
    let asked = request.map_or(claim.in_the_clear.input_digest, Request::question);
    let settings = (&environment.system_prompt, environment.temperature, environment.max_tokens);
    let seed = claim.seed.map(|seed| seed.value.to_string());
    let entropy = seed.as_ref().or(claim.context.entropy.as_ref().map(|drawn| &drawn.value));
    let job = (environment.api, asked, settings, entropy, claim.context.headers());
    Digest::of(format!("{job:?}").as_bytes())
}

impl Scope {
    /// The model whose claims are challenged, unless any model's are.
    pub(super) fn model<'a>(&'a self, audit: &Audit<'a>) -> Option<&'a str> {
        match &self.models {
            Models::OfTheExecutor => audit.executor?.model().map(bare_model_name),
            Models::Named(name) => Some(bare_model_name(name)),
            Models::Any => None,
        }
    }
}

/// An interrupted audit is resumed by a digest of this text, so a scope with no `head` reads as it did before that field.
impl fmt::Debug for Scope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { workflow, ids, models, since, head } = self;
        let mut fields = f.debug_struct("Scope");
        fields.field("workflow", workflow).field("ids", ids).field("models", models).field("since", since);
        if head.is_some() {
            fields.field("head", head);
        }
        fields.finish()
    }
}
