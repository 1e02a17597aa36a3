//! A notary passes calls on to one upstream, and signs a receipt for each reply. It is the proxy's relay behind the
//! witness's limits. It sees every prompt, answer and API key, and keeps none of them.

mod book;

use std::{convert::Infallible, num::NonZeroU32, path::Path, sync::Arc, time::Duration};

use alloy::primitives::B256;
use axum::{
    Json, Router,
    extract::{Request, State},
    http::{HeaderMap, Method, StatusCode},
    response::{IntoResponse, Response},
};
use reprove_protocol::{Api, Digest, MAX_ARTIFACT_BYTES};
use serde_json::json;
use tokio::net::TcpListener;

use self::book::Book;
use super::{
    BadUpstream, Refusal, headers,
    keeper::{Call, CallStart, Ending, Gateway, Incoming, Keeper, Kept},
    loss::{Cause, Loss},
    relay::Relay,
};
use crate::{
    clock,
    key::Key,
    limits::{self, Limits},
    llm::{self, Reading},
    receipt::{Notarised, TicketUse},
    redact,
};

/// The request headers that are passed on. A gateway may take the model, or even another server, from any other header,
/// and a receipt would not show that.
const PASSED_ON: [&str; 13] = [
    "accept",
    "anthropic-beta",
    "anthropic-version",
    "api-key",
    "authorization",
    "content-encoding",
    "content-type",
    "openai-beta",
    "openai-organization",
    "openai-project",
    "user-agent",
    "x-api-key",
    "x-goog-api-key",
];
/// The parameters that a model call's query may have, for the same reason.
const KNOWN_PARAMETERS: [&str; 4] = ["alt", "api-version", "beta", "key"];
/// How long one call may take.
const DEADLINE: Duration = Duration::from_secs(30 * 60);

/// Why a notary cannot start.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each message documents its variant")]
pub enum NotaryError {
    #[error(transparent)]
    Upstream(#[from] BadUpstream),
    #[error("cannot use the notary's book {}: {cause}", path.display())]
    Book { path: std::path::PathBuf, cause: String },
}

/// The limits on a notary's clients.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct NotaryOptions {
    /// How many requests one client may make in a second. A burst may have twice as many. A call and its receipt are two.
    pub requests_per_second: NonZeroU32,
    /// The size of the largest request, up to that of the largest artifact.
    pub most_request_bytes: usize,
}

impl Default for NotaryOptions {
    fn default() -> Self {
        Self { requests_per_second: NonZeroU32::MIN.saturating_add(99), most_request_bytes: 16 << 20 }
    }
}

/// A notary in front of one API. Its book is an SQLite file of its recent receipts, and of the tickets that have been used.
pub struct Notary {
    gateway: Gateway,
    book: Book,
    key: Key,
    options: NotaryOptions,
}

impl Notary {
    /// Opens or creates the book at `path`. A notary that has lost its book must take a new key, since it could be made to
    /// sign a second reply under a ticket.
    ///
    /// # Errors
    /// If `upstream` is not an HTTP URL, or the file is another notary's, of a newer version, or not a book.
    pub fn open(path: &Path, key: Key, upstream: &str, options: NotaryOptions) -> Result<Self, NotaryError> {
        let most_request_bytes = options.most_request_bytes.min(MAX_ARTIFACT_BYTES);
        let gateway = Gateway { most_request_bytes, ..Gateway::new(upstream)? };
        let book =
            Book::open(path, key.address()).map_err(|cause| NotaryError::Book { path: path.to_owned(), cause })?;
        Ok(Self { gateway, book, key, options })
    }

    /// The scheme, host and port of the upstream, as each receipt has them.
    pub fn origin(&self) -> String {
        self.gateway.upstream.origin()
    }

    /// Serves on `listener` until the future is dropped. The process may safely be killed at any moment.
    pub async fn serve(self, listener: TcpListener) -> Infallible {
        let limits = Limits {
            requests_per_second: self.options.requests_per_second,
            deadline: DEADLINE,
            most_of_one_client: 128,
        };
        limits::serve(listener, Router::new().fallback(respond).with_state(Arc::new(self)), limits).await
    }
}

async fn respond(State(notary): State<Arc<Notary>>, mut request: Request) -> Response {
    let path = request.uri().path();
    if request.method() == Method::GET && path.ends_with(headers::NOTARY_PATH) {
        return Json(json!({"notary": notary.key.address(), "upstream": notary.origin()})).into_response();
    }
    if let Some((_, id)) = path.rsplit_once(headers::RECEIPTS_PATH).filter(|_| request.method() == Method::GET) {
        let id = id.parse().unwrap_or_default();
        return match tokio::task::spawn_blocking(move || notary.book.receipt(id)).await {
            Ok(Ok(Some(receipt))) => ([("content-type", "application/json")], receipt).into_response(),
            Ok(Ok(None)) => (StatusCode::NOT_FOUND, Json(json!({"error": "there is no such receipt"}))).into_response(),
            Ok(Err(error)) => book_failure(error).into_response(),
            Err(error) => Refusal::from(error).into_response(),
        };
    }
    if llm::Route::decoded(path).split(['/', '\\']).any(|segment| segment == "..") {
        return Refusal::bad_request("the path leads out of the notary's upstream").into_response();
    }
    let is_passed_on = |name: &str| PASSED_ON.contains(&name) || name == headers::TICKET_USE;
    let passed_on = request.headers().iter().filter(|(name, _)| is_passed_on(name.as_str()));
    *request.headers_mut() = passed_on.map(|(name, value)| (name.clone(), value.clone())).collect();
    Relay::respond(notary, request).await
}

/// Logs `error`, and refuses without its details, which are for the operator.
fn book_failure(error: impl ToString) -> Refusal {
    tracing::error!("{}", error.to_string());
    Refusal::new(StatusCode::SERVICE_UNAVAILABLE, "the notary cannot use its book")
}

impl Keeper for Notary {
    fn gateway(&self) -> &Gateway {
        &self.gateway
    }

    fn begin(self: Arc<Self>, Incoming { route, url, headers: given, body }: Incoming) -> Result<CallStart, Refusal> {
        let own_parameters = self.gateway.upstream.parameters();
        // Some servers take a semicolon for the start of another parameter.
        let mut parameters = url.query_pairs().skip(own_parameters);
        if parameters.any(|(name, value)| !KNOWN_PARAMETERS.contains(&&*name) || value.contains(';')) {
            let cause = format!(
                "the notary passes on no query but {}, since a receipt would not show it",
                KNOWN_PARAMETERS.join(", ")
            );
            return Err(Refusal::bad_request(cause));
        }
        // The proxy commits a body without such fields, and a gateway may take the model from one.
        if *llm::request_without_credentials(&body) != *body {
            return Err(Refusal::bad_request(
                "the notary passes on no body with a credential or headers in it, since a receipt would not show them",
            ));
        }
        let Ok(request) = llm::Request::parse(route.api, &body) else {
            return Ok(CallStart::Lost(Cause::AmbiguousRequest.with("it is not a JSON object with one meaning")));
        };
        let mut ticket = B256::ZERO;
        if let Some(header) = given.get(headers::TICKET_USE) {
            let key = TicketUse::key_in(header.to_str().unwrap_or_default(), self.key.address());
            ticket = key.ok_or_else(|| {
                Refusal::bad_request(format!("{} must be a ticket's id and a signature", headers::TICKET_USE))
            })?;
            // The ticket is used up before the model answers. A recorder could otherwise hang up on a reply that it does not
            // like, and ask again.
            if !self.book.use_ticket(ticket).map_err(book_failure)? {
                let cause = "the notary has passed on a call under this ticket already; a retry needs a ticket for the next attempt";
                return Err(Refusal::new(StatusCode::CONFLICT, cause));
            }
        }
        let receipt = Notarised {
            id: B256::from(rand::random::<[u8; 32]>()),
            origin: redact::origin(&url),
            path: url.path().to_owned(),
            request: Digest::of(&body),
            headers: Notarised::digest_of_headers(&llm::behaviour_headers(&given)),
            ticket,
            ..Notarised::default()
        };
        let mut labels = HeaderMap::new();
        headers::add(&mut labels, headers::RECEIPT, receipt.id);
        Ok(CallStart::Kept(Box::new(Call {
            api: route.api,
            is_streamed: route.is_streamed || request.is_streamed(),
            labels,
            for_the_upstream: HeaderMap::new(),
            other_body: None,
            ending: Box::new(Unsigned { notary: self, api: route.api, receipt }),
        })))
    }

    fn count(&self, loss: &Loss) -> Result<(), Refusal> {
        // A loss's detail may quote a request.
        tracing::warn!("an answer gets no receipt: {}", loss.cause.in_words());
        Ok(())
    }
}

/// A receipt that waits for its reply.
struct Unsigned {
    notary: Arc<Notary>,
    api: Api,
    receipt: Notarised,
}

impl Ending for Unsigned {
    fn keep(self: Box<Self>, _headers: &HeaderMap, body: &[u8]) -> Kept {
        let Self { notary, api, receipt } = *self;
        let reply = llm::reply_without_credentials(api, body);
        if Reading::parse(api, &reply).is_err() {
            return Ok(Err(Cause::Unreadable.with("so the notary does not sign it")));
        }
        let receipt = Notarised { reply: Digest::of(&reply), time: clock::now().as_secs(), ..receipt };
        notary.book.add(&receipt.signed_by(&notary.key).map_err(book_failure)?).map_err(book_failure)?;
        Ok(Ok(None))
    }

    fn unanswered(self: Box<Self>) -> Result<(), Refusal> {
        let ticket = self.receipt.ticket;
        if ticket.is_zero() { Ok(()) } else { self.notary.book.give_back(ticket).map_err(book_failure) }
    }
}
