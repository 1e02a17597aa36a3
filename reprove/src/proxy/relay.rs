//! Takes one request through the proxy: to the upstream, into the journal, and back to the client.

use std::{io, sync::Arc};

use axum::{
    body::Body,
    extract::Request,
    http::{HeaderMap, HeaderValue, StatusCode, header, request::Parts},
    response::Response,
};
use bytes::Bytes;
use futures::{StreamExt, TryStreamExt};
use reprove_protocol::MAX_ARTIFACT_BYTES;

use super::{
    Proxy, Refusal,
    call::{CallStart, ProxiedCall},
    forward, headers,
    loss::{Cause, Loss},
    route::Route,
    stream,
};
use crate::{
    compression::{self, BodyChunks, Encoding},
    llm::is_document,
    redact,
};

/// One request and its response.
#[derive(Clone)]
pub(super) struct Relay {
    pub(super) proxy: Arc<Proxy>,
    /// Whether an answer that is not recorded is kept from the client. Always true for a request with a ticket.
    pub(super) is_strict: bool,
}

impl Relay {
    pub(super) async fn respond(proxy: Arc<Proxy>, request: Request) -> Response {
        let relay = Self { is_strict: proxy.is_strict || request.headers().contains_key(headers::TICKET), proxy };
        relay.run(request).await.unwrap_or_else(Refusal::into_response)
    }

    async fn run(&self, request: Request) -> Result<Response, Refusal> {
        let (head, body) = request.into_parts();
        let upgrade = head.headers.get(header::UPGRADE);
        if upgrade.is_some_and(|protocol| protocol.as_bytes().eq_ignore_ascii_case(b"websocket")) {
            let cause = "a WebSocket cannot be recorded, and is not passed on; have the client call the API over HTTP";
            return Err(Refusal::new(StatusCode::NOT_IMPLEMENTED, cause));
        }
        let body = axum::body::to_bytes(body, MAX_ARTIFACT_BYTES).await.map_err(|_| too_large_request())?;
        let target = match Route::of(&head.method, self.proxy.upstream.target(&head.uri).path()) {
            Route::Recorded(target) => target,
            Route::NoModelCall => return Ok(forward::untouched(self.proxy.upstream.send(head, body).await?)),
            Route::Unknown => {
                let loss = Cause::UnknownApi.with(format!("POST {}", head.uri.path()));
                return self.pass_on_unrecorded(head, body, &loss).await;
            }
        };

        let proxy = self.proxy.clone();
        let headers = head.headers.clone();
        let decoded = decoded(&head.headers, &body).await?;
        match tokio::task::spawn_blocking(move || ProxiedCall::begin(proxy, target, &headers, &decoded)).await?? {
            CallStart::Lost(loss) => self.pass_on_unrecorded(head, body, &loss).await,
            CallStart::Answered(labels, reply) => Ok(answered(labels, reply)),
            CallStart::Recorded(mut call) => {
                let labels = std::mem::take(&mut call.labels);
                let mut response = self.record(*call, head, body).await.unwrap_or_else(Refusal::into_response);
                response.headers_mut().extend(labels);
                Ok(response)
            }
        }
    }

    async fn pass_on_unrecorded(&self, head: Parts, body: Bytes, loss: &Loss) -> Result<Response, Refusal> {
        if self.is_strict {
            return Err(loss.refusal());
        }
        let response = forward::untouched(self.proxy.upstream.send(head, body).await?);
        if response.status().as_u16() < 400 { self.lose(response, loss).await } else { Ok(response) }
    }

    /// Counts `loss` and passes on `response`, whose answer is not recorded. A strict relay refuses the call instead.
    async fn lose(&self, mut response: Response, loss: &Loss) -> Result<Response, Refusal> {
        if self.is_strict {
            return Err(loss.refusal());
        }
        loss.count(&self.proxy).await?;
        headers::add(response.headers_mut(), headers::NOT_RECORDED, loss);
        Ok(response)
    }

    /// Sends the request to the upstream, and commits the reply if it is an answer.
    async fn record(&self, mut call: ProxiedCall, mut head: Parts, mut body: Bytes) -> Result<Response, Refusal> {
        if let Some(seeded) = call.seeded_body.take() {
            head.headers.remove(header::CONTENT_ENCODING);
            body = seeded;
        }
        let reply = self.proxy.upstream.send(head, body).await?;
        if let Some(elsewhere) = forward::redirects_to(&reply) {
            return self.lose(forward::untouched(reply), &Cause::Redirected.with(format!("to {elsewhere}"))).await;
        }
        if !reply.status().is_success() {
            return Ok(forward::untouched(reply));
        }
        // The upstream was asked not to compress, but some servers compress anyway.
        let encoding = match Encoding::of(reply.headers()) {
            Ok(encoding) => encoding,
            Err(unknown) => return self.lose(forward::untouched(reply), &Cause::Unreadable.with(unknown)).await,
        };
        let mut response = forward::head_of(&reply);
        response.headers_mut().remove(header::CONTENT_ENCODING);
        let kind = reply.headers().get(header::CONTENT_TYPE).map(|kind| kind.as_bytes().to_ascii_lowercase());
        let mut chunks = encoding.decode(reply.bytes_stream());
        let mut is_a_stream = kind.is_some_and(|kind| kind.starts_with(b"text/event-stream"));
        if call.is_streamed && !is_a_stream {
            (is_a_stream, chunks) = starts_as_a_stream(chunks).await.map_err(broke_off)?;
        }
        if is_a_stream {
            return Ok(response.map(|()| stream::relay(self.clone(), call, chunks)));
        }

        let output = compression::collect(chunks, MAX_ARTIFACT_BYTES).await.map_err(broke_off)?;
        let output = Bytes::from(output.ok_or_else(|| Cause::TooLarge.with("over 64 MiB").refusal())?);
        let mut response = response.map(|()| output.clone().into());
        match call.commit(output).await? {
            Ok(id) => headers::add(response.headers_mut(), headers::ID, id),
            Err(loss) => return self.lose(response, &loss).await,
        }
        Ok(response)
    }
}

/// A request's body without its compression. The decompressed body is committed, and the upstream gets the original.
async fn decoded(headers: &HeaderMap, body: &Bytes) -> Result<Vec<u8>, Refusal> {
    let encoding =
        Encoding::of(headers).map_err(|unknown| Refusal::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, unknown))?;
    let chunks = encoding.decode(futures::stream::iter([Ok::<_, io::Error>(body.clone())]));
    let decoded = compression::collect(chunks, MAX_ARTIFACT_BYTES).await;
    decoded
        .map_err(|error| Refusal::bad_request(format!("the request cannot be decompressed: {error}")))?
        .ok_or_else(too_large_request)
}

/// Looks at the first bytes of a body whose `Content-Type` does not say that it is a stream. Returns whether the body
/// is a stream of events, and the whole body with those first bytes put back.
async fn starts_as_a_stream(mut chunks: BodyChunks) -> io::Result<(bool, BodyChunks)> {
    /// A byte-order mark and one character.
    const ENOUGH_TO_TELL: usize = 4;
    let mut start = Vec::new();
    let mut visible = 0;
    while visible < ENOUGH_TO_TELL && start.len() <= MAX_ARTIFACT_BYTES {
        let Some(chunk) = chunks.try_next().await? else {
            return Ok((false, futures::stream::iter([Ok(start.into())]).boxed()));
        };
        visible += chunk.trim_ascii().len();
        start.extend_from_slice(&chunk);
    }
    Ok((!is_document(&start), futures::stream::iter([Ok(start.into())]).chain(chunks).boxed()))
}

/// The response that repeats a `reply` which was committed earlier.
fn answered(mut labels: HeaderMap, reply: Vec<u8>) -> Response {
    let kind = if is_document(&reply) { "application/json" } else { "text/event-stream" };
    labels.insert(header::CONTENT_TYPE, HeaderValue::from_static(kind));
    let mut response = Response::new(Body::from(reply));
    *response.headers_mut() = labels;
    response
}

fn too_large_request() -> Refusal {
    Refusal::new(StatusCode::PAYLOAD_TOO_LARGE, "the request is cut short or over 64 MiB")
}

fn broke_off(error: io::Error) -> Refusal {
    Refusal::new(StatusCode::BAD_GATEWAY, format!("the reply broke off: {}", redact::root_cause(&error)))
}
