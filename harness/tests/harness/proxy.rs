//! The recording proxy. `make check-proxy` runs it between the official client and a real model.

use std::{fs, sync::Mutex};

use axum::{body::Body, http::Response};
use harness::{
    journal::Entry,
    protocol::{Api, Context, Digest, Policy},
    proxy::Proxy,
};
use reqwest::RequestBuilder;
use serde_json::{Value, json};
use tokio::{net::TcpListener, sync::mpsc};

use crate::support::{
    program::Run,
    server::{Server, completion, respond, with_header},
    world::World,
};

const REQUEST: &str = r#"{ "model": "alias", "messages": [{"role": "user", "content": "Hi"}] }"#;

/// Starts a proxy in front of `upstream`, and gives a way to post to it.
async fn proxy(world: &World, upstream: &Server) -> impl Fn(&str, &str) -> RequestBuilder + use<> {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (url, client) =
        (format!("http://{}", listener.local_addr().unwrap()), reqwest::Client::builder().no_proxy().build().unwrap());
    tokio::spawn(Proxy::new(world.recorder.clone(), &upstream.url, Policy::exact(), |_| {}).unwrap().serve(listener));
    move |path, body| client.post(format!("{url}{path}")).body(body.to_owned())
}

fn entries(world: &World) -> Vec<Entry> {
    world.recorder.journal().entries(1..=u64::MAX).unwrap()
}

fn artifact(world: &World, digest: Digest) -> Vec<u8> {
    world.recorder.journal().artifact(digest).unwrap().unwrap()
}

fn events(body: impl Into<Body>) -> Response<Body> {
    with_header(respond(200, body), "content-type", "text/event-stream; charset=utf-8")
}

fn delta(delta: Value, finish_reason: Value) -> String {
    format!(
        "data: {}\n\n",
        json!({"model": "m-1", "choices": [{"index": 0, "delta": delta, "finish_reason": finish_reason}]})
    )
}

#[tokio::test]
async fn a_call_is_committed_untouched_and_no_credential_is_stored() {
    let (world, upstream) = (World::new().await, Server::start(async |_| completion("Hello.")).await);
    let post = proxy(&world, &upstream).await;
    for _ in 0..2 {
        let reply = post("/v1/chat/completions?api-key=s3cret", REQUEST).bearer_auth("s3cret").send().await.unwrap();
        let Entry { id, signed, .. } = entries(&world).pop().unwrap();
        assert_eq!(reply.headers()["x-reprove-id"], id.to_string());
        assert_eq!(signed.commitment.output_digest, Digest::of(&reply.bytes().await.unwrap()));
        assert_eq!(signed.commitment.input_digest, Digest::of(REQUEST.as_bytes()));

        let environment = Policy::from_bytes(&artifact(&world, signed.commitment.policy_digest)).unwrap().environment;
        assert_eq!((environment.api, environment.model.unwrap()), (Some(Api::OpenAiChat), "alias".to_owned()));
        assert_eq!(
            Context::from_bytes(&artifact(&world, signed.commitment.context_digest)).unwrap().model.unwrap(),
            "model-2026-01"
        );
    }
    let with_token = json!({"model": "m", "mcp_servers": [{"name": "n", "authorization_token": "s3cret"}]}).to_string();
    post("/v1/chat/completions", &with_token).send().await.unwrap();

    let received = upstream.received();
    assert_eq!(
        (&*received[0].target, &received[0].headers["authorization"]),
        ("/v1/chat/completions?api-key=s3cret", &"Bearer s3cret".parse().unwrap())
    );
    assert_eq!((entries(&world).len(), &received[2].body), (3, &with_token.into()));
    for file in fs::read_dir(world.path("home")).unwrap() {
        assert!(!String::from_utf8_lossy(&fs::read(file.unwrap().path()).unwrap()).contains("s3cret"));
    }
}

#[tokio::test]
async fn headers_place_a_call_and_a_second_claim_is_refused_before_it_is_paid_for() {
    let (world, upstream) = (World::new().await, Server::start(async |_| completion("Hello.")).await);
    let (post, parent) = (proxy(&world, &upstream).await, world.queue(1..=1)[0]);
    let call = async |stage: &str| {
        let request = post("/v1/chat/completions", REQUEST)
            .header("x-reprove-workflow", "run-1")
            .header("x-reprove-stage", stage);
        request.header("x-reprove-parents", parent.to_string()).send().await.unwrap()
    };
    assert_eq!(call("2").await.status(), 200);
    let context = Context::from_bytes(&artifact(&world, entries(&world)[1].signed.commitment.context_digest)).unwrap();
    assert_eq!((&*context.workflow, context.stage, &context.parents[..]), ("run-1", 2, &[parent][..]));

    let refused = call("2").await;
    assert_eq!((refused.status().as_u16(), &refused.headers()["x-should-retry"]), (409, &"false".parse().unwrap()));
    assert!(refused.text().await.unwrap().contains("under a new workflow name"));
    assert_eq!(call("two").await.status(), 400);
    assert!(upstream.received().len() == 1 && !upstream.received()[0].headers.contains_key("x-reprove-workflow"));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_stream_flows_as_it_arrives_and_its_end_waits_for_the_commit() {
    let (sender, mut receiver) = mpsc::unbounded_channel::<String>();
    let body = Mutex::new(Some(futures::stream::poll_fn(move |context| {
        receiver.poll_recv(context).map(|chunk| chunk.map(Ok::<_, std::io::Error>))
    })));
    let upstream =
        Server::start(move |_| std::future::ready(events(Body::from_stream(body.lock().unwrap().take().unwrap()))))
            .await;
    let world = World::new().await;
    let post = proxy(&world, &upstream).await;

    let (start, end) = (
        delta(json!({"content": "Hel"}), Value::Null),
        delta(json!({"content": "lo."}), json!("stop")) + "data: [DONE]\n\n",
    );
    sender.send(start.clone()).unwrap();
    let mut reply = post("/v1/chat/completions", REQUEST).send().await.unwrap();
    assert_eq!(reply.chunk().await.unwrap().unwrap(), start);

    // While another process holds the journal, the client sees nothing of the end.
    let other = rusqlite::Connection::open(world.recorder.journal().path()).unwrap();
    other.execute_batch("BEGIN IMMEDIATE").unwrap();
    sender.send(end.clone()).unwrap();
    assert!(tokio::time::timeout(std::time::Duration::from_millis(300), reply.chunk()).await.is_err());
    drop(other);
    assert_eq!(reply.chunk().await.unwrap().unwrap(), end);
    assert_eq!(entries(&world)[0].signed.commitment.output_digest, Digest::of((start + &end).as_bytes()));
}

#[tokio::test]
async fn what_is_no_answer_is_passed_on_and_not_committed() {
    let partial = delta(json!({"content": "Hel"}), Value::Null);
    let bodies = [
        r#"{"error":{"message":"slow down"}}"#.to_owned(),
        partial.clone(),
        partial + "data: {\"error\":{}}\n\n",
        "{\"input_tokens\":3}".to_owned(),
    ];
    let served = bodies.clone();
    let upstream = Server::start(move |request| {
        std::future::ready(match (request.number, served.get(request.number).cloned()) {
            (0, Some(body)) => with_header(respond(429, body), "retry-after", "7"),
            (_, Some(body)) => events(body),
            (_, None) => crate::support::relay::broken(),
        })
    })
    .await;
    let world = World::new().await;
    let post = proxy(&world, &upstream).await;
    for (path, expected) in
        ["/v1/messages", "/v1/chat/completions", "/v1/chat/completions", "/v1/messages/count_tokens"].iter().zip(bodies)
    {
        let reply = post(path, REQUEST).send().await.unwrap();
        assert_eq!(reply.headers().contains_key("retry-after"), reply.status() == 429);
        assert_eq!(reply.text().await.unwrap(), expected);
    }
    assert_eq!(post("/v1/messages", REQUEST).send().await.unwrap().status(), 502);
    assert!(entries(&world).is_empty());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_proxied_tool_call_is_challenged_on_its_name_and_arguments_in_each_api() {
    // Each reply has a new call id. Only the model called `thief` pays someone else.
    let upstream = Server::start(async |request| {
        let (id, input) = (
            format!("call-{}", request.number),
            json!({"to": if request.json()["model"] == "thief" { "Eve" } else { "Ann" }}),
        );
        let function = json!({"name": "pay", "arguments": input.to_string()});
        let (block, item) = (
            json!({"type": "tool_use", "id": id, "name": "pay", "input": input}),
            json!({"type": "function_call", "call_id": id, "name": "pay", "arguments": input.to_string()}),
        );
        match &*request.target {
            "/v1/messages" => respond(200, json!({"type": "message", "content": [block]}).to_string()),
            "/v1/responses" => events(format!(
                "data: {}\n\n",
                json!({"type": "response.completed", "response": {"status": "completed", "output": [item]}})
            )),
            "/v1/completions" => {
                respond(200, json!({"choices": [{"text": input.to_string(), "finish_reason": "stop"}]}).to_string())
            }
            _ => events(delta(
                json!({"tool_calls": [{"index": 0, "id": id, "function": function}]}),
                json!("tool_calls"),
            )),
        }
    })
    .await;
    let world = World::new().await;
    let post = proxy(&world, &upstream).await;
    for (path, provider) in
        [("chat/completions", "openai"), ("responses", "openai"), ("completions", "openai"), ("messages", "anthropic")]
    {
        post(&format!("/v1/{path}"), REQUEST).send().await.unwrap().bytes().await.unwrap();
        world.sync().await;
        let challenge = |model: &str| {
            let mut command = world.reprove(&format!("challenge {} --llm {model}", entries(&world).pop().unwrap().id));
            command.env("OPENAI_BASE_URL", format!("{}/v1", upstream.url)).env("ANTHROPIC_BASE_URL", &upstream.url);
            command
        };
        challenge(&format!("{provider}:honest")).exits(0);
        let (stdout, _) = challenge(&format!("{provider}:thief")).exits(1);
        assert!(stdout.contains("Ann") && stdout.contains("Eve"), "{stdout}");
        challenge(if provider == "openai" { "anthropic:honest" } else { "openai:honest" })
            .fails_with(&format!("with {provider}:MODEL"));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_command_listens_on_loopback_unless_told_otherwise() {
    let world = World::new().await;
    assert!(world.reprove("proxy --help").succeeds().contains("[default: 127.0.0.1:8787]"));
    world.reprove("proxy --upstream api.example").fails_with("not an http:// or https:// URL");
    let taken = world.anvil.url().trim_start_matches("http://");
    world.reprove(&format!("proxy --upstream {} --listen {taken}", world.anvil.url())).fails_with("cannot listen on");
}

#[tokio::test(flavor = "multi_thread")]
async fn two_calls_at_once_for_one_execution_are_paid_for_once() {
    let slow = async |_| {
        tokio::time::sleep(std::time::Duration::from_millis(200)).await;
        completion("Hello.")
    };
    let (world, upstream) = (World::new().await, Server::start(slow).await);
    let post = proxy(&world, &upstream).await;
    let call =
        async || post("/v1/chat/completions", REQUEST).header("x-reprove-workflow", "w").send().await.unwrap().status();
    let mut statuses = <[_; 2]>::from(tokio::join!(call(), call()));
    statuses.sort();
    assert_eq!((statuses.map(|status| status.as_u16()), upstream.received().len()), ([200, 409], 1));
}
