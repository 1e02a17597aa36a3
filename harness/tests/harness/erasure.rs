//! `erase`: what it destroys, what it leaves, and what a verifier then finds.

use std::{
    collections::HashMap,
    fs,
    process::Stdio,
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, Ordering::SeqCst},
    },
    time::{Duration, Instant},
};

use bytes::Bytes;
use harness::{
    protocol::{AnchorMode, Context, Digest, Policy},
    store::cid,
};
use serde_json::json;

use crate::support::{
    dispatch::Dispatch,
    program::{Run, json_lines},
    sealed::{everything_in, found_in},
    server::{Server, respond, with_header},
    world::World,
};

const DAY: u64 = 24 * 3600;

fn secret(text: impl Into<Vec<u8>>) -> (String, Vec<u8>) {
    let bytes = text.into();
    (String::from_utf8_lossy(&bytes).into_owned(), bytes)
}

#[tokio::test(flavor = "multi_thread")]
async fn an_erased_stage_is_unavailable_until_its_retention_ends_and_the_chain_goes_on() {
    for mode in AnchorMode::ALL {
        let world = World::sealed(mode).await;
        let ids = world.queue(1..=3);
        world.sync().await;
        let queued = world.queue(4..=4)[0];
        let erase = format!("erase {} {queued}", ids[1]);

        let asked = world.reprove(&erase).fails_with("nothing was erased");
        assert!(asked.contains("Erase 2 stages?") && asked.contains("retention has not ended for 2 stages"), "{asked}");
        for (answer, code) in [("n\n", 2), ("y\n", 0)] {
            assert!(world.wrap(ids[1]).exists());
            world.write("answer", answer);
            world.reprove(&erase).stdin(fs::File::open(world.path("answer")).unwrap()).exits(code);
        }
        world.queue(5..=5);
        assert_eq!(world.reprove("sync --republish").json(0)["anchored"], 5);
        assert!(!world.wrap(ids[1]).exists() && !world.wrap(queued).exists());

        world.checker(&format!("verify {} --identity reader", ids[2])).succeeds();
        for key in ["", "--identity reader"] {
            assert_eq!(
                world.checker(&format!("challenge {} --exec cat {key}", ids[1])).json(3)["retention"],
                "running"
            );
            assert_eq!(
                world.checker(&format!("audit {key}")).json(3)["counts"],
                json!({"verified": 3, "unavailable": 2})
            );
        }
        for command in ["show ID --artifact input", "export ID --disclose --out -"] {
            world.reprove(&command.replace("ID", &ids[1].to_string())).fails_with("has been erased");
        }
        let log = json_lines(&world.reprove("log --json").succeeds());
        assert_eq!(Vec::from_iter(log.iter().map(|line| line["erased"] == true)), [false, true, false, true, false]);

        world.pass(31 * DAY).await;
        assert_eq!(world.checker("audit --identity reader").json(0)["counts"], json!({"verified": 3, "expired": 2}));
        assert_eq!(
            world.checker("verify --workflow w --identity reader").json(0)["stages"].as_array().unwrap().len(),
            3
        );
        world.checker(&format!("challenge {} --exec cat --identity reader", ids[1])).exits(3);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_age_spares_newer_stages_and_counts_from_the_anchor_after_a_rebuild() {
    let world = World::sealed(AnchorMode::Batch).await;
    let old = world.queue(1..=2);
    world.sync().await;
    // The next anchor is a day ahead of this machine's clock.
    world.pass(DAY).await;
    world.queue(3..=4);
    world.sync().await;
    world.reprove("erase --older-than 30 --yes").fails_with("with its unit");
    assert_eq!(world.reprove("erase --older-than 2y").json(0)["erased"], json!([]));

    world.lose_the_journal();
    world.reprove("sync").succeeds();
    assert_eq!(world.reprove("erase --older-than 1h --yes").json(0)["erased"], json!([]));
    tokio::time::sleep(Duration::from_secs(3)).await;
    assert_eq!(world.reprove("erase --older-than 0s --yes").json(0)["erased"], json!(old));
    assert_eq!(world.reprove("sync --rebuild").json(0)["recovery"]["unopened"], json!([]));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_clear_stage_loses_its_text_but_not_what_another_stage_shares() {
    let world = World::new().await;
    let record = |workflow: &str, input: &str, output: &str| {
        world.record(&Policy::exact(), &Context::new(workflow, 1), input.as_bytes(), output.as_bytes())
    };
    let private = record("private-run", "shared question", "private answer");
    let other = record("other-run", "shared question", "other answer");
    world.sync().await;
    // What a killed sync and an earlier rebuild leave behind.
    world.write(&format!("store/.{}.tmp-abc123", Digest::of(b"private answer").hex()), "private answer");
    world.write("home/journal.lost-sqlite-wal", "private answer");

    let (printed, warned) = world.reprove("erase --workflow private-run --yes --json").exits(0);
    assert!(warned.contains("the chain keeps the plain digests of 1 stage"), "{warned}");
    assert_eq!(json_lines(&printed)[0]["kept"], json!([{"id": private, "artifact": "input"}]));
    let secrets = ["private-run", "private answer", "shared question"].map(secret);
    let found = || ["home", "store"].map(|folder| found_in(&everything_in(&world.path(folder)), &secrets));
    assert_eq!(found(), [["shared question"]; 2]);
    world.checker(&format!("verify {other}")).succeeds();
    assert_eq!(world.checker(&format!("verify {private}")).json(3)["retention"], "running");
    world.write("in", "shared question");
    world
        .reprove("run --workflow private-run --stage 1 --input in --policy exact -- cat")
        .fails_with("has been erased");

    world.reprove(&format!("erase {other} --yes")).succeeds();
    assert_eq!(found(), [[""; 0]; 2]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_clear_input_that_is_also_a_checkpoints_file_or_an_open_tickets_policy_stays() {
    let world = Dispatch::new(AnchorMode::Checkpoint).await;
    let policy = Policy::numeric();
    let record = |workflow: &str, input: &[u8]| world.record(&policy, &Context::new(workflow, 1), input, b"out");
    let first = record("first", b"question");
    world.sync().await;
    for file in fs::read_dir(world.path("store")).unwrap() {
        record("copies", &fs::read(file.unwrap().path()).unwrap());
    }
    record("copies", &Policy::exact().to_bytes().unwrap());
    world.issue("open", "");
    world.accept("open").succeeds();
    world.sync().await;

    world.reprove("erase --workflow copies --yes").succeeds();
    assert_eq!(world.checker("audit").json(3)["gaps"], json!([]));
    world.checker(&format!("verify {first}")).succeeds();
    world.pass(3700).await;
    world.as_dispatcher("dispute demand open").succeeds();
    assert_eq!(world.reprove("sync").json(0)["answered"].as_array().unwrap().len(), 1);
    let (_, warned) = world.reprove("erase --workflow open --yes").exits(0);
    assert!(warned.contains("the ticket of 1 stage recorded in the clear"), "{warned}");
}

#[tokio::test(flavor = "multi_thread")]
async fn an_erased_ticket_leaves_no_key_and_no_default() {
    let world = Dispatch::of(World::sealed(AnchorMode::Batch).await).await;
    let id = world.carry_out("job-that-ran", "--seal --artifact-demands");
    world.issue("job-never-run", "--seal");
    world.accept("job-never-run").succeeds();
    world.sync().await;
    let secrets = ["job-that-ran", "job-never-run", "AGE-SECRET-KEY"].map(secret);
    let found = || found_in(&fs::read(world.path("home/journal.sqlite")).unwrap(), &secrets);
    for workflow in ["job-that-ran", "job-never-run"] {
        assert_eq!(
            world.reprove(&format!("erase --workflow {workflow} --yes")).json(0)["erased"].as_array().unwrap().len(),
            1
        );
        world.run(workflow, "sort").fails_with("has been erased");
    }
    assert_eq!(found(), [""; 0]);

    world.pass(3700).await;
    world.as_dispatcher("dispute demand job-never-run").succeeds();
    world.as_dispatcher(&format!("dispute demand job-that-ran --artifact output --commitment {id}")).succeeds();
    assert_eq!(world.reprove("sync").json(0)["answered"].as_array().unwrap().len(), 2);
}

/// A web server that keeps files. While `is_stubborn`, it answers a deletion with `status` and keeps the file.
async fn file_server(status: u16, is_stubborn: Arc<AtomicBool>) -> Server {
    let files = Mutex::new(HashMap::<String, Bytes>::new());
    Server::start(move |request| {
        let mut files = files.lock().unwrap();
        let response = match request.method.as_str() {
            "PUT" => respond(201, files.insert(request.target, request.body).map_or("", |_| "")),
            "DELETE" if is_stubborn.load(SeqCst) => with_header(respond(status, ""), "location", "/login"),
            "DELETE" => respond(files.remove(&request.target).map_or(404, |_| 204), ""),
            _ => files.get(&request.target).map_or_else(|| respond(404, ""), |file| respond(200, file.clone())),
        };
        std::future::ready(with_header(response, "etag", "\"1\""))
    })
    .await
}

#[tokio::test(flavor = "multi_thread")]
async fn each_store_that_could_not_delete_is_named_until_it_has() {
    let world = World::sealed(AnchorMode::Batch).await;
    let id = world.queue(1..=1)[0];
    let is_stubborn = Arc::new(AtomicBool::new(true));
    let mut servers = Vec::new();
    for status in [405, 302, 204] {
        servers.push(file_server(status, is_stubborn.clone()).await);
    }
    let stores: String = servers.iter().map(|server| format!(" --store {}/files", server.url)).collect();
    world.reprove(&format!("sync {stores} --store retired")).succeeds();

    let failures = |flags: &str, code| {
        let result = world.reprove(&format!("erase --workflow w --yes {flags}")).json(code);
        Vec::from_iter(result["failures"].as_array().unwrap().iter().map(ToString::to_string))
    };
    let named = failures(&stores, 2);
    assert!(!world.wrap(id).exists());
    assert_eq!(named.len(), 4);
    for (failure, cause) in named.iter().zip(["405", "redirect", "still serves", "not among the home's stores"]) {
        assert!(failure.contains(cause), "{failure}");
    }

    assert_eq!(world.reprove("status").json(0)["unpurged_stores"].as_array().unwrap().len(), 4);
    assert!(world.reprove("sync").exits(0).1.contains("may still have files of erased stages"));

    is_stubborn.store(false, SeqCst);
    assert_eq!(failures(&stores, 2).len(), 1);
    for server in &servers {
        world.stranger(&format!("verify {id} --identity reader --store {}/files", server.url)).exits(3);
    }
    let retired = world.path("retired").canonicalize().unwrap();
    assert_eq!(failures(&format!("--forget-store {}", retired.display()), 0), [""; 0]);
    assert!(world.reprove("erase --workflow w").exits(0).1.contains("no stage of a workflow named \"w\""));

    // An empty folder in the store's place is a disk that is not mounted.
    let id = world.queue(2..=2)[0];
    world.sync().await;
    fs::rename(world.path("store"), world.path("disk")).and_then(|()| fs::create_dir(world.path("store"))).unwrap();
    assert!(failures("", 2)[0].contains("not mounted"));
    fs::rename(world.path("disk"), world.path("store")).unwrap();
    assert_eq!(world.reprove("erase --workflow w").json(0)["resumed"], true);
    assert!(!world.wrap(id).exists());
}

#[tokio::test(flavor = "multi_thread")]
async fn kubo_is_asked_to_unpin_and_remove_a_clear_artifact() {
    let kubo = Server::start(async |request| {
        let error = if request.target.contains(&cid(Digest::of(b"LINE 1"))) { "pinned: indirect" } else { "" };
        respond(200, json!({"Hash": "a block", "Error": error}).to_string())
    })
    .await;
    let world = World::new().await;
    let ids = world.queue(1..=2);
    let erase = |id| world.reprove(&format!("erase {id} --yes --store kubo+{}", kubo.url));
    erase(ids[1]).succeeds();
    let targets = Vec::from_iter(kubo.received().into_iter().map(|request| request.target));
    let block = cid(Digest::of(b"LINE 2"));
    assert!(targets.contains(&format!("/api/v0/pin/rm?arg={block}")));
    assert!(targets.contains(&format!("/api/v0/block/rm?arg={block}&force=true")));
    assert!(erase(ids[0]).exits(2).0.contains("pinned: indirect"));
}

#[tokio::test(flavor = "multi_thread")]
async fn an_erasure_that_is_killed_at_any_moment_is_finished_by_running_it_again() {
    const ROUNDS: u32 = 25;
    let world = World::sealed(AnchorMode::Batch).await;
    let record =
        |workflow: String, stage| world.record(&Policy::exact(), &Context::new(workflow, stage), b"in", b"out");
    let runs = Vec::from_iter(
        (0..=ROUNDS).map(|run| Vec::from_iter((0..4).map(|stage| record(format!("run-{run:03}-name"), stage)))),
    );
    let survivor = record("survivor".to_owned(), 1);
    world.sync().await;

    let mut whole_run = Duration::ZERO;
    for (round, ids) in (0..).zip(&runs) {
        let name = format!("run-{round:03}-name");
        let secrets = Vec::from_iter(ids.iter().map(|id| secret(world.stage_key(*id))).chain([secret(&*name)]));
        let mut erase = world.reprove(&format!("erase --workflow {name} --yes"));
        if round == 0 {
            let started = Instant::now();
            erase.succeeds();
            whole_run = started.elapsed();
        } else {
            let mut child = erase.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
            std::thread::sleep(whole_run * round / ROUNDS);
            child.kill().and_then(|()| child.wait()).unwrap();
            world.reprove(&format!("erase --workflow {name} --yes")).succeeds();
        }
        assert_eq!(found_in(&everything_in(&world.path("home")), &secrets), [""; 0], "round {round}");
        assert!(ids.iter().all(|id| !world.wrap(*id).exists()), "round {round}");
    }
    assert_eq!(world.reprove(&format!("show {survivor} --artifact output")).succeeds(), "out");
}
