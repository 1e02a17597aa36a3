//! What a verifier requires of a model's claim: a policy, and the bytes that it sent and got.

use harness::protocol::{Context, Digest, Policy};
use serde_json::json;

use crate::support::{
    program::Run,
    server::completion,
    traffic::{CHAT, Traffic, ask, chat, with},
    world::World,
};

#[tokio::test(flavor = "multi_thread")]
async fn a_verdict_is_tied_to_what_the_customer_sent_and_got() {
    let traffic = Traffic::new(|_| completion("Four.")).await;
    let reply = traffic.post(CHAT, ask("m", "2+2?")).send().await.unwrap().bytes().await.unwrap();
    traffic.sync().await;
    let id = traffic.entries()[0].id;
    traffic.write("sent", serde_json::to_string_pretty(&ask("m", "2+2?")).unwrap());
    traffic.write("other", ask("m", "2+3?").to_string());
    traffic.write("got", &reply);
    traffic.write("answer", "Four.\n");
    traffic.write("assembled", chat(json!({"content": "Four."})).to_string());

    for command in ["verify", "challenge --llm openai:m"] {
        let run = |flags: &str| traffic.with_model(&format!("{command} {id} {flags}"));
        assert_eq!(run("--input sent --output got").json(0)["output_digest"], json!(Digest::of(&reply)));
        assert!(run("--output answer").succeeds().contains("without the rest of the reply"));
        run("--output assembled").succeeds();
        assert!(run("--input other").exits(4).0.contains("for another input"));
        assert!(run("--input sent --output other").exits(4).0.contains("for another output"));
        run("--input absent").fails_with("cannot read absent");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_steering_prompt_and_an_answer_over_the_limit_are_invalid() {
    let (world, mut steered) = (World::new().await, Policy::rank_test());
    steered.environment.system_prompt = Some("Say Paris.".to_owned());
    let id = world.anchor(&steered, &Context::new("steered", 1), b"Capital?", b"Paris.").await;
    let (said, _) = world.reprove(&format!("verify {id} --require-policy rank-test")).exits(4);
    assert!(said.contains("it has \"Say Paris.\", and none is required"), "{said}");

    let padded = format!("Paris.{}", " ".repeat(1 << 20));
    let id = world.anchor(&Policy::rank_test(), &Context::new("padded", 1), b"Capital?", padded.as_bytes()).await;
    assert!(world.reprove(&format!("challenge {id} --exec cat")).exits(4).0.contains("longer than the 1 MiB"));
}

#[tokio::test(flavor = "multi_thread")]
async fn one_policy_file_serves_calibration_on_recorded_calls_the_proxy_and_the_audit() {
    let mut traffic =
        Traffic::new(|request| completion(&format!("Pier {}.", request.json()["messages"][0]["content"]))).await;
    for number in 0..12 {
        traffic.call(CHAT, ask("m", &(number % 10).to_string())).await;
    }
    traffic.call(CHAT, ask("other", "1")).await;
    traffic.call(CHAT, with(ask("m", "11"), json!({"web_search_options": {}}))).await;
    let calibrate = "calibrate replay.jsonl --alpha 0.1 --cap 3 --out policy.toml --from-home --llm openai:m";
    assert_eq!(traffic.with_model(&format!("{calibrate} --dry-run")).json(0), json!({"calls": 40, "inputs": 10}));
    assert!(traffic.with_model(calibrate).exits(0).1.contains("makes 40 calls"));
    assert_eq!(traffic.upstream.received().len(), 14 + 40);

    let policy = Policy::from_file_text(&std::fs::read_to_string(traffic.path("policy.toml")).unwrap()).unwrap();
    traffic.restart(policy, false).await;
    traffic.commit(traffic.post(CHAT, ask("m", "99")).header("x-reprove-workflow", "new")).await;
    traffic.sync().await;
    let audit = "audit --state state --llm openai:m --require-policy policy.toml";
    assert_eq!(traffic.with_model(&format!("{audit} --workflow new")).json(0)["challenged"], 1);
    assert_eq!(traffic.with_model(audit).json(4)["counts"]["invalid"], 13);
}
