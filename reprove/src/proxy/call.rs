//! One model call, from its request to its commitment.

use std::sync::Arc;

use axum::http::{HeaderMap, HeaderValue};
use bytes::Bytes;
use reprove_protocol::{Api, Context, Digest, Environment, Policy, Ticket};

use super::{
    Proxy, Refusal,
    headers::{self, PlaceInRun},
    keeper::{Call, CallStart, Ending, Incoming, Kept},
    loss::Cause,
    quoted_call,
    receipts::Lookup,
    ticket::{self, Reservation},
};
use crate::{
    claim::{self, Claim},
    journal::ReplyKey,
    llm::{self, Conversation, Reading, Request, json::JsonError},
    recorder::{RecordError, Stage},
    seed,
};

/// A model call that is to be committed. The call's policy was fixed before the model answered.
pub(super) struct ProxiedCall {
    proxy: Arc<Proxy>,
    api: Api,
    /// The digest of the request as a receipt must have it, which is with any seed that was added.
    sent: Digest,
    /// The client's credential, for fetching the call's receipt. It stays in memory.
    credential: Option<HeaderValue>,
    policy: Policy,
    context: Context,
    input: Vec<u8>,
    history: Conversation,
    /// Held until the call ends, to keep other calls under the same ticket out.
    _reservation: Option<Reservation>,
}

impl ProxiedCall {
    /// Reads the request, finds its place in a run and accepts any ticket. May block on the journal.
    pub(super) fn begin(proxy: Arc<Proxy>, incoming: Incoming) -> Result<CallStart, Refusal> {
        let Incoming { route: target, headers: head, body, .. } = &incoming;
        let api = target.api;
        let placement = PlaceInRun::read(head)?;
        let input = llm::request_without_credentials(body);
        let request = match Request::parse(api, &input) {
            Ok(request) if request.is_answered_later() => {
                return Ok(CallStart::Lost(Cause::AnsweredLater.with("\"background\" is true")));
            }
            Ok(request) => request,
            Err(error @ JsonError::RepeatedKey(_)) => {
                return Ok(CallStart::Lost(Cause::AmbiguousRequest.with(format!("it {error}"))));
            }
            // What cannot be parsed cannot be searched for credentials.
            Err(error) => return Err(Refusal::bad_request(format!("the request {error}"))),
        };

        // The policy pins no prompt and no settings, since the committed request has them.
        let mut policy = proxy.policy.for_api(api);
        if policy.is_seeded() && !api.takes_a_seed() {
            return Ok(CallStart::Lost(Cause::TakesNoSeed.with(api)));
        }
        let model = target.model.clone().or_else(|| request.model().map(str::to_owned));
        let labels = policy.environment.labels;
        policy.environment = Environment { api: Some(api), model, labels, ..Environment::default() };

        let history = request.history();
        let ticket = placement.ticket.as_ref();
        let named_workflow =
            ticket.map(Ticket::workflow).or(placement.workflow.as_deref()).or(placement.trace.as_deref());
        let quoted = match placement.parents[..] {
            [] => quoted_call::find(proxy.recorder.journal(), &history, named_workflow)?,
            _ => None,
        };
        let had_credentials = *input != **body;
        if let Some(ticket) = ticket
            && had_credentials
            && proxy.recorder.clear_digests_of(ticket)?[0] == Digest::of(body)
        {
            let cause = "the ticket is for a request with a credential in its body, which is never committed; issue it for the request without that";
            return Err(Refusal::bad_request(cause));
        }
        let reservation = ticket.map(|ticket| Reservation::new(&proxy, ticket)).transpose()?;
        let (policy, mut context) = match ticket {
            Some(ticket) => ticket::accept(&proxy, ticket, &placement, api, &request, &input, policy)?,
            None => {
                let workflow = named_workflow.or(quoted.as_ref().map(|quoted| &*quoted.workflow)).map(str::to_owned);
                let workflow = workflow.unwrap_or_else(|| format!("call-{:032x}", rand::random::<u128>()));
                (policy, Context::new(workflow, placement.stage.unwrap_or(1)))
            }
        };
        context.parents = quoted.map_or(placement.parents, |quoted| vec![quoted.id]);
        context.set_headers(llm::behaviour_headers(head));
        let seed = seed::assign(&policy, &mut context, &input).map_err(Refusal::bad_request)?;
        let seeded_body = seed.map(|seed| llm::with_seed(&String::from_utf8_lossy(body), seed).map(Bytes::from));
        let seeded_body = seeded_body.transpose().map_err(Refusal::bad_request)?;
        // Better to refuse a bad workflow name now than after the answer has been paid for.
        context.to_bytes().map_err(Refusal::bad_request)?;

        let mut labels = HeaderMap::new();
        headers::add(&mut labels, headers::WORKFLOW, &context.workflow);
        for warning in warnings(&request, &policy) {
            proxy.warn_once(&warning);
            headers::add(&mut labels, headers::WARNING, warning);
        }
        if let Some(accepted) = &context.ticket {
            let ticket_file = accepted.to_json().map_err(RecordError::from)?;
            headers::add(&mut labels, headers::TICKET, headers::encode(&ticket_file));
            if let Some((id, reply)) = ticket::earlier_reply(&proxy, accepted)? {
                headers::add(&mut labels, headers::ID, id);
                return Ok(CallStart::Answered(labels, reply));
            }
        }
        let is_streamed = target.is_streamed || request.is_streamed();
        let mut for_the_upstream = HeaderMap::new();
        if let (Some(receipts), Some(ticket)) = (&proxy.receipts, &context.ticket) {
            for_the_upstream = receipts.ticket_headers(proxy.recorder.key(), ticket)?;
        }
        let credential = proxy.receipts.as_ref().and_then(|receipts| receipts.credential_in(head));
        let sent = Digest::of(&llm::request_without_credentials(seeded_body.as_deref().unwrap_or(body)));
        let input = input.to_vec();
        let ending =
            Box::new(Self { proxy, api, sent, credential, policy, context, input, history, _reservation: reservation });
        Ok(CallStart::Kept(Box::new(Call {
            api,
            is_streamed,
            labels,
            for_the_upstream,
            other_body: seeded_body,
            ending,
        })))
    }

    /// The loss of an answer that is too long for its policy or ticket. Under a ticket a failure is committed in the
    /// answer's place, since the recorder owes the dispatcher a commitment.
    fn too_long(&self, error: impl ToString) -> Kept {
        let loss = Cause::TooLong.with(error);
        if let Some(ticket) = &self.context.ticket {
            (self.proxy.on_commit)(self.proxy.recorder.record_failure(ticket, &loss.to_string())?);
        }
        Ok(Err(loss))
    }
}

impl Ending for ProxiedCall {
    fn keep(mut self: Box<Self>, reply_headers: &HeaderMap, output: &[u8]) -> Kept {
        let output = llm::reply_without_credentials(self.api, output);
        let reply = match Reading::parse(self.api, &output) {
            Ok(reply) => reply,
            Err(error) => return Ok(Err(Cause::Unreadable.with(error))),
        };
        // A verifier would call a commitment invalid if its answer is too long for the policy's metric.
        if let Err(error) = Claim::of_reply(&self.policy.metric, &reply) {
            return self.too_long(error);
        }
        let keys = Vec::from_iter(self.history.quotables(self.api, &reply).iter().map(ReplyKey::from));
        let awaited = self.proxy.receipts.as_ref().map(|receipts| {
            let model = self.policy.environment.model.clone();
            receipts.awaited(&Lookup::new(reply_headers, &reply.id, model, [self.sent, Digest::of(&output)]))
        });
        if awaited.is_none() && reply_headers.contains_key(super::headers::RECEIPT) {
            static SAID: std::sync::Once = std::sync::Once::new();
            SAID.call_once(|| {
                tracing::warn!("the upstream is a notary, and this proxy was not told to collect receipts")
            });
        }
        self.context.model = reply.model;
        let stage = Stage { policy: &self.policy, context: &self.context, input: &self.input, output: &output };
        match self.proxy.recorder.record_call(stage, &keys, awaited.as_ref()) {
            Ok(id) => {
                if let (Some(receipts), Some(awaited)) = (&self.proxy.receipts, awaited) {
                    receipts.collect(id, awaited, self.credential.take());
                }
                (self.proxy.on_commit)(id);
                Ok(Ok(Some(id)))
            }
            Err(unservable @ RecordError::Ticket(_)) => self.too_long(unservable),
            Err(error) => Err(error.into()),
        }
    }
}

/// Warnings about `request`: that a challenger cannot send it or would leave some of its fields out, or that its seed
/// is replaced.
fn warnings(request: &Request, policy: &Policy) -> impl Iterator<Item = String> {
    let unknown = request.unknown_fields();
    let left_out = (!unknown.is_empty()).then(|| {
        let names = crate::redact::excerpt(&format!("{unknown:?}"));
        format!(
            "a challenger does not know the request's fields {names}, and cannot reject the call unless it sends them"
        )
    });
    let replaced = (policy.is_seeded() && request.has_an_unusable_seed()).then(|| {
        "the request's seed is replaced, since it asks for a random one or is not a 64-bit integer".to_owned()
    });
    request.obstacle().map(claim::unchallengeable).into_iter().chain(left_out).chain(replaced)
}
