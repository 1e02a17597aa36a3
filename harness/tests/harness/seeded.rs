//! The seeded policy: whose seed counts, and that a challenger checks its own server before it accuses.

use std::{fs, process::Command};

use data_encoding::BASE64;
use harness::protocol::{AnchorMode, Api, CommitmentId, Context, Digest, Entropy, Policy, Rule, rule::Reference};
use serde_json::{Value, json};

use crate::support::{
    dispatch::Dispatch,
    program::{Run, csv_rows, reprove},
    server::{Server, completion},
    toy_model::Toy,
    traffic::{CHAT, Traffic, ask, ok, response, with},
    world::World,
};

const ECHO: &str = "printenv REPROVE_ENTROPY";

async fn seeded_traffic() -> Traffic {
    let mut traffic = Traffic::to(Toy::default().serve().await).await;
    traffic.restart(Policy::seeded(), false).await;
    traffic
}

fn on(server: &Server, mut command: Command) -> Command {
    command.env("OPENAI_BASE_URL", format!("{}/v1", server.url)).args(["--llm", "openai:m"]);
    command
}

fn request(seed: i64) -> Value {
    with(ask("m", "Hi"), json!({"seed": seed, "max_tokens": 12}))
}

/// Commits the reply of `toy` to `asked` as the reply to the request with the seed 1.
async fn claim(world: &World, mut policy: Policy, toy: Toy, asked: &Value) -> CommitmentId {
    policy.environment.api = Some(Api::OpenAiChat);
    let context = Context::new(format!("w{}", world.recorder.journal().progress().unwrap().recorded), 1);
    world.anchor(&policy, &context, request(1).to_string().as_bytes(), toy.chat(asked).to_string().as_bytes()).await
}

fn calibrated(traffic: &Traffic) -> Policy {
    let result = traffic.with_model("calibrate --seeded --llm openai:m --out policy.toml").json(0);
    assert_eq!((result["reference_bytes"].as_array().unwrap().len(), &result["concurrency"]), (5, &json!(4)));
    Policy::from_file_text(&fs::read_to_string(traffic.path("policy.toml")).unwrap()).unwrap()
}

fn warns(result: &Value, words: &str) -> bool {
    result["warnings"].to_string().contains(words)
}

#[tokio::test(flavor = "multi_thread")]
async fn the_proxy_passes_the_right_seed_on_and_one_call_settles_an_honest_claim() {
    let traffic = seeded_traffic().await;
    let dispatcher = traffic.another_home("dispatcher", "").await.address();
    let unseeded = with(request(-1), json!({"cache_prompt": true}));
    traffic.write("seeded", request(7).to_string());
    traffic.write("unseeded", unseeded.to_string());
    let terms = format!("--recorder {} --workflow job --stage 1 --input unseeded", traffic.home.address());
    let ticket =
        traffic.reprove(&format!("--home dispatcher ticket issue {terms} --policy seeded --out ticket")).json(0);
    let header = BASE64.encode(&fs::read(traffic.path("ticket")).unwrap());
    let ids = [
        traffic.call(CHAT, request(7)).await,
        traffic.commit(traffic.post(CHAT, &unseeded).header("x-reprove-ticket", header)).await,
        traffic.call(CHAT, &unseeded).await,
    ];
    traffic.sync().await;

    let sent = Vec::from_iter(traffic.upstream.received().iter().map(|received| received.json()));
    assert_eq!([sent[0]["seed"].to_string(), sent[1]["seed"].to_string()], ["7", ticket["seed"].as_str().unwrap()]);
    let required = ["--input seeded".to_owned(), format!("--dispatcher {dispatcher}"), "--input unseeded".to_owned()];
    for (index, source) in ["request", "ticket", "recorder"].into_iter().enumerate() {
        let challenge =
            |flags: &str| traffic.with_model(&format!("challenge {} --llm openai:m {flags}", ids[index])).json(0);
        let before = traffic.upstream.received().len();
        let judged = challenge(&required[index]);
        assert_eq!(
            Vec::from_iter(traffic.upstream.received()[before..].iter().map(|one| one.json())),
            sent[index..=index]
        );
        assert_eq!(sent[index]["cache_prompt"], false);
        assert_eq!(judged["seed"], json!({"value": sent[index]["seed"].to_string(), "source": source}));
        assert_eq!((&judged["basis"], &judged["calls"]), (&json!("seeded"), &json!(1)));
        assert_eq!(warns(&judged, "seed"), source == "recorder");
        assert_eq!(warns(&challenge(""), "could have chosen"), source == "recorder");
        assert!(warns(&challenge(""), "recorder"));
    }
    let audit = traffic.with_model("audit --llm openai:m --state state").json(0);
    assert_eq!((&audit["bases"], &audit["calls"]), (&json!({"seeded": 3}), &json!(3)));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_ticket_fixes_the_seed_of_a_command_and_any_other_is_invalid() {
    for world in [World::in_mode(AnchorMode::Checkpoint).await, World::sealed(AnchorMode::Batch).await] {
        let seal = if world.home.is_sealed() { "--seal" } else { "" };
        let world = Dispatch::of(world).await;
        let issue = |name: &str| {
            let terms = format!("--workflow {name} --stage 1 --input in --policy seeded --out {name} {seal}");
            world.as_dispatcher(&format!("ticket issue --recorder {} {terms}", world.home.address())).json(0)["seed"]
                .take()
        };
        let commit = |how: &str| world.reprove(&how.replacen(' ', " --input in --policy seeded ", 1));
        let seed = issue("job");
        assert_ne!(seed, issue("other"));
        let honest = commit(&format!("run --ticket job --output out -- {ECHO}")).succeeds();
        assert_eq!(fs::read_to_string(world.path("out")).unwrap().trim(), seed);
        commit(&format!("run --ticket other --entropy seed=5 -- {ECHO}")).fails_with("its ticket fixes the seed");
        world.write("five", "5\n");
        let (picked, warning) = commit("record --ticket other --entropy seed=5 --output five").exits(0);
        assert!(warning.contains("will call this commitment invalid"), "{warning}");
        let own = commit("record --workflow own --stage 1 --entropy seed=5 --output five").succeeds();
        let forged = commit("record --workflow forged --stage 1 --entropy seed=6 --output five").succeeds();
        let none = commit("record --workflow none --stage 1 --output five").succeeds();
        world.reprove("sync").succeeds();

        let challenge = |id: &str, code| world.reprove(&format!("challenge {id} --exec")).arg(ECHO).json(code);
        assert_eq!(challenge(&honest, 0)["seed"], json!({"value": seed, "source": "ticket"}));
        assert!(challenge(&picked, 4)["reason"].as_str().unwrap().contains("and its entropy is another"));
        assert!(challenge(&none, 4)["reason"].as_str().unwrap().contains("it has no seed"));
        assert!(warns(&challenge(&own, 0), "could have chosen"));
        assert_eq!(challenge(&forged, 1)["calls"], 2);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_recorders_own_ticket_does_not_take_the_seed_out_of_its_hands() {
    let world = World::new().await;
    world.write("in", "x");
    let (recorder, stage) = (world.home.address(), "--input in --policy seeded");
    world
        .reprove(&format!("ticket issue --recorder {recorder} --workflow w --stage 1 {stage} --out ticket"))
        .succeeds();
    let id = world.reprove(&format!("run --ticket ticket {stage} -- {ECHO}")).succeeds();
    world.sync().await;
    assert!(warns(&world.reprove(&format!("verify {id} --dispatcher {recorder}")).json(0), "could have chosen"));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_challenger_accuses_only_when_its_own_server_passes_every_check() {
    let traffic = seeded_traffic().await;
    let (policy, toy) = (calibrated(&traffic), Toy::default());
    let bare = claim(&traffic, Policy::seeded(), toy, &request(2)).await;
    let forged = claim(&traffic, policy.clone(), toy, &request(2)).await;
    let challenge = |server, id| on(server, traffic.reprove(&format!("challenge {id}")));
    assert!(warns(&challenge(&traffic.upstream, bare).json(1), "assumes that your server has the recorder's build"));
    let judged = challenge(&traffic.upstream, forged).json(1);
    assert_eq!((&judged["calls"], warns(&judged, "assumes")), (&json!(7), false));

    // This server writes the same words, and only its probabilities give it away.
    let rounding = Toy { rounding: 1e-4, ..toy };
    assert_eq!(rounding.chat(&request(1)), toy.chat(&request(1)));
    let rounding = rounding.serve().await;
    let stderr = challenge(&rounding, forged).fails_with("does not reproduce reference prompt 1");
    assert!(stderr.contains("--ubatch-size") && stderr.contains("--likelihood"), "{stderr}");

    let unsteady = Toy { ignores_seeds: true, ..toy }.serve().await;
    challenge(&unsteady, bare).fails_with("your server does not repeat itself");
    on(&unsteady, traffic.reprove("calibrate --seeded --out none.toml")).fails_with("does not repeat itself");
    assert!(!traffic.path("none.toml").exists());

    let honest = claim(&traffic, Policy::seeded(), toy, &request(1)).await;
    let cramped = Toy { context: Some(5), ..toy }.serve().await;
    challenge(&cramped, honest).fails_with("context size");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_prompt_whose_last_token_may_be_a_batch_is_computed_in_other_batches_too() {
    let (world, toy) = (World::new().await, Toy { rounds_by_the_cache: true, ..Toy::default() });
    let server = toy.serve().await;
    let mut policy = Policy::seeded();
    policy.environment.api = Some(Api::OpenAiChat);
    // The template adds one token.
    for (letters, seed, code) in [(64, 2, 2), (64, 3, 1), (65, 2, 1)] {
        let request = |seed| with(ask("m", &"x".repeat(letters)), json!({"seed": seed}));
        let (input, output) = (request(1).to_string(), toy.chat(&request(seed)).to_string());
        let id = world.anchor(&policy, &Context::new("w", seed), input.as_bytes(), output.as_bytes()).await;
        let (_, stderr) = on(&server, world.reprove(&format!("challenge {id}"))).exits(code);
        assert_eq!(stderr.contains("in other batches"), code == 2, "{stderr}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn what_a_command_adds_around_a_model_accuses_nobody() {
    let (world, server) = (World::new().await, Toy::default().serve().await);
    let reply = Toy::default().chat(&request(1));
    let answer = reply["choices"][0]["message"]["content"].as_str().unwrap();
    let mut context = Context::new("w", 1);
    context.entropy = Some(Entropy { source: "seed".into(), value: "1".into() });
    for (input, output, cause) in [
        ("Hi".to_owned(), format!("{answer}\n"), "only in white space"),
        (request(1).to_string(), reply.to_string(), "its policy names no `api`"),
        (request(2).to_string(), "Other text.".to_owned(), "which was sent as a plain prompt"),
    ] {
        let id = world.anchor(&Policy::seeded(), &context, input.as_bytes(), output.as_bytes()).await;
        on(&server, world.reprove(&format!("challenge {id}"))).fails_with(cause);
    }
    context.stage = 2;
    let exact = world.anchor(&Policy::seeded(), &context, b"Hi", answer.as_bytes()).await;
    on(&server, world.reprove(&format!("challenge {exact}"))).succeeds();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_short_answer_that_comes_twice_by_chance_accuses_nobody() {
    let world = World::new().await;
    let server = Server::start(async |request| {
        let is_the_claim = request.json()["messages"][0]["content"] == "Hi";
        completion(&if is_the_claim { "Yes".to_owned() } else { request.number.to_string() })
    })
    .await;
    let id = claim(&world, Policy::seeded(), Toy::default(), &request(1)).await;
    on(&server, world.reprove(&format!("challenge {id}"))).fails_with("does not repeat itself");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_server_that_repeats_itself_only_alone_gets_no_policy() {
    // The first ten calls are made one at a time.
    let server = Server::start(async |request| {
        let rounding = if request.number < 10 { 0.0 } else { 1e-4 };
        ok(Toy { rounding, ..Toy::default() }.chat(&request.json()))
    })
    .await;
    let folder = tempfile::tempdir().unwrap();
    on(&server, reprove(folder.path(), "calibrate --seeded --out policy.toml")).fails_with("but not under load");
}

/// Python's `hashlib` and `struct` gave the digest, by the steps in docs/protocol.md.
#[tokio::test(flavor = "multi_thread")]
async fn a_reference_keeps_its_request_and_its_fingerprint() {
    let server = Server::start(async |_| {
        let logprobs = json!({"content": [{"logprob": -0.5}, {"logprob": -1.720_723_986_625_671_4}]});
        ok(json!({"choices": [{"index": 0, "message": {"content": "Ahoy"}, "logprobs": logprobs}]}))
    })
    .await;
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("inputs"), r#"{"input": "Hi"}"#).unwrap();
    let policy = on(&server, reprove(folder.path(), "calibrate --seeded --inputs inputs --out -")).succeeds();
    assert!(policy.contains("0xc6f84aef09f8bad034098f4be9f5829bbe1c9a262876cee80b91acdd456a2d13"), "{policy}");
    let settings = json!({"seed": 1, "max_tokens": 32, "cache_prompt": false, "logprobs": true, "top_logprobs": 1});
    assert_eq!(server.received()[0].json(), with(ask("m", "Hi"), settings));
}

#[tokio::test(flavor = "multi_thread")]
async fn false_references_gain_no_pass() {
    let traffic = seeded_traffic().await;
    calibrated(&traffic);
    let mut policy = Policy::seeded();
    policy.rule = Rule::Seeded { references: vec![Reference::new("Hi".into(), 1, Digest::of(b"made up"))] };
    claim(&traffic, policy.clone(), Toy::default(), &request(1)).await;
    let forged = claim(&traffic, policy, Toy::default(), &request(2)).await;

    traffic.with_model(&format!("challenge {forged} --llm openai:m")).fails_with("pinned false references");
    let audit = |flags: &str| traffic.with_model(&format!("audit --llm openai:m --state state {flags}"));
    for flags in ["", "--require-policy seeded"] {
        assert_eq!(audit(flags).json(2)["counts"], json!({"reproduced": 1, "unchecked": 1}));
    }
    assert_eq!(audit("--require-policy policy.toml").json(4)["counts"], json!({"invalid": 2}));
}

#[tokio::test(flavor = "multi_thread")]
async fn what_takes_no_seed_is_refused_by_name() {
    let mut traffic = seeded_traffic().await;
    traffic.restart(Policy::seeded(), true).await;
    let refused = traffic.post("/v1/messages", ask("m", "Hi")).send().await.unwrap();
    assert!(refused.status() == 400 && refused.text().await.unwrap().contains("takes no seed"));
    assert_eq!(Policy::seeded().for_api(Api::OpenAiEmbeddings), Policy::embeddings());

    let mut policy = Policy::seeded();
    policy.environment.api = Some(Api::OpenAiResponses);
    let reply = response("Hi").to_string();
    let id = traffic.anchor(&policy, &Context::new("w", 1), br#"{"input":"Hi","seed":1}"#, reply.as_bytes()).await;
    assert!(traffic.reprove(&format!("verify {id}")).exits(4).0.contains("openai-responses cannot be"));

    traffic.write("cases", r#"{"input": "a", "claim": "b", "samples": ["c"]}"#);
    traffic.reprove("judge --policy seeded cases").fails_with("a seeded policy takes a live stage");
    traffic.with_model("calibrate --seeded --llm anthropic:m --out out").fails_with("and not anthropic");
}

#[tokio::test(flavor = "multi_thread")]
async fn the_experiment_runs_each_recorder_that_has_a_server() {
    let (honest, other) = (Toy::default().serve().await, Toy { weights: 1, ..Toy::default() }.serve().await);
    let folder = tempfile::tempdir().unwrap();
    let arguments =
        format!("experiment seeded --trials 3 --max-tokens 16 --out out --server other-model={}/v1", other.url);
    let (_, stderr) = on(&honest, reprove(folder.path(), &arguments)).env("OPENAI_API_KEY", "secret-key").exits(0);
    assert!(stderr.contains("\"4-bit copy\", so it is left out"), "{stderr}");
    assert!(other.received().iter().all(|request| !request.headers.contains_key("authorization")));

    let rows = csv_rows(folder.path().join("out/seeded.csv"));
    let verdicts = Vec::from_iter(rows.iter().map(|row| format!("{} {}", row["recorder"], row["seeded"])));
    let forgers = ["second-choice", "best-of-8", "system-prompt", "other-model"].map(|name| format!("{name} diverged"));
    assert_eq!(verdicts, [vec!["honest reproduced".to_owned(); 3], forgers.into()].concat());
    assert_eq!(
        [&rows[0]["likelihood"], &rows[1]["likelihood"], &rows[6]["likelihood"]],
        ["reproduced", "", "diverged"]
    );
    reprove(folder.path(), "experiment seeded").fails_with("seeded needs a live model");
}
