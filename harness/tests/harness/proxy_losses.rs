//! Every answer that passes the proxy is recorded, counted as lost, or refused.

use std::io::Write;

use harness::protocol::{Digest, Policy};
use serde_json::{Value, json};

use crate::support::{
    program::{Run, eventually},
    server::{completion, respond, with_header},
    traffic::{CHAT, Traffic, ask, chat, delta, events, ok, piped, response, with},
};

fn gzip(text: &str) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(text.as_bytes()).unwrap();
    encoder.finish().unwrap()
}

fn causes(traffic: &Traffic) -> Vec<(String, u64)> {
    traffic.recorder.journal().losses().unwrap().into_iter().map(|lost| (lost.cause, lost.count)).collect()
}

#[tokio::test(flavor = "multi_thread")]
async fn an_answer_that_is_not_recorded_is_counted_by_its_cause_and_a_strict_proxy_refuses_it() {
    let mut traffic = Traffic::new(|request| match request.headers["x-reply"].to_str().unwrap() {
        "two-faced" => respond(200, r#"{"choices":[{"message":{"content":"Pay.","content":"Hold."}}]}"#),
        "redirect" => with_header(respond(303, ""), "location", "/result/1"),
        "packed" => with_header(completion("Pay."), "content-encoding", "lzma"),
        _ => completion("Pay."),
    })
    .await;
    let request = ask("m", "Pay?").to_string();
    let in_the_background = with(ask("m", "Pay?"), json!({"background": true})).to_string();
    let calls = [
        ("/v1/images/generations", &*request, "plain", "does not record this API"),
        (CHAT, r#"{"model":"a","model":"b"}"#, "plain", "request can be read in two ways"),
        ("/v1/responses", &in_the_background, "plain", "in the background"),
        (CHAT, &request, "two-faced", "reply can be read in two ways"),
        (CHAT, &request, "redirect", "redirected the client"),
        (CHAT, &request, "packed", "lzma"),
    ];
    for (path, body, kind, cause) in calls {
        let reply = traffic.post(path, body).header("x-reply", kind).send().await.unwrap();
        assert!(reply.headers()["x-reprove-not-recorded"].to_str().unwrap().contains(cause), "{reply:?}");
    }
    let status = traffic.reprove("status").json(0);
    assert_eq!((&status["lost"], status["losses"].as_array().unwrap().len()), (&json!(6), 5));
    assert!(traffic.reprove("status").succeeds().contains("POST /v1/images/generations"));

    traffic.restart(Policy::exact(), true).await;
    for (path, body, kind, cause) in calls {
        let reply = traffic.post(path, body).header("x-reply", kind).send().await.unwrap();
        assert_eq!(reply.headers()["x-should-retry"], "false");
        assert!(reply.error_for_status_ref().is_err() && reply.text().await.unwrap().contains(cause));
    }
    // The first three are refused before they are paid for, and counting tokens is no answer.
    assert_eq!(traffic.upstream.received().len(), 6 + 3);
    let counted = traffic.post("/v1/messages/count_tokens", &request).header("x-reply", "plain").send().await.unwrap();
    assert_eq!((counted.status().as_u16(), &traffic.reprove("status").json(0)["lost"]), (200, &json!(6)));
    assert!(traffic.entries().is_empty());
}

#[tokio::test]
async fn a_compressed_request_and_reply_are_committed_as_what_they_hold() {
    let reply = chat(json!({"content": "Hello."})).to_string();
    let packed = gzip(&reply);
    let traffic = Traffic::new(move |_| with_header(respond(200, packed.clone()), "content-encoding", "gzip")).await;
    let request = ask("m", "Hi").to_string();
    let send = |encoding| traffic.post(CHAT, "").body(gzip(&request)).header("content-encoding", encoding).send();

    assert_eq!(send("gzip").await.unwrap().text().await.unwrap(), reply);
    let commitment = traffic.entries()[0].signed.commitment;
    assert_eq!(
        [commitment.input_digest, commitment.output_digest],
        [&request, &reply].map(|text| Digest::of(text.as_bytes()))
    );
    assert_eq!(traffic.upstream.received()[0].body, gzip(&request));
    assert_eq!([send("lzma").await, send("br").await].map(|reply| reply.unwrap().status().as_u16()), [415, 400]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_stream_with_no_type_flows_and_one_that_the_client_leaves_is_counted() {
    let (sender, body) = piped();
    let traffic = Traffic::new(move |_| respond(200, body())).await;
    let start = delta(json!({"content": "Hel"}), Value::Null);
    sender.send(start.clone()).unwrap();
    let mut reply = traffic.post(CHAT, with(ask("m", "Hi"), json!({"stream": true}))).send().await.unwrap();
    assert_eq!(reply.chunk().await.unwrap().unwrap(), start);

    drop(reply);
    assert_eq!(eventually(|| causes(&traffic).pop()), ("the client left before the stream ended".to_owned(), 1));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_strict_proxy_keeps_the_end_of_an_unreadable_stream_from_the_client() {
    let end = "data: {\"choices\":[{\"delta\":{\"content\":\"a\",\"content\":\"b\"},\"finish_reason\":\"stop\"}]}\n\n";
    let mut traffic = Traffic::new(move |_| events(delta(json!({"content": "Hel"}), Value::Null) + end)).await;
    traffic.restart(Policy::exact(), true).await;
    let body = traffic.post(CHAT, ask("m", "Hi")).send().await.unwrap().text().await.unwrap();
    assert!(body.contains("event: error") && !body.contains(end), "{body}");
    assert_eq!(causes(&traffic).len(), 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn sigterm_lets_a_stream_finish_and_the_end_of_the_drain_counts_it() {
    for is_finished in [true, false] {
        let (sender, body) = piped();
        let traffic = Traffic::new(move |_| events(body())).await;
        let drain = if is_finished { "2m" } else { "50ms" };
        let proxy = traffic
            .start(&format!("proxy --listen 127.0.0.1:0 --drain {drain} --upstream {}", traffic.upstream.url), "log");
        let log = traffic.wait_for_log("log", "\n");
        let url = log.trim().strip_prefix("listening on ").unwrap().to_owned() + CHAT;

        sender.send(delta(json!({"content": "Hel"}), Value::Null)).unwrap();
        let client = reqwest::Client::builder().no_proxy().build().unwrap();
        let mut reply = client.post(url).json(&ask("m", "Hi")).send().await.unwrap();
        reply.chunk().await.unwrap();
        let stopping = tokio::task::spawn_blocking(move || drop(proxy));
        traffic.wait_for_log("log", "stopping");
        if is_finished {
            sender.send(delta(json!({"content": "lo."}), json!("stop")) + "data: [DONE]\n\n").unwrap();
        }
        assert_eq!(reply.text().await.is_ok_and(|rest| rest.contains("[DONE]")), is_finished);
        stopping.await.unwrap();
        assert_eq!((traffic.entries().len(), causes(&traffic).len()), if is_finished { (1, 0) } else { (0, 1) });
    }
}

#[tokio::test]
async fn a_websocket_is_refused_by_name() {
    let traffic = Traffic::new(|_| completion("Hello.")).await;
    let reply = traffic.post("/v1/realtime", "").header("upgrade", "WebSocket").send().await.unwrap();
    assert!(reply.status() == 501 && reply.text().await.unwrap().contains("WebSocket"));
    assert!(traffic.upstream.received().is_empty());
}

#[tokio::test]
async fn a_credential_that_a_reply_repeats_reaches_the_client_and_not_the_journal() {
    let traffic = Traffic::new(|request| ok(with(response("Hello."), json!({"tools": request.json()["tools"]})))).await;
    let tools = json!([{"type": "mcp", "server_label": "files", "authorization": "s3cret"}]);
    let reply =
        traffic.post("/v1/responses", json!({"model": "m", "input": "Hi", "tools": tools})).send().await.unwrap();
    assert!(reply.text().await.unwrap().contains("s3cret"));
    let commitment = traffic.entries()[0].signed.commitment;
    for digest in [commitment.input_digest, commitment.output_digest] {
        let committed = String::from_utf8(traffic.artifact(digest)).unwrap();
        assert!(committed.contains("files") && !committed.contains("s3cret"), "{committed}");
    }
}
