//! The trust rules, each against a hostile recorder. `sync.rs` has the rule on second branches, and `recording.rs`
//! the one on keys.

use std::fs;

use harness::protocol::{
    AnchorMode, Api, Bundle, CommitmentId, Context, Digest, Domain, Entropy, Metric, Millionths, Policy, Rule,
};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};

use crate::support::{
    program::Run,
    server::{Server, completion},
    world::World,
};

async fn with_bundle() -> (World, CommitmentId) {
    let world = World::new().await;
    let id = world.queue(1..=1)[0];
    world.sync().await;
    world.reprove(&format!("export {id} --out bundle.json")).succeeds();
    (world, id)
}

fn write_bundle(world: &World, bundle: &Bundle) {
    world.write("forged.json", bundle.to_json().unwrap());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_bundle_and_a_node_are_all_that_a_stranger_needs() {
    let (world, id) = with_bundle().await;
    fs::remove_dir_all(world.path("store")).unwrap();
    let mut verify = world.reprove(&format!("verify bundle.json --home absent --rpc-url {}", world.anvil.url()));
    assert!(verify.succeeds().starts_with(&format!("verified   {id}")));
    let stdout = world.stranger("challenge bundle.json").args(["--exec", "tr a-z A-Z"]).succeeds();
    for shown in ["policy     exact;", "re-run     \"LINE 1\"", "gave exactly the claim", "does not prove"] {
        assert!(stdout.contains(shown), "{shown} in {stdout}");
    }
    let diverged: Value =
        serde_json::from_str(&world.stranger("challenge bundle.json --exec cat --json").exits(1).0).unwrap();
    assert_eq!((&diverged["claim"], &diverged["samples"][0]["output"]), (&json!("LINE 1"), &json!("line 1")));
    assert!(!world.path("absent").exists());

    // Trouble on the challenger's side is never a verdict.
    world.stranger("challenge bundle.json --exec false").fails_with("cannot re-execute");
    world.stranger(&format!("verify {id}")).fails_with("name one with --store");
    world.stranger(&format!("verify {id} --store typo")).fails_with("store typo: No such file");
}

#[tokio::test(flavor = "multi_thread")]
async fn the_claim_comes_from_the_store_and_not_from_the_journal_beside_it() {
    let (world, id) = with_bundle().await;
    fs::write(world.stored(Digest::of(b"LINE 1")), "line 1").unwrap();
    let (stdout, _) = world.reprove(&format!("challenge {id} --exec cat")).exits(3);
    assert!(
        stdout.contains("committed hash: output; retention runs until") && stdout.contains("another hash"),
        "{stdout}"
    );

    let mut bundle = world.home.export(id).unwrap();
    bundle.artifacts.input = b"another".to_vec();
    write_bundle(&world, &bundle);
    assert!(world.reprove("verify forged.json").exits(3).0.contains("the bundle: served bytes with another hash"));
}

#[tokio::test]
async fn no_change_to_what_a_bundle_asserts_still_verifies() {
    for mode in [AnchorMode::Batch, AnchorMode::Checkpoint] {
        let world = World::in_mode(mode).await;
        let id = world.queue(1..=5)[2];
        world.sync().await;
        change_a_bundle(&world, id).await;
    }
}

async fn change_a_bundle(world: &World, id: CommitmentId) {
    let (honest, challenger, mut random) =
        (world.home.export(id).unwrap(), world.challenger().pinned().await.unwrap(), ChaCha8Rng::seed_from_u64(1));
    let (text, mut changed) = (honest.to_json().unwrap(), 0);
    for _ in 0..600 {
        let mut bytes = text.clone().into_bytes();
        bytes[random.random_range(0..text.len())] = b"0123456789abcdefAZ\" "[random.random_range(0..20)];
        if let Some(bundle) = Bundle::from_json(str::from_utf8(&bytes).unwrap()).ok().filter(|bundle| *bundle != honest)
        {
            assert!(challenger.verify_bundle(&bundle).await.unwrap().is_err(), "{bundle:?}");
            changed += 1;
        }
    }
    assert!(changed > 200);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_bundle_does_not_choose_the_registry_or_the_chain() {
    let (world, id) = with_bundle().await;
    let honest = world.home.export(id).unwrap();
    let signed_for = |domain: Domain, output: &[u8]| {
        let mut bundle = Bundle { domain, ..honest.clone() };
        (bundle.signed.commitment.output_digest, bundle.artifacts.output) = (Digest::of(output), output.to_vec());
        bundle.signed = world.recorder.key().sign(bundle.signed.commitment, &domain).unwrap();
        write_bundle(&world, &Bundle { id: bundle.signed.commitment.id(&domain), ..bundle });
    };
    // A contract that says that everything was anchored at time 1.
    let (trusted, impostor) = (world.ledger.domain(), harness::key::Key::random().address());
    world.rpc("anvil_setCode", json!([impostor, "0x600160005260206000f3"])).await;
    signed_for(Domain { registry: impostor, ..trusted }, b"FORGED");
    assert!(world.stranger("verify forged.json").exits(4).0.contains("and the trusted one is"));
    world.stranger(&format!("verify forged.json --registry {impostor}")).succeeds();

    signed_for(Domain { chain_id: 1, ..trusted }, b"FORGED");
    world.stranger("verify forged.json").fails_with("serves chain 31337, and chain 1 was expected");
    signed_for(trusted, b"A SECOND CLAIM");
    assert!(world.stranger("verify forged.json").exits(4).0.contains("is not anchored"));
    assert!(world.stranger(&format!("verify bundle.json --recorder {impostor}")).exits(4).0.contains("recorded by"));
}

#[tokio::test(flavor = "multi_thread")]
async fn an_artifact_chooses_no_command_url_or_path_and_sends_no_escape_code() {
    let (world, trap, model) = (
        World::new().await,
        Server::start(async |_| completion("")).await,
        Server::start(async |_| completion("OK")).await,
    );
    let attack = format!("'\"; touch pwned; $(touch pwned) {} ../pwned\n\u{1b}[2J\u{9b}\nreproduced", trap.url);
    let (mut policy, mut context) = (Policy::exact(), Context::new(&attack, 1));
    policy.environment.model = Some(format!("openai:{attack}"));
    policy.environment.labels = ["command", "base_url", "out"].map(|name| (name.to_owned(), attack.clone())).into();
    (context.model, context.entropy) =
        (Some(attack.clone()), Some(Entropy { source: trap.url.clone(), value: attack.clone() }));
    let plain = world.record(&policy, &context, attack.as_bytes(), attack.as_bytes());

    policy.environment.api = Some(Api::OpenAiChat);
    let reply = json!({"choices": [{"message": {"content": "OK"}}]}).to_string();
    let redirecting = json!({"model": "dear", "messages": [], "api_base": trap.url}).to_string();
    let fetching =
        json!({"messages": [{"content": [{"type": "image_url", "image_url": {"url": trap.url}}]}]}).to_string();
    let [redirecting, fetching] =
        [redirecting, fetching].map(|request| world.record(&policy, &context, request.as_bytes(), reply.as_bytes()));
    world.sync().await;

    let challenge = |id, how: &str| {
        let mut command = world.stranger(&format!("challenge {id} --store store {how}"));
        command.env("OPENAI_BASE_URL", &model.url).env("OPENAI_API_KEY", "the-challengers-key");
        command
    };
    let outputs = [
        challenge(plain, "--exec cat").exits(0),
        challenge(plain, "--llm openai:mine").exits(1),
        challenge(redirecting, "--llm openai:mine").exits(0),
        challenge(fetching, "--llm openai:mine").exits(2),
        world.reprove(&format!("show {plain}")).exits(0),
        world.reprove("log").exits(0),
    ];
    for text in outputs.iter().flat_map(|(stdout, stderr)| [stdout, stderr]) {
        assert!(!text.contains(['\u{1b}', '\u{9b}']) && !text.contains("\nreproduced"), "{text}");
    }
    assert_eq!(
        model.received().iter().map(|request| request.json()["model"].clone()).collect::<Vec<_>>(),
        ["mine", "mine"]
    );
    assert!(model.received()[1].json().get("api_base").is_none());
    assert!(trap.received().is_empty() && !world.path("pwned").exists());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_lax_or_costly_policy_is_shown_and_can_be_refused() {
    let world = World::new().await;
    let lax = Policy::new(Metric::Exact, Rule::fixed(1, Millionths::MAX_DISTANCE));
    let lax = world.record(&lax, &Context::new("lax", 1), b"in", b"anything at all");
    let costly = world
        .anchor(
            &Policy::new(Metric::Exact, Rule::fixed(21, Millionths::ZERO)),
            &Context::new("costly", 1),
            b"in",
            b"in",
        )
        .await;

    assert!(world.reprove(&format!("challenge {lax} --exec cat")).succeeds().contains("exact, median of 1 ≤ 2"));
    let refused = world.reprove(&format!("challenge {lax} --exec cat --require-policy exact")).exits(4).0;
    assert!(refused.contains("(exact, median of 1 ≤ 2) does not have the required rule"), "{refused}");
    world.reprove(&format!("challenge {costly} --exec cat")).fails_with("takes 21 re-executions and the budget is 20");
    world.reprove(&format!("challenge {costly} --exec cat --budget 21")).succeeds();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_run_is_as_good_as_its_worst_stage_and_hides_none() {
    let world = World::new().await;
    let source = world.record(&Policy::exact(), &Context::new("upstream", 1), b"raw", b"a");
    let mut context = Context::new("run", 1);
    context.parents = vec![source];
    let first = world.record(&Policy::exact(), &context, b"a", b"b");
    let second = world.anchor(&Policy::exact(), &Context::new("run", 2), b"b", b"c").await;
    let verify = |workflow: &str| {
        world
            .stranger(&format!("verify --workflow {workflow} --store store --json --recorder {}", world.home.address()))
    };

    let run: Value = serde_json::from_str(&verify("run").succeeds()).unwrap();
    let stages =
        run["stages"].as_array().unwrap().iter().map(|stage| json!([stage["id"], stage["takes_parents_output"]]));
    assert_eq!(Value::from_iter(stages), json!([[first, true], [second, true], [source, false]]));
    verify("other").fails_with("no commitment in a workflow named");

    context = Context::new("orphan", 1);
    context.parents = vec![CommitmentId(Digest::of(b"never anchored").0)];
    world.anchor(&Policy::exact(), &context, b"x", b"y").await;
    verify("orphan").exits(4);
    fs::remove_file(world.stored(world.home.entry(second).unwrap().signed.commitment.context_digest)).unwrap();
    verify("run").exits(3);
}
