//! Records the model calls of a program that knows nothing of Reprove.
//!
//! The program's client is given the proxy as its base URL. Each completed call is committed, with the request's body
//! as the input and the reply's as the output, before the client sees the reply's end. An answer that cannot be
//! committed is counted in the journal: see [`Journal::losses`](crate::journal::Journal::losses).

mod call;
mod forward;
mod headers;
mod loss;
mod quoted_call;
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
use reprove_protocol::{CommitmentId, ExecutionId, Policy};
use tokio::net::TcpListener;
use tokio_util::{sync::CancellationToken, task::TaskTracker};

use self::{forward::Upstream, refusal::Refusal, relay::Relay};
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
    upstream: Upstream,
    policy: Policy,
    is_strict: bool,
    on_commit: Box<dyn Fn(CommitmentId) + Send + Sync>,
    /// The executions of the tickets whose calls are under way.
    under_way: Mutex<HashSet<ExecutionId>>,
    /// The warnings that have been logged already.
    warned: Mutex<HashSet<String>>,
    /// The streams and commits that go on even if their client has left.
    tasks: TaskTracker,
    /// Cancelled when the proxy can wait no longer for the calls under way.
    out_of_time: CancellationToken,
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
            upstream: Upstream::new(upstream).ok_or(BadUpstream)?,
            policy,
            is_strict: false,
            on_commit: Box::new(on_commit),
            under_way: Mutex::default(),
            warned: Mutex::default(),
            tasks: TaskTracker::new(),
            out_of_time: CancellationToken::new(),
        })
    }

    /// Sets whether the proxy is strict. A strict proxy gives the client an error in place of any answer that
    /// is not recorded.
    #[must_use]
    pub fn strict(self, is_strict: bool) -> Self {
        Self { is_strict, ..self }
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
        let is_draining = CancellationToken::new();
        let _drain_if_dropped = is_draining.clone().drop_guard();
        // Without `TCP_NODELAY`, a small chunk waits until the previous chunk is acknowledged.
        let listener = listener.tap_io(|connection| drop(connection.set_nodelay(true)));
        let router = Router::new().fallback(async |State(proxy), request| Relay::respond(proxy, request).await);
        let server = axum::serve(listener, router.with_state(proxy.clone()));
        let drained = async {
            server.with_graceful_shutdown(is_draining.clone().cancelled_owned()).await?;
            proxy.tasks.close();
            proxy.tasks.wait().await;
            Ok(())
        };
        let cut_off = async {
            stop.await;
            is_draining.cancel();
            give_up.await;
            tracing::warn!("the calls that are still under way are cut off");
            proxy.out_of_time.cancel();
            proxy.tasks.close();
            proxy.tasks.wait().await;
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
