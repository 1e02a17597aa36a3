//! The model clients and random.org's, against stand-ins that answer as the services document.

use std::{
    fs,
    os::unix::fs::PermissionsExt,
    path::Path,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::SeqCst},
    },
    time::{Duration, Instant},
};

use harness::{
    executor::{Execution, Executor, Job},
    llm::{Llm, LlmOptions},
    pipeline::{EntropySource, RandomOrg, Tool},
    protocol::{Environment, Millionths},
};
use serde_json::json;

use crate::support::server::{Server, completion, respond, with_header};

const KEY: &str = "sk-not-a-real-key";

fn options(server: &Server) -> LlmOptions {
    let (base_url, api_key) = (Some(server.url.clone()), Some(KEY.to_owned()));
    LlmOptions { base_url, api_key, first_pause: Duration::from_millis(1), ..LlmOptions::default() }
}

async fn ask(spec: &str, options: LlmOptions, environment: &Environment) -> Result<Execution, String> {
    let llm = Llm::new(&spec.parse().unwrap(), options).map_err(|error| error.to_string())?;
    llm.execute(Job::new(b"Capital of France?", environment)).await.map_err(|error| error.to_string())
}

async fn ask_openai(server: &Server) -> Result<Execution, String> {
    ask("openai:m", options(server), &Environment::default()).await
}

fn pinned() -> Environment {
    Environment {
        model: Some("the recorder's".into()),
        system_prompt: Some("Be brief.".into()),
        ..Environment::default()
    }
}

#[tokio::test]
async fn openai_gets_the_pinned_prompt_and_the_challengers_model() {
    let server = Server::start(async |_| completion("Paris.")).await;
    let environment = Environment { temperature: Some(Millionths(700_000)), max_tokens: Some(9), ..pinned() };
    let execution = ask("openai:qwen3:0.6b", options(&server), &environment).await.unwrap();
    assert_eq!(execution, Execution { model: Some("model-2026-01".into()), ..Execution::of("Paris.") });

    let request = &server.received()[0];
    let messages =
        json!([{"role": "system", "content": "Be brief."}, {"role": "user", "content": "Capital of France?"}]);
    assert_eq!(
        request.json(),
        json!({"model": "qwen3:0.6b", "messages": messages, "temperature": 0.7, "max_tokens": 9})
    );
    assert_eq!(
        (&*request.target, &request.headers["authorization"]),
        ("/chat/completions", &format!("Bearer {KEY}").parse().unwrap())
    );
    assert_eq!(request.headers["cache-control"], "no-cache, no-store");
}

#[tokio::test]
async fn anthropic_gets_no_temperature_and_is_waited_for_when_overloaded() {
    let server = Server::start(async |request| match request.number {
        0 => respond(529, r#"{"type":"error","error":{"type":"overloaded_error","message":"Overloaded"}}"#),
        1 => with_header(respond(429, r#"{"error":{"type":"rate_limit_error"}}"#), "retry-after", "0.3"),
        _ => respond(200, r#"{"type":"message","model":"m-1","content":[{"type":"text","text":"Paris."}]}"#),
    })
    .await;
    let started = Instant::now();
    assert_eq!(ask("anthropic:m", options(&server), &pinned()).await.unwrap().output, b"Paris.");
    assert!(started.elapsed() >= Duration::from_millis(300));

    let request = &server.received()[2];
    let messages = json!([{"role": "user", "content": "Capital of France?"}]);
    assert_eq!(request.json(), json!({"model": "m", "system": "Be brief.", "max_tokens": 4096, "messages": messages}));
    assert_eq!((&*request.target, request.headers["x-api-key"].to_str().unwrap()), ("/v1/messages", KEY));
    assert_eq!(request.headers["anthropic-version"], "2023-06-01");
}

#[tokio::test]
async fn what_cannot_clear_is_tried_once_and_the_rest_six_times() {
    let spend_cap = r#"{"error":{"message":"Cap reached","details":{"error_code":"enforced_spend_limit_reached"}}}"#;
    for (status, body, attempts, cause) in [
        (429, spend_cap, 1, "HTTP 429: Cap reached"),
        (429, r#"{"error":{"code":"insufficient_quota","message":"No credit"}}"#, 1, "No credit"),
        (401, r#"{"error":{"message":"Wrong key sk-not-a-real-key"}}"#, 1, "Wrong key …"),
        (307, "", 1, "HTTP 307"),
        (503, "<html>busy</html>", 6, "HTTP 503"),
        (200, "data: {\"choices\":[{\"delta\":{\"content\":\"Pa\"}}]}\n\n", 6, "cut short"),
    ] {
        let server =
            Server::start(move |_| async move { with_header(respond(status, body), "location", "/other") }).await;
        let error = ask_openai(&server).await.unwrap_err();
        assert!(error.contains(cause) && !error.contains(KEY), "{error}");
        assert_eq!(server.received().len(), attempts, "{cause}");
    }
}

#[tokio::test]
async fn a_call_that_hangs_is_timed_out_and_made_again() {
    let server = Server::start(
        async |request| {
            if request.number == 0 { std::future::pending().await } else { completion("Paris.") }
        },
    )
    .await;
    let options = LlmOptions { timeout: Duration::from_millis(500), ..options(&server) };
    assert_eq!(ask("openai:m", options, &pinned()).await.unwrap().output, b"Paris.");
}

#[tokio::test]
async fn samples_are_separate_requests_made_together_under_the_limit() {
    let (active, barrier) = (Arc::new(AtomicUsize::new(0)), Arc::new(tokio::sync::Barrier::new(3)));
    let server = Server::start(move |_| {
        let (active, barrier) = (active.clone(), barrier.clone());
        async move {
            let at_once = active.fetch_add(1, SeqCst) + 1;
            // Nothing is answered until three calls are under way.
            barrier.wait().await;
            active.fetch_sub(1, SeqCst);
            completion(&at_once.to_string())
        }
    })
    .await;
    let llm =
        Llm::new(&"openai:m".parse().unwrap(), LlmOptions { concurrency: 3.try_into().unwrap(), ..options(&server) });
    let (llm, environment) = (llm.unwrap(), pinned());
    let job = Job::new(b"Q?", &environment);
    let (first, second) = tokio::try_join!(llm.sample(job, 3), llm.sample(job, 6)).unwrap();
    assert_eq!(first.iter().chain(&second).map(|sample| &sample.output[..]).max(), Some(&b"3"[..]));
    assert_eq!(server.received().len(), 9);
}

#[tokio::test]
async fn signs_of_a_cache_are_reported() {
    let free = r#"{"choices":[{"message":{"content":"Paris."}}],"usage":{"completion_tokens":0}}"#;
    let server = Server::start(move |request| async move {
        let hit = if request.number == 0 { "HIT" } else { "MISS" };
        with_header(
            if request.number == 1 { respond(200, free) } else { completion("Paris.") },
            "cf-aig-cache-status",
            hit,
        )
    })
    .await;
    assert!(ask_openai(&server).await.unwrap().warnings[0].contains("cf-aig-cache-status"));
    assert!(ask_openai(&server).await.unwrap().warnings[0].contains("no tokens"));
    assert!(ask_openai(&server).await.unwrap().warnings.is_empty());
}

#[test]
fn the_vendors_own_api_needs_a_key() {
    let error = Llm::new(&"anthropic:m".parse().unwrap(), LlmOptions::default()).err().unwrap();
    assert!(error.to_string().starts_with("set ANTHROPIC_API_KEY"));
}

/// A script in place of the CLI. It notes how it was called, and then runs `rest`.
fn cli(folder: &Path, rest: &str) -> LlmOptions {
    let program = folder.join("claude");
    let notes = r#"{ printf '[%s]' "$@"; echo; ls -A; cat; echo " $CLAUDE_CODE_DISABLE_ATTACHMENTS"; } >"$0.call""#;
    fs::write(&program, format!("#!/bin/sh\n{notes}\n{rest}\n")).unwrap();
    fs::set_permissions(&program, fs::Permissions::from_mode(0o755)).unwrap();
    LlmOptions { program, first_pause: Duration::from_millis(1), ..LlmOptions::default() }
}

#[tokio::test]
async fn the_cli_runs_isolated_and_its_failures_are_not_answers() {
    let folder = tempfile::tempdir().unwrap();
    let transcript = |is_error| {
        let result = json!({"type": "result", "subtype": "success", "is_error": is_error, "result": "Paris."});
        format!("echo '{}'; echo '{result}'", json!({"type": "assistant", "message": {"model": "claude-x-1"}}))
    };
    let execution = ask("claude-cli:sonnet", cli(folder.path(), &transcript(false)), &pinned()).await.unwrap();
    assert_eq!(execution, Execution { model: Some("claude-x-1".into()), ..Execution::of("Paris.") });
    assert_eq!(
        fs::read_to_string(folder.path().join("claude.call")).unwrap(),
        "[--print][--output-format][stream-json][--verbose][--model][sonnet][--tools][][--strict-mcp-config]\
         [--no-session-persistence][--safe-mode][--disable-slash-commands][--system-prompt][Be brief.]\n\
         Capital of France? 1\n"
    );

    for (rest, cause) in [
        (transcript(true), "the CLI reports an error"),
        (transcript(false) + "; exit 1", "ended with exit status: 1"),
        ("echo 'Not logged in' >&2; exit 1".to_owned(), "Not logged in"),
    ] {
        let error = ask("claude-cli:sonnet", cli(folder.path(), &rest), &pinned()).await.unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
    let hanging = LlmOptions { timeout: Duration::from_millis(50), ..cli(folder.path(), "sleep 600") };
    assert!(ask("claude-cli:sonnet", hanging, &pinned()).await.unwrap_err().contains("did not finish in 50ms"));
}

#[tokio::test]
async fn random_org_is_asked_once_for_an_execution_and_never_for_a_re_execution() {
    let server = Server::start(async |request| match request.number {
        0 => respond(200, "42\n"),
        _ => respond(503, "Error: You have used your quota of random bits for today."),
    })
    .await;
    let (tool, environment) =
        (Tool { source: EntropySource::RandomOrg(RandomOrg::new(&server.url).unwrap()) }, pinned());
    let job = Job::new(br#"[{"id":7},{"id":8}]"#, &environment);
    let execution = tool.execute(job).await.unwrap();
    assert_eq!(execution.output, br#"{"draw":42,"paragraph":7}"#);
    assert_eq!(execution.entropy.as_ref().unwrap().source, "random.org");
    assert_eq!(tool.execute(Job { committed: Some(&execution.context("w", 3)), ..job }).await.unwrap(), execution);

    assert!(tool.execute(job).await.unwrap_err().to_string().contains("HTTP 503: Error: You have used your quota"));
    let targets: Vec<String> = server.received().into_iter().map(|request| request.target).collect();
    assert_eq!(targets, ["/integers/?num=1&min=1&max=100&col=1&base=10&format=plain&rnd=new"; 2]);
}
