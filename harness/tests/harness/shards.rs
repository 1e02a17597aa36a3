//! The shards of an audit, merged into one verdict.

use std::fs;

use harness::protocol::{AnchorMode, ArtifactKind, Context, Digest, Policy};
use serde_json::{Value, json};

use crate::support::{program::Run, server::completion, traffic::Traffic, world::World};

const SHOUT: &str = "--exec ./shout --sample 99";

async fn world(mode: AnchorMode) -> World {
    let world = World::in_mode(mode).await;
    world.write("shout", "#!/bin/sh\nexec tr a-z A-Z\n");
    fs::set_permissions(world.path("shout"), std::os::unix::fs::PermissionsExt::from_mode(0o755)).unwrap();
    world
}

/// Runs a shard, whatever its verdict, and saves its result as `name`.
fn save(mut command: std::process::Command, world: &World, name: &str) -> Value {
    let output = command.args(["--state", "state", "--json"]).output().unwrap();
    world.write(name, &output.stdout);
    serde_json::from_slice(&output.stdout).unwrap_or_else(|_| panic!("{}", String::from_utf8_lossy(&output.stderr)))
}

fn shard(world: &World, name: &str, flags: &str) -> Value {
    save(world.reprove(&format!("audit {flags}")), world, name)
}

#[tokio::test(flavor = "multi_thread")]
async fn merged_shards_have_the_findings_of_one_audit() {
    for mode in [AnchorMode::Batch, AnchorMode::Checkpoint] {
        let world = world(mode).await;
        world.queue(1..=9);
        world.record(&Policy::exact(), &Context::new("w", 10), b"forged", b"wrong");
        world.record(&Policy::exact(), &Context::new("again", 1), b"line 1", b"LINE 1");
        world.sync().await;
        let withheld =
            world.recorder.journal().entries_of("w").unwrap()[4].signed.commitment.digest(ArtifactKind::Output);
        assert_eq!(withheld, Digest::of(b"LINE 5"));
        fs::remove_file(world.stored(withheld)).unwrap();

        let whole = shard(&world, "whole", &format!("{SHOUT} --seed 5"));
        for number in 1..=3 {
            shard(&world, &number.to_string(), &format!("{SHOUT} --seed 5 --shard {number}/3"));
        }
        let merged = world.stranger("audit --merge 3 1 2").json(1);
        assert_eq!(merged["counts"], json!({"diverged": 1, "reproduced": 8, "unavailable": 1, "verified": 1}));
        for field in ["verdict", "findings", "counts", "left_out", "e_value", "trail", "head", "shard", "uniqueness"] {
            assert_eq!(merged[field], whole[field], "{field}");
        }
        assert_eq!((&merged["merged_shards"], merged.get("for_merging")), (&json!(3), None));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_missing_repeated_or_mismatched_shard_is_refused() {
    let world = world(AnchorMode::Batch).await;
    world.queue(1..=4);
    world.sync().await;
    let head = shard(&world, "1", &format!("{SHOUT} --shard 1/2"))["head"].clone();
    shard(&world, "2", &format!("{SHOUT} --shard 0/2"));
    assert_eq!(world.reprove("audit --merge 1 2").json(0)["challenged"], 4);

    world.reprove("audit --merge 1").fails_with("shard 2/2 is missing");
    world.reprove("audit --merge 1 2 1").fails_with("shard 1/2 is given twice");
    world.reprove("audit --merge 1 2 --alpha 0.5").fails_with("cannot be used with");
    for (flags, cause) in [
        (format!("{SHOUT} --shard 2/3"), "the number of shards"),
        (format!("{SHOUT} --shard 2/2 --alpha 0.1"), "differ in α"),
        (format!("{SHOUT} --shard 2/2 --stage 1"), "the stage"),
        (format!("{SHOUT} --shard 2/2 --require-policy exact"), "what they require"),
        ("--shard 2/2 --exec cat --sample 99".to_owned(), "how they re-execute"),
        (SHOUT.to_owned(), "a whole audit"),
    ] {
        shard(&world, "other", &flags);
        world.reprove("audit --merge 1 other").fails_with(cause);
    }
    world.write("empty", "");
    world.reprove("audit --merge 1 empty").fails_with("empty: it is empty");

    world.queue(5..=6);
    world.sync().await;
    shard(&world, "later", &format!("{SHOUT} --shard 2/2"));
    world.reprove("audit --merge 1 later").fails_with("hint: give every shard the same commitment with --head");
    shard(&world, "later", &format!("{SHOUT} --shard 2/2 --head {}", head.as_str().unwrap()));
    assert_eq!(world.reprove("audit --merge 1 later").json(0)["checked"], 4);
}

/// A model that always says "Paris", and a recorder whose claims on these inputs are `claims`.
async fn capitals(claims: &[(&str, &str)]) -> Traffic {
    let traffic = Traffic::new(|_| completion("It is Paris.")).await;
    for (number, (input, claim)) in claims.iter().enumerate() {
        traffic.record(&Policy::standard(), &Context::new(format!("w{number}"), 1), input.as_bytes(), claim.as_bytes());
    }
    traffic.sync().await;
    traffic
}

fn model_shards(traffic: &Traffic, count: usize) -> Vec<Value> {
    let run = |number| {
        let command =
            traffic.with_model(&format!("audit --llm openai:m --budget 19 --seed 1 --shard {number}/{count}"));
        save(command, traffic, &format!("{number}"))
    };
    (1..=count).map(run).collect()
}

#[tokio::test(flavor = "multi_thread")]
async fn evidence_that_flags_no_shard_adds_up_and_one_input_counts_once() {
    let traffic = capitals(&["a", "b", "c", "d"].map(|input| (input, "It is Rome."))).await;
    assert!(model_shards(&traffic, 4).iter().all(|shard| shard["verdict"] == "reproduced"));
    assert_eq!(traffic.reprove("audit --merge 1 2 3 4").json(1)["flagged"], true);

    // One unlucky answer that a cache has given four times.
    let traffic = capitals(&[("a", "It is Rome."); 4]).await;
    model_shards(&traffic, 4);
    let merged = traffic.reprove("audit --merge 1 2 3 4").json(0);
    assert_eq!((&merged["challenged"], &merged["left_out"][0]["reason"]), (&json!(1), &json!("repeated")));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_shard_with_only_a_tools_claims_does_not_put_them_to_the_model() {
    let traffic = Traffic::new(|_| completion("It is Paris.")).await;
    for run in ["a", "b", "c"] {
        traffic.record(&Policy::standard(), &Context::new(run, 1), run.as_bytes(), b"It is Paris.");
        traffic.record(&Policy::exact(), &Context::new(run, 2), format!("count {run}").as_bytes(), b"7");
    }
    traffic.sync().await;
    assert_eq!(model_shards(&traffic, 2)[1]["challenged"], 0);
    let merged = traffic.reprove("audit --merge 1 2").json(0);
    assert_eq!((&merged["challenged"], &merged["left_out"][0]["reason"]), (&json!(3), &json!("no_model")));
}
