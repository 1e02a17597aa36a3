//! The likelihood test, through the routes of both servers that can score.

use std::process::Command;

use harness::protocol::{Api, CommitmentId, Context, Policy};
use serde_json::{Value, json};

use crate::support::{
    program::Run,
    server::Server,
    toy_model::{Routes, Toy},
    traffic::{ask, chat, with},
    world::World,
};

const SAMPLER: &str = "--sampler temperature=1,top_k=4,top_p=1,min_p=0";

fn request(number: u64) -> Value {
    with(ask("m", &format!("Question {number}")), json!({"seed": number, "max_tokens": 24}))
}

fn commit(world: &World, workflow: &str, request: &Value, reply: &Value) -> CommitmentId {
    let mut policy = Policy::standard();
    policy.environment.api = Some(Api::OpenAiChat);
    world.record(&policy, &Context::new(workflow, 1), request.to_string().as_bytes(), reply.to_string().as_bytes())
}

fn scored_on(server: &Server, world: &World, arguments: &str) -> Command {
    let mut command = world.reprove(&format!("{arguments} --llm openai:m --likelihood"));
    command.env("OPENAI_BASE_URL", format!("{}/v1", server.url));
    command
}

#[tokio::test(flavor = "multi_thread")]
async fn an_audit_flags_another_model_and_clears_the_honest_one() {
    let world = World::new().await;
    let mut honest_text = String::new();
    for request in (0..12).map(request) {
        let reply = Toy { rounding: 0.3, ..Toy::default() }.chat(&request);
        honest_text += reply["choices"][0]["message"]["content"].as_str().unwrap();
        commit(&world, "honest", &request, &reply);
        commit(&world, "other", &request, &Toy { weights: 1, ..Toy::default() }.chat(&request));
    }
    assert!(honest_text.contains("sunflower") && honest_text.contains('你'));
    world.sync().await;

    for routes in [Routes::LlamaCpp, Routes::Vllm] {
        let server = Toy { routes, ..Toy::default() }.serve().await;
        let audit =
            |workflow| scored_on(&server, &world, &format!("audit --state state --workflow {workflow} {SAMPLER}"));
        let cleared = audit("honest").json(0);
        assert_eq!((&cleared["bases"], &cleared["counts"]["reproduced"]), (&json!({"likelihood": 12}), &json!(12)));
        // Every bet has lost, so no other spelling was taken for an unlikely token.
        assert!(cleared["findings"].as_array().unwrap().iter().all(|finding| finding["e_value"].as_f64() < Some(1.2)));
        assert!(cleared["warnings"].to_string().contains("hardly a careful edit"));
        let flagged = audit("other").json(1);
        assert!(flagged["flagged"] == true && flagged["challenged"].as_u64() <= Some(2), "{flagged}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn only_a_stated_sampler_can_accuse() {
    let (world, server) = (World::new().await, Toy::default().serve().await);
    // This recorder's server cuts nothing, and this answer takes each time a word that the challenger's would cut.
    let unstated = with(ask("m", "Hi"), json!({"temperature": 1000}));
    let wide = Toy { weights: 1, ..Toy::default() }.chat(&with(ask("m", "Hi"), json!({"seed": 1, "max_tokens": 40})));
    let id = commit(&world, "w", &unstated, &wide);
    let stated = commit(&world, "stated", &with(unstated, json!({"top_k": 0, "min_p": 0.001})), &wide);
    world.sync().await;

    let challenge = |id, flags: &str| scored_on(&server, &world, &format!("challenge {id} {flags}"));
    let stderr = challenge(id, "").fails_with("its request leaves top_k=4 to the server");
    assert!(stderr.contains("--sampler"), "{stderr}");
    let rejected = challenge(id, "--sampler top_k=4").json(1);
    assert_eq!((&rejected["basis"], &rejected["likelihood"]["sampler"]["top_k"]), (&json!("likelihood"), &json!(4.0)));
    assert!(rejected["likelihood"]["p_value"].as_f64() < Some(0.01) && rejected["e_value"].as_f64() > Some(100.0));
    assert!(challenge(id, "--sampler top_k=4").exits(1).0.contains("the model would hardly ever write"));
    assert!(challenge(stated, "--sampler top_k=4").succeeds().contains("may well miss another model"));
    challenge(id, "--sampler top_p=2").fails_with("expected settings such as");
}

#[tokio::test(flavor = "multi_thread")]
async fn what_cannot_be_scored_is_no_verdict_and_no_pass() {
    let (world, server) = (World::new().await, Toy::default().serve().await);
    let (asked, honest) = (request(1), Toy::default().chat(&request(1)));
    let forged = Toy { weights: 1, ..Toy::default() }.chat(&asked)["choices"][0]["message"]["content"].take();
    let honest_text = honest["choices"][0]["message"]["content"].as_str().unwrap();
    let call = json!({"tool_calls": [{"id": "1", "type": "function", "function": {"name": "pay", "arguments": "{}"}}]});
    let cases = [
        (with(request(1), json!({"presence_penalty": 0.5})), honest.clone(), "the field \"presence_penalty\""),
        (with(request(1), json!({"grammar": "root ::= \"a\""})), honest.clone(), "the field \"grammar\""),
        (with(request(1), json!({"samplers": []})), honest.clone(), "the field \"samplers\""),
        (
            asked.clone(),
            chat(json!({"content": format!("{honest_text}{}", "\u{FFFD} far far".repeat(9))})),
            "too many of its tokens",
        ),
        (asked.clone(), chat(call), "a tool call"),
        (asked.clone(), chat(json!({"content": forged, "reasoning_content": "Hm."})), "reasoning"),
        (asked.clone(), chat(json!({"content": " "})), "no text to score"),
        (asked.clone(), chat(json!({"content": format!("\u{FFFD} {}", forged.as_str().unwrap())})), "broken character"),
    ];
    let ids = Vec::from_iter(cases.iter().map(|(request, reply, cause)| commit(&world, cause, request, reply)));
    let neutral =
        commit(&world, "neutral", &with(asked, json!({"presence_penalty": 0, "n": 1, "stop": ["x"]})), &honest);
    world.sync().await;

    for (id, (_, _, cause)) in ids.iter().zip(&cases) {
        scored_on(&server, &world, &format!("challenge {id} {SAMPLER}")).fails_with(cause);
        let audit = scored_on(&server, &world, &format!("audit --state state --ids {id},{neutral} {SAMPLER}")).json(2);
        assert_eq!((&audit["counts"]["unchecked"], &audit["counts"]["reproduced"]), (&json!(1), &json!(1)), "{cause}");
    }
    let gateway = Toy { routes: Routes::Gateway, ..Toy::default() }.serve().await;
    scored_on(&gateway, &world, &format!("challenge {neutral}")).fails_with("the server cannot score given tokens");
    world.reprove(&format!("challenge {neutral} --exec cat --likelihood")).fails_with("--likelihood");
}

#[tokio::test(flavor = "multi_thread")]
async fn claims_with_one_seed_count_only_by_what_no_seed_could_pick() {
    let (world, server) = (World::new().await, Toy::default().serve().await);
    let spellings = [json!(42), json!(42.0), json!((1_u64 << 32) + 42)];
    for request in (0..).zip(spellings).map(|(number, seed)| with(request(number), json!({"seed": seed}))) {
        commit(&world, "w", &request, &Toy::default().chat(&request));
    }
    world.sync().await;
    let audit = scored_on(&server, &world, &format!("audit --state state {SAMPLER}")).json(0);
    let mut warnings = audit["warnings"].as_object().unwrap().iter();
    assert_eq!(warnings.find(|(warning, _)| warning.contains("not independent")).unwrap().1, 2);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_plain_stage_is_scored_without_what_its_command_added() {
    let (world, server) = (World::new().await, Toy::default().serve().await);
    let anchor = async |input: String, output: String| {
        world.anchor(&Policy::exact(), &Context::new(&output, 1), input.as_bytes(), output.as_bytes()).await
    };
    for seed in 0..3 {
        let reply = Toy::default().chat(&with(ask("m", "Hi"), json!({"seed": seed})));
        anchor("Hi".into(), format!("{}\n", reply["choices"][0]["message"]["content"].as_str().unwrap())).await;
    }
    // Under `exact` too, the answers to one question count once.
    let audit = scored_on(&server, &world, &format!("audit --state state {SAMPLER}")).json(0);
    assert!(audit["challenged"] == 1 && audit["e_value"].as_f64() < Some(1.2), "{audit}");

    let id = anchor(request(1).to_string(), "a reply".into()).await;
    scored_on(&server, &world, &format!("challenge {id} {SAMPLER}")).fails_with("its input is a whole request");
}
