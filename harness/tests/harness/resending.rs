//! A challenger sends a recorded request again as it was, or says why it cannot.

use serde_json::{Value, json};

use crate::support::{
    program::Run,
    server::{Received, completion},
    traffic::{CHAT, Traffic, ask, ok, response, with},
};

fn any_api(request: Received) -> axum::response::Response {
    match &*request.target {
        "/v1/responses" => ok(response("Hello.")),
        "/v1/messages" => ok(json!({"type": "message", "content": [{"type": "text", "text": "Hello."}]})),
        _ => completion("Hello."),
    }
}

fn provider(path: &str) -> &str {
    if path == "/v1/messages" { "anthropic" } else { "openai" }
}

#[tokio::test(flavor = "multi_thread")]
async fn kept_fields_go_out_byte_for_byte_and_nothing_is_stored() {
    let traffic = Traffic::new(any_api).await;
    let kept =
        r#""response_format":{"z": 1.50, "a":12345678901234567890123},"grammar":"root ::= \u0041","messages":[]"#;
    let calls = [
        (
            CHAT,
            format!(r#"{{"user":"u",{kept},"seed":7,"store":true,"model":"cheap"}}"#),
            format!(r#"{{{kept},"store":false,"model":"mine"}}"#),
        ),
        (
            "/v1/responses",
            r#"{"model":"m","input":"Hi"}"#.to_owned(),
            r#"{"model":"mine","input":"Hi","store":false}"#.to_owned(),
        ),
        (
            "/v1/messages",
            r#"{"model":"m","tools":[{"type":"bash_20250124","name":"bash"}]}"#.to_owned(),
            r#"{"model":"mine","tools":[{"type":"bash_20250124","name":"bash"}]}"#.to_owned(),
        ),
    ];
    for (path, recorded, expected) in calls {
        let id = traffic
            .commit(traffic.post(path, recorded).header("anthropic-beta", "oauth-2025-04-20, long-context"))
            .await;
        traffic.sync().await;
        traffic.with_model(&format!("challenge {id} --llm {}:mine", provider(path))).exits(0);
        let sent = traffic.upstream.received().pop().unwrap();
        assert_eq!(
            (str::from_utf8(&sent.body).unwrap(), &sent.headers["anthropic-beta"]),
            (&*expected, &"long-context".parse().unwrap())
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_request_that_depends_on_outside_state_is_named_when_recorded_and_never_sent() {
    let traffic = Traffic::new(any_api).await;
    let part = |part: Value| json!({"messages": [{"role": "user", "content": [part]}]});
    let requests = [
        (CHAT, part(json!({"image_url": {"url": "file:///etc/passwd"}})), "a URL"),
        (CHAT, part(json!({"type": "tool_use", "image_url": "https://other.example"})), "a URL"),
        (CHAT, json!({"messages": [{"role": "assistant", "audio": {"id": "audio_1"}}]}), "stored audio"),
        (CHAT, json!({"web_search_options": {}}), "`web_search_options`"),
        (CHAT, json!({"n": 128}), "over 8 choices"),
        ("/v1/messages", json!({"mcp_servers": [{"url": "https://other.example"}]}), "`mcp_servers`"),
        ("/v1/messages", json!({"tools": [{"type": "web_fetch_20250910"}]}), "web_fetch_20250910"),
        ("/v1/responses", json!({"input": [{"content": [{"type": "input_file", "file_id": "f"}]}]}), "a stored file"),
        ("/v1/responses", json!({"input": [{"type": "reasoning", "id": "rs_1"}]}), "stored reasoning"),
        ("/v1/responses", json!({"input": [{"id": "msg_1"}]}), "a stored item"),
        ("/v1/responses", json!({"prompt": {"id": "pmpt_1"}}), "a stored prompt"),
    ];
    for (path, request, name) in &requests {
        let reply = traffic.post(path, request).send().await.unwrap();
        assert!(reply.headers()["x-reprove-warning"].to_str().unwrap().contains(name), "{request}");
    }
    traffic.sync().await;
    for (entry, (path, _, name)) in traffic.entries().iter().zip(&requests) {
        traffic.with_model(&format!("challenge {} --llm {}:m", entry.id, provider(path))).fails_with(name);
    }
    assert_eq!(traffic.upstream.received().len(), requests.len());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_rejection_without_an_unknown_field_is_no_accusation_and_no_evidence() {
    let traffic =
        Traffic::new(|request| completion(if request.json()["tone"] == "curt" { "No." } else { "I fear not." })).await;
    let id = traffic.call(CHAT, with(ask("m", "May I?"), json!({"tone": "curt"}))).await;
    traffic.sync().await;
    traffic.with_model(&format!("challenge {id} --llm openai:m")).fails_with("without the field \"tone\"");
    let audit = traffic.with_model("audit --state state --llm openai:m").json(2);
    assert_eq!((&audit["counts"], &audit["e_value"]), (&json!({"unchecked": 1}), &json!(1.0)));
    traffic.with_model(&format!("challenge {id} --llm openai:m --send-field tone")).exits(0);
}

#[tokio::test(flavor = "multi_thread")]
async fn gemini_and_embeddings_are_recorded_and_challenged() {
    // The model `other` says something else, and gives another vector. The honest vector has a little noise.
    let mut traffic = Traffic::new(|request| {
        let is_other = request.target.contains("other") || request.json()["model"] == "other";
        let vector = json!([if is_other { 0.7 } else { 0.5 + request.number as f64 * 1e-5 }, -0.25]);
        let content = json!({"role": "model", "parts": [{"text": if is_other { "Bye." } else { "Hello." }}]});
        let reply = json!({"candidates": [{"content": content, "finishReason": "STOP"}]});
        match &*request.target {
            "/v1/embeddings" => ok(json!({"data": [{"index": 0, "embedding": vector}]})),
            path if path.contains(":embedContent") => ok(json!({"embedding": {"values": vector}})),
            path if path.contains("alt=sse") => crate::support::traffic::events(format!("data: {reply}\r\n\r\n")),
            _ => ok(reply),
        }
    })
    .await;
    traffic.restart(harness::protocol::Policy::rank_test(), true).await;
    let content = json!({"parts": [{"text": "Hi"}]});
    for (path, request, provider) in [
        ("/v1beta/models/g:generateContent", json!({"contents": [content]}), "gemini"),
        ("/v1beta/models/g:streamGenerateContent?alt=sse", json!({"contents": [content]}), "gemini"),
        ("/v1beta/models/g:embedContent", json!({"content": content}), "gemini"),
        ("/v1/embeddings", json!({"model": "g", "input": "Hi"}), "openai"),
    ] {
        let id = traffic.call(path, request).await;
        traffic.sync().await;
        let challenge =
            |model| traffic.with_model(&format!("challenge {id} --require-policy rank-test --llm {provider}:{model}"));
        assert_eq!(challenge("g").json(0)["policy"]["environment"]["model"], "g");
        challenge("other").exits(1);
    }
    // The noise in honest vectors is no evidence in an audit.
    assert_eq!(traffic.with_model("audit --state state --llm openai:g").json(0)["e_value"], 1.0);
}
