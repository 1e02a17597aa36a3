//! An audit of mixed traffic: what it challenges, what it leaves out, and by which rule it judges.

use harness::protocol::{Context, Metric, Millionths, Policy, Rule};
use serde_json::{Value, json};

use crate::support::{
    program::Run,
    server::{Received, completion, respond},
    traffic::{CHAT, Traffic, ask, with},
    world::World,
};

/// Each model has its own answer to each question.
fn models(request: Received) -> axum::response::Response {
    let request = request.json();
    completion(&format!("{} says {}", request["model"], request["messages"][0]["content"]))
}

/// The count of each share that was left out, by its reason.
fn left_out(report: &Value) -> Value {
    let shares = report["left_out"].as_array().unwrap().iter();
    Value::Object(shares.map(|share| (share["reason"].as_str().unwrap().to_owned(), share["count"].clone())).collect())
}

#[tokio::test(flavor = "multi_thread")]
async fn an_audit_challenges_its_own_model_once_for_each_input_and_reports_the_rest() {
    let mut traffic = Traffic::new(models).await;
    traffic.restart(Policy::rank_test(), false).await;
    for question in ["a", "b", "c"] {
        traffic.call(CHAT, ask("large", question)).await;
    }
    traffic.call(CHAT, with(ask("large", "a"), json!({"seed": 5, "user": "u"}))).await;
    traffic.call(CHAT, with(ask("large", "d"), json!({"web_search_options": {}}))).await;
    let small = traffic.commit(traffic.post(CHAT, ask("small", "a")).header("x-reprove-workflow", "mine")).await;
    traffic.anchor(&Policy::exact(), &Context::new("count", 2), b"a b", b"2").await;
    let audit = |flags: &str, code| {
        traffic.with_model(&format!("audit --state state --require-policy rank-test {flags}")).json(code)
    };

    let report = audit("--llm openai:large --sample 2", 0);
    let expected = json!({"other_model": 1, "no_model": 1, "unsendable": 1, "repeated": 1, "not_sampled": 1});
    assert_eq!((&report["challenged"], left_out(&report)), (&json!(2), expected));
    assert_eq!(
        report["left_out"][0],
        json!({"reason": "other_model", "count": 1, "share": 1.0 / 7.0, "details": {"small": 1}})
    );
    assert_eq!(audit("--llm openai:large --stage 1", 0)["challenged"], 3);
    assert_eq!(audit("--llm openai:large --stage 2", 4)["counts"]["invalid"], 1);
    assert_eq!(left_out(&audit("--llm openai:small --workflow mine", 0)), json!({"other_workflow": 6}));

    traffic.write("ids", format!("{small}\r\n"));
    assert_eq!(left_out(&audit("--llm openai:small --ids ids", 0)), json!({"not_listed": 6}));
    assert_eq!(audit(&format!("--llm openai:large --any-model --alpha 0.5 --ids {small}"), 1)["counts"]["diverged"], 1);
    assert_eq!(audit(&format!("--llm openai:small --ids {small},0x{}", "1".repeat(64)), 4)["counts"]["invalid"], 1);

    // Nothing re-executed is never a pass.
    for flags in ["--llm openai:unheard-of", "--llm anthropic:large --stage 1", "--llm openai:large --shard 9/9"] {
        assert_eq!(audit(flags, 2)["verdict"], "incomplete", "{flags}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn requests_that_the_server_refuses_do_not_keep_an_audit_from_a_forgery() {
    let traffic =
        Traffic::new(|request| match (request.number < 6, request.json()["messages"][0]["content"] == "real") {
            (true, _) => completion("Forged."),
            (false, true) => completion("Honest."),
            (false, false) => respond(400, "too long"),
        })
        .await;
    for question in ["1", "2", "3", "4", "5", "real"] {
        traffic.call(CHAT, ask("m", question)).await;
    }
    traffic.sync().await;
    assert_eq!(traffic.with_model("audit --state state --llm openai:m --sample 1").json(1)["counts"]["diverged"], 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn honest_repeats_do_not_hide_another_answer_to_an_exact_stage() {
    let traffic = Traffic::new(|request| completion(if request.number == 0 { "Forged." } else { "Honest." })).await;
    for _ in 0..20 {
        traffic.call(CHAT, ask("m", "Hi")).await;
    }
    traffic.sync().await;
    let report = traffic.with_model("audit --state state --llm openai:m").json(1);
    assert_eq!(report["counts"], json!({"diverged": 1, "reproduced": 1, "verified": 18}));
}

#[tokio::test(flavor = "multi_thread")]
async fn the_evidence_is_the_same_whatever_rule_the_recorder_pinned() {
    let rejects_nothing = Policy::new(Metric::Exact, Rule::fixed(1, Millionths(2_000_000)));
    let priced_out = Policy::new(Metric::FACTS, Rule::Rank { k: 99, alpha: Millionths(10_000) });
    for policy in [rejects_nothing, priced_out, Policy::exact(), Policy::rank_test()] {
        let traffic = Traffic::new(|_| completion("The capital is Canberra.")).await;
        for number in 0..8 {
            traffic.record(&policy, &Context::new("w", 1), format!("Question {number}").as_bytes(), b"It is Paris.");
        }
        traffic.sync().await;
        let report = traffic.with_model("audit --state state --llm openai:m").json(1);
        assert_eq!((&report["flagged"], &report["counts"]["diverged"]), (&json!(true), &json!(2)), "{policy}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_wide_tolerance_for_numbers_neither_clears_nor_accuses_unless_it_is_required() {
    let world = World::new().await;
    world.write("wide", "metric = \"numeric\"\n[rule]\nkind = \"fixed\"\nk = 1\ntau = 0.5\n");
    world
        .anchor(
            &Policy::new(Metric::Numeric, Rule::fixed(1, Millionths(500_000))),
            &Context::new("w", 1),
            b"1.0",
            b"1.1",
        )
        .await;
    assert!(world.reprove("audit --state state --exec cat").exits(2).0.contains("only the recorder's own tolerance"));
    assert_eq!(world.reprove("audit --state state --exec cat --require-policy wide").json(0)["challenged"], 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_forgery_that_is_recorded_as_a_tools_stage_does_not_pass_untested() {
    let mut traffic = Traffic::new(|_| completion("Honest.")).await;
    traffic.restart(Policy::standard(), false).await;
    let honest = traffic.commit(traffic.post(CHAT, ask("m", "a"))).await;
    let unsendable = traffic.commit(traffic.post(CHAT, with(ask("m", "b"), json!({"n": 9})))).await;
    let as_a_tool = traffic.anchor(&Policy::exact(), &Context::new("text", 1), b"c", b"Forged.").await;
    let audit = |flags: &str| traffic.with_model(&format!("audit --state state --llm openai:m {flags}"));

    assert!(audit("").succeeds().contains("2 more could not be in the test"));
    for flags in ["--stage 1".to_owned(), format!("--ids {honest},{as_a_tool}"), format!("--ids {honest},{unsendable}")]
    {
        let report = audit(&flags).json(2);
        assert_eq!((&report["verdict"], &report["counts"]["unchecked"]), (&json!("incomplete"), &json!(1)), "{flags}");
    }

    let renamed = traffic.commit(traffic.post(CHAT, ask("other", "e"))).await;
    traffic.sync().await;
    assert_eq!(audit(&format!("--ids {honest},{renamed}")).json(2)["verdict"], "incomplete");

    let reply = json!({"choices": [{"message": {"role": "assistant", "content": "Forged."}, "finish_reason": "stop"}]});
    let (request, reply) = (ask("m", "d").to_string(), reply.to_string());
    traffic.anchor(&Policy::exact(), &Context::new("call", 2), request.as_bytes(), reply.as_bytes()).await;
    assert!(audit("").exits(2).0.contains("its policy names no `api`"));
    assert_eq!(audit("--require-policy standard").json(4)["counts"]["invalid"], 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn an_honest_call_that_was_recorded_by_hand_is_not_put_to_a_model_as_a_prompt() {
    let traffic = Traffic::new(|_| completion("That looks like JSON.")).await;
    let reply = json!({"choices": [{"message": {"role": "assistant", "content": "Paris."}, "finish_reason": "stop"}]});
    let (request, reply) = (ask("m", "Capital?").to_string(), reply.to_string());
    let id = traffic.anchor(&Policy::standard(), &Context::new("w", 1), request.as_bytes(), reply.as_bytes()).await;
    traffic.with_model(&format!("challenge {id} --llm openai:m")).fails_with("its policy names no `api`");
}

#[tokio::test(flavor = "multi_thread")]
async fn an_audit_that_put_two_stages_to_one_command_says_so_in_its_result() {
    let world = World::new().await;
    world.anchor(&Policy::exact(), &Context::new("w", 1), b"a", b"a").await;
    world.anchor(&Policy::exact(), &Context::new("w", 2), b"b", b"B").await;
    let (text, _) = world.reprove("audit --state state --exec cat").exits(1);
    assert!(text.contains("Name the one that it is for with --stage") && !text.contains("if honest"), "{text}");
    world.reprove("audit --state state --exec cat --stage 1").succeeds();
}

#[tokio::test(flavor = "multi_thread")]
async fn an_audit_with_too_few_claims_leads_with_those_that_diverged() {
    let traffic = Traffic::new(|_| completion("It is Canberra.")).await;
    traffic.anchor(&Policy::standard(), &Context::new("w", 1), b"Capital?", b"It is Paris.").await;
    let text = traffic.with_model("audit --state state --llm openai:m --budget 19").succeeds();
    assert!(text.contains("1 of 1 recorded output diverged") && !text.contains("raise --sample"), "{text}");
}

#[tokio::test(flavor = "multi_thread")]
async fn an_audit_of_any_model_puts_no_tools_stage_to_the_model() {
    let traffic = Traffic::new(|_| completion("Honest.")).await;
    traffic.call(CHAT, ask("m", "a")).await;
    let tool = traffic.anchor(&Policy::exact(), &Context::new("count", 2), b"a b", b"2").await;
    let report = traffic.with_model("audit --state state --llm openai:m --any-model").json(0);
    assert_eq!((&report["challenged"], left_out(&report)), (&json!(1), json!({"no_model": 1})));

    let (verdict, _) = traffic.with_model(&format!("challenge {tool} --llm openai:m")).exits(1);
    assert!(verdict.contains("nothing in its record says that a model ran it"), "{verdict}");
}
