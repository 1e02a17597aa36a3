//! Demands for a commitment or an artifact: who answers them, and what an unanswered one does.

use std::{fs, time::Duration};

use harness::protocol::{AnchorMode, Digest, MAX_SERVED_BYTES};
use serde_json::{Value, json};

use crate::support::{
    dispatch::Dispatch,
    program::{Run, eventually},
    relay::{Fault, relay},
    server::Server,
};

const HOUR: u64 = 3600;
const DAY: u64 = 24 * HOUR;

fn states(world: &Dispatch) -> Value {
    let listed = world.stranger(&format!("dispute list --recorder {}", world.home.address())).json(0);
    listed["demands"].as_array().unwrap().iter().map(|demand| demand["state"].clone()).collect()
}

fn empty_the_store(world: &Dispatch) {
    fs::remove_dir_all(world.path("store")).and_then(|()| fs::create_dir(world.path("store"))).unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn in_every_mode_a_sync_answers_and_a_challenge_needs_nothing_but_those_answers() {
    for mode in AnchorMode::ALL {
        let world = Dispatch::new(mode).await;
        world.queue(1..=2);
        let id = world.carry_out("job", "--artifact-demands");
        world.as_dispatcher("dispute demand job").fails_with("DeadlineNotPassed");
        world.pass(HOUR + 60).await;
        world.reprove("dispute demand job").fails_with("this takes the key of the dispatcher");
        let demand = world.as_dispatcher("dispute demand job").json(0);
        world.as_dispatcher("dispute demand job").fails_with("AlreadyDemanded");
        assert_eq!(world.reprove("sync").json(0)["answered"], json!([demand["id"]]));

        empty_the_store(&world);
        for kind in ["input", "output", "context", "policy"] {
            assert_eq!(
                world.as_dispatcher(&format!("dispute demand job --artifact {kind}")).json(0)["commitment_id"],
                id
            );
        }
        let challenge = || world.stranger(&format!("challenge {id} --store store --exec sort"));
        let pending = challenge().json(3);
        assert_eq!(
            (&pending["attributed"], &pending["missing"][0]["demand"]["state"]),
            (&json!(false), &json!("open"))
        );
        world.reprove("sync").succeeds();
        world.pass(2 * DAY).await;
        assert_eq!(states(&world), json!(vec!["answered"; 5]));
        assert_eq!(challenge().json(0)["late"], true);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_unanswered_demand_is_a_default_for_good_and_attributes_the_withholding() {
    let world = Dispatch::new(AnchorMode::Batch).await;
    let id = world.carry_out("kept", "--artifact-demands");
    let private = world.carry_out("private", "");
    world.sync().await;
    world.carry_out("dropped", "");
    world.pass(HOUR + 60).await;
    world
        .as_dispatcher(&format!("dispute demand private --artifact output --commitment {private}"))
        .fails_with("allows none");
    world
        .as_dispatcher(&format!("dispute demand kept --artifact output --commitment {private}"))
        .fails_with("TicketNotMatched");
    world.as_dispatcher(&format!("dispute demand kept --artifact output --commitment {id}")).succeeds();
    world.as_dispatcher("dispute demand dropped").succeeds();
    assert_eq!(states(&world), json!(["open", "open"]));

    // Past retention a missing artifact is no fault, unless it was demanded in time.
    world.pass(31 * DAY).await;
    assert_eq!(world.reprove("sync").json(0)["answered"], json!([]));
    assert_eq!(states(&world), json!(["default", "default"]));
    fs::remove_file(world.stored(Digest::of(b"a\nb\n"))).unwrap();
    assert!(world.reprove(&format!("challenge {id} --exec sort")).exits(3).0.contains("attributed withholding"));
    let report = world.reprove("audit --state state").json(3);
    // The third was anchored only now, so its retention still runs.
    assert_eq!((&report["defaults"], &report["counts"]), (&json!(2), &json!({"unavailable": 2, "expired": 1})));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_watch_answers_for_a_stage_that_never_ran_with_no_logs_and_a_store_that_is_down() {
    let world = Dispatch::new(AnchorMode::Checkpoint).await;
    world.issue("job", "");
    world.as_dispatcher("dispute demand job").fails_with("has no acceptance");
    world.accept("job").succeeds();
    let no_logs = |request: &Value, _| if request["method"] == "eth_getLogs" { Fault::Cut } else { Fault::None };
    let (node, store) =
        (relay(world.anvil.url(), no_logs).await, relay(world.anvil.url(), |_, _| Fault::Status(403)).await);
    let _watch =
        world.start(&format!("sync --watch --interval 1h --rpc-url {} --store {}", node.url, store.url), "log");
    world.wait_for_log("log", "0 queued");

    world.pass(HOUR + 60).await;
    world.as_dispatcher("dispute demand job").succeeds();
    world.wait_for_log("log", "403");
    assert_eq!(states(&world), json!(["answered"]));
    let id = world.reprove("dispute list").json(0)["demands"][0]["commitment_id"].as_str().unwrap().to_owned();
    assert!(
        world
            .reprove(&format!("verify {id}"))
            .succeeds()
            .contains("had given no output when its commitment was demanded")
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn anyone_can_answer_and_an_answer_that_is_reorganised_away_is_given_again() {
    let world = Dispatch::new(AnchorMode::Batch).await;
    let largest = [vec![b'x'; MAX_SERVED_BYTES - 3], b"\na\n".to_vec()].concat();
    world.write("in", &largest);
    let id = world.carry_out("job", "--artifact-demands");
    world.sync().await;
    world.reprove(&format!("export {id} --out bundle.json")).succeeds();
    world.pass(HOUR + 60).await;
    let demand =
        |flags| world.as_dispatcher(&format!("dispute demand job {flags}")).json(0)["id"].as_str().unwrap().to_owned();
    let (commitment, input) = (demand(""), demand("--artifact input --commitment bundle.json"));

    world.another_home("friend", "").await;
    let answer = |demand: &str, flags| world.reprove(&format!("--home friend dispute answer {demand} {flags}"));
    answer(&commitment, "--file in").fails_with("give it with --commitment");
    answer(&input, "--file job").fails_with("not the demanded input");
    answer(&commitment, "--commitment bundle.json").succeeds();
    answer(&input, "--file in").succeeds();
    assert_eq!(world.reprove("sync").json(0)["answered"], json!([]));

    world.rpc("anvil_reorg", json!([1, []])).await;
    assert_eq!(world.reprove("sync").json(0)["answered"], json!([input]));
    fs::remove_file(world.stored(Digest::of(&largest))).unwrap();
    world.reprove(&format!("verify {id}")).succeeds();
    let pruned = relay(world.anvil.url(), |request, _| {
        if request["method"] == "eth_getLogs" { Fault::Result(json!([])) } else { Fault::None }
    })
    .await;
    world.reprove(&format!("verify {id} --rpc-url {}", pruned.url)).fails_with("does not serve the log of the answer");
}

#[tokio::test(flavor = "multi_thread")]
async fn no_store_that_hangs_or_is_gone_keeps_a_demand_from_being_answered() {
    let world = Dispatch::new(AnchorMode::Batch).await;
    let hanging = Server::start(async |_| std::future::pending().await).await;
    world.carry_out("first", "");
    let watch = world.start(&format!("sync --watch --store {}", hanging.url), "log");
    eventually(|| hanging.received().pop());
    world.pass(HOUR + 60).await;
    // Nor does a first try that fails.
    world.rpc("anvil_setBalance", json!([world.home.address(), "0x0"])).await;
    world.as_dispatcher("dispute demand first").succeeds();
    world.wait_for_log("log", "has 0 ETH");
    world.ledger.node().fund(world.home.address()).await.unwrap();
    eventually(|| (states(&world) == json!(["answered"])).then_some(()));
    drop(watch);

    world.carry_out("second", "");
    world.as_dispatcher("dispute demand second").succeeds();
    world.write("file", "");
    world.reprove("sync --store file/store").fails_with("file/store");
    assert_eq!(states(&world), json!(["answered", "answered"]));
}

#[tokio::test(flavor = "multi_thread")]
async fn many_answers_go_into_one_block_and_are_outbid_if_fees_rise() {
    let world = Dispatch::new(AnchorMode::Batch).await;
    let id = world.carry_out("job", "--artifact-demands");
    world.sync().await;
    for kind in ["input", "output", "context", "policy"] {
        world.as_dispatcher(&format!("dispute demand job --artifact {kind} --commitment {id}")).succeeds();
    }
    world.rpc("evm_setAutomine", json!([false])).await;
    let _sync = world.start("sync", "log");
    while world.rpc("txpool_status", json!([])).await["pending"] != "0x4" {
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
    for _ in 0..200 {
        world.rpc("anvil_setNextBlockBaseFeePerGas", json!([format!("{:#x}", 60_000_000_000_u64)])).await;
        world.rpc("evm_mine", json!([])).await;
        if states(&world) == json!(vec!["answered"; 4]) {
            return;
        }
    }
    panic!("{}", states(&world));
}

#[tokio::test(flavor = "multi_thread")]
async fn neither_a_late_relay_nor_a_withheld_context_changes_what_a_ticket_promised() {
    let world = Dispatch::new(AnchorMode::Checkpoint).await;
    let id = world.carry_out("job", "--retention 300d");
    world.sync().await;
    world.pass(31 * DAY).await;
    let signed = world.home.entry(id.parse().unwrap()).unwrap().signed;
    world.ledger.submit(world.recorder.key(), &signed).await.unwrap();
    let verified = world.reprove(&format!("verify {id}")).json(0);
    assert_eq!((&verified["late"], &verified["uniqueness"]), (&json!(false), &json!("contract")));
    fs::remove_file(world.locator(id.parse().unwrap())).unwrap();
    assert_eq!(world.reprove(&format!("verify {id}")).json(0), verified);

    world.pass(31 * DAY).await;
    for digest in [signed.commitment.output_digest, signed.commitment.context_digest] {
        fs::remove_file(world.stored(digest)).unwrap();
        world.reprove(&format!("audit --state state --dispatcher {}", world.dispatcher)).exits(3);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_answer_that_needs_no_anchoring_waits_for_no_backlog() {
    let world = Dispatch::new(AnchorMode::Full).await;
    let id = world.carry_out("early", "--artifact-demands");
    world.sync().await;
    world.queue(1..=3);
    world.carry_out("late", "");
    world.pass(HOUR + 60).await;
    world.as_dispatcher("dispute demand late").succeeds();
    world.as_dispatcher(&format!("dispute demand early --artifact output --commitment {id}")).succeeds();
    let before = world.ledger.node().latest().await.unwrap().number;
    assert_eq!(world.reprove("sync").json(0)["answered"].as_array().unwrap().len(), 2);
    assert_eq!(world.recorder.journal().inclusion(2).unwrap().unwrap().block_number, before + 2);
}
