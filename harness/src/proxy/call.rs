//! One model call, from its request to its commitment.

use std::sync::{Arc, PoisonError};

use axum::http::{HeaderMap, HeaderName, Method, StatusCode, request::Parts};
use bytes::Bytes;
use reprove_protocol::{Api, CommitmentId, Context, Digest, Environment, ExecutionId, Policy};
use serde_json::Value;

use super::{Proxy, Refusal};
use crate::{
    llm::Reply,
    recorder::{RecordError, Stage},
};

pub(super) const ID_HEADER: HeaderName = HeaderName::from_static("x-reprove-id");
const WORKFLOW_HEADER: &str = "x-reprove-workflow";
const STAGE_HEADER: &str = "x-reprove-stage";
const PARENTS_HEADER: &str = "x-reprove-parents";

/// Where the APIs and their gateways take a credential in the body: at its top, or in a tool, MCP server or data source.
const CREDENTIAL_FIELDS: [&str; 7] = [
    "api_key",
    "authentication",
    "embedding_dependency",
    "authorization",
    "authorization_token",
    "extra_headers",
    "headers",
];

/// A call that is under way. Its policy was fixed before the model answered.
pub(super) struct Call {
    reservation: Reservation,
    pub(super) api: Api,
    policy: Policy,
    context: Context,
    input: Bytes,
}

/// Keeps a second call for one execution out while the first is under way.
struct Reservation {
    proxy: Arc<Proxy>,
    execution: ExecutionId,
}

impl Reservation {
    fn new(proxy: &Arc<Proxy>, execution: ExecutionId) -> Option<Self> {
        let is_free = proxy.under_way.lock().unwrap_or_else(PoisonError::into_inner).insert(execution);
        is_free.then(|| Self { proxy: proxy.clone(), execution })
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.proxy.under_way.lock().unwrap_or_else(PoisonError::into_inner).remove(&self.execution);
        if self.proxy.recorder.journal().entry_for(self.execution).is_ok_and(|entry| entry.is_none()) {
            tracing::warn!("a call failed or was abandoned before its answer was complete, and is not recorded");
        }
    }
}

impl Call {
    /// `None` for a request that is no model call, such as a list of models.
    pub(super) fn begin(proxy: &Arc<Proxy>, head: &Parts, body: &Bytes) -> Result<Option<Self>, Refusal> {
        let Some(api) = api_of(head.uri.path()).filter(|_| head.method == Method::POST) else {
            if head.method == Method::POST {
                tracing::warn!("POST {} is passed on and not recorded", head.uri.path());
            }
            return Ok(None);
        };
        // What cannot be parsed cannot be searched for credentials.
        let not_json = |error| Refusal::new(StatusCode::BAD_REQUEST, format!("the request is not JSON: {error}"));
        let mut request: Value = serde_json::from_slice(body).map_err(not_json)?;
        // The request itself has the prompt and the settings.
        let (model, labels) = (request["model"].as_str().map(str::to_owned), proxy.policy.environment.labels.clone());
        let mut policy = proxy.policy.clone();
        policy.environment = Environment { api: Some(api), model, labels, ..Environment::default() };
        let input = if remove_credentials(&mut request) { request.to_string().into() } else { body.clone() };
        let context = context_from(&head.headers)?;

        // Better to refuse now than after the answer has been paid for.
        let execution = context.execution_id(Digest::of(&input));
        let is_committed = || proxy.recorder.journal().entry_for(execution).map(|entry| entry.is_some());
        match Reservation::new(proxy, execution) {
            Some(reservation) if !is_committed().map_err(|error| refusal(&error.into()))? => {
                Ok(Some(Self { reservation, api, policy, context, input }))
            }
            _ => {
                let Context { workflow, stage, .. } = context;
                let cause = format!(
                    "stage {stage} of workflow {workflow:?} has had this request already; an execution has one claim, \
                     so send a retry under a new workflow name"
                );
                Err(Refusal::new(StatusCode::CONFLICT, cause))
            }
        }
    }

    /// Tells the client the workflow, by which it can find a streamed call's id later.
    pub(super) fn label(&self, headers: &mut HeaderMap) {
        headers.extend(self.context.workflow.parse().ok().map(|name| (HeaderName::from_static(WORKFLOW_HEADER), name)));
    }

    /// Commits the call, unless `output` is an error or only part of an answer.
    pub(super) async fn commit(self, output: Bytes) -> Result<Option<CommitmentId>, Refusal> {
        let Self { reservation, api, policy, mut context, input } = self;
        let record = move || {
            let proxy = &reservation.proxy;
            match Reply::parse(api, &output) {
                Ok(reply) => context.model = reply.model,
                Err(error) => {
                    tracing::warn!("{error}");
                    return Ok(None);
                }
            }
            let id =
                proxy.recorder.record(Stage { policy: &policy, context: &context, input: &input, output: &output })?;
            (proxy.on_commit)(id);
            Ok(Some(id))
        };
        let recorded = tokio::task::spawn_blocking(record).await;
        recorded
            .map_err(|error| Refusal::new(StatusCode::INTERNAL_SERVER_ERROR, error))?
            .map_err(|error| refusal(&error))
    }
}

fn refusal(error: &RecordError) -> Refusal {
    let is_conflict = matches!(error, RecordError::Conflict { .. });
    Refusal::new(if is_conflict { StatusCode::CONFLICT } else { StatusCode::INTERNAL_SERVER_ERROR }, error)
}

fn api_of(path: &str) -> Option<Api> {
    let endings = [
        ("/chat/completions", Api::OpenAiChat),
        ("/completions", Api::OpenAiCompletions),
        ("/responses", Api::OpenAiResponses),
        ("/v1/messages", Api::AnthropicMessages),
    ];
    endings.into_iter().find(|(ending, _)| path.trim_end_matches('/').ends_with(ending)).map(|(_, api)| api)
}

/// Without a workflow header a call is an instance of its own, so that a repeated prompt is no conflict.
fn context_from(headers: &HeaderMap) -> Result<Context, Refusal> {
    let malformed =
        |name: &str, expected: &str| Refusal::new(StatusCode::BAD_REQUEST, format!("{name} must be {expected}"));
    let text = |name| {
        headers
            .get(name)
            .map(|value| str::from_utf8(value.as_bytes()))
            .transpose()
            .map_err(|_| malformed(name, "UTF-8"))
    };

    let workflow = text(WORKFLOW_HEADER)?.filter(|name| !name.is_empty());
    let workflow = workflow.map_or_else(|| format!("call-{:032x}", rand::random::<u128>()), str::to_owned);
    let stage = text(STAGE_HEADER)?.map_or(Ok(1), str::parse).map_err(|_| malformed(STAGE_HEADER, "a whole number"))?;
    let parents = text(PARENTS_HEADER)?.unwrap_or_default().split(',').map(str::trim).filter(|id| !id.is_empty());
    let mut context = Context::new(workflow, stage);
    context.parents =
        parents.map(str::parse).collect::<Result<_, _>>().map_err(|_| malformed(PARENTS_HEADER, "commitment ids"))?;
    Ok(context)
}

/// Whether there were any.
fn remove_credentials(request: &mut Value) -> bool {
    let strip = |value: &mut Value| {
        value
            .as_object_mut()
            .map_or(0, |fields| CREDENTIAL_FIELDS.iter().filter_map(|name| fields.remove(*name)).count())
    };
    let mut removed = strip(request);
    for list in ["mcp_servers", "tools"] {
        removed += request.get_mut(list).and_then(Value::as_array_mut).into_iter().flatten().map(strip).sum::<usize>();
    }
    let sources = request.get_mut("data_sources").and_then(Value::as_array_mut).into_iter().flatten();
    removed += sources.filter_map(|source| source.get_mut("parameters")).map(strip).sum::<usize>();
    removed > 0
}
