//! How the proxy places a call: in an agent's run, in a trace, or under a ticket.

use std::fs;

use data_encoding::BASE64;
use harness::protocol::{Api, Context, Policy, Ticket};
use serde_json::{Value, json};

use crate::support::{
    program::Run,
    server::{Received, completion},
    traffic::{CHAT, Traffic, ask, chat, ok, response, with},
};

fn paying(payee: &str, id: &str) -> Value {
    let function = json!({"name": "pay", "arguments": json!({"to": payee}).to_string()});
    json!({"role": "assistant", "tool_calls": [{"id": id, "type": "function", "function": function}]})
}

/// The request that follows `question`, the model's `turn` and a tool's result.
fn after(question: &str, turn: Value) -> Value {
    let mut request = ask("m", question);
    request["messages"].as_array_mut().unwrap().extend([turn, json!({"role": "tool", "content": "Paid."})]);
    request
}

/// It answers a first question with a tool call that has a new id, and anything later with text.
fn agent_model(request: Received) -> axum::response::Response {
    match request.json()["messages"].as_array().unwrap().len() {
        1 => ok(chat(paying("Ann", &format!("call-{}", request.number)))),
        _ => completion("Done."),
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn two_runs_on_one_prompt_become_two_linked_workflows() {
    let mut traffic = Traffic::new(agent_model).await;
    let firsts = [traffic.call(CHAT, ask("m", "Pay.")).await, traffic.call(CHAT, ask("m", "Pay.")).await];
    traffic.restart(Policy::exact(), false).await;
    for (number, first) in firsts.into_iter().enumerate() {
        let second = traffic.call(CHAT, after("Pay.", paying("Ann", &format!("call-{number}")))).await;
        let (earlier, later) = (traffic.context(first), traffic.context(second));
        assert_eq!((&later.workflow, later.stage, later.parents), (&earlier.workflow, 1, vec![first]));

        traffic.sync().await;
        let stages = &traffic.reprove(&format!("verify --workflow {}", later.workflow)).json(0)["stages"];
        assert_eq!(stages.as_array().unwrap().len(), 2);
        assert_eq!((&stages[1]["quotes"], &stages[1]["unrecorded_turns"]), (&json!([first]), &json!(0)));
    }
    // The same short reply in another conversation is no link.
    let stranger = traffic.call(CHAT, after("Hello?", json!({"role": "assistant", "content": "Done."}))).await;
    assert!(traffic.context(stranger).parents.is_empty());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_history_with_an_altered_tool_call_is_not_linked_and_cannot_claim_to_be() {
    let traffic = Traffic::new(agent_model).await;
    let in_run = |request: Value| traffic.post(CHAT, request).header("x-reprove-workflow", "run");
    let first = traffic.commit(in_run(ask("m", "Pay."))).await;
    let altered = traffic.commit(in_run(after("Pay.", paying("Eve", "call-0")))).await;
    assert!(traffic.context(altered).parents.is_empty());
    traffic.sync().await;
    assert_eq!(traffic.reprove("verify --workflow run").json(0)["stages"][1]["unrecorded_turns"], 1);

    // An application that names its parent may still put a summary in the reply's place.
    let summary = after("Pay.", json!({"role": "assistant", "content": "(paid)"}));
    traffic.commit(in_run(summary).header("x-reprove-parents", first.to_string())).await;
    traffic.sync().await;
    assert_eq!(traffic.reprove("verify --workflow run").json(0)["stages"][2]["misquotes"], json!([first]));

    traffic.commit(in_run(after("Pay.", paying("Eve", "call-0"))).header("x-reprove-parents", first.to_string())).await;
    traffic.sync().await;
    assert!(traffic.reprove("verify --workflow run").exits(4).0.contains("misquotes its parent"));
}

#[tokio::test(flavor = "multi_thread")]
async fn one_reply_may_be_several_messages_and_several_replies_may_follow_each_other() {
    let says = |text: &str| json!({"role": "assistant", "content": text});
    let both = with(paying("Ann", "call-1"), json!({"content": "Paying."}));
    let replies = [says("Hello."), both, says("Done.")];
    let traffic = Traffic::new(move |request| ok(chat(replies[request.number].clone()))).await;
    let (mut request, mut ids) = (ask("m", "Pay."), Vec::new());
    for turns in [vec![], vec![says("Hello.")], vec![says("Paying."), paying("Ann", "call-1")]] {
        request["messages"].as_array_mut().unwrap().extend(turns);
        ids.push(traffic.call(CHAT, &request).await);
    }
    traffic.sync().await;
    let last =
        &traffic.reprove(&format!("verify --workflow {}", traffic.context(ids[0]).workflow)).json(0)["stages"][2];
    assert_eq!((&last["quotes"], &last["unrecorded_turns"]), (&json!([ids[1]]), &json!(0)));
}

#[tokio::test]
async fn a_trace_is_a_workflow_and_a_previous_response_is_a_parent() {
    let traffic = Traffic::new(|_| ok(response("Hello."))).await;
    let (trace, request) = ("4bf92f3577b34da6a3ce929d0e0e4736", json!({"model": "m", "input": "Hi"}));
    let traced =
        || traffic.post("/v1/responses", &request).header("traceparent", format!("00-{trace}-00f067aa0ba902b7-01"));
    let named = traffic.commit(traced().header("x-reprove-workflow", "mine")).await;
    let first = traffic.commit(traced()).await;
    assert_eq!([named, first].map(|id| traffic.context(id).workflow), ["mine", trace]);
    assert!(traffic.upstream.received()[0].headers.contains_key("traceparent"));

    let next = traffic.post("/v1/responses", json!({"model": "m", "input": "And?", "previous_response_id": "resp_1"}));
    let reply = next.send().await.unwrap();
    assert!(reply.headers()["x-reprove-warning"].to_str().unwrap().contains("`previous_response_id`"));
    assert_eq!(traffic.context(traffic.entries()[2].id).parents, [first]);
}

#[tokio::test]
async fn a_thread_at_anthropic_is_one_workflow() {
    let traffic = Traffic::new(|_| ok(json!({"id": "msg_1", "content": [{"type": "text", "text": "Hello."}]}))).await;
    let first = traffic.call("/v1/messages", ask("m", "Hi")).await;
    let thread = json!({"thread": {"type": "continue", "previous_message_id": "msg_1"}});
    assert_eq!(traffic.context(traffic.call("/v1/messages", with(ask("m", "And?"), thread)).await).parents, [first]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_ticket_in_a_header_is_accepted_and_answered_once() {
    let traffic = Traffic::new(|_| completion("Hello.")).await;
    let (dispatcher, request) = (traffic.another_home("dispatcher", "").await.address(), ask("m", "Hi").to_string());
    traffic.write("in", &request);
    let issue = |policy: &str| {
        let terms =
            format!("--recorder {} --workflow job --stage 2 --input in --policy {policy}", traffic.home.address());
        traffic.reprove(&format!("--home dispatcher ticket issue {terms} --out ticket")).succeeds();
        BASE64.encode(&fs::read(traffic.path("ticket")).unwrap())
    };
    let send = async |ticket: &str, body: &str| {
        traffic.post(CHAT, body).header("x-reprove-ticket", ticket).send().await.unwrap()
    };
    let (other_policy, ticket) = (issue("rank-test"), issue("exact"));
    for (ticket, body, cause) in [
        (&*other_policy, &*request, "another policy"),
        (&ticket, &ask("m", "Bye").to_string(), "another input"),
        ("%%", &request, "a ticket's file"),
    ] {
        let refused = send(ticket, body).await;
        assert!(refused.status() == 400 && refused.text().await.unwrap().contains(cause), "{cause}");
    }

    let (first, again) = (send(&ticket, &request).await, send(&ticket, &request).await);
    let accepted = BASE64.decode(first.headers()["x-reprove-ticket"].as_bytes()).unwrap();
    assert!(Ticket::from_json(str::from_utf8(&accepted).unwrap()).unwrap().acceptance.is_some());
    let id = traffic.entries()[0].id;
    assert_eq!([&first, &again].map(|reply| reply.headers()["x-reprove-id"].to_str().unwrap()), [&id.to_string(); 2]);
    assert_eq!((first.text().await.unwrap(), traffic.upstream.received().len()), (again.text().await.unwrap(), 1));

    traffic.sync().await;
    let challenge =
        format!("challenge {id} --llm openai:m --dispatcher {dispatcher} --require-policy exact --input in");
    let judged = traffic.with_model(&challenge).json(0);
    assert_eq!([&judged["claim"], &judged["workflow"], &judged["stage"]], [&json!("Hello."), &json!("job"), &json!(2)]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_proxy_under_standard_serves_those_who_ask_for_the_rank_test() {
    let mut traffic = Traffic::new(|_| completion("Hello.")).await;
    traffic.restart(Policy::standard(), false).await;
    let request = ask("m", "Hi").to_string();
    traffic.write("in", &request);
    let terms = format!("--recorder {} --workflow job --stage 1 --input in --policy rank-test", traffic.home.address());
    traffic.reprove(&format!("ticket issue {terms} --out ticket")).succeeds();
    let ticket = BASE64.encode(&fs::read(traffic.path("ticket")).unwrap());
    let ticketed = traffic.commit(traffic.post(CHAT, &request).header("x-reprove-ticket", ticket)).await;
    let plain = traffic.call(CHAT, &request).await;
    traffic.sync().await;
    for (id, version) in [(ticketed, 1), (plain, 2)] {
        let judged = traffic.with_model(&format!("challenge {id} --llm openai:m --require-policy rank-test")).json(0);
        assert_eq!(judged["policy"]["metric"]["version"], version);
    }
    traffic.reprove(&format!("verify {ticketed} --require-policy standard")).exits(4);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_recorder_cannot_have_a_plain_ticket_read_as_a_model_call() {
    let world = crate::support::dispatch::Dispatch::new(Default::default()).await;
    world.issue("job", "");
    world.accept("job").succeeds();
    let mut context = Context::for_ticket(Ticket::from_json(&fs::read_to_string(world.path("job")).unwrap()).unwrap());
    context.set_api(Some(Api::OpenAiChat));
    let id =
        world.anchor(&Policy::exact(), &context, b"b\na\n", chat(json!({"content": "x"})).to_string().as_bytes()).await;
    assert!(world.reprove(&format!("verify {id}")).exits(4).0.contains("its ticket is for no such call"));
}
