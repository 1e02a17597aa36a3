//! A faulty way to a real anvil.

use axum::{body::Body, http::Response};
use serde_json::{Value, json};

use super::server::{Server, respond};

pub(crate) enum Fault {
    None,
    /// The node gets the request, and its reply is lost.
    LoseReply,
    /// The node never gets it.
    Cut,
    Status(u16),
    Error(i64, &'static str),
    /// A JSON-RPC error under an HTTP status.
    Both(u16, i64, &'static str),
    Result(Value),
}

/// Passes each JSON-RPC request on to `node`, unless `fault` says otherwise. That is given the request and its number.
pub(crate) async fn relay(node: &str, fault: impl Fn(&Value, usize) -> Fault + Send + Sync + 'static) -> Server {
    let (node, client) = (node.to_owned(), reqwest::Client::builder().no_proxy().build().unwrap());
    Server::start(move |received| {
        let request: Value = serde_json::from_slice(&received.body).unwrap_or_default();
        let (fault, forward) = (fault(&request, received.number), client.post(&node).json(&request));
        let status = if let Fault::Both(status, ..) = fault { status } else { 200 };
        let reply = move |key: &str, value: Value| {
            respond(status, json!({"jsonrpc": "2.0", "id": request["id"], key: value}).to_string())
        };
        async move {
            match fault {
                Fault::None => respond(200, forward.send().await.unwrap().bytes().await.unwrap()),
                Fault::LoseReply => forward.send().await.map(|_| broken()).unwrap(),
                Fault::Cut => broken(),
                Fault::Status(status) => respond(status, "slow down"),
                Fault::Error(code, message) | Fault::Both(_, code, message) => {
                    reply("error", json!({"code": code, "message": message}))
                }
                Fault::Result(result) => reply("result", result),
            }
        }
    })
    .await
}

pub(crate) fn quantity(value: &Value) -> u64 {
    u64::from_str_radix(&value.as_str().unwrap()[2..], 16).unwrap()
}

pub(crate) fn broken() -> Response<Body> {
    respond(200, Body::from_stream(futures::stream::iter([Err::<Vec<u8>, _>(std::io::Error::other("cut"))])))
}
