//! What a challenger demands of a commitment beyond what the protocol does.

use std::{collections::BTreeSet, time::Duration};

use reprove_protocol::{Address, ArtifactKind, Policy, SeedSource, Shortfall};

use super::{Challenger, Verified};
use crate::llm::Request;

/// What a challenger requires of a commitment, which is invalid if it falls short. The default requires nothing.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Requirements {
    /// The account that must have made the commitment. Anyone can anchor anything.
    pub recorder: Option<Address>,
    /// The commitment's policy must be at least as strict as this one, since a recorder can pin a lax policy. See
    /// [`Policy::shortfall`].
    pub policy: Option<Policy>,
    /// Retention counts as running for this long at least, whatever a policy pins.
    pub min_retention: Option<Duration>,
    /// The account whose ticket the commitment must have. Without a ticket, a recorder can pick the policy, the
    /// workflow and the stage after the fact.
    pub dispatcher: Option<Address>,
    /// The witnesses that must have countersigned. Without them, a recorder can show each party a different branch.
    pub witnesses: BTreeSet<Address>,
    /// How many of `witnesses` must have countersigned. `None` means all.
    pub quorum: Option<usize>,
    /// The input that the commitment must be for. A recorder could otherwise hand out the id of another stage.
    pub input: Option<Vec<u8>>,
    /// The output that the commitment must be for. A recorder could otherwise hand out the id of another stage.
    pub output: Option<Vec<u8>>,
}

impl Challenger {
    /// Whether a sealed stage must open for the challenger to be satisfied. A requirement that could not be checked
    /// must not pass.
    pub(crate) fn needs_plaintext(&self) -> bool {
        let Requirements { policy, dispatcher, input, output, .. } = &self.required;
        let of_the_exchange = input.is_some() || output.is_some() || self.receipts.is_some();
        self.must_open || policy.is_some() || dispatcher.is_some() || of_the_exchange
    }

    /// Returns `claim` with any further warnings, or the first way in which it falls short of the requirements. The
    /// required recorder is not checked here: `Challenger::check` does that first.
    pub(super) fn check_requirements(&self, mut claim: Verified) -> Result<Verified, String> {
        let required = &self.required;
        for (kind, given) in [(ArtifactKind::Input, &required.input), (ArtifactKind::Output, &required.output)] {
            if let Some(given) = given {
                let warning = claim.check_matches(kind, given)?;
                claim.warnings.extend(warning);
            }
        }
        if required.input.is_some() && !claim.context.headers().is_empty() {
            claim.warnings.insert(
                "the recorder says that the call had headers which change what a model does; check that you sent them"
                    .to_owned(),
            );
        }
        claim.warnings.extend(required.doubt_about_the_seed(&claim).map(str::to_owned));
        let shortfall = if self.leaves_policy_and_ticket_to_audit {
            None
        } else {
            required.policy_shortfall(&claim, self.budget).or_else(|| required.ticket_shortfall(&claim))
        };
        shortfall.or_else(|| required.witness_shortfall(&claim.witnesses)).map_or(Ok(claim), Err)
    }
}

impl Requirements {
    /// The required policy as it applies to `claim`. See [`Policy::for_api`].
    pub(crate) fn policy_for(&self, claim: &Verified) -> Option<Policy> {
        Some(applied_to(self.policy.as_ref()?, &claim.policy))
    }

    /// How the policy of `claim` falls short of the required one, if it does.
    pub(crate) fn policy_shortfall(&self, claim: &Verified, budget: usize) -> Option<String> {
        let required = self.policy_for(claim)?;
        let pinned = &claim.policy;
        if let Some(Shortfall { part, found, required, .. }) = as_executed(claim, &required).shortfall(&required) {
            return Some(format!(
                "its policy ({pinned}) does not have the required {part}: it has {found}, and {required} is required"
            ));
        }
        // More re-executions make a rule tighter, but a recorder must not use them to make a challenge too costly.
        let k = pinned.rule.k();
        let most = budget.max(required.rule.k());
        (k > most).then(|| {
            format!("its policy ({pinned}) does not have the required rule: it takes {k} re-executions, and the budget is {most}")
        })
    }

    /// How `claim` lacks a ticket from the required dispatcher, if it does.
    pub(crate) fn ticket_shortfall(&self, claim: &Verified) -> Option<String> {
        let required = self.dispatcher?;
        match claim.context.ticket.as_ref().map(|ticket| ticket.terms.dispatcher) {
            None => Some(no_ticket(required)),
            Some(found) => (found != required).then(|| format!("its ticket is from {found}, and not from {required}")),
        }
    }

    /// A warning if these requirements do not rule out that the recorder chose the seed of `claim`.
    fn doubt_about_the_seed(&self, claim: &Verified) -> Option<&'static str> {
        let dispatcher = claim.context.ticket.as_ref().map(|ticket| ticket.terms.dispatcher);
        let is_own_ticket = dispatcher == Some(claim.commitment.recorder);
        let is_dispatched = self.dispatcher.is_some() && dispatcher == self.dispatcher && !is_own_ticket;
        match claim.seed?.source {
            SeedSource::Request if is_dispatched || self.input.is_some() => None,
            SeedSource::Request => Some(
                "the seed is in the committed request; to know that the recorder did not put it there, require the \
                 request that you sent, or its dispatcher",
            ),
            SeedSource::Ticket if is_dispatched => None,
            SeedSource::Ticket if is_own_ticket => {
                Some("the recorder issued the ticket to itself, so it could have chosen the seed that follows from it")
            }
            SeedSource::Ticket => Some(
                "the seed follows from a ticket; to know that the recorder did not issue it from a second account, \
                 require its dispatcher",
            ),
            _ => Some(
                "the recorder could have chosen the seed, and so tried many and committed the answer that it liked; \
                 to rule that out, put a seed in the request or issue a ticket",
            ),
        }
    }

    /// How the witnesses that countersigned fall short of the required ones, if they do.
    pub(super) fn witness_shortfall(&self, countersigned: &BTreeSet<Address>) -> Option<String> {
        let named = self.witnesses.len();
        let count = self.witnesses.intersection(countersigned).count();
        let quorum = self.quorum.unwrap_or(named);
        (count < quorum).then(|| format!("{count} of the {named} named witnesses countersigned it, and {quorum} must"))
    }
}

/// The `required` policy as it applies to a claim that pins `pinned`.
pub(crate) fn applied_to(required: &Policy, pinned: &Policy) -> Policy {
    pinned.environment.api.map_or_else(|| required.clone(), |api| required.for_api(api))
}

/// Why a commitment with no ticket falls short of requiring one from `dispatcher`.
pub(super) fn no_ticket(dispatcher: Address) -> String {
    format!("it has no ticket, and one from {dispatcher} is required")
}

/// The policy of `claim`, with the model and the settings that its request really asks for.
///
/// A model call has its settings in its input, where the customer put them. So a setting of the request counts only if
/// `required` pins that setting.
fn as_executed(claim: &Verified, required: &Policy) -> Policy {
    let mut policy = claim.policy.clone();
    let Some(Ok(request)) = policy.environment.api.map(|api| Request::parse(api, &claim.artifacts.input)) else {
        return policy;
    };
    let asked = request.settings();
    let pinned = &required.environment;
    let environment = &mut policy.environment;
    environment.model = request.model().map(str::to_owned).or(environment.model.take());
    environment.system_prompt = asked.system_prompt.filter(|_| pinned.system_prompt.is_some());
    environment.temperature = asked.temperature.filter(|_| pinned.temperature.is_some());
    environment.max_tokens = asked.max_tokens.filter(|_| pinned.max_tokens.is_some());
    policy
}
