//! A proxy between a test and a stand-in for a model's server.

use std::{ops::Deref, process::Command};

use axum::{body::Body, http::Response};
use harness::{
    journal::Entry,
    protocol::{CommitmentId, Context, Digest, Policy},
    proxy::Proxy,
};
use reqwest::RequestBuilder;
use serde_json::{Value, json};
use tokio::net::TcpListener;

use super::{
    server::{Received, Server, respond, with_header},
    world::World,
};

pub(crate) const CHAT: &str = "/v1/chat/completions";

pub(crate) struct Traffic {
    world: World,
    pub(crate) upstream: Server,
    url: String,
    client: reqwest::Client,
}

impl Deref for Traffic {
    type Target = World;

    fn deref(&self) -> &World {
        &self.world
    }
}

impl Traffic {
    /// A proxy under the policy `exact`.
    pub(crate) async fn new(answer: impl Fn(Received) -> Response<Body> + Send + Sync + 'static) -> Self {
        Self::to(Server::start(move |request| std::future::ready(answer(request))).await).await
    }

    pub(crate) async fn to(upstream: Server) -> Self {
        Self::between(World::new().await, upstream).await
    }

    pub(crate) async fn between(world: World, upstream: Server) -> Self {
        let client = reqwest::Client::builder().no_proxy().redirect(reqwest::redirect::Policy::none()).build().unwrap();
        let mut traffic = Self { world, upstream, url: String::new(), client };
        traffic.restart(Policy::exact(), false).await;
        traffic
    }

    /// Later calls go through a new proxy on the same home.
    pub(crate) async fn restart(&mut self, policy: Policy, is_strict: bool) {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        self.url = format!("http://{}", listener.local_addr().unwrap());
        let proxy = Proxy::new(self.recorder.clone(), &self.upstream.url, policy, |_| {}).unwrap();
        tokio::spawn(proxy.strict(is_strict).serve(listener));
    }

    pub(crate) fn post(&self, path: &str, body: impl ToString) -> RequestBuilder {
        self.client.post(format!("{}{path}", self.url)).body(body.to_string())
    }

    /// Sends a request that must be recorded, and gives its id.
    pub(crate) async fn commit(&self, request: RequestBuilder) -> CommitmentId {
        let before = self.entries().len();
        let body = request.send().await.unwrap().text().await.unwrap();
        self.entries().get(before).unwrap_or_else(|| panic!("not recorded: {body}")).id
    }

    pub(crate) async fn call(&self, path: &str, body: impl ToString) -> CommitmentId {
        self.commit(self.post(path, body)).await
    }

    pub(crate) fn entries(&self) -> Vec<Entry> {
        self.recorder.journal().entries(1..=u64::MAX).unwrap()
    }

    pub(crate) fn artifact(&self, digest: Digest) -> Vec<u8> {
        self.recorder.journal().artifact(digest).unwrap().unwrap()
    }

    pub(crate) fn context(&self, id: CommitmentId) -> Context {
        Context::from_bytes(&self.artifact(self.home.entry(id).unwrap().signed.commitment.context_digest)).unwrap()
    }

    /// The binary, with the stand-in as the server of every provider.
    pub(crate) fn with_model(&self, arguments: &str) -> Command {
        let (mut command, url) = (self.reprove(arguments), &self.upstream.url);
        command
            .env("OPENAI_BASE_URL", format!("{url}/v1"))
            .env("ANTHROPIC_BASE_URL", url)
            .env("GOOGLE_GEMINI_BASE_URL", url);
        command
    }
}

/// A chat request with one question.
pub(crate) fn ask(model: &str, question: &str) -> Value {
    json!({"model": model, "messages": [{"role": "user", "content": question}]})
}

/// `request` with more fields.
pub(crate) fn with(mut request: Value, fields: Value) -> Value {
    request.as_object_mut().unwrap().extend(fields.as_object().unwrap().clone());
    request
}

/// A chat completion with this message.
pub(crate) fn chat(message: Value) -> Value {
    json!({"model": "m", "choices": [{"index": 0, "message": message}]})
}

/// A reply of `/responses` that says `text`.
pub(crate) fn response(text: &str) -> Value {
    let message = json!({"type": "message", "role": "assistant", "content": [{"type": "output_text", "text": text}]});
    json!({"id": "resp_1", "object": "response", "status": "completed", "output": [message]})
}

pub(crate) fn ok(body: Value) -> Response<Body> {
    respond(200, body.to_string())
}

pub(crate) fn events(body: impl Into<Body>) -> Response<Body> {
    with_header(respond(200, body), "content-type", "text/event-stream; charset=utf-8")
}

/// One event of a streamed chat completion.
pub(crate) fn delta(delta: Value, finish_reason: Value) -> String {
    let choice = json!({"index": 0, "delta": delta, "finish_reason": finish_reason});
    format!("data: {}\n\n", json!({"model": "m-1", "choices": [choice]}))
}

/// A body that has each chunk that the test sends, and ends when the sender is dropped.
pub(crate) fn piped() -> (tokio::sync::mpsc::UnboundedSender<String>, impl Fn() -> Body + Send + Sync) {
    let (sender, mut receiver) = tokio::sync::mpsc::unbounded_channel::<String>();
    let chunks = futures::stream::poll_fn(move |context| {
        receiver.poll_recv(context).map(|chunk| chunk.map(Ok::<_, std::io::Error>))
    });
    let chunks = std::sync::Mutex::new(Some(chunks));
    (sender, move || Body::from_stream(chunks.lock().unwrap().take().unwrap()))
}
