//! Sync against each way that a chain fails, with a transaction a commitment. `modes.rs` has the other two modes.

use std::{collections::HashSet, fs, sync::Mutex, time::Duration};

use harness::{
    key::Key,
    ledger::{Ledger, LedgerError},
    protocol::{
        AnchorMode::{self, Full},
        Context, Digest, Policy,
    },
    recorder::{Recorder, Stage},
    sync::{SyncError, SyncOptions, Syncer},
};
use serde_json::{Value, json};

use crate::support::{
    program::Run,
    relay::{Fault, quantity, relay},
    world::World,
};

const GWEI: u64 = 1_000_000_000;

async fn transactions_mined(world: &World) -> u64 {
    quantity(&world.rpc("eth_getTransactionCount", json!([world.home.address(), "latest"])).await)
}

async fn wait_for_pool(world: &World, count: u64) {
    while quantity(&world.rpc("txpool_status", json!([])).await["pending"]) < count {
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
}

async fn sync_through(
    world: &World,
    fault: impl Fn(&Value, usize) -> Fault + Send + Sync + 'static,
) -> Result<(), SyncError> {
    let relay = relay(world.anvil.url(), fault).await;
    Syncer { ledger: &Ledger::connect(&relay.url).await?, ..world.syncer() }.run(|_| {}).await.map(drop)
}

#[tokio::test]
async fn many_transactions_are_in_flight_and_their_artifacts_went_first() {
    let world = World::in_mode(Full).await;
    let ids = world.queue(1..=20);
    world.rpc("evm_setAutomine", json!([false])).await;
    tokio::join!(world.sync(), async {
        wait_for_pool(&world, 1).await;
        assert!(world.stored(Digest::of(b"LINE 1")).exists());
        wait_for_pool(&world, 20).await;
        world.rpc("evm_mine", json!([])).await;
    });
    assert_eq!(world.anchored_ids().await, ids);
    let block = |sequence| world.recorder.journal().inclusion(sequence).unwrap().unwrap().block_number;
    assert_eq!(block(1), block(20));
}

#[tokio::test]
async fn nothing_is_anchored_while_a_store_refuses() {
    let world = World::in_mode(Full).await;
    world.queue(1..=1);
    fs::remove_dir(world.path("store")).and_then(|()| fs::write(world.path("store"), "")).unwrap();
    assert!(matches!(world.syncer().run(|_| {}).await, Err(SyncError::Store(_))));
    assert_eq!(transactions_mined(&world).await, 0);
}

#[tokio::test]
async fn lost_replies_and_rate_limits_cost_no_second_transaction() {
    let world = World::in_mode(Full).await;
    let (ids, seen) = (world.queue(1..=5), Mutex::new(HashSet::new()));
    let faults = move |request: &Value, number| match request["method"].as_str().unwrap() {
        "eth_sendRawTransaction" if seen.lock().unwrap().insert(request["params"].to_string()) => Fault::LoseReply,
        "eth_getLogs" => panic!("a sync must not depend on logs"),
        "eth_getBalance" if seen.lock().unwrap().insert(String::new()) => Fault::Error(-32000, "header not found"),
        _ if number % 11 == 3 => Fault::Status(429),
        _ if number % 11 == 5 => Fault::Both(503, -32011, "no backend is currently healthy to serve traffic"),
        _ if number % 11 == 7 => Fault::Error(-32005, "project rate limit exceeded"),
        _ => Fault::None,
    };
    sync_through(&world, faults).await.unwrap();
    assert_eq!((world.anchored_ids().await, transactions_mined(&world).await), (ids, 5));
    assert!(world.recorder.journal().inclusion(5).unwrap().unwrap().tx_hash.is_some());
}

#[tokio::test(flavor = "multi_thread")]
async fn too_many_results_is_not_waited_on_and_a_url_keeps_its_secret() {
    let world = World::in_mode(Full).await;
    let relay = relay(world.anvil.url(), |_, _| Fault::Error(-32005, "query returned more than 10000 results")).await;
    assert!(matches!(Ledger::connect(&relay.url).await, Err(LedgerError::Refused { .. })));
    assert_eq!(relay.received().len(), 1);

    let url = relay.url.replace("//", "//user:secret@") + "/v3/secret?key=secret";
    drop(relay);
    let stderr =
        world.reprove("sync").env("REPROVE_RPC_URL", url).fails_with("cannot reach the node at http://127.0.0.1");
    assert!(!stderr.contains("secret"), "{stderr}");
}

#[tokio::test]
async fn stuck_transactions_are_outbid_but_never_past_the_fee_limit() {
    let world = World::in_mode(Full).await;
    let ids = world.queue(1..=3);
    world.rpc("evm_setAutomine", json!([false])).await;
    let mut options = SyncOptions::default();
    options.bump_after = Duration::from_millis(50);
    let mut thrifty = options;
    thrifty.max_fee_per_gas = 20 * GWEI;
    thrifty.give_up_after = Duration::from_secs(4);
    let (stalled, _) = tokio::join!(async { Syncer { options: thrifty, ..world.syncer() }.run(|_| {}).await }, async {
        wait_for_pool(&world, 3).await;
        world.rpc("anvil_setNextBlockBaseFeePerGas", json!([format!("{:#x}", 60 * GWEI)])).await;
        world.rpc("evm_mine", json!([])).await;
    });
    assert!(stalled.unwrap_err().to_string().contains("gas costs more than the limit of 20 gwei"));
    assert_eq!(transactions_mined(&world).await, 0);

    // The base fee falls by an eighth a block, and is pinned so that only a higher bid can get in.
    let mine = async {
        loop {
            tokio::time::sleep(Duration::from_millis(200)).await;
            world.rpc("anvil_setNextBlockBaseFeePerGas", json!([format!("{:#x}", 60 * GWEI)])).await;
            world.rpc("evm_mine", json!([])).await;
        }
    };
    let syncer = Syncer { options, ..world.syncer() };
    tokio::select! { synced = syncer.run(|_| {}) => drop(synced.unwrap()), () = mine => {} }
    assert_eq!((world.anchored_ids().await, transactions_mined(&world).await), (ids, 3));
}

#[tokio::test]
async fn a_reorganisation_is_anchored_again_and_only_final_blocks_are_done() {
    let world = World::with(Full, &["--slots-in-an-epoch", "3"]).await;
    let (ids, journal) = (world.queue(1..=2), world.recorder.journal());
    world.sync().await;
    let before = journal.inclusion(2).unwrap().unwrap();
    assert_eq!((journal.progress().unwrap().anchored, journal.progress().unwrap().finalized), (2, 0));

    world.rpc("anvil_reorg", json!([1, []])).await;
    assert!(world.ledger.head(world.home.address()).await.unwrap().id == ids[0]);
    world.sync().await;
    assert_eq!(world.anchored_ids().await, ids);
    assert_ne!(journal.inclusion(2).unwrap().unwrap().block_hash, before.block_hash);

    world.rpc("anvil_mine", json!(["0x6"])).await;
    let mut options = SyncOptions::default();
    options.wait_for_finality = true;
    assert_eq!(Syncer { options, ..world.syncer() }.run(|_| {}).await.unwrap().finalized, 2);
}

#[tokio::test]
async fn an_empty_wallet_is_named_and_another_account_can_pay_for_any_part() {
    let (world, relayer) = (World::in_mode(Full).await, Key::random());
    let ids = world.queue(1..=6);
    world.rpc("anvil_setBalance", json!([world.home.address(), "0x0"])).await;
    world.reprove("sync").fails_with(&format!("{} has 0 ETH and needs", world.home.address()));

    world.ledger.node().fund(relayer.address()).await.unwrap();
    for entry in world.recorder.journal().entries(1..=2).unwrap() {
        world.ledger.submit(&relayer, &entry.signed).await.unwrap();
    }
    fs::remove_file(world.path("home/keystore.json")).unwrap();
    relayer.lend_to(&mut world.reprove("sync"), "REPROVE_PAYER_KEY").succeeds();
    assert_eq!((world.anchored_ids().await, transactions_mined(&world).await), (ids.clone(), 0));
    assert!(world.challenger().verify(ids[0]).await.unwrap().is_ok(), "what another anchored is published too");
}

#[tokio::test]
async fn a_relayer_that_gets_ahead_of_transactions_in_flight_wedges_nothing() {
    let (world, relayer) = (World::in_mode(Full).await, Key::random());
    world.ledger.node().fund(relayer.address()).await.unwrap();
    let ids = world.queue(1..=4);
    let swallow = |request: &Value, _| match request["method"] == "eth_sendRawTransaction" {
        true => Fault::Cut,
        false => Fault::None,
    };
    assert!(sync_through(&world, swallow).await.is_err());
    world.ledger.submit(&relayer, &world.recorder.journal().entries(1..=1).unwrap()[0].signed).await.unwrap();
    world.sync().await;
    assert_eq!((world.anchored_ids().await, transactions_mined(&world).await), (ids, 3));
}

#[tokio::test]
async fn a_head_that_the_journal_does_not_know_stops_everything() {
    for mode in AnchorMode::ALL {
        meet_a_twin(World::in_mode(mode).await).await;
    }
}

async fn meet_a_twin(world: World) {
    let twin = Recorder::open(&world.path("twin.sqlite"), world.recorder.key().clone(), world.ledger.domain()).unwrap();
    let theirs =
        twin.record(Stage { policy: &Policy::exact(), context: &Context::new("twin", 1), input: b"", output: b"" });
    Syncer { journal: twin.journal(), ..world.syncer() }.run(|_| {}).await.unwrap();

    let ours = world.queue(1..=2);
    for arguments in ["sync", "sync --rebuild", "sync --watch"] {
        world.reprove(arguments).fails_with("would sign a second branch");
    }
    assert_eq!(world.anchored_ids().await, [theirs.unwrap()]);
    assert_eq!(world.recorder.journal().entries(1..=9).unwrap().iter().map(|entry| entry.id).collect::<Vec<_>>(), ours);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_watch_waits_out_an_empty_wallet_and_picks_up_new_stages() {
    let world = World::in_mode(Full).await;
    world.rpc("anvil_setBalance", json!([world.home.address(), "0x0"])).await;
    let mut ids = world.queue(1..=1);
    let _watch = world.start("sync --watch", "log");
    let has_logged = |text| world.wait_for_log("log", text);
    has_logged("has 0 ETH");
    world.ledger.node().fund(world.home.address()).await.unwrap();
    has_logged("0 queued, 1 anchored");
    ids.extend(world.queue(2..=3));
    has_logged("0 queued, 3 anchored");
    assert_eq!(world.anchored_ids().await, ids);
}

#[tokio::test]
async fn a_transaction_that_reached_no_node_is_not_outbid() {
    let world = World::in_mode(Full).await;
    world.queue(1..=1);
    let offered = std::sync::Arc::new(Mutex::new(Vec::new()));
    let log = offered.clone();
    let relay = relay(world.anvil.url(), move |request, _| {
        let mut log = log.lock().unwrap();
        if request["method"] != "eth_sendRawTransaction" {
            return Fault::None;
        }
        log.push(request["params"].to_string());
        if log.len() < 4 { Fault::Cut } else { Fault::None }
    })
    .await;
    let mut options = SyncOptions::default();
    options.bump_after = Duration::from_millis(50);
    Syncer { ledger: &Ledger::connect(&relay.url).await.unwrap(), options, ..world.syncer() }
        .run(|_| {})
        .await
        .unwrap();
    let offered = offered.lock().unwrap();
    assert!(offered[..4].iter().all(|transaction| *transaction == offered[0]));
}

#[tokio::test]
async fn other_nodes_words_for_not_yet_cost_no_second_transaction() {
    let world = World::in_mode(Full).await;
    let ids = world.queue(1..=2);
    let full = "in-flight transaction limit reached for delegated accounts";
    let words = Mutex::new(
        [["txpool is full"; 5], [full; 5], ["nonce too low"; 5], ["replacement transaction underpriced"; 5]].concat(),
    );
    let refuse = move |request: &Value, _| match request["method"] == "eth_sendRawTransaction" {
        true => words.lock().unwrap().pop().map_or(Fault::None, |message| Fault::Error(-32000, message)),
        false => Fault::None,
    };
    sync_through(&world, refuse).await.unwrap();
    assert_eq!((world.anchored_ids().await, transactions_mined(&world).await), (ids, 2));
}

#[tokio::test]
async fn the_transaction_that_was_replaced_may_be_the_one_that_is_mined() {
    let (world, offered) = (World::in_mode(Full).await, std::sync::Arc::new(Mutex::new(Vec::new())));
    let (ids, log) = (world.queue(1..=1), offered.clone());
    let node = relay(world.anvil.url(), move |request, _| match request["method"] == "eth_sendRawTransaction" {
        true => (log.lock().unwrap().push(request["params"].clone()), Fault::Error(-32000, "already known")).1,
        false => Fault::None,
    });
    let (node, mut options) = (node.await, SyncOptions::default());
    options.bump_after = Duration::from_millis(50);
    let syncer = Syncer { ledger: &Ledger::connect(&node.url).await.unwrap(), options, ..world.syncer() };
    let mine_the_first = async {
        while offered.lock().unwrap().len() < 2 {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
        let first = offered.lock().unwrap()[0].clone();
        world.rpc("eth_sendRawTransaction", first).await
    };
    let (synced, hash) = tokio::join!(syncer.run(|_| {}), mine_the_first);
    assert_eq!((synced.unwrap().anchored, world.anchored_ids().await), (1, ids));
    assert_eq!(json!(world.recorder.journal().inclusion(1).unwrap().unwrap().tx_hash), hash);
}
