//! Records the model calls of a program that knows nothing of Reprove.
//!
//! The program's client is given the proxy as its base URL. Each completed call is committed, with the request's body
//! as the input and the reply's as the output, before the client sees the reply's end. An answer that cannot be
//! committed is counted in the journal: see [`Journal::losses`](crate::journal::Journal::losses).
//!
//! A `Notary` relays calls in the same way, and signs a [receipt](crate::receipt) for each in place of committing it.

mod call;
mod forward;
mod headers;
mod keeper;
mod loss;
#[cfg(feature = "notary")]
mod notary;
mod quoted_call;
mod receipts;
mod refusal;
mod relay;
mod route;
mod stream;
mod ticket;

use std::{
    collections::HashSet,
    io,
    sync::{Arc, Mutex, PoisonError},
};

use axum::{Router, extract::State, serve::ListenerExt};
#[cfg(feature = "notary")]
pub use notary::{Notary, NotaryError, NotaryOptions};
use reprove_protocol::{CommitmentId, ExecutionId, Policy};
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

use self::{
    call::ProxiedCall,
    keeper::{CallStart, Gateway, Incoming, Keeper},
    loss::Loss,
    receipts::Collector,
    refusal::Refusal,
    relay::Relay,
};
use crate::recorder::Recorder;

/// The most warnings that the proxy remembers in order not to repeat them.
const MOST_REMEMBERED: usize = 1000;

/// The upstream's URL is not an HTTP one.
#[derive(Debug, thiserror::Error)]
#[error("the upstream is not an http:// or https:// URL")]
pub struct BadUpstream;

/// A recording proxy in front of one API: OpenAI's or one like it, Anthropic's, or Gemini's.
pub struct Proxy {
    recorder: Recorder,
    gateway: Gateway,
    policy: Policy,
    /// Set if each call's receipt is to be fetched.
    receipts: Option<Arc<Collector>>,
    on_commit: Box<dyn Fn(CommitmentId) + Send + Sync>,
    /// The executions of the tickets whose calls are under way.
    under_way: Mutex<HashSet<ExecutionId>>,
    /// The warnings that have been logged already.
    warned: Mutex<HashSet<String>>,
}

impl Proxy {
    /// Prepares a proxy in front of the URL `upstream`. Each call is committed under `policy`, with the call's API and
    /// model pinned, and `on_commit` is given the commitment's id.
    ///
    /// # Errors
    /// If `upstream` is not an HTTP URL.
    pub fn new(
        recorder: Recorder,
        upstream: &str,
        policy: Policy,
        on_commit: impl Fn(CommitmentId) + Send + Sync + 'static,
    ) -> Result<Self, BadUpstream> {
        Ok(Self {
            recorder,
            gateway: Gateway::new(upstream)?,
            policy,
            receipts: None,
            on_commit: Box::new(on_commit),
            under_way: Mutex::default(),
            warned: Mutex::default(),
        })
    }

    /// Sets whether the proxy is strict. A strict proxy gives the client an error in place of any answer that
    /// is not recorded.
    #[must_use]
    pub fn strict(mut self, is_strict: bool) -> Self {
        self.gateway.is_strict = is_strict;
        self
    }

    /// Has the proxy fetch each call's [receipt](crate::receipt) from the upstream, which is a provider that signs or a notary.
    ///
    /// A receipt is asked for with its call's own API key, which is never saved. After a restart it is asked for with
    /// `api_key`, or else with the key of the latest call.
    #[must_use]
    pub fn collecting_receipts(mut self, api_key: Option<&str>) -> Self {
        let journal = self.recorder.journal().clone();
        self.receipts = Some(Arc::new(Collector::new(self.gateway.upstream.clone(), journal, api_key)));
        self.gateway.reads_streams_to_the_end = true;
        self
    }

    /// Serves until the returned future is dropped.
    ///
    /// # Errors
    /// If the listener fails, or the journal cannot be written.
    pub async fn serve(self, listener: TcpListener) -> io::Result<()> {
        self.serve_until(listener, std::future::pending(), std::future::pending()).await
    }

    /// Serves until `stop` ends, then takes no new call and finishes the calls under way.
    ///
    /// `give_up` is first polled after `stop`. If `give_up` ends while calls are still under way, those calls are cut
    /// off, and each stream among them is counted as lost.
    ///
    /// # Errors
    /// If the listener fails, or the journal cannot be written.
    pub async fn serve_until(
        self,
        listener: TcpListener,
        stop: impl Future<Output = ()>,
        give_up: impl Future<Output = ()>,
    ) -> io::Result<()> {
        self.recorder.journal().prepare_for_calls().map_err(io::Error::other)?;
        let proxy = Arc::new(self);
        let Gateway { tasks, out_of_time, .. } = &proxy.gateway;
        let _stop_collecting = proxy.receipts.as_ref().map(|receipts| receipts.stopped.clone().drop_guard());
        proxy.receipts.as_ref().map_or(Ok(()), Collector::resume).map_err(io::Error::other)?;
        let is_draining = CancellationToken::new();
        let _drain_if_dropped = is_draining.clone().drop_guard();
        // Without `TCP_NODELAY`, a small chunk waits until the previous chunk is acknowledged.
        let listener = listener.tap_io(|connection| drop(connection.set_nodelay(true)));
        let router = Router::new()
            .fallback(async |State(proxy): State<Arc<Self>>, request| Relay::respond(proxy, request).await);
        let server = axum::serve(listener, router.with_state(proxy.clone()));
        let drained = async {
            server.with_graceful_shutdown(is_draining.clone().cancelled_owned()).await?;
            tasks.close();
            tasks.wait().await;
            if let Some(receipts) = &proxy.receipts {
                receipts.finish().await;
            }
            Ok(())
        };
        let cut_off = async {
            stop.await;
            is_draining.cancel();
            give_up.await;
            tracing::warn!("the calls that are still under way are cut off");
            out_of_time.cancel();
            tasks.close();
            tasks.wait().await;
            Ok(())
        };
        tokio::select! {
            outcome = drained => outcome,
            outcome = cut_off => outcome,
        }
    }

    /// Logs `warning` unless it has been logged already. An agent makes the same kind of call many times.
    fn warn_once(&self, warning: &str) {
        let mut warned = self.warned.lock().unwrap_or_else(PoisonError::into_inner);
        if warned.len() >= MOST_REMEMBERED {
            warned.clear();
        }
        if warned.insert(warning.to_owned()) {
            tracing::warn!("{warning}");
        }
    }
}

impl Keeper for Proxy {
    fn gateway(&self) -> &Gateway {
        &self.gateway
    }

    fn begin(self: Arc<Self>, request: Incoming) -> Result<CallStart, Refusal> {
        ProxiedCall::begin(self, request)
    }

    fn count(&self, loss: &Loss) -> Result<(), Refusal> {
        tracing::warn!("an answer is not recorded: {loss}");
        Ok(self.recorder.journal().add_loss(loss.cause.in_words(), &loss.detail)?)
    }
}
