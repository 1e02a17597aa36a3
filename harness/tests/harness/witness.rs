//! `reprove witness`, as real processes.

use std::{
    collections::{HashMap, HashSet},
    fs,
    time::Duration,
};

use harness::{
    key::Key,
    protocol::{Address, AnchorMode, CommitmentId, Digest, Domain, SignedCommitment},
    witness::{ClientError, MOST_IN_A_REQUEST},
};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::json;

use crate::support::{
    program::{Run, eventually},
    server::{Server, respond, with_header},
    witness::{Running, branch, start},
    world::World,
};

#[tokio::test(flavor = "multi_thread")]
async fn a_sync_collects_with_no_chain_and_a_verifier_can_require_a_quorum() {
    let world = World::new().await;
    let (first, second) = (start(&world, "first", false, "").await, start(&world, "second", false, "").await);
    let (ids, dead) = (world.queue(1..=300), Server::start(async |_| respond(503, "")).await);
    let offline =
        format!("sync --rpc-url {} --witness-url {} --witness-url {}/nothing", dead.url, first.url, second.url);
    assert!(world.reprove(&offline).fails_with("cannot reach the node").contains("HTTP 404"));
    world.reprove(&format!("export {} --out bundle.json", ids[280])).succeeds();
    world.reprove("sync").succeeds();

    let both = format!("--witness {} --witness {}", first.address, second.address);
    let verify = |what: &str, quorum: &str| world.stranger(&format!("verify {what} --store store {both} {quorum}"));
    assert_eq!(verify("bundle.json", "--quorum 1").json(0)["witnesses"], json!([first.address]));
    assert!(verify("bundle.json", "").exits(4).0.contains("1 of the 2 named witnesses countersigned it, and 2 must"));
    verify("bundle.json", "--quorum 3").fails_with("more than the 2 witnesses");
    verify(&ids[0].to_string(), "").exits(4);
    world.reprove(&format!("sync --witness-url {}", second.url)).succeeds();
    verify(&ids[0].to_string(), "").succeeds();
    fs::rename(world.locator(ids[0]), world.path("aside")).unwrap();
    verify(&ids[0].to_string(), "").exits(3);
    verify(&ids[0].to_string(), "--require-policy numeric").exits(4);
    fs::rename(world.path("aside"), world.locator(ids[0])).unwrap();
    assert_eq!(world.reprove(&format!("audit --state state {both}")).json(0)["checked"], 300);

    // Neither one witness twice nor another's name makes a quorum.
    let mut bundle = world.home.export(ids[280]).unwrap();
    bundle.countersignatures = vec![bundle.countersignatures[0].clone(); 2];
    world.write("twice.json", bundle.to_json().unwrap());
    verify("twice.json", "").exits(4);
    (bundle.countersignatures[0].witness, bundle.countersignatures[1].witness) = (first.address, second.address);
    world.write("renamed.json", bundle.to_json().unwrap());
    verify("renamed.json", "--quorum 1").exits(4);
}

#[tokio::test(flavor = "multi_thread")]
async fn two_witnesses_that_were_shown_two_branches_mark_the_recorder_and_no_other() {
    let (world, honest, forker) = (World::new().await, Key::random(), Key::random());
    let domain = &world.ledger.domain();
    let (straight, stem) = (branch(&honest, domain, None, "only", 9), branch(&forker, domain, None, "stem", 11));
    let (first, second) = (start(&world, "first", false, "").await, start(&world, "second", true, "").await);
    for (witness, name, length) in [(&first, "left", 2), (&second, "right", 7)] {
        let run = [stem.clone(), branch(&forker, domain, stem.last(), name, length)].concat();
        witness.client.countersign(&run, domain).await.unwrap();
        witness.client.countersign(&straight[..length], domain).await.unwrap();
    }
    drop(second);
    let silent = Server::start(async |_| std::future::pending().await).await;
    let second = start(&world, "second", true, &format!("--peer {} --peer {}", silent.url, first.url)).await;
    world.wait_for_log("second.log", "is marked by transaction");

    assert!(world.ledger.marked_at(forker.address()).await.unwrap().is_some());
    assert!(world.ledger.marked_at(honest.address()).await.unwrap().is_none());
    assert!(second.client.countersign(&stem, domain).await.unwrap_err().to_string().contains("two branches"));
    second.client.countersign(&straight, domain).await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_branch_that_differs_from_the_anchored_one_is_proved_in_every_mode() {
    for mode in AnchorMode::ALL {
        let world = World::in_mode(mode).await;
        let (witness, domain) = (start(&world, "witness", true, "").await, &world.ledger.domain());
        let first = world.home.entry(world.queue(1..=4)[0]).unwrap().signed;
        let hidden = branch(world.recorder.key(), domain, Some(&first), "hidden", 1);
        witness.client.countersign(&[vec![first], hidden].concat(), domain).await.unwrap();
        world.sync().await;
        world.wait_for_log("witness.log", "is marked by transaction");
        assert!(world.reprove("audit --state state").json(4)["marked_at"].is_u64());
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn keys_that_fork_for_free_cost_a_witness_only_so_much() {
    let world = World::new().await;
    let (witness, domain) = (start(&world, "witness", true, "--rate 100").await, &world.ledger.domain());
    let mut keys = Vec::from_iter((0..11).map(|_| Key::random()));
    keys.push(world.recorder.key().clone());
    world.queue(1..=1);
    world.sync().await;
    for key in &keys {
        witness.client.countersign(&branch(key, domain, None, "left", 1), domain).await.unwrap();
        witness.client.countersign(&branch(key, domain, None, "right", 1), domain).await.unwrap_err();
    }
    world.wait_for_log("witness.log", "it has anchored nothing, and 10 such were marked today");
    world.wait_for_log("witness.log", &format!("{} has signed two branches, and is marked", world.home.address()));
    assert!(world.ledger.marked_at(keys[10].address()).await.unwrap().is_none());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_lying_peer_cannot_make_a_witness_accuse_or_refuse_an_honest_recorder() {
    let (world, liar) = (World::new().await, Key::random());
    let (recorder, domain) = (world.home.address(), world.ledger.domain());
    let mut forged = branch(&liar, &domain, None, "forged", 1);
    forged[0].commitment.recorder = recorder;
    let elsewhere = branch(world.recorder.key(), &Domain { chain_id: 1, ..domain }, None, "elsewhere", 1);
    let peer = Server::start(move |request| {
        let commitments = if request.number % 4 == 1 { &forged } else { &elsewhere };
        let heads = json!([{"recorder": recorder, "id": Digest::of(b"unknown"), "sequence": 1}]);
        std::future::ready(respond(200, json!({"heads": heads, "commitments": commitments}).to_string()))
    })
    .await;
    let witness = start(&world, "witness", true, &format!("--peer {}", peer.url)).await;
    world.wait_for_log("witness.log", "that the recorder did not sign");
    while peer.received().len() < 8 {
        tokio::time::sleep(Duration::from_millis(50)).await;
    }

    let id = world.queue(1..=2)[1];
    world.reprove(&format!("sync --witness-url {} --witness-url {}", witness.url, peer.url)).succeeds();
    assert!(world.reprove(&format!("verify {id} --witness {}", witness.address)).json(0)["marked_at"].is_null());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_witness_that_is_killed_at_any_moment_never_countersigns_two_branches() {
    let (world, mut random) = (World::new().await, ChaCha8Rng::seed_from_u64(7));
    let (domain, mut signed) =
        (&world.ledger.domain(), HashMap::<(Address, CommitmentId), HashSet<CommitmentId>>::new());
    let (mut cut_short, mut answered, mut span) = (0, 0, Duration::from_millis(20));
    let mut witness = start(&world, "witness", false, "--rate 1000").await;
    while cut_short < 20 || answered < 20 {
        let key = Key::random();
        let [left, right] = ["left", "right"].map(|name| branch(&key, domain, None, name, 8));
        // Each reply that came is followed by the other branch, to a witness that has been killed since.
        let (Running { client, process, .. }, moment) = (witness, span.mul_f64(random.random_range(0.2..1.5)));
        let kill = async {
            tokio::time::sleep(moment).await;
            process.kill().unwrap();
        };
        let (before, ()) = tokio::join!(client.countersign(&left, domain), kill);
        span = span.mul_f64(if before.is_ok() { 0.8 } else { 1.25 });
        *(if before.is_ok() { &mut answered } else { &mut cut_short }) += 1;

        witness = start(&world, "witness", false, "--rate 1000").await;
        let after = witness.client.countersign(&right, domain).await;
        for (run, _) in [(left, before), (right, after)].into_iter().filter(|(_, reply)| reply.is_ok()) {
            for SignedCommitment { commitment, .. } in run {
                signed.entry((commitment.recorder, commitment.predecessor)).or_default().insert(commitment.id(domain));
            }
        }
    }
    assert!(signed.len() >= 20 * 8 && signed.values().all(|successors| successors.len() == 1));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_witness_limits_whom_it_serves_and_the_size_and_rate_of_requests() {
    let world = World::new().await;
    let (key, domain) = (world.recorder.key(), &world.ledger.domain());
    let witness = start(&world, "witness", false, &format!("--rate 5 --recorder {}", key.address())).await;
    let refusal = async |run: &[SignedCommitment]| witness.client.countersign(run, domain).await.unwrap_err();
    let long = branch(key, domain, None, "long", MOST_IN_A_REQUEST + 1);
    assert!(refusal(&long).await.to_string().contains("HTTP 413"));
    assert!(refusal(&[]).await.to_string().contains("HTTP 400"));
    assert!(refusal(&branch(&Key::random(), domain, None, "a stranger's", 1)).await.to_string().contains("HTTP 403"));
    assert!(
        refusal(&branch(key, &Domain { chain_id: 1, ..*domain }, None, "elsewhere", 1))
            .await
            .to_string()
            .contains("HTTP 400")
    );
    assert!(matches!(refusal(&long[1..]).await, ClientError::Behind { .. }));
    witness.client.countersign(&long[..MOST_IN_A_REQUEST], domain).await.unwrap();

    let http = reqwest::Client::builder().no_proxy().build().unwrap();
    let padded = format!("{}{}", " ".repeat(256 << 10), json!({"commitments": &long[..1]}));
    assert_eq!(http.post(format!("{}/v1/countersign", witness.url)).body(padded).send().await.unwrap().status(), 413);
    let mut limited = 0;
    for _ in 0..200 {
        limited += usize::from(http.get(format!("{}/v1/witness", witness.url)).send().await.unwrap().status() == 429);
    }
    assert!(limited > 0);

    // Connections that never finish a request are cut off, most of them at once.
    let address = witness.url.trim_start_matches("http://");
    let idle: Vec<_> = (0..40).map(|_| std::net::TcpStream::connect(address).unwrap()).collect();
    for mut connection in idle.into_iter().rev() {
        connection.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
        assert_eq!(std::io::Read::read(&mut connection, &mut [0]).unwrap(), 0);
    }
    witness.client.countersign(&long[MOST_IN_A_REQUEST..], domain).await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_rebuild_takes_back_what_only_a_witness_holds_so_that_no_second_branch_is_signed() {
    let world = World::new().await;
    let (witness, domain) = (start(&world, "witness", true, "").await, &world.ledger.domain());
    let mut ids = world.queue(1..=1);
    world.sync().await;
    ids.extend(world.queue(2..=3));
    let held: Vec<_> = world.recorder.journal().entries(1..=3).unwrap().into_iter().map(|entry| entry.signed).collect();
    witness.client.countersign(&held, domain).await.unwrap();
    fs::create_dir(world.path("lost")).unwrap();
    for name in ["config.toml", "keystore.json"] {
        fs::copy(world.path("home").join(name), world.path("lost").join(name)).unwrap();
    }

    let sync = |url: &str| world.reprove(&format!("sync --home lost --witness-url {url}"));
    sync(&format!("{}/gone", witness.url)).fails_with("might sign a second branch");
    assert_eq!(sync(&witness.url).json(0)["recovery"]["commitments"], 3);
    assert_eq!(world.anchored_ids().await, ids);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_countersignature_that_arrives_while_its_locator_is_uploaded_still_reaches_the_store() {
    let world = World::new().await;
    let id = world.queue(1..=1)[0];
    let witness = start(&world, "witness", false, "").await;
    let (release, released) = tokio::sync::watch::channel(false);
    let store = Server::start(move |request| {
        let mut released = released.clone();
        async move {
            if request.target.ends_with(".json") {
                released.wait_for(|is_released| *is_released).await.unwrap();
            }
            with_header(respond(if request.method == "PUT" { 201 } else { 404 }, ""), "etag", "\"1\"")
        }
    })
    .await;
    let locators = || Vec::from_iter(store.received().into_iter().filter(|put| put.target.ends_with(".json")));

    let _sync = world.start(&format!("sync --store {}", store.url), "sync.log");
    eventually(|| locators().pop());
    world.reprove(&format!("sync --witness-url {}", witness.url)).succeeds();
    release.send(true).unwrap();
    world.wait_for_log("sync.log", "1 anchored");
    let last = locators().pop().unwrap();
    assert!(last.target.contains(&format!("{:x}", id.0)));
    assert_eq!(last.json()["countersignatures"].as_array().map(Vec::len), Some(1));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_watch_publishes_a_locator_only_once_a_slow_witness_has_answered() {
    let world = World::new().await;
    let witness = start(&world, "witness", false, "").await;
    let (url, client) = (witness.url.clone(), reqwest::Client::builder().no_proxy().build().unwrap());
    let slow = Server::start(move |request| {
        let passed_on = client.request(request.method, format!("{url}{}", request.target));
        async move {
            tokio::time::sleep(std::time::Duration::from_millis(300)).await;
            let reply = passed_on.headers(request.headers).body(request.body).send().await.unwrap();
            respond(reply.status().as_u16(), reply.bytes().await.unwrap())
        }
    })
    .await;
    let store = Server::start(async |request| {
        with_header(respond(if request.method == "PUT" { 201 } else { 404 }, ""), "etag", "\"1\"")
    })
    .await;
    world.queue(1..=1);

    let _watch = world.start(&format!("sync --watch --store {} --witness-url {}", store.url, slow.url), "watch.log");
    let first = eventually(|| store.received().into_iter().find(|put| put.target.ends_with(".json")));
    assert_eq!(first.json()["countersignatures"].as_array().map(Vec::len), Some(1));
}
