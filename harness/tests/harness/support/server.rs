//! An HTTP server on loopback that stands in for a hosted service.

use std::sync::{Arc, Mutex};

use axum::{
    Router,
    body::Body,
    extract::Request,
    http::{HeaderMap, Method, Response},
};
use bytes::Bytes;
use serde_json::{Value, json};
use tokio::{net::TcpListener, task::JoinSet};

#[derive(Clone, Debug)]
pub(crate) struct Received {
    /// How many requests came before it.
    pub(crate) number: usize,
    pub(crate) method: Method,
    /// The path and query.
    pub(crate) target: String,
    pub(crate) headers: HeaderMap,
    pub(crate) body: Bytes,
}

impl Received {
    pub(crate) fn json(&self) -> Value {
        serde_json::from_slice(&self.body).unwrap()
    }
}

pub(crate) struct Server {
    pub(crate) url: String,
    received: Arc<Mutex<Vec<Received>>>,
    _task: JoinSet<std::io::Result<()>>,
}

impl Server {
    pub(crate) async fn start<F>(answer: impl Fn(Received) -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = Response<Body>> + Send,
    {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let (url, received) = (format!("http://{}", listener.local_addr().unwrap()), Arc::<Mutex<Vec<_>>>::default());
        let (log, answer) = (received.clone(), Arc::new(answer));
        let router = Router::new().fallback(async move |request: Request| {
            let (head, body) = request.into_parts();
            let body = axum::body::to_bytes(body, usize::MAX).await.unwrap_or_default();
            let request = {
                let mut log = log.lock().unwrap();
                let request = Received {
                    number: log.len(),
                    method: head.method,
                    target: head.uri.to_string(),
                    headers: head.headers,
                    body,
                };
                log.push(request.clone());
                request
            };
            answer(request).await
        });
        let mut task = JoinSet::new();
        task.spawn(axum::serve(listener, router).into_future());
        Self { url, received, _task: task }
    }

    pub(crate) fn received(&self) -> Vec<Received> {
        self.received.lock().unwrap().clone()
    }
}

pub(crate) fn respond(status: u16, body: impl Into<Body>) -> Response<Body> {
    Response::builder().status(status).body(body.into()).unwrap()
}

pub(crate) fn with_header(mut response: Response<Body>, name: &'static str, value: &str) -> Response<Body> {
    response.headers_mut().insert(name, value.parse().unwrap());
    response
}

/// A chat completion that says `text`.
pub(crate) fn completion(text: &str) -> Response<Body> {
    let choice = json!({"index": 0, "finish_reason": "stop", "message": {"content": text, "tool_calls": null}});
    let body = json!({"model": "model-2026-01", "choices": [choice], "usage": {"completion_tokens": 3}});
    with_header(respond(200, body.to_string()), "content-type", "application/json")
}
