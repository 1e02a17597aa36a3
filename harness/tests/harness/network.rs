//! Verdicts through a node that lags, stalls or limits requests, and through a store that is down.

use std::{
    fs,
    sync::atomic::{AtomicBool, Ordering},
};

use harness::{
    ledger::AnvilOptions,
    protocol::{AnchorMode, Digest},
};
use serde_json::{Value, json};

use crate::support::{
    program::Run,
    relay::{Fault, quantity, relay},
    server::{Server, respond, with_header},
    world::World,
};

async fn newest_block(world: &World) -> Value {
    world.rpc("eth_getBlockByNumber", json!(["latest", false])).await
}

/// What a machine answers that has no block after `head`.
fn behind(head: &Value, request: &Value) -> Fault {
    let params = &request["params"];
    match request["method"].as_str().unwrap() {
        "eth_getBlockByNumber" if params[0] == "latest" => Fault::Result(head.clone()),
        "eth_getLogs" => Fault::Result(json!([])),
        "eth_call" if params[1] != "latest" && quantity(&params[1]) > quantity(&head["number"]) => {
            Fault::Error(-32000, "?")
        }
        _ => Fault::None,
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_machine_that_lags_makes_no_honest_commitment_invalid() {
    let world = World::new().await;
    let (old, id) = (newest_block(&world).await, world.queue(1..=1)[0]);
    world.sync().await;
    world.reprove(&format!("export {id} --out bundle.json")).succeeds();
    fs::remove_file(world.locator(id)).unwrap();
    for subject in ["bundle.json".to_owned(), id.to_string()] {
        // The first answers all come from the machine that lags, and then every third one.
        let old = old.clone();
        let lags = move |request: &Value, number: usize| {
            let is_a_probe = request["params"][1] == "0x0";
            if (number < 3 || number.is_multiple_of(3)) && !is_a_probe { behind(&old, request) } else { Fault::None }
        };
        let node = relay(world.anvil.url(), lags).await;
        let verified = world.stranger(&format!("verify {subject} --store store --rpc-url {}", node.url)).json(0);
        assert_eq!(verified["block"]["hash"], newest_block(&world).await["hash"]);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn every_read_of_a_verdict_names_one_block_in_a_form_that_all_nodes_take() {
    let world = World::with(AnchorMode::Batch, &["--slots-in-an-epoch", "2"]).await;
    let (id, node) = (world.queue(1..=1)[0], relay(world.anvil.url(), |_, _| Fault::None).await);
    world.sync().await;
    let verify = || world.reprove(&format!("verify {id} --rpc-url {}", node.url)).json(0);
    let number = json!(format!("{:#x}", verify()["block"]["number"].as_u64().unwrap()));
    let calls =
        Vec::from_iter(node.received().iter().map(|call| call.json()).filter(|call| call["method"] == "eth_call"));
    assert!(
        calls.len() > 1 && calls.iter().all(|call| call["params"][1] == number && call["params"][0]["input"].is_null())
    );

    assert_eq!(verify()["final"], false);
    world.rpc("anvil_mine", json!(["0x5"])).await;
    assert_eq!(verify()["final"], true);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_stalled_node_gives_no_verdict_against_a_recorder_and_rebuilds_no_journal() {
    let world = World::on(AnchorMode::Batch, AnvilOptions { chain_id: 1, ..AnvilOptions::default() }).await;
    let anchored = world.queue(1..=1)[0];
    world.sync().await;
    let (mut old, queued) = (newest_block(&world).await, world.queue(2..=2)[0]);
    old["timestamp"] = json!(format!("{:#x}", quantity(&old["timestamp"]) - 3 * 3600));
    let node = relay(world.anvil.url(), move |request, _| match request["params"][0] == "latest" {
        true => Fault::Result(old.clone()),
        false => Fault::None,
    })
    .await;
    let run = |arguments: &str| world.reprove(&format!("{arguments} --rpc-url {}", node.url));

    assert!(run(&format!("verify {anchored}")).exits(0).1.contains("may have stalled"));
    for arguments in [
        format!("verify {queued}"),
        format!("challenge {anchored} --exec cat"),
        "audit --state state --exec cat".to_owned(),
    ] {
        run(&arguments).fails_with("may have stalled");
    }
    run(&format!("verify {queued} --max-head-age 4h")).exits(4);
    run("sync --timeout 1s").fails_with("may have stalled");
    fs::remove_file(world.recorder.journal().path()).unwrap();
    run("sync").fails_with("may have stalled");
    assert!(!world.recorder.journal().path().exists());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_store_that_fails_is_not_one_that_lacks_the_file() {
    let down = Server::start(async |request| match request.target.starts_with("/gate") {
        true => with_header(respond(302, ""), "location", "/login"),
        false if request.target.starts_with("/wall") => respond(202, ""),
        false if request.target.starts_with("/page") => {
            with_header(respond(200, "Sign in"), "content-type", "text/html")
        }
        false if request.target == "/login" => with_header(respond(200, "Sign in"), "content-type", "text/html"),
        false => respond(403, "no"),
    })
    .await;
    for mode in AnchorMode::ALL {
        let world = World::in_mode(mode).await;
        let (id, recorder) = (world.queue(1..=1)[0], world.home.address());
        world.sync().await;
        for store in ["", "/gate", "/wall", "/page"].map(|path| format!("{}{path}", down.url)) {
            world.stranger(&format!("verify {id} --store {store}")).fails_with("cannot fetch");
            world.stranger(&format!("audit --state state --recorder {recorder} --store {store}")).exits(2);
        }
        fs::remove_file(world.stored(Digest::of(b"LINE 1"))).unwrap();
        world.stranger(&format!("verify {id} --store store")).exits(3);
        world
            .stranger(&format!("verify {id} --store store --store {}", down.url))
            .fails_with("cannot fetch the output");

        fs::remove_file(world.recorder.journal().path()).unwrap();
        world.reprove(&format!("sync --store {}", down.url)).fails_with("cannot be rebuilt");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_request_is_repeated_when_the_node_says() {
    let world = World::new().await;
    let (id, client, url) =
        (world.queue(1..=1)[0], reqwest::Client::builder().no_proxy().build().unwrap(), world.anvil.url().to_owned());
    world.sync().await;
    // The node counts each early request against its client, so only one that waits as told gets through.
    let (open_at, is_first) = (std::sync::Mutex::new(std::time::Instant::now()), AtomicBool::new(true));
    let node = Server::start(move |request| {
        let (mut open_at, now) = (open_at.lock().unwrap(), std::time::Instant::now());
        let is_early = is_first.swap(false, Ordering::Relaxed) || now < *open_at;
        if is_early {
            *open_at = now + std::time::Duration::from_secs(1);
        }
        let forward = client.post(&url).json(&request.json());
        async move {
            match is_early {
                true => with_header(respond(429, ""), "retry-after", "1"),
                false => respond(200, forward.send().await.unwrap().bytes().await.unwrap()),
            }
        }
    })
    .await;
    world.reprove(&format!("verify {id} --rpc-url {}", node.url)).succeeds();
    assert_eq!(node.received().iter().filter(|request| request.json()["method"] == "eth_chainId").count(), 2);
}

#[tokio::test(flavor = "multi_thread")]
async fn an_audit_makes_few_requests_and_can_start_where_an_earlier_one_ended() {
    for mode in AnchorMode::ALL {
        let world = World::in_mode(mode).await;
        world.queue(1..=60);
        world.sync().await;
        let node = relay(world.anvil.url(), |_, _| Fault::None).await;
        let first = world.reprove(&format!("audit --state state --rpc-url {}", node.url)).json(0);
        assert!(first["checked"] == 60 && node.received().len() < 15, "{mode}: {}", node.received().len());

        fs::remove_file(world.stored(Digest::of(b"LINE 60"))).unwrap();
        world.queue(61..=63);
        world.sync().await;
        let audit = |since: &str| world.reprove(&format!("audit --state state --since {since}"));
        assert_eq!(audit(first["head"].as_str().unwrap()).json(0)["counts"], json!({"verified": 3}));
        audit(&world.queue(64..=64)[0].to_string()).fails_with("cannot start from it");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn logs_that_lag_and_a_reorganisation_during_an_audit_accuse_nobody() {
    let world = World::new().await;
    let (id, recorder) = (world.queue(1..=2)[1], world.home.address());
    world.sync().await;
    let locator = fs::read(world.locator(id)).unwrap();
    fs::remove_file(world.locator(id)).unwrap();
    let lags = |request: &Value, _| match (request["method"] == "eth_getLogs", &request["params"][0]) {
        (true, filter) if filter["topics"].as_array().unwrap().len() > 1 => Fault::Result(json!([])),
        _ => Fault::None,
    };
    let node = relay(world.anvil.url(), lags).await;
    world.stranger(&format!("verify {id} --store store --recorder {recorder} --rpc-url {}", node.url)).exits(2);
    fs::write(world.locator(id), locator).unwrap();

    // The stage waits until the test has reorganised the chain.
    world.write("stage", "echo running >started; until [ -e go ]; do sleep 0.1; done; tr a-z A-Z");
    world.write("started", "");
    let mut audit = world.reprove("audit --state state --exec");
    let audit = tokio::task::spawn_blocking(move || audit.arg(". ./stage").fails_with("reorganised during the audit"));
    world.wait_for_log("started", "running");
    world.rpc("anvil_reorg", json!([1, []])).await;
    world.write("go", "");
    audit.await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_second_rebuild_fetches_what_the_first_could_not() {
    let world = World::new().await;
    let id = world.queue(1..=1)[0];
    world.sync().await;
    fs::remove_file(world.stored(Digest::of(b"LINE 1"))).unwrap();
    fs::remove_file(world.recorder.journal().path()).unwrap();
    assert_eq!(world.reprove("sync").json(0)["recovery"]["missing"][0]["artifact"], "output");
    fs::write(world.stored(Digest::of(b"LINE 1")), "LINE 1").unwrap();
    assert_eq!(world.reprove("sync --rebuild").json(0)["recovery"]["missing"], json!([]));
    assert_eq!(world.reprove(&format!("show {id} --artifact output")).succeeds(), "LINE 1");
}
