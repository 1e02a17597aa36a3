//! A claim as a test sees it, with nothing of the chain.

use std::collections::BTreeSet;

use reprove_protocol::{Api, Context, Environment, Policy, Seeding};

use super::Verified;
use crate::{
    executor::Job,
    llm::{Reading, Request},
};

/// What a test reads of a claim. The claim is a [`Verified`] commitment's, or an answer in a
/// [comparison](crate::compare).
#[derive(Clone, Copy)]
pub(crate) struct Testable<'a> {
    pub(crate) input: &'a [u8],
    /// The whole output.
    pub(crate) output: &'a [u8],
    /// The part of the output that the policy compares.
    pub(crate) compared: &'a [u8],
    pub(crate) context: &'a Context,
    pub(crate) policy: &'a Policy,
    /// The stage's seed, if the policy is seeded.
    pub(crate) seed: Option<Seeding>,
    /// What a verdict on the claim does not cover.
    pub(crate) warnings: &'a BTreeSet<String>,
    /// The claim's position among its recorder's claims, which varies the edit that estimates an audit's power.
    pub(crate) position: u64,
}

impl Verified {
    pub(crate) fn testable(&self) -> Testable<'_> {
        Testable {
            input: &self.artifacts.input,
            output: &self.artifacts.output,
            compared: &self.claim,
            context: &self.context,
            policy: &self.policy,
            seed: self.seed,
            warnings: &self.warnings,
            position: self.commitment.sequence.get(),
        }
    }
}

impl<'a> Testable<'a> {
    /// Whether the input is a request to `api`, and yet the policy names no API.
    fn is_an_undeclared_request(self, api: Api) -> bool {
        self.policy.environment.api.is_none()
            && Request::parse(api, self.input).is_ok_and(|request| request.has_a_prompt())
    }

    /// Whether the stage is no recorded call, and yet its input is a chat or completions request. A model would get the whole
    /// request as the user's message, which is hardly what the recorder sent.
    pub(super) fn has_a_request_as_its_prompt(self) -> bool {
        [Api::OpenAiChat, Api::OpenAiCompletions].into_iter().any(|api| self.is_an_undeclared_request(api))
    }

    /// Whether the input is a request to a model and the output a reply to it, and yet the policy names no API.
    pub(super) fn is_an_undeclared_call(self) -> bool {
        Api::ALL.into_iter().any(|api| self.is_an_undeclared_request(api) && Reading::parse(api, self.output).is_ok())
    }

    /// Whether the policy reads the output as a model's text, or the output is a model's whole reply.
    pub(crate) fn is_for_text(self) -> bool {
        self.policy.is_seeded() || !self.policy.metric.is_for_tools() || self.is_an_undeclared_call()
    }

    /// Whether the record names an API or a model, or is for a model's text.
    pub(super) fn looks_like_a_models(self) -> bool {
        let Environment { api, model, .. } = &self.policy.environment;
        api.is_some() || model.is_some() || self.context.model.is_some() || self.is_for_text()
    }

    /// The job that re-executes this stage.
    pub(crate) fn job(self) -> Job<'a> {
        Job { committed: Some(self.context), ..Job::new(self.input, &self.policy.environment) }
    }
}
