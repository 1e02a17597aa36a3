//! What a challenger demands of a commitment beyond what the protocol does.

use std::{collections::BTreeSet, time::Duration};

use reprove_protocol::{Address, ArtifactKind, Policy, Shortfall};

use super::{Challenger, Verified};
use crate::llm::Request;

/// A commitment that falls short of any of these is invalid. The default requires nothing.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Requirements {
    /// Anyone can anchor anything, so this is whose it must be.
    pub recorder: Option<Address>,
    /// A recorder can pin a lax policy, so its own must be at least this strict. See [`Policy::shortfall`].
    pub policy: Option<Policy>,
    /// Retention counts as running for this long at least, whatever a policy pins.
    pub min_retention: Option<Duration>,
    /// A recorder can pick its policy and its names after the fact, so it must have a ticket from this account.
    pub dispatcher: Option<Address>,
    /// A recorder can show another party another branch, so these must have countersigned.
    pub witnesses: BTreeSet<Address>,
    /// How many of them, if not all.
    pub quorum: Option<usize>,
    /// A recorder can hand out the id of another stage, so the commitment must be for this input.
    pub input: Option<Vec<u8>>,
    /// The commitment must be for this output, for the same reason.
    pub output: Option<Vec<u8>>,
}

impl Challenger {
    /// Gives `claim` back with any further warnings, or the first way in which it falls short. The recorder is checked
    /// before anything is fetched.
    pub(super) fn check_requirements(&self, mut claim: Verified) -> Result<Verified, String> {
        let required = &self.required;
        for (kind, given) in [(ArtifactKind::Input, &required.input), (ArtifactKind::Output, &required.output)] {
            let warning = given.as_ref().map(|given| claim.check_is(kind, given)).transpose()?;
            claim.warnings.extend(warning.flatten());
        }
        if required.input.is_some() && !claim.context.headers().is_empty() {
            claim.warnings.insert(
                "the recorder says that the call had headers which change what a model does; check that you sent them"
                    .to_owned(),
            );
        }
        let of_its_terms =
            || required.policy_shortfall(&claim, self.budget).or_else(|| required.ticket_shortfall(&claim));
        let shortfall = if self.leaves_terms_to_an_audit { None } else { of_its_terms() };
        shortfall.or_else(|| required.witness_shortfall(&claim)).map_or(Ok(claim), Err)
    }
}

impl Requirements {
    /// The required policy as it applies to `claim`. See [`Policy::for_api`].
    pub(crate) fn policy_for(&self, claim: &Verified) -> Option<Policy> {
        let required = self.policy.as_ref()?;
        Some(claim.policy.environment.api.map_or_else(|| required.clone(), |api| required.for_api(api)))
    }

    /// How the policy of `claim` falls short of the required one, if it does.
    pub(crate) fn policy_shortfall(&self, claim: &Verified, budget: usize) -> Option<String> {
        let (required, pinned) = (self.policy_for(claim)?, &claim.policy);
        if let Some(Shortfall { part, found, required, .. }) = as_executed(claim, &required).shortfall(&required) {
            return Some(format!(
                "its policy ({pinned}) does not have the required {part}: it has {found}, and {required} is required"
            ));
        }
        // More re-executions make a rule tighter, but a recorder must not price a challenge out with them.
        let (k, most) = (pinned.rule.k(), budget.max(required.rule.k()));
        (k > most).then(|| {
            format!("its policy ({pinned}) does not have the required rule: it takes {k} re-executions, and the budget is {most}")
        })
    }

    /// How `claim` lacks a ticket from the required dispatcher, if it does.
    pub(crate) fn ticket_shortfall(&self, claim: &Verified) -> Option<String> {
        let required = self.dispatcher?;
        match claim.context.ticket.as_ref().map(|ticket| ticket.terms.dispatcher) {
            None => Some(format!("it has no ticket, and one from {required} is required")),
            Some(found) => (found != required).then(|| format!("its ticket is from {found}, and not from {required}")),
        }
    }

    fn witness_shortfall(&self, claim: &Verified) -> Option<String> {
        let (named, count) = (self.witnesses.len(), self.witnesses.intersection(&claim.witnesses).count());
        let quorum = self.quorum.unwrap_or(named);
        (count < quorum).then(|| format!("{count} of the {named} named witnesses countersigned it, and {quorum} must"))
    }
}

/// The policy of `claim`, with the model and the settings that its request really asks for.
///
/// A model call has its settings in its input, where the customer put them. So they count only where `required` pins one.
fn as_executed(claim: &Verified, required: &Policy) -> Policy {
    let mut policy = claim.policy.clone();
    let Some(Ok(request)) = policy.environment.api.map(|api| Request::parse(api, &claim.artifacts.input)) else {
        return policy;
    };
    let (asked, pinned, environment) = (request.settings(), &required.environment, &mut policy.environment);
    environment.model = request.model().map(str::to_owned).or(environment.model.take());
    environment.system_prompt = asked.system_prompt.filter(|_| pinned.system_prompt.is_some());
    environment.temperature = asked.temperature.filter(|_| pinned.temperature.is_some());
    environment.max_tokens = asked.max_tokens.filter(|_| pinned.max_tokens.is_some());
    policy
}
