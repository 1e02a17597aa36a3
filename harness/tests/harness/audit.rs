//! `reprove audit`.

use std::{collections::BTreeSet, fs, process::Command};

use harness::protocol::{Context, Digest, Metric, Millionths, Policy, Rule};
use serde_json::{Value, json};

use crate::support::{program::Run, world::World};

/// An honest stage that also notes each input that it is given.
const STAGE: &str = "tee -a seen | tr a-z A-Z; echo >>seen";

fn audit(world: &World, arguments: &str) -> Command {
    world.stranger(&format!("audit --json --store store --state state --recorder {} {arguments}", world.home.address()))
}

fn report(command: &mut Command, code: i32) -> Value {
    serde_json::from_str(&command.exits(code).0).unwrap()
}

fn take_seen(world: &World) -> Vec<String> {
    let seen = fs::read_to_string(world.path("seen")).unwrap();
    fs::remove_file(world.path("seen")).unwrap();
    seen.lines().map(str::to_owned).collect()
}

#[tokio::test(flavor = "multi_thread")]
async fn an_audit_checks_every_commitment_and_challenges_a_fresh_sample() {
    let world = World::new().await;
    audit(&world, "").fails_with("has anchored nothing");
    world.queue(1..=30);
    world.sync().await;
    let sample = |arguments: &str| {
        let report = report(audit(&world, &format!("--sample 8 {arguments} --exec")).arg(STAGE), 0);
        assert_eq!(
            (&report["verdict"], &report["counts"]),
            (&json!("reproduced"), &json!({"reproduced": 8, "verified": 22}))
        );
        BTreeSet::from_iter(take_seen(&world))
    };
    assert_ne!(sample(""), sample(""));
    assert_eq!(sample("--seed 1"), sample("--seed 1"));

    let mut challenged = Vec::new();
    for shard in ["1/3", "2/3", "3/3"] {
        assert_eq!(report(audit(&world, &format!("--sample 99 --shard {shard} --exec")).arg(STAGE), 0)["checked"], 10);
        challenged.extend(take_seen(&world));
    }
    assert_eq!((challenged.len(), BTreeSet::from_iter(&challenged).len()), (30, 30));
    audit(&world, "--shard 4/3").fails_with("expected i/n");
}

#[tokio::test(flavor = "multi_thread")]
async fn the_gravest_finding_is_the_verdict_and_no_commitment_can_stop_an_audit() {
    let world = World::new().await;
    world.queue(1..=3);
    let costly = Policy::new(Metric::Exact, Rule::fixed(99, Millionths::ZERO));
    world.anchor(&costly, &Context::new("costly", 1), b"x", b"X").await;
    let run = |code| report(audit(&world, "--exec").arg(STAGE), code);
    assert_eq!(run(2)["counts"], json!({"reproduced": 3, "unchecked": 1}));

    fs::remove_file(world.stored(Digest::of(b"LINE 2"))).unwrap();
    assert_eq!(run(3)["findings"][0]["sequence"], 2);
    let forged = world.anchor(&Policy::exact(), &Context::new("forged", 1), b"y", b"N").await;
    assert_eq!(run(1)["findings"][0]["id"], json!(forged));
    assert_eq!(report(&mut audit(&world, "--require-policy exact"), 4)["counts"]["invalid"], 1);

    world.rpc("evm_increaseTime", json!([31 * 24 * 3600])).await;
    world.rpc("evm_mine", json!([])).await;
    assert_eq!(report(&mut audit(&world, ""), 0)["counts"], json!({"verified": 4, "expired": 1}));
}

#[tokio::test(flavor = "multi_thread")]
async fn an_interrupted_audit_goes_on_with_the_same_sample_and_repeats_no_challenge() {
    let world = World::new().await;
    world.queue(1..=12);
    world.sync().await;
    world.write("seen", "");
    let run = || {
        let mut command = audit(&world, "--sample 7 --exec");
        command.arg(". ./stage");
        command
    };
    // The stage kills the audit, its own parent, on its fourth run.
    world.write("stage", format!("if [ $(wc -l <seen) = 3 ]; then kill -9 $PPID; else {STAGE}; fi"));
    assert_eq!(run().output().unwrap().status.code(), None);
    world.write("state", fs::read_to_string(world.path("state")).unwrap() + "{\"id\":\"0x");
    world.write("stage", "false");
    assert_eq!(report(&mut run(), 2)["verdict"], "incomplete");

    world.write("stage", STAGE);
    let resumed = report(&mut run(), 0);
    assert_eq!((&resumed["resumed"], &resumed["challenged"]), (&json!(12), &json!(7)));
    let seen = take_seen(&world);
    assert_eq!((seen.len(), BTreeSet::from_iter(&seen).len()), (7, 7));
    assert!(!world.path("state").exists());

    world.write("state", "my notes");
    audit(&world, "").fails_with("not an audit's state");
    assert_eq!(fs::read_to_string(world.path("state")).unwrap(), "my notes");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_policy_with_no_retention_does_not_excuse_a_withheld_output() {
    let (world, mut policy) = (World::new().await, Policy::exact());
    policy.retention_seconds = 1;
    world.anchor(&policy, &Context::new("w", 1), b"x", b"X").await;
    fs::remove_file(world.stored(Digest::of(b"X"))).unwrap();
    world.rpc("evm_increaseTime", json!([3600])).await;
    world.rpc("evm_mine", json!([])).await;
    assert_eq!(report(&mut audit(&world, ""), 3)["counts"], json!({"unavailable": 1}));
    assert_eq!(report(&mut audit(&world, "--min-retention 1s"), 0)["counts"], json!({"expired": 1}));
}
