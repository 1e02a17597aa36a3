//! Sending through nodes and to stores that are stricter than anvil and a folder. The sender's plan has a model test.

use std::{
    collections::HashMap,
    fs,
    sync::{Arc, Mutex},
    time::Duration,
};

use harness::{
    key::Key,
    ledger::{Anvil, AnvilOptions, Ledger, LedgerError},
    protocol::{AnchorMode, Context, Policy},
};
use serde_json::{Value, json};

use crate::support::{
    dispatch::Dispatch,
    program::Run,
    relay::{Fault, quantity, relay},
    server::{Server, respond, with_header},
    world::World,
};

/// A recorder whose output has been demanded.
async fn demanded() -> Dispatch {
    let world = Dispatch::new(AnchorMode::Batch).await;
    let id = world.carry_out("job", "--artifact-demands");
    world.sync().await;
    world.as_dispatcher(&format!("dispute demand job --artifact output --commitment {id}")).succeeds();
    world
}

async fn pooled(world: &World) -> u64 {
    let status = world.rpc("txpool_status", json!([])).await;
    quantity(&status["pending"]) + quantity(&status["queued"])
}

#[tokio::test(flavor = "multi_thread")]
async fn a_demand_is_answered_through_a_node_with_no_pending_state_that_refuses_in_its_own_words() {
    let (world, offered) = (demanded().await, Mutex::new(Vec::new()));
    // It refuses the first two different transactions for good.
    let node = relay(world.anvil.url(), move |request, _| {
        let (params, mut offered) = (&request["params"], offered.lock().unwrap());
        if request["method"] == "eth_sendRawTransaction" && offered.len() < 2 && !offered.contains(params) {
            offered.push(params.clone());
        }
        let names_a_hash = params[1].is_object() || params[1].as_str().is_some_and(|block| block.len() > 20);
        match params[1] == "pending" || names_a_hash || offered.contains(params) {
            true => Fault::Error(-32000, "computer says no"),
            false => Fault::None,
        }
    })
    .await;
    let synced = world.reprove(&format!("sync --rpc-url {}", node.url)).json(0);
    assert_eq!(synced["answered"].as_array().unwrap().len(), 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_restart_takes_up_the_answer_and_the_filing_that_are_in_the_pool() {
    let world = demanded().await;
    let id = world.anchored_ids().await[0];
    world.rpc("evm_setAutomine", json!([false])).await;
    let commands =
        ["sync".to_owned(), format!("--home dispatcher dispute demand job --artifact input --commitment {id}")];
    for (count, command) in (1..).zip(&commands) {
        let first = world.start(command, "log");
        while pooled(&world).await < count {
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
        first.kill().unwrap();
    }
    let node = relay(world.anvil.url(), |_, _| Fault::None).await;
    let _again = commands.map(|command| world.start(&format!("{command} --rpc-url {}", node.url), "log"));
    while node.received().iter().filter(|request| request.json()["method"] == "eth_sendRawTransaction").count() < 2 {
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
    assert_eq!(pooled(&world).await, 2);
}

#[tokio::test(flavor = "multi_thread")]
async fn only_a_node_that_never_names_a_final_block_gets_the_fall_back() {
    let world = World::with(AnchorMode::Batch, &["--slots-in-an-epoch", "1000"]).await;
    let refuses = Arc::new(Mutex::new(false));
    let start = async |refuses: Arc<Mutex<bool>>| {
        let fault = move |request: &Value, _| match request["params"][0] == "finalized" && *refuses.lock().unwrap() {
            true => Fault::Error(-32001, "Unable to complete request at this time."),
            false => Fault::None,
        };
        relay(world.anvil.url(), fault).await
    };
    let (failing, ignorant) = (start(refuses.clone()).await, start(Arc::new(Mutex::new(true))).await);
    let finalized = |node: &Server| world.reprove(&format!("sync --rpc-url {}", node.url)).json(0)["final"].clone();
    world.queue(1..=1);
    assert_eq!(finalized(&failing), 0);
    world.rpc("anvil_mine", json!(["0x90"])).await;
    *refuses.lock().unwrap() = true;
    assert_eq!([finalized(&failing), finalized(&ignorant)], [0, 1]);
}

#[tokio::test(flavor = "multi_thread")]
async fn deploy_spends_nothing_before_cancun_and_installs_the_create2_proxy() {
    let start = async |chain_id, arguments: &[&str]| {
        let arguments = arguments.iter().map(Into::into).collect();
        let anvil = Anvil::start(AnvilOptions { chain_id, arguments, ..AnvilOptions::default() }).await.unwrap();
        let (ledger, payer) = (Ledger::connect(anvil.url()).await.unwrap(), Key::random());
        ledger.node().fund(payer.address()).await.unwrap();
        (anvil, ledger, payer)
    };
    let (anvil, _, payer) = start(31337, &[]).await;
    let has_no_mcopy =
        |request: &Value, _| match request["params"][0]["data"].as_str().is_some_and(|code| code.starts_with("0x5f")) {
            true => Fault::Error(-32000, "invalid opcode"),
            false => Fault::None,
        };
    let old = relay(anvil.url(), has_no_mcopy).await;
    let old = Ledger::connect(&old.url).await.unwrap();
    assert!(matches!(old.deploy(&payer).await, Err(LedgerError::BeforeCancun(_))));
    assert_eq!(old.node().latest().await.unwrap().number, 0);

    let (_anvil, ledger, payer) = start(31337, &["--disable-default-create2-deployer"]).await;
    assert_eq!(ledger.deploy(&payer).await.unwrap().len(), 3);

    let (_anvil, ledger, payer) = start(5, &["--disable-default-create2-deployer"]).await;
    let advice = ledger.deploy(&payer).await.unwrap_err().to_string();
    let deployer = advice.split("coin to ").nth(1).unwrap()[..42].parse().unwrap();
    ledger.node().fund(deployer).await.unwrap();
    assert_eq!(ledger.deploy(&payer).await.unwrap().len(), 3);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_redirected_write_is_no_write_and_one_stores_size_limit_blocks_nothing() {
    let files = Mutex::new(HashMap::new());
    let server = Server::start(move |request| {
        let mut files = files.lock().unwrap();
        std::future::ready(match request.target.split('/').nth(1).unwrap() {
            "redirect" => with_header(respond(303, ""), "location", "/page"),
            "page" => respond(200, "Sign in"),
            _ if request.body.len() > 1000 => respond(413, "too large"),
            _ if request.method == "PUT" => (files.insert(request.target, request.body), respond(201, "")).1,
            _ => files.get(&request.target).map_or_else(|| respond(404, ""), |body| respond(200, body.clone())),
        })
    })
    .await;
    let world = World::new().await;
    let id = world.record(&Policy::exact(), &Context::new("w", 1), b"in", &[7; 2000]);
    let sync = |path: &str| world.reprove(&format!("sync --store {}/{path}", server.url));
    sync("redirect").fails_with("a redirect (HTTP 303)");
    sync("page").fails_with("serves other bytes");
    assert!(world.anchored_ids().await.is_empty());
    assert!(sync("small").exits(0).1.contains("takes no file this large"));
    world.reprove(&format!("verify {id}")).succeeds();

    let config = fs::read_to_string(world.path("home/config.toml")).unwrap();
    world.write("home/config.toml", config.replace(&world.stores[0].to_string(), &format!("{}/alone", server.url)));
    world.reprove("sync").fails_with("no store can take the artifact");
}

#[tokio::test(flavor = "multi_thread")]
async fn an_idle_watch_hardly_asks_the_node_unless_a_response_window_is_short() {
    let world = Dispatch::new(AnchorMode::Batch).await;
    world.carry_out("job", "");
    let node = relay(world.anvil.url(), |_, _| Fault::None).await;
    let _watch = world.start(&format!("sync --watch --rpc-url {}", node.url), "log");
    world.wait_for_log("log", "0 queued, 1 anchored");
    let before = node.received().len();
    tokio::time::sleep(Duration::from_secs(6)).await;
    assert_eq!(node.received().len(), before);

    let config = fs::read_to_string(world.path("home/config.toml")).unwrap();
    world.write(
        "home/config.toml",
        config.replace("min_response_window_seconds = 3600", "min_response_window_seconds = 1"),
    );
    world.issue("urgent", "--response-window 10s");
    world.accept("urgent").succeeds();
    world.pass(3660).await;
    world.as_dispatcher("dispute demand urgent").succeeds();
    world.wait_for_log("log", "Answered the demand");
}
