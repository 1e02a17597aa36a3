//! One model call, from its request to its commitment.

use std::sync::Arc;

use axum::http::{HeaderMap, HeaderName, Method, StatusCode, request::Parts};
use bytes::Bytes;
use reprove_protocol::{Api, CommitmentId, Context, Digest, Policy};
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

/// Where the APIs and their gateways take a credential in the body: at its top, in a tool, or in an MCP server.
const CREDENTIAL_FIELDS: [&str; 5] = ["api_key", "authorization", "authorization_token", "extra_headers", "headers"];

/// A call that is under way. Its policy was fixed before the model answered.
pub(super) struct Call {
    proxy: Arc<Proxy>,
    pub(super) api: Api,
    policy: Policy,
    context: Context,
    input: Bytes,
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
        let mut request: Value = serde_json::from_slice(body).unwrap_or_default();
        let mut policy = proxy.policy.clone();
        (policy.environment.api, policy.environment.model) = (Some(api), request["model"].as_str().map(str::to_owned));
        let input = if remove_credentials(&mut request) { request.to_string().into() } else { body.clone() };
        let context = context_from(&head.headers)?;

        // Better to refuse now than after the answer has been paid for.
        let existing = proxy.recorder.journal().entry_for(context.execution_id(Digest::of(&input)));
        if let Some(entry) = existing.map_err(|error| refusal(&error.into()))? {
            let Context { workflow, stage, .. } = context;
            return Err(refusal(&RecordError::Conflict { workflow, stage, existing: entry.id }));
        }
        Ok(Some(Self { proxy: proxy.clone(), api, policy, context, input }))
    }

    /// Tells the client the workflow, by which it can find a streamed call's id later.
    pub(super) fn label(&self, headers: &mut HeaderMap) {
        headers.extend(self.context.workflow.parse().ok().map(|name| (HeaderName::from_static(WORKFLOW_HEADER), name)));
    }

    /// Commits the call, unless `output` is an error or only part of an answer.
    pub(super) async fn commit(self, output: Bytes) -> Result<Option<CommitmentId>, Refusal> {
        let Self { proxy, api, policy, mut context, input } = self;
        let record = move || {
            match Reply::parse(api, &output) {
                Ok(reply) => context.model = reply.model,
                Err(error) => {
                    tracing::warn!("a call is not recorded: {error}");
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
    removed > 0
}
