//! The recording proxy. `make check-proxy` runs it between the official client and a real model.

use std::fs;

use harness::{
    journal::Entry,
    protocol::{Api, Digest, Policy},
};
use serde_json::{Value, json};

use crate::support::{
    program::Run,
    server::{Server, completion, respond, with_header},
    traffic::{CHAT, Traffic, delta, events, piped},
    world::World,
};

const REQUEST: &str = r#"{ "model": "alias", "messages": [{"role": "user", "content": "Hi"}] }"#;

#[tokio::test]
async fn a_call_is_committed_untouched_and_no_credential_is_stored() {
    let traffic = Traffic::new(|_| completion("Hello.")).await;
    for _ in 0..2 {
        let reply =
            traffic.post("/v1/chat/completions?api-key=s3cret", REQUEST).bearer_auth("s3cret").send().await.unwrap();
        let Entry { id, signed, .. } = traffic.entries().pop().unwrap();
        assert_eq!(reply.headers()["x-reprove-id"], id.to_string());
        assert_eq!(signed.commitment.output_digest, Digest::of(&reply.bytes().await.unwrap()));
        assert_eq!(signed.commitment.input_digest, Digest::of(REQUEST.as_bytes()));

        let environment = Policy::from_bytes(&traffic.artifact(signed.commitment.policy_digest)).unwrap().environment;
        assert_eq!((environment.api, environment.model.unwrap()), (Some(Api::OpenAiChat), "alias".to_owned()));
        assert_eq!(traffic.context(id).model.unwrap(), "model-2026-01");
    }
    let with_token = json!({"model": "m", "mcp_servers": [{"name": "n", "authorization_token": "s3cret"}]}).to_string();
    traffic.post(CHAT, &with_token).send().await.unwrap();

    let received = traffic.upstream.received();
    assert_eq!(
        (&*received[0].target, &received[0].headers["authorization"]),
        ("/v1/chat/completions?api-key=s3cret", &"Bearer s3cret".parse().unwrap())
    );
    assert_eq!((traffic.entries().len(), &received[2].body), (3, &with_token.into()));
    for file in fs::read_dir(traffic.path("home")).unwrap() {
        assert!(!String::from_utf8_lossy(&fs::read(file.unwrap().path()).unwrap()).contains("s3cret"));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn headers_place_a_call_and_each_repeat_is_an_execution_of_its_own() {
    let traffic = Traffic::new(|_| completion("Hello.")).await;
    let parent = traffic.queue(1..=1)[0];
    let call = async |stage: &str| {
        let request =
            traffic.post(CHAT, REQUEST).header("x-reprove-workflow", "run-1").header("x-reprove-stage", stage);
        request.header("x-reprove-parents", parent.to_string()).send().await.unwrap().status()
    };
    assert_eq!(futures::future::join_all([(); 6].map(|()| call("2"))).await, [200; 6]);
    for (repeat, entry) in (0..).zip(&traffic.entries()[1..]) {
        let context = traffic.context(entry.id);
        assert_eq!(
            (&*context.workflow, context.stage, context.repeat(), &context.parents[..]),
            ("run-1", 2, repeat, &[parent][..])
        );
    }
    assert_eq!(call("two").await, 400);
    let received = traffic.upstream.received();
    assert!(received.len() == 6 && !received[0].headers.contains_key("x-reprove-workflow"));

    traffic.sync().await;
    assert!(traffic.reprove("verify --workflow run-1").succeeds().contains("7 of 7 commitments verified"));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_stream_flows_as_it_arrives_and_its_end_waits_for_the_commit() {
    let (sender, body) = piped();
    let traffic = Traffic::new(move |_| events(body())).await;

    let (start, end) = (
        delta(json!({"content": "Hel"}), Value::Null),
        delta(json!({"content": "lo."}), json!("stop")) + "data: [DONE]\n\n",
    );
    sender.send(start.clone()).unwrap();
    let mut reply = traffic.post(CHAT, REQUEST).send().await.unwrap();
    assert_eq!(reply.chunk().await.unwrap().unwrap(), start);

    // While another process holds the journal, the client sees nothing of the end.
    let other = rusqlite::Connection::open(traffic.recorder.journal().path()).unwrap();
    other.execute_batch("BEGIN IMMEDIATE").unwrap();
    sender.send(end.clone()).unwrap();
    assert!(tokio::time::timeout(std::time::Duration::from_millis(300), reply.chunk()).await.is_err());
    drop(other);
    assert_eq!(reply.chunk().await.unwrap().unwrap(), end);
    assert_eq!(traffic.entries()[0].signed.commitment.output_digest, Digest::of((start + &end).as_bytes()));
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
    let traffic = Traffic::to(upstream).await;
    for (path, expected) in
        ["/v1/messages", "/v1/chat/completions", "/v1/chat/completions", "/v1/messages/count_tokens"].iter().zip(bodies)
    {
        let reply = traffic.post(path, REQUEST).send().await.unwrap();
        assert_eq!(reply.headers().contains_key("retry-after"), reply.status() == 429);
        assert_eq!(reply.text().await.unwrap(), expected);
    }
    assert_eq!(traffic.post("/v1/messages", REQUEST).send().await.unwrap().status(), 502);
    assert!(traffic.entries().is_empty());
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
    let traffic = Traffic::to(upstream).await;
    for (path, provider) in
        [("chat/completions", "openai"), ("responses", "openai"), ("completions", "openai"), ("messages", "anthropic")]
    {
        traffic.post(&format!("/v1/{path}"), REQUEST).send().await.unwrap().bytes().await.unwrap();
        traffic.sync().await;
        let id = traffic.entries().pop().unwrap().id;
        let challenge = |model: &str| traffic.with_model(&format!("challenge {id} --llm {model}"));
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
