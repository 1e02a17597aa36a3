//! The two cheap modes from `sync` to `verify`, and what a stranger can find in each.

use std::{fs, sync::Mutex, time::Duration};

use harness::{
    key::Key,
    ledger::{Contracts, Ledger},
    protocol::{AnchorMode, Context, Policy},
    recorder::Stage,
    sync::{SyncOptions, Syncer},
};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};

use crate::support::{
    program::Run,
    relay::{Fault, quantity, relay},
    server::Server,
    world::World,
};

const GAS_CAP: u64 = 1 << 24;

async fn without_logs(world: &World) -> Server {
    let refuse = |request: &Value, _| match request["method"] == "eth_getLogs" {
        true => Fault::Error(4444, "pruned history unavailable"),
        false => Fault::None,
    };
    relay(world.anvil.url(), refuse).await
}

/// The transactions that anchored the journal, oldest first.
async fn transactions(world: &World) -> Vec<Value> {
    let (mut next, mut transactions) = (1, Vec::new());
    while let Some(inclusion) = world.recorder.journal().inclusion(next).unwrap() {
        transactions.push(world.rpc("eth_getTransactionByHash", json!([inclusion.tx_hash.unwrap()])).await);
        next = inclusion.sequences.end() + 1;
    }
    transactions
}

/// Gives how many transactions it took.
async fn sync_ten_thousand(mode: AnchorMode) -> usize {
    let world = World::with(mode, &["--enable-tx-gas-limit"]).await;
    let line = |n| json!({"workflow": "w", "stage": n, "input": "in", "output": "IN"}).to_string() + "\n";
    world.write("stages.jsonl", (1..=10_000).map(line).collect::<String>());
    let ids = world.reprove("record --jsonl stages.jsonl --policy exact").succeeds();
    assert_eq!(world.reprove("sync").json(0)["anchored"], 10_000);
    let transactions = transactions(&world).await;
    assert!(transactions.iter().all(|transaction| quantity(&transaction["gas"]) <= GAS_CAP));

    let id = ids.lines().nth(ChaCha8Rng::seed_from_u64(6).random_range(0..10_000)).unwrap();
    world.reprove(&format!("export {id} --out bundle.json")).succeeds();
    let node = without_logs(&world).await;
    let verified = world.stranger(&format!("verify bundle.json --rpc-url {}", node.url)).json(0);
    assert_eq!(verified["uniqueness"], if mode == AnchorMode::Batch { "contract" } else { "audit" });
    assert!(node.received().iter().all(|request| request.json()["method"] != "eth_getLogs"));
    assert_eq!(world.stranger(&format!("verify {id} --store store --rpc-url {}", node.url)).json(0), verified);
    transactions.len()
}

#[tokio::test(flavor = "multi_thread")]
async fn ten_thousand_stages_are_split_into_batches_and_one_verifies_with_no_logs() {
    assert!((20..=30).contains(&sync_ten_thousand(AnchorMode::Batch).await));
}

#[tokio::test(flavor = "multi_thread")]
async fn ten_thousand_stages_are_one_checkpoint_and_one_verifies_with_no_logs() {
    assert_eq!(sync_ten_thousand(AnchorMode::Checkpoint).await, 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn batches_shrink_to_what_the_nodes_own_prices_allow() {
    let world = World::new().await;
    let (policy, contexts) = (&Policy::exact(), Vec::from_iter((1..=300).map(|n| Context::new("w", n))));
    let stages = contexts.iter().map(|context| Stage { policy, context, input: b"", output: b"" });
    world.recorder.record_all(stages, &mut Vec::new()).unwrap();
    // A commitment is 384 hexadecimal digits, and here costs what it would if a fresh slot were five times dearer.
    let dear = |request: &Value, _| match request["params"][0]["data"].as_str() {
        Some(data) if request["method"] == "eth_estimateGas" => {
            Fault::Result(format!("{:#x}", 80_000 + data.len() / 384 * 120_000).into())
        }
        _ => Fault::None,
    };
    let node = relay(world.anvil.url(), dear).await;
    Syncer { ledger: &Ledger::connect(&node.url).await.unwrap(), ..world.syncer() }.run(|_| {}).await.unwrap();
    let limits: Vec<u64> = transactions(&world).await.iter().map(|transaction| quantity(&transaction["gas"])).collect();
    assert!(limits.len() == 3 && limits.iter().all(|limit| *limit <= GAS_CAP), "{limits:?}");
}

#[tokio::test]
async fn no_batch_offers_more_than_the_one_ether_that_nodes_allow() {
    let world = World::with(AnchorMode::Batch, &["--base-fee", "140000000000"]).await;
    world.queue(1..=200);
    world.sync().await;
    let most = |transaction: &Value| {
        u128::from(quantity(&transaction["gas"])) * u128::from(quantity(&transaction["maxFeePerGas"]))
    };
    let offers: Vec<u128> = transactions(&world).await.iter().map(most).collect();
    assert!(offers.len() == 2 && offers.iter().all(|offer| *offer <= 10_u128.pow(18)), "{offers:?}");
}

#[tokio::test]
async fn a_relayer_that_lands_the_start_of_a_batch_in_flight_costs_no_second_one() {
    let (world, relayer) = (World::new().await, Key::random());
    world.ledger.node().fund(relayer.address()).await.unwrap();
    let (ids, sent) = (world.queue(1..=6), std::sync::Arc::new(Mutex::new(Vec::new())));
    let log = sent.clone();
    let swallow = move |request: &Value, _| match request["method"] == "eth_sendRawTransaction" {
        true => (log.lock().unwrap().push(request["params"].clone()), Fault::Cut).1,
        false => Fault::None,
    };
    let node = relay(world.anvil.url(), swallow).await;
    assert!(Syncer { ledger: &Ledger::connect(&node.url).await.unwrap(), ..world.syncer() }.run(|_| {}).await.is_err());
    for entry in world.recorder.journal().entries(1..=2).unwrap() {
        world.ledger.submit(&relayer, &entry.signed).await.unwrap();
    }

    world.sync().await;
    assert_eq!(world.anchored_ids().await, ids);
    let hash = world.recorder.journal().inclusion(6).unwrap().unwrap().tx_hash;
    assert_eq!(world.rpc("eth_getRawTransactionByHash", json!([hash])).await, sent.lock().unwrap()[0][0]);
    let report = world.reprove("audit --state state").json(0);
    assert_eq!((&report["counts"], &report["uniqueness"]), (&json!({"verified": 6}), &json!("contract")));
}

#[tokio::test]
async fn a_stuck_batch_or_checkpoint_is_outbid_and_another_account_can_pay() {
    for mode in [AnchorMode::Batch, AnchorMode::Checkpoint] {
        let (world, payer) = (World::in_mode(mode).await, Key::random());
        world.ledger.node().fund(payer.address()).await.unwrap();
        let ids = world.queue(1..=3);
        world.rpc("evm_setAutomine", json!([false])).await;
        let mine = async {
            loop {
                tokio::time::sleep(Duration::from_millis(200)).await;
                world.rpc("anvil_setNextBlockBaseFeePerGas", json!([format!("{:#x}", 60_000_000_000_u64)])).await;
                world.rpc("evm_mine", json!([])).await;
            }
        };
        let mut options = SyncOptions::default();
        options.bump_after = Duration::from_millis(50);
        let syncer = Syncer { options, payer: &payer, ..world.syncer() };
        tokio::select! { synced = syncer.run(|_| {}) => drop(synced.unwrap()), () = mine => {} }
        assert_eq!(world.anchored_ids().await, ids);
        assert_eq!(world.rpc("eth_getTransactionCount", json!([payer.address(), "latest"])).await, "0x1");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_batch_without_locators_is_read_from_logs_however_narrow_and_never_guessed_at() {
    let world = World::new().await;
    let mut ids = Vec::new();
    for stage in [1, 3] {
        ids.extend(world.queue(stage..=stage + 1));
        world.sync().await;
        world.rpc("anvil_mine", json!(["0x20"])).await;
    }
    ids.iter().for_each(|id| fs::remove_file(world.locator(*id)).unwrap());
    // One that is another commitment's leads nowhere.
    world.queue(5..=5);
    world.sync().await;
    fs::copy(world.locator(world.anchored_ids().await[4]), world.locator(ids[0])).unwrap();

    let narrow = |request: &Value, _| match (&request["params"][0], request["method"] == "eth_getLogs") {
        (filter, true)
            if filter["toBlock"].is_string() && quantity(&filter["toBlock"]) - quantity(&filter["fromBlock"]) >= 5 =>
        {
            Fault::Error(-32005, "Too many logs requested. Max logs per response is 20000.")
        }
        // The blocks before the deployment are gone, as they are from a pruned geth.
        (block, _) if request["method"] == "eth_getBlockByNumber" && block == "0x0" => {
            Fault::Error(4444, "pruned history unavailable")
        }
        _ => Fault::None,
    };
    let (narrow, pruned) = (relay(world.anvil.url(), narrow).await, without_logs(&world).await);
    let verify = |node: &Server, id| world.stranger(&format!("verify {id} --store store --rpc-url {}", node.url));
    let audit = |node: &Server| world.reprove(&format!("audit --state state --rpc-url {}", node.url));
    assert_eq!(verify(&narrow, ids[0]).json(0)["sequence"], 1);
    assert_eq!(audit(&narrow).json(0)["counts"], json!({"verified": 5}));
    verify(&narrow, world.queue(6..=6)[0]).exits(4);

    // No logs is no proof that it was never anchored, whether or not the node admits to pruning.
    let silent =
        |request: &Value, _| if request["method"] == "eth_getLogs" { Fault::Result(json!([])) } else { Fault::None };
    for node in [&pruned, &relay(world.anvil.url(), silent).await] {
        verify(node, ids[0]).fails_with("verify it from a bundle");
        verify(node, ids[0])
            .args(["--recorder", &world.home.address().to_string()])
            .fails_with("did not serve its log");
    }
    let report = audit(&pruned).json(2);
    assert_eq!((&report["checked"], &report["gaps"][0]["standing"]), (&json!(1), &json!("unchecked")));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_home_can_change_its_mode_and_keeps_one_chain() {
    let world = World::new().await;
    let (mut ids, mut mode) = (Vec::new(), "batch");
    for (stage, next) in (1..).zip(["full", "batch", "checkpoint", "batch"]) {
        let config = fs::read_to_string(world.path("home/config.toml")).unwrap();
        world.write("home/config.toml", config.replace(&format!("mode = \"{mode}\""), &format!("mode = \"{next}\"")));
        mode = next;
        ids.extend(world.queue(stage..=stage));
        assert_eq!(world.reprove("sync").json(0)["anchored"], stage);
        assert_eq!(world.reprove("audit --state state").json(0)["counts"], json!({"verified": stage}));
        assert_eq!(world.reprove("status").json(0)["mode"], mode);
    }
    assert_eq!(world.anchored_ids().await, ids);
    world.reprove("init --home other --mode cheap").fails_with("possible values: full, batch, checkpoint");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_watch_with_an_interval_gathers_stages_into_one_checkpoint() {
    let world = World::in_mode(AnchorMode::Checkpoint).await;
    let _watch = world.start("sync --watch --interval 1h", "log");
    world.wait_for_log("log", "0 queued, 0 anchored");
    let ids = world.queue(1..=3);
    world.reprove(&format!("export {} --out -", ids[0])).fails_with("in no checkpoint yet");
    tokio::time::sleep(Duration::from_secs(1)).await;
    assert_eq!(world.anchored_ids().await, []);

    let _other = world.start("sync --watch --interval 1s", "other");
    world.wait_for_log("other", "0 queued, 3 anchored");
    assert_eq!(world.events(Contracts::default().checkpoints).await.len(), 1);
}

#[tokio::test]
async fn syncing_and_verifying_can_run_on_any_thread() {
    let world = World::new().await;
    let (id, home) = (world.queue(1..=1)[0], world.home.clone());
    let task = tokio::spawn(async move {
        home.sync(&Default::default(), |_| {}).await.unwrap();
        home.challenger().await.unwrap().verify(id).await.unwrap().unwrap().id
    });
    assert_eq!(task.await.unwrap(), id);
}
