//! Takes one request through the proxy or the notary: to the upstream, to the server's own [`Keeper`], and back to the client.

use std::{io, sync::Arc, time::Duration};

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
    Refusal, forward, headers,
    keeper::{Call, CallStart, Ending, Gateway, Incoming, Keeper, Kept},
    loss::{Cause, Loss},
    route::Purpose,
    stream,
};
use crate::{
    compression::{self, BodyChunks, Encoding},
    llm::is_document,
    redact,
};

/// How long a client may take over a request's body.
const BODY_DEADLINE: Duration = Duration::from_secs(5 * 60);

/// One request and its response.
#[derive(Clone)]
pub(super) struct Relay {
    pub(super) keeper: Arc<dyn Keeper>,
    /// Whether an answer that is not recorded is kept from the client. Always true for a request with a ticket.
    pub(super) is_strict: bool,
}

impl Relay {
    pub(super) async fn respond(keeper: Arc<dyn Keeper>, request: Request) -> Response {
        let has_a_ticket =
            [headers::TICKET, headers::TICKET_USE].iter().any(|name| request.headers().contains_key(*name));
        let relay = Self { is_strict: keeper.gateway().is_strict || has_a_ticket, keeper };
        relay.run(request).await.unwrap_or_else(Refusal::into_response)
    }

    pub(super) fn gateway(&self) -> &Gateway {
        self.keeper.gateway()
    }

    /// Keeps a reply, on a thread that may block and that goes on if the client leaves.
    pub(super) async fn keep(&self, ending: Box<dyn Ending>, headers: HeaderMap, body: Bytes) -> Kept {
        self.gateway().tasks.spawn_blocking(move || ending.keep(&headers, &body)).await?
    }

    async fn run(&self, request: Request) -> Result<Response, Refusal> {
        let (head, body) = request.into_parts();
        let upgrade = head.headers.get(header::UPGRADE);
        if upgrade.is_some_and(|protocol| protocol.as_bytes().eq_ignore_ascii_case(b"websocket")) {
            let cause = "a WebSocket cannot be recorded, and is not passed on; have the client call the API over HTTP";
            return Err(Refusal::new(StatusCode::NOT_IMPLEMENTED, cause));
        }
        let Gateway { upstream, most_request_bytes: most, .. } = self.gateway();
        let body = tokio::time::timeout(BODY_DEADLINE, axum::body::to_bytes(body, *most)).await;
        let body = body.ok().and_then(Result::ok).ok_or_else(|| too_large_request(*most))?;
        let url = upstream.target(&head.uri);
        let route = match Purpose::of(&head.method, url.path()) {
            Purpose::Call(route) => route,
            Purpose::NoModelCall => return Ok(forward::untouched(upstream.send(head, HeaderMap::new(), body).await?)),
            Purpose::Unknown => {
                let loss = Cause::UnknownApi.with(format!("POST {}", head.uri.path()));
                return self.pass_on_unrecorded(head, body, &loss).await;
            }
        };

        let keeper = self.keeper.clone();
        let incoming =
            Incoming { route, url, headers: head.headers.clone(), body: decoded(&head.headers, &body, *most).await? };
        match tokio::task::spawn_blocking(move || keeper.begin(incoming)).await?? {
            CallStart::Lost(loss) => self.pass_on_unrecorded(head, body, &loss).await,
            CallStart::Answered(labels, reply) => Ok(answered(labels, reply)),
            CallStart::Kept(mut call) => {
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
        let response = forward::untouched(self.gateway().upstream.send(head, HeaderMap::new(), body).await?);
        if response.status().as_u16() < 400 { self.lose(response, loss).await } else { Ok(response) }
    }

    /// Counts `loss` and passes on `response`, whose answer is not recorded. A strict relay refuses the call instead.
    async fn lose(&self, mut response: Response, loss: &Loss) -> Result<Response, Refusal> {
        if self.is_strict {
            return Err(loss.refusal());
        }
        loss.count(&self.keeper).await?;
        headers::add(response.headers_mut(), headers::NOT_RECORDED, loss);
        Ok(response)
    }

    /// Sends the request to the upstream, and keeps the reply if it is an answer.
    async fn record(&self, call: Call, mut head: Parts, mut body: Bytes) -> Result<Response, Refusal> {
        let Call { api, is_streamed, for_the_upstream, other_body, ending, .. } = call;
        if let Some(other) = other_body {
            head.headers.remove(header::CONTENT_ENCODING);
            body = other;
        }
        let reply = self.gateway().upstream.send(head, for_the_upstream, body).await;
        let is_unanswered =
            reply.as_ref().map_or_else(|failure| failure.was_never_sent, |reply| reply.status().as_u16() >= 400);
        if is_unanswered {
            tokio::task::spawn_blocking(move || ending.unanswered()).await??;
            return Ok(forward::untouched(reply?));
        }
        let reply = reply?;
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
        let reply_headers = reply.headers().clone();
        let mut chunks = encoding.decode(reply.bytes_stream());
        let mut is_a_stream = kind.is_some_and(|kind| kind.starts_with(b"text/event-stream"));
        if is_streamed && !is_a_stream {
            (is_a_stream, chunks) = starts_as_a_stream(chunks).await.map_err(broke_off)?;
        }
        if is_a_stream {
            return Ok(response.map(|()| stream::relay(self.clone(), api, ending, reply_headers, chunks)));
        }

        let output = compression::collect(chunks, MAX_ARTIFACT_BYTES).await.map_err(broke_off)?;
        let output = Bytes::from(output.ok_or_else(|| Cause::TooLarge.with("over 64 MiB").refusal())?);
        let mut response = response.map(|()| output.clone().into());
        match self.keep(ending, reply_headers, output).await? {
            Ok(Some(id)) => headers::add(response.headers_mut(), headers::ID, id),
            Ok(None) => {}
            Err(loss) => return self.lose(response, &loss).await,
        }
        Ok(response)
    }
}

/// A request's body without its compression. The decompressed body is committed, and the upstream gets the original.
async fn decoded(headers: &HeaderMap, body: &Bytes, most: usize) -> Result<Vec<u8>, Refusal> {
    let encoding =
        Encoding::of(headers).map_err(|unknown| Refusal::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, unknown))?;
    let chunks = encoding.decode(futures::stream::iter([Ok::<_, io::Error>(body.clone())]));
    let decoded = compression::collect(chunks, most).await;
    decoded
        .map_err(|error| Refusal::bad_request(format!("the request cannot be decompressed: {error}")))?
        .ok_or_else(|| too_large_request(most))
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

fn too_large_request(most: usize) -> Refusal {
    Refusal::new(StatusCode::PAYLOAD_TOO_LARGE, format!("the request is cut short or over {} MiB", most >> 20))
}

fn broke_off(error: io::Error) -> Refusal {
    Refusal::new(StatusCode::BAD_GATEWAY, format!("the reply broke off: {}", redact::root_cause(&error)))
}
