//! A recorder's link to the chain, which can be cut.

use std::{
    io,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use axum::{Router, body::Body, http::header::CONTENT_TYPE, response::Response, routing::post};
use bytes::Bytes;
use eyre::Result;
use tokio::{net::TcpListener, task::JoinSet};

/// A JSON-RPC relay on loopback. While the link is down, the relay breaks each connection without an answer.
pub(super) struct CuttableLink {
    url: String,
    is_up: Arc<AtomicBool>,
    _server: JoinSet<io::Result<()>>,
}

impl CuttableLink {
    pub(super) async fn to(node: &str) -> Result<Self> {
        let listener = TcpListener::bind("127.0.0.1:0").await?;
        // The node's URL may hold an API key, so a secret path keeps other local users from using the relay.
        let path = format!("/{:032x}", rand::random::<u128>());
        let url = format!("http://{}{path}", listener.local_addr()?);
        let is_up = Arc::new(AtomicBool::new(true));
        let client = reqwest::Client::builder().timeout(Duration::from_secs(30)).build()?;
        let node = node.to_owned();
        let relay_is_up = is_up.clone();
        let relay = async move |request: Bytes| {
            let forward = async {
                let reply =
                    client.post(node).header(CONTENT_TYPE, "application/json").body(request).send().await.ok()?;
                Response::builder().status(reply.status()).body(Body::from(reply.bytes().await.ok()?)).ok()
            };
            let reply = if relay_is_up.load(Ordering::SeqCst) { forward.await } else { None };
            // A reply that is under way when the link goes down is lost too.
            reply.filter(|_| relay_is_up.load(Ordering::SeqCst)).unwrap_or_else(broken)
        };
        let mut server = JoinSet::new();
        server.spawn(axum::serve(listener, Router::new().route(&path, post(relay))).into_future());
        Ok(Self { url, is_up, _server: server })
    }

    pub(super) fn url(&self) -> &str {
        &self.url
    }

    pub(super) fn set_connected(&self, is_up: bool) {
        self.is_up.store(is_up, Ordering::SeqCst);
    }
}

/// A response whose body fails, which makes the server break the connection.
fn broken() -> Response {
    Response::new(Body::from_stream(futures::stream::iter([Err::<Bytes, _>(io::Error::other("the link is down"))])))
}
