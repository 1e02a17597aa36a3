//! One model call, from its request to its commitment.

use std::sync::Arc;

use axum::http::HeaderMap;
use bytes::Bytes;
use reprove_protocol::{Api, CommitmentId, Context, Digest, Environment, Policy, Ticket};

use super::{
    Proxy, Refusal,
    headers::{self, PlaceInRun},
    loss::{Cause, Loss},
    quoted_call,
    route::Target,
    ticket::{self, Reservation},
};
use crate::{
    claim::{self, Claim},
    journal::ReplyKey,
    llm::{self, Conversation, Reading, Request, json::JsonError},
    recorder::{RecordError, Stage},
    seed,
};

/// A model call that is under way. The call's policy was fixed before the model answered.
pub(super) struct ProxiedCall {
    pub(super) proxy: Arc<Proxy>,
    pub(super) api: Api,
    /// Whether the request asks for a stream.
    pub(super) is_streamed: bool,
    /// The headers that tell the client about the call: the workflow, any accepted ticket and any warnings.
    pub(super) labels: HeaderMap,
    /// Under a seeded policy, the body to send in place of the client's: the same request with the stage's seed.
    pub(super) seeded_body: Option<Bytes>,
    policy: Policy,
    context: Context,
    input: Vec<u8>,
    history: Conversation,
    /// Held until the call ends, to keep other calls under the same ticket out.
    _reservation: Option<Reservation>,
}

/// What becomes of a request to a recorded API.
pub(super) enum CallStart {
    /// The request is passed on, and the call is recorded.
    Recorded(Box<ProxiedCall>),
    /// The request's answer cannot be recorded.
    Lost(Loss),
    /// A reply was already committed under the request's ticket. Holds the response's headers and that reply.
    Answered(HeaderMap, Vec<u8>),
}

impl ProxiedCall {
    /// Reads the request, finds its place in a run and accepts any ticket. May block on the journal.
    pub(super) fn begin(
        proxy: Arc<Proxy>,
        target: Target,
        head: &HeaderMap,
        body: &[u8],
    ) -> Result<CallStart, Refusal> {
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
        let model = target.model.or_else(|| request.model().map(str::to_owned));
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
        let had_credentials = *input != *body;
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
        let input = input.to_vec();
        let call = Self {
            proxy,
            api,
            is_streamed,
            labels,
            seeded_body,
            policy,
            context,
            input,
            history,
            _reservation: reservation,
        };
        Ok(CallStart::Recorded(Box::new(call)))
    }

    /// Commits the call with `output` as its reply. A [`Loss`] says why `output` cannot be committed as an answer, and
    /// a [`Refusal`] says that recording itself failed.
    pub(super) async fn commit(self, output: Bytes) -> Result<Result<CommitmentId, Loss>, Refusal> {
        let tasks = self.proxy.tasks.clone();
        tasks.spawn_blocking(move || self.record(&output)).await?
    }

    fn record(mut self, output: &[u8]) -> Result<Result<CommitmentId, Loss>, Refusal> {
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
        self.context.model = reply.model;
        let stage = Stage { policy: &self.policy, context: &self.context, input: &self.input, output: &output };
        match self.proxy.recorder.record_call(stage, &keys) {
            Ok(id) => {
                (self.proxy.on_commit)(id);
                Ok(Ok(id))
            }
            Err(unservable @ RecordError::Ticket(_)) => self.too_long(unservable),
            Err(error) => Err(error.into()),
        }
    }

    /// The loss of an answer that is too long for its policy or ticket. Under a ticket a failure is committed in the
    /// answer's place, since the recorder owes the dispatcher a commitment.
    fn too_long(&self, error: impl ToString) -> Result<Result<CommitmentId, Loss>, Refusal> {
        let loss = Cause::TooLong.with(error);
        if let Some(ticket) = &self.context.ticket {
            (self.proxy.on_commit)(self.proxy.recorder.record_failure(ticket, &loss.to_string())?);
        }
        Ok(Err(loss))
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
