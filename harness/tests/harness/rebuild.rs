//! A journal that is lost, or restored from a backup.

use std::fs;

use harness::protocol::{AnchorMode, ArtifactKind, Digest};
use serde_json::{Value, json};

use crate::support::{
    program::Run,
    relay::{Fault, relay},
    world::World,
};

/// A copy of the world's home as it would be after its disk had lost the journal.
fn home_without_journal(world: &World) {
    fs::create_dir(world.path("lost")).unwrap();
    for name in ["config.toml", "keystore.json"] {
        fs::copy(world.path("home").join(name), world.path("lost").join(name)).unwrap();
    }
}

const RECORD: &str = "record --home lost --workflow w --policy exact --input in --output out --stage";

#[tokio::test(flavor = "multi_thread")]
async fn a_lost_journal_is_rebuilt_and_what_is_gone_is_named() {
    for mode in AnchorMode::ALL {
        lose_the_journal(World::in_mode(mode).await).await;
    }
}

async fn lose_the_journal(world: World) {
    let mut ids = world.queue(1..=2);
    world.sync().await;
    ids.extend(world.queue(3..=4));
    world.sync().await;
    fs::remove_file(world.locator(ids[2])).unwrap();
    let entries = world.recorder.journal().entries(1..=4).unwrap();
    fs::remove_file(world.stored(Digest::of(b"LINE 1"))).unwrap();
    fs::remove_file(world.stored(entries[2].signed.commitment.digest(ArtifactKind::Context))).unwrap();
    home_without_journal(&world);
    world.write("in", "line 3");
    world.write("out", "another claim");
    world.reprove(&format!("{RECORD} 9")).fails_with("a new one would sign a second branch");

    let synced: Value = serde_json::from_str(&world.reprove("sync --home lost --json").succeeds()).unwrap();
    let missing = json!([{"id": ids[0], "artifact": "output"}, {"id": ids[2], "artifact": "context"}]);
    assert_eq!(synced["recovery"], json!({"commitments": 4, "missing": missing, "unidentified": [], "unopened": []}));
    let export = |home: &str, index: usize| world.reprove(&format!("export {} --out - --home {home}", ids[index]));
    assert_eq!(export("lost", 1).succeeds(), export("home", 1).succeeds());
    export("lost", 0).fails_with("cannot be handed over");

    // The third's execution id came from its log or its list, so a second claim for it is still refused.
    world.reprove(&format!("{RECORD} 3")).fails_with("already committed");
    let next = world.reprove(&format!("{RECORD} 9")).succeeds().trim().parse().unwrap();
    world.reprove("sync --home lost").succeeds();
    assert_eq!(world.anchored_ids().await, [&ids[..], &[next]].concat());

    // The first home is now a backup that is behind.
    world.reprove("sync").fails_with("sync --rebuild");
    assert!(world.reprove("sync --rebuild --republish").succeeds().starts_with("Recovered 1 commitment "));
    assert!(world.challenger().verify(ids[0]).await.unwrap().is_ok(), "it had the output that the store lost");
}

#[tokio::test(flavor = "multi_thread")]
async fn pruned_or_forged_logs_are_not_believed() {
    let world = World::in_mode(AnchorMode::Full).await;
    let ids = world.queue(1..=2);
    world.sync().await;
    let first = world.recorder.journal().entries(1..=1).unwrap()[0].signed.commitment;
    fs::remove_file(world.stored(first.context_digest)).unwrap();
    fs::remove_file(world.locator(ids[0])).unwrap();
    let logs = world.rpc("eth_getLogs", json!([{"fromBlock": "0x0"}])).await;
    let mut forged = logs[2].clone();
    forged["topics"] = logs[1]["topics"].clone();

    for reply in [None, Some(json!([])), Some(json!([forged]))] {
        let node = relay(world.anvil.url(), move |request, _| match (&reply, request["method"] == "eth_getLogs") {
            (_, false) => Fault::None,
            (None, _) => Fault::Error(4444, "pruned history unavailable"),
            (Some(logs), _) => Fault::Result(logs.clone()),
        })
        .await;
        home_without_journal(&world);
        let stdout = world.reprove(&format!("sync --home lost --rpc-url {}", node.url)).succeeds();
        assert!(stdout.contains(&format!("not recovered: the execution id of {}", ids[0])), "{stdout}");
        assert!(stdout.contains("0 queued, 2 anchored"));
        fs::remove_dir_all(world.path("lost")).unwrap();
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_key_with_a_history_gets_no_empty_journal() {
    let world = World::new().await;
    world.queue(1..=1);
    world.sync().await;
    let init = format!("init --home new --keystore home/keystore.json --store store --rpc-url {}", world.anvil.url());
    assert!(world.reprove(&init).exits(0).1.contains("has anchored before"));
    world.reprove("status --home new").fails_with("is missing");
    assert!(world.reprove("sync --home new").succeeds().starts_with("Recovered 1 commitment "));

    world.write("new/journal.sqlite", "not a database, and long enough to be read as one's header");
    world.reprove("status --home new").fails_with("is damaged");
}
