//! What the relay asks of the server that it works for. The proxy commits each call, and the notary signs it.

use std::sync::Arc;

use axum::http::HeaderMap;
use bytes::Bytes;
use reprove_protocol::{Api, CommitmentId, MAX_ARTIFACT_BYTES};
use tokio_util::{sync::CancellationToken, task::TaskTracker};
use url::Url;

use super::{BadUpstream, Refusal, forward::Upstream, loss::Loss};
use crate::llm::Route;

/// Where and how a server passes calls on.
pub(super) struct Gateway {
    pub(super) upstream: Upstream,
    /// Whether an answer that is not kept is withheld from the client.
    pub(super) is_strict: bool,
    pub(super) most_request_bytes: usize,
    /// Whether a stream is read on after its last event. A signer's digest covers every byte that it sent.
    pub(super) reads_streams_to_the_end: bool,
    /// The streams and commits that go on even if their client has left.
    pub(super) tasks: TaskTracker,
    /// Cancelled when the server can wait no longer for the calls under way.
    pub(super) out_of_time: CancellationToken,
}

impl Gateway {
    pub(super) fn new(upstream: &str) -> Result<Self, BadUpstream> {
        Ok(Self {
            upstream: Upstream::new(upstream).ok_or(BadUpstream)?,
            is_strict: false,
            most_request_bytes: MAX_ARTIFACT_BYTES,
            reads_streams_to_the_end: false,
            tasks: TaskTracker::new(),
            out_of_time: CancellationToken::new(),
        })
    }
}

/// A server that keeps something of each model call. Its methods may block.
pub(super) trait Keeper: Send + Sync {
    fn gateway(&self) -> &Gateway;

    /// Decides what becomes of a model call.
    fn begin(self: Arc<Self>, request: Incoming) -> Result<CallStart, Refusal>;

    /// Notes that an answer reaches a client and is not kept. After an error the client must not get the answer.
    fn count(&self, loss: &Loss) -> Result<(), Refusal>;
}

/// A model call as a client sent it.
pub(super) struct Incoming {
    pub(super) route: Route,
    /// Where the call is passed on to.
    pub(super) url: Url,
    pub(super) headers: HeaderMap,
    /// The body, without any compression.
    pub(super) body: Vec<u8>,
}

/// What becomes of a request to a known API.
pub(super) enum CallStart {
    /// The request is passed on, and the call is kept.
    Kept(Box<Call>),
    /// The request's answer cannot be kept.
    Lost(Loss),
    /// A reply was already committed under the request's ticket. Holds the response's headers and that reply.
    Answered(HeaderMap, Vec<u8>),
}

/// A model call that is under way.
pub(super) struct Call {
    pub(super) api: Api,
    /// Whether the request asks for a stream.
    pub(super) is_streamed: bool,
    /// The headers that tell the client about the call, such as its workflow and any warnings.
    pub(super) labels: HeaderMap,
    /// Headers of Reprove's own for the upstream.
    pub(super) for_the_upstream: HeaderMap,
    /// The body to send in place of the client's.
    pub(super) other_body: Option<Bytes>,
    pub(super) ending: Box<dyn Ending>,
}

/// The result of keeping a reply. A [`Loss`] says why the reply cannot be kept as an answer, and a [`Refusal`] says that
/// keeping itself failed. The id is that of the commitment, if one was made.
pub(super) type Kept = Result<Result<Option<CommitmentId>, Loss>, Refusal>;

/// The rest of a server's work on a call. Its methods may block. It is simply dropped if the client leaves.
pub(super) trait Ending: Send {
    /// Keeps the reply that has these `headers` and this `body`.
    fn keep(self: Box<Self>, headers: &HeaderMap, body: &[u8]) -> Kept;

    /// Notes that no model has answered: the upstream was out of reach, or refused the call.
    fn unanswered(self: Box<Self>) -> Result<(), Refusal> {
        Ok(())
    }
}
