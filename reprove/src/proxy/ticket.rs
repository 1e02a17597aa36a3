//! A call that comes with a dispatcher's ticket.

use std::sync::{Arc, PoisonError};

use axum::http::StatusCode;
use reprove_protocol::{Api, ArtifactKind, CommitmentId, Context, Digest, ExecutionId, Metric, Policy, Ticket};

use super::{Proxy, Refusal, headers::PlaceInRun};
use crate::{llm::Request, recorder::RecordError};

/// Marks a ticket as in use until dropped, so that a second call under the ticket is refused in the meantime.
pub(super) struct Reservation {
    proxy: Arc<Proxy>,
    execution: ExecutionId,
}

impl Reservation {
    pub(super) fn new(proxy: &Arc<Proxy>, ticket: &Ticket) -> Result<Self, Refusal> {
        let execution = ticket.terms.execution_id();
        if !proxy.under_way.lock().unwrap_or_else(PoisonError::into_inner).insert(execution) {
            return Err(Refusal::new(StatusCode::CONFLICT, "a call under this ticket is under way already"));
        }
        Ok(Self { proxy: proxy.clone(), execution })
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.proxy.under_way.lock().unwrap_or_else(PoisonError::into_inner).remove(&self.execution);
    }
}

/// Accepts `ticket` for a call, and gives the policy and the context to commit the call under.
///
/// `input` is the body that `request` was parsed from. `pinned` is the policy that the call would get without a ticket.
pub(super) fn accept(
    proxy: &Proxy,
    ticket: &Ticket,
    placement: &PlaceInRun,
    api: Api,
    request: &Request,
    input: &[u8],
    pinned: Policy,
) -> Result<(Policy, Context), Refusal> {
    let terms = &ticket.terms;
    if placement.workflow.as_ref().is_some_and(|name| name != ticket.workflow())
        || placement.stage.is_some_and(|stage| stage != terms.stage)
    {
        let cause = format!("the ticket is for stage {} of workflow {:?}", terms.stage, ticket.workflow());
        return Err(Refusal::bad_request(cause));
    }
    let [_, policy_digest] = proxy.recorder.clear_digests_of(ticket)?;
    let Some(policy) = policy_with_digest(proxy, api, pinned, policy_digest) else {
        let cause =
            format!("the ticket is for another policy than the one that the proxy records under ({})", proxy.policy);
        return Err(Refusal::bad_request(cause));
    };

    let obstacle = match policy.environment.api {
        _ if policy.is_seeded() && !api.takes_a_seed() => {
            Some(format!("its policy is seeded, and {api} takes no seed"))
        }
        Some(named) if named != api => Some(format!("its policy is for the API {named}, and this call is to {api}")),
        Some(_) => None,
        None if policy.environment.shapes_a_request() => {
            Some("its policy pins a system prompt, temperature or length, which a call has in its request".to_owned())
        }
        None => (!request.has_a_prompt()).then(|| "the request has no model or no prompt".to_owned()),
    };
    if let Some(obstacle) = obstacle {
        return Err(Refusal::bad_request(format!("the ticket cannot be used for this call: {obstacle}")));
    }
    let mut context = Context::for_ticket(proxy.recorder.accept(ticket, input, &policy)?);
    context.set_api(policy.environment.api.is_none().then_some(api));
    Ok((policy, context))
}

/// The policy with a ticket's `digest`, among those that a dispatcher may have fixed for a call to `api`.
///
/// A dispatcher may fix `pinned`, `pinned` without its model, or the policy that the proxy was started with. If the
/// proxy runs with `standard`, the dispatcher may also fix the `rank-test` form of any of those.
fn policy_with_digest(proxy: &Proxy, api: Api, pinned: Policy, digest: Digest) -> Option<Policy> {
    let mut for_any_model = pinned.clone();
    for_any_model.environment.model = None;
    let candidates = [pinned, for_any_model, proxy.policy.for_api(api), proxy.policy.clone()];
    // Dispatchers issue tickets for `rank-test` to proxies that run with their default policy.
    let as_rank_test = |policy: &Policy| {
        let mut older = policy.clone();
        older.metric = Metric::FACTS;
        (proxy.policy == Policy::standard() && policy.metric == Metric::FACTS_2).then_some(older)
    };
    let older: Vec<Policy> = candidates.iter().filter_map(as_rank_test).collect();
    let has_digest = |policy: &Policy| policy.to_bytes().is_ok_and(|bytes| Digest::of(&bytes) == digest);
    candidates.into_iter().chain(older).find(has_digest)
}

/// The reply that was committed under `ticket`, if there is one. This lets a client that lost the reply ask again.
pub(super) fn earlier_reply(proxy: &Proxy, ticket: &Ticket) -> Result<Option<(CommitmentId, Vec<u8>)>, Refusal> {
    let journal = proxy.recorder.journal();
    let Some(entry) = journal.entry_for(ticket.terms.execution_id())? else { return Ok(None) };
    match journal.clear_artifact(&entry, ArtifactKind::Output)? {
        Some(reply) if !reply.is_empty() => Ok(Some((entry.id, reply))),
        _ => Err(RecordError::TicketUsed { attempt: ticket.terms.attempt, existing: entry.id }.into()),
    }
}
