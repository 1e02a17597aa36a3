//! A notary's receipts, from the call to the verdict.

use std::fs;

use data_encoding::BASE64;
use harness::protocol::{AnchorMode, ArtifactKind, CommitmentId, Context, Policy};
use serde_json::{Value, json};

use crate::support::{
    program::{Run, csv_rows, eventually, reprove},
    receipts::Running,
    sealed::everything_in,
    server::{Server, completion, respond},
    toy_model::Toy,
    traffic::{CHAT, ask, delta, events, ok, piped, with},
    world::World,
};

async fn model() -> Server {
    Server::start(async |request| match request.json()["stream"] == true {
        true => events(delta(json!({"content": "Swordfish."}), json!("stop")) + "data: [DONE]\n\n"),
        false => completion(&format!("Swordfish {}.", request.number)),
    })
    .await
}

/// Commits the stage `id` again as `workflow`, with any `output` in place of its own, and gives the copy its receipt.
fn copy(world: &World, id: CommitmentId, context: &Context, output: Option<&[u8]>) -> CommitmentId {
    let entry = world.home.entry(id).unwrap();
    let [input, own, _, policy] =
        ArtifactKind::ALL.map(|kind| world.recorder.journal().clear_artifact(&entry, kind).unwrap().unwrap());
    let copy = world.record(&Policy::from_bytes(&policy).unwrap(), context, &input, output.unwrap_or(&own));
    fs::write(world.receipt(copy), world.recorder.journal().receipt_file(&entry).unwrap().unwrap()).unwrap();
    copy
}

/// A ticket for `request` as a header has it.
fn ticket(world: &World, workflow: &str, request: &Value) -> String {
    world.write("request", request.to_string());
    let terms = format!("--workflow {workflow} --stage 1 --input request --policy standard --out ticket");
    world.reprove(&format!("--home dispatcher ticket issue --recorder {} {terms}", world.home.address())).succeeds();
    BASE64.encode(&fs::read(world.path("ticket")).unwrap())
}

#[tokio::test(flavor = "multi_thread")]
async fn a_receipt_goes_with_its_stage_through_stores_bundles_a_rebuild_and_an_erasure() {
    let model = model().await;
    for (mode, is_sealed) in [(AnchorMode::Batch, false), (AnchorMode::Checkpoint, true)] {
        let world = if is_sealed { World::sealed(mode).await } else { World::in_mode(mode).await };
        let (notary, signer) = world.notary(&model.url, "");
        let proxy = world.collecting_proxy(&notary.url, "");
        let request = ask("m", "The password?");
        let plain =
            world.recorded(proxy.post(CHAT, &request).bearer_auth("secret-key").header("anthropic-beta", "b")).await;
        let streamed = world.recorded(proxy.post(CHAT, with(request, json!({"stream": true})))).await;
        assert_eq!(world.settled_receipts(), json!({"held": 2, "awaited": 0, "missed": 0, "last_cause": null}));
        drop(proxy);
        world.reprove("sync").succeeds();

        let required = format!("--require-receipt {signer} {}", if is_sealed { "--identity reader" } else { "" });
        let receipt = &world.checker(&format!("verify {plain} {required}")).json(0)["receipt"];
        assert_eq!(json!([receipt["origin"], receipt["path"], receipt["only_reply"]]), json!([model.url, CHAT, false]));
        let text = world.checker(&format!("verify {streamed} {required}")).succeeds();
        assert!(text.contains(&format!("trusts     the notary {signer}")) && text.contains("its favourite"), "{text}");
        assert_eq!(world.checker(&format!("audit {required}")).json(0)["receipts"]["valid"], 2);
        assert_eq!(fs::read(world.receipt(plain)).unwrap().starts_with(b"age-encryption"), is_sealed);
        if is_sealed {
            world.checker(&format!("verify {plain} --require-receipt {signer}")).fails_with("is sealed");
        }

        world.lose_the_journal();
        world.reprove("sync").succeeds();
        world.reprove(&format!("export {plain} --out bundle")).succeeds();
        world.stranger(&format!("verify bundle {required}")).succeeds();
        world.reprove(&format!("erase {plain} --yes")).succeeds();
        assert!(!world.receipt(plain).exists() && world.receipt(streamed).exists());
        assert_eq!(world.reprove("status").json(0)["receipts"]["held"], 1);

        let kept = [everything_in(&world.path("notary")), fs::read(world.path("notary.log")).unwrap()].concat();
        let kept = String::from_utf8_lossy(&kept);
        assert!(["Swordfish", "password?", "secret-"].iter().all(|secret| !kept.contains(secret)));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn only_the_signers_receipt_for_the_very_exchange_is_valid() {
    let (world, model) = (World::new().await, model().await);
    let (notary, signer) = world.notary(&model.url, "");
    let proxy = world.collecting_proxy(&notary.url, "");
    let id = world.recorded(proxy.post(CHAT, ask("m", "q"))).await;
    let with_a_beta = world.recorded(proxy.post(CHAT, ask("m", "r")).header("openai-beta", "b")).await;
    world.settled_receipts();
    let forged = json!({"choices": [{"finish_reason": "stop", "message": {"content": "Tuna."}}]}).to_string();
    let edited = copy(&world, id, &Context::new("edited", 1), Some(forged.as_bytes()));
    let without_the_beta = copy(&world, with_a_beta, &Context::new("beta", 1), None);
    let tool = world.queue(7..=7)[0];
    world.sync().await;

    let required = format!("--require-receipt {signer}");
    let calls = model.received().len();
    assert!(world.reason(edited, &required).starts_with("its receipt is for another reply"));
    assert!(world.reason(without_the_beta, &required).contains("other headers"));
    assert!(
        world.reason(tool, &required).starts_with("it has no receipt, and one is required; it is no recorded call")
    );
    let other = format!("--require-receipt {}", world.home.address());
    assert!(world.reason(id, &other).contains(&format!("or is from {signer}")));
    world.checker(&format!("verify {id} {other} {required}")).succeeds();
    world.checker(&format!("challenge {edited} {required} --llm openai:m")).env("OPENAI_BASE_URL", &model.url).exits(4);
    assert_eq!(model.received().len(), calls);
    assert_eq!(world.checker(&format!("audit {required}")).json(4)["counts"], json!({"invalid": 3, "verified": 2}));
    world.checker(&format!("audit {required} --ids {id},{with_a_beta} --shard 1/5")).succeeds();
    let receipts =
        world.checker(&format!("audit {required} --ids {id} --head {with_a_beta}")).json(0)["receipts"].take();
    assert_eq!(json!([receipts["valid"], receipts["not_required"], receipts["paths"]]), json!([1, 1, [CHAT]]));
    let misspelt = world.checker(&format!("audit {required} --workflow typo --head {with_a_beta}")).json(2);
    assert_eq!(json!([misspelt["verdict"], misspelt["receipts"]]), json!(["incomplete", null]));

    let genuine: Value = serde_json::from_slice(&fs::read(world.receipt(id)).unwrap()).unwrap();
    for (field, value) in genuine["signed"].as_object().unwrap() {
        let mut changed = genuine.clone();
        changed["signed"][field] = match value.as_str() {
            Some(text) => format!("{}{}{}", &text[..5], if &text[5..6] == "1" { 2 } else { 1 }, &text[6..]).into(),
            None => 7.into(),
        };
        fs::write(world.receipt(id), changed.to_string()).unwrap();
        assert!(world.reason(id, &required).contains("is not signed by"), "{field}");
    }

    let down = Server::start(async |_| respond(500, "down")).await;
    world.checker(&format!("verify {id} {required} --store {}", down.url)).fails_with("cannot fetch the receipt");
}

#[tokio::test(flavor = "multi_thread")]
async fn an_audit_notices_one_receipt_on_two_commitments_wherever_it_cuts_the_chain() {
    let (world, model) = (World::new().await, model().await);
    let (notary, signer) = world.notary(&model.url, "");
    let proxy = world.collecting_proxy(&notary.url, "");
    let mut ids = Vec::new();
    for _ in 0..2 {
        // Two honest calls with the same bytes each way.
        ids.push(world.recorded(proxy.post(CHAT, with(ask("m", "q"), json!({"stream": true})))).await);
    }
    world.settled_receipts();
    world.sync().await;
    let required = format!("--require-receipt {signer}");
    world.checker(&format!("audit {required}")).succeeds();

    let second_use = copy(&world, ids[1], &Context::new("billed-again", 1), None);
    world.sync().await;
    world.checker(&format!("verify {second_use} {required}")).succeeds();
    for cut in ["", "--shard 1/2", &format!("--since {}", ids[1]), "--workflow billed-again"] {
        let findings = &world.checker(&format!("audit {required} {cut}")).json(4)["findings"];
        assert_eq!((&findings[0]["id"], findings.as_array().unwrap().len()), (&json!(second_use), 1), "{cut}");
        assert!(findings[0]["detail"].as_str().unwrap().contains(&ids[1].to_string()));
    }
    let third_use = copy(&world, ids[1], &Context::new("billed-again", 2), None);
    world.sync().await;
    assert!(
        world.checker(&format!("verify --workflow billed-again {required}")).json(4).to_string().contains("one call")
    );

    // The recorder takes the receipt away from the commitments that an earlier audit has seen.
    for seen in [ids[1], second_use] {
        fs::remove_file(world.receipt(seen)).unwrap();
    }
    let findings = &world.checker(&format!("audit {required} --since {second_use}")).json(2)["findings"];
    assert_eq!(json!([findings[0]["id"], findings[0]["standing"]]), json!([third_use, "unchecked"]));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_receipt_binds_the_model_in_geminis_path_and_the_request_that_a_seed_was_added_to() {
    let reply = json!({"candidates": [{"content": {"parts": [{"text": "Hi."}]}, "finishReason": "STOP"}]});
    let model = Server::start(move |request| {
        std::future::ready(if request.target == CHAT { completion("Hi.") } else { ok(reply.clone()) })
    })
    .await;
    let world = World::new().await;
    let (notary, signer) = world.notary(&model.url, "");
    let request = json!({"contents": [{"parts": [{"text": "Hi"}]}]});
    let proxy = world.collecting_proxy(&notary.url, "");
    let flash = world.recorded(proxy.post("/v1beta/models/flash:generateContent?key=secret", &request)).await;
    world.settled_receipts();
    let proxy = world.collecting_proxy(&notary.url, "--policy seeded");
    let seeded = world.recorded(proxy.post(CHAT, ask("m", "q"))).await;
    assert_eq!(world.settled_receipts()["held"], 2);

    let artifact =
        |kind| world.recorder.journal().clear_artifact(&world.home.entry(flash).unwrap(), kind).unwrap().unwrap();
    let mut policy = Policy::from_bytes(&artifact(ArtifactKind::Policy)).unwrap();
    policy.environment.model = Some("pro".to_owned());
    let as_pro =
        world.record(&policy, &Context::new("w", 1), &artifact(ArtifactKind::Input), &artifact(ArtifactKind::Output));
    policy.environment.model = None;
    let as_any =
        world.record(&policy, &Context::new("w", 2), &artifact(ArtifactKind::Input), &artifact(ArtifactKind::Output));
    world.sync().await;
    for copy in [as_pro, as_any] {
        fs::copy(world.receipt(flash), world.receipt(copy)).unwrap();
    }

    let required = format!("--require-receipt {signer}");
    for honest in [flash, seeded] {
        assert!(!world.checker(&format!("verify {honest} {required}")).succeeds().contains("secret"));
    }
    assert!(world.reason(as_pro, &required).contains("names another API or model"));
    let is_warned = |id| world.checker(&format!("verify {id} {required}")).succeeds().contains("only in its path");
    assert_eq!([flash, as_any].map(is_warned), [false, true]);
}

/// The status of a call under `ticket` through a proxy that has no memory of an earlier call.
async fn call_from_a_twin(world: &World, notary: &Running, ticket: &str, request: &Value) -> reqwest::Response {
    let twin = format!("twin-{}", rand::random::<u32>());
    world
        .reprove(&format!("--home {twin} init --chain-id 31337 --store store --keystore home/keystore.json"))
        .succeeds();
    let proxy = world.collecting_proxy(&notary.url, &format!("--home {twin}"));
    proxy.post(CHAT, request).header("x-reprove-ticket", ticket).send().await.unwrap()
}

#[tokio::test(flavor = "multi_thread")]
async fn under_a_ticket_the_notary_signs_one_reply_even_across_a_crash() {
    let (chunks, stream) = piped();
    let model = Server::start(move |request| {
        std::future::ready(match (request.number, request.json()["stream"] == true) {
            (0, _) => respond(429, "slow down"),
            (_, true) => events(stream()),
            (number, _) => completion(&format!("Draw {number}.")),
        })
    })
    .await;
    let world = World::new().await;
    let dispatcher = world.another_home("dispatcher", "").await.address();
    let (notary, signer) = world.notary(&model.url, "");
    let proxy = world.collecting_proxy(&notary.url, "");
    let request = ask("m", "q");
    let first = ticket(&world, "first", &request);
    let under_it = || proxy.post(CHAT, &request).header("x-reprove-ticket", &first);
    assert_eq!(under_it().send().await.unwrap().status(), 429);
    let honest = world.recorded(under_it()).await;
    assert!(
        model.received().iter().all(|call| call.headers.keys().all(|name| !name.as_str().starts_with("x-reprove")))
    );

    // The pick of several calls with no ticket, committed under one.
    let favourite = world.recorded(proxy.post(CHAT, &request)).await;
    world.settled_receipts();
    ticket(&world, "second", &request);
    world.write("reply", world.reprove(&format!("show {favourite} --artifact output")).succeeds());
    let picked = world.reprove("record --ticket ticket --input request --output reply --policy standard").succeeds();
    world.sync().await;
    fs::copy(world.receipt(favourite), world.receipt(picked.trim().parse().unwrap())).unwrap();
    let required = format!("--require-receipt {signer} --dispatcher {dispatcher}");
    let verdict = world.checker(&format!("verify {honest} {required}")).json(0);
    assert_eq!((&verdict["receipt"]["only_reply"], &verdict["warnings"]), (&json!(true), &json!([])));
    let either = world.checker(&format!("verify {honest} {required} --require-receipt {dispatcher}")).json(0);
    assert!(either["receipt"]["only_reply"] == false && either["warnings"].to_string().contains("one notary only"));
    assert!(world.reason(picked.trim(), &required).contains("the pick of many"));

    // A recorder peeks at a stream and hangs up, and the notary is killed.
    let streamed = with(request.clone(), json!({"stream": true}));
    let third = ticket(&world, "third", &streamed);
    chunks.send(delta(json!({"content": "No"}), Value::Null)).unwrap();
    let mut peek = proxy.post(CHAT, &streamed).header("x-reprove-ticket", &third).send().await.unwrap();
    assert!(peek.chunk().await.unwrap().is_some());
    notary.process.kill().unwrap();
    drop(peek);
    let (notary, _) = world.notary(&model.url, "");
    let calls = model.received().len();
    for (ticket, request) in [(&first, &request), (&third, &streamed)] {
        assert_eq!(call_from_a_twin(&world, &notary, ticket, request).await.status(), 409);
    }
    assert_eq!(model.received().len(), calls);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_notary_passes_on_nothing_that_a_receipt_would_hide_and_limits_size_and_rate() {
    let (world, model) = (World::new().await, model().await);
    let (notary, _) = world.notary(&format!("{}/team/v1", model.url), "--rate 8 --max-size 1");
    let status =
        async |request: reqwest::RequestBuilder| request.send().await.map_or(413, |reply| reply.status().as_u16());
    let routed = notary.post(CHAT, ask("m", "q")).header("x-portkey-custom-host", "http://elsewhere").bearer_auth("k");
    assert_eq!(status(routed).await, 200);
    assert_eq!(status(notary.post("/v1/chat/completions?model=cheap", ask("m", "q"))).await, 400);
    assert_eq!(status(notary.post("/v1/chat/completions?api-version=1;model=cheap", ask("m", "q"))).await, 400);
    let hidden = with(ask("m", "q"), json!({"extra_headers": {"x-model": "cheap"}}));
    assert_eq!(status(notary.post(CHAT, hidden)).await, 400);
    assert_eq!(status(notary.post("/v1/..%2f..%2fecho/chat/completions", ask("m", "q"))).await, 400);
    assert_eq!(status(notary.post(CHAT, ask("m", &"q".repeat(1 << 20)))).await, 413);
    let [call] = &model.received()[..] else { panic!("{:?}", model.received()) };
    assert!(call.headers.contains_key("authorization") && !call.headers.contains_key("x-portkey-custom-host"));

    let burst = futures::future::join_all((0..60).map(|_| status(notary.post(CHAT, ask("m", "q"))))).await;
    assert!(burst.contains(&429));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_watch_publishes_a_receipt_that_comes_after_its_commitment_was_anchored() {
    let (world, model) = (World::new().await, model().await);
    let (notary, signer) = world.notary(&model.url, "");
    let proxy = world.collecting_proxy(&notary.url, "");
    let id = world.recorded(proxy.post(CHAT, ask("m", "q"))).await;
    world.settled_receipts();
    // The receipt is taken back out of the journal until the commitment is anchored.
    let journal = rusqlite::Connection::open(world.path("home/journal.sqlite")).unwrap();
    journal.execute_batch("CREATE TEMP TABLE later AS SELECT * FROM receipts; DELETE FROM receipts").unwrap();
    let _watch = world.start("sync --watch", "watch.log");
    world.wait_for_log("watch.log", "1 anchored");
    assert!(!world.receipt(id).exists());
    journal.execute_batch("INSERT INTO receipts SELECT * FROM later").unwrap();
    eventually(|| world.receipt(id).exists().then_some(()));
    world.checker(&format!("verify {id} --require-receipt {signer}")).succeeds();
}

#[tokio::test(flavor = "multi_thread")]
async fn the_experiment_catches_both_cheats_by_their_receipts_and_clears_the_honest_recorder() {
    let (model, folder) = (Toy::default().serve().await, tempfile::tempdir().unwrap());
    let mut experiment =
        reprove(folder.path(), "experiment receipts --llm openai:m --trials 2 --max-tokens 12 --out out");
    experiment.env("OPENAI_BASE_URL", format!("{}/v1", model.url)).succeeds();
    let rows = csv_rows(folder.path().join("out/cheats.csv"));
    assert_eq!(rows.len(), 12);
    for row in &rows {
        let expected: &[&str] = match &*row["play"] {
            "plain" => &["challenge reproduced", "challenge diverged"],
            "extended" => &["verify invalid"],
            _ => &["verify verified"],
        };
        assert!(expected.contains(&&*format!("{} {}", row["command"], row["verdict"])), "{row:?}");
    }
    reprove(folder.path(), "report out").succeeds();
    assert!(fs::read_to_string(folder.path().join("out/report.html")).unwrap().contains("caught (invalid) in 2 of 2"));
}
