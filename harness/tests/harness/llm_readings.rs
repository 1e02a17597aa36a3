//! What is compared of a reply, as `judge` shows under `exact`. `make check-clients` holds it against the real clients.

use serde_json::{Value, json};

use crate::support::{
    program::{Run, json_lines, reprove},
    traffic::{chat, delta, response, with},
};

/// The ruling on each claim against its one sample.
fn judge(api: &str, pairs: &[(String, String)]) -> Vec<Value> {
    let folder = tempfile::tempdir().unwrap();
    let policy =
        format!("metric = \"exact\"\n[rule]\nkind = \"fixed\"\nk = 1\ntau = 0\n[environment]\napi = \"{api}\"\n");
    let cases = pairs
        .iter()
        .map(|(claim, sample)| format!("{}\n", json!({"input": "{}", "claim": claim, "samples": [sample]})));
    std::fs::write(folder.path().join("policy"), policy).unwrap();
    std::fs::write(folder.path().join("cases"), String::from_iter(cases)).unwrap();
    json_lines(&reprove(folder.path(), "judge --policy policy cases").succeeds())
}

#[track_caller]
fn assert_verdicts(api: &str, verdict: &str, pairs: &[(String, String)]) {
    let rulings = judge(api, pairs);
    assert_eq!(rulings.len(), pairs.len());
    rulings.iter().zip(pairs).for_each(|(ruling, pair)| assert_eq!(ruling["verdict"], verdict, "{pair:?}"));
}

fn saying(more: Value) -> String {
    chat(with(json!({"content": "Yes."}), more)).to_string()
}

fn call(name: &str, arguments: &str) -> Value {
    json!({"id": name, "type": "function", "function": {"name": name, "arguments": arguments}})
}

fn calling(calls: &[Value]) -> String {
    chat(json!({"tool_calls": calls})).to_string()
}

fn with_item(item: Value) -> String {
    let mut reply = response("Yes.");
    reply["output"].as_array_mut().unwrap().push(item);
    reply.to_string()
}

#[test]
fn all_that_an_application_acts_on_is_compared() {
    let (plain, [a, b]) = (saying(json!({})), [call("a", "{}"), call("b", "{}")]);
    let filtered = json!({"choices": [{"message": {"content": "Yes."}, "finish_reason": "content_filter"}]});
    let pairs = [
        (
            saying(json!({"annotations": [{"type": "url_citation", "url_citation": {"url": "https://a.example"}}]})),
            plain.clone(),
        ),
        (
            saying(json!({"audio": {"id": "1", "transcript": "No."}})),
            saying(json!({"audio": {"id": "1", "transcript": "Yes."}})),
        ),
        (saying(json!({"a_field_of_next_year": 1})), plain.clone()),
        (chat(json!({"refusal": "Yes."})).to_string(), plain.clone()),
        (filtered.to_string(), plain),
        (calling(&[a.clone(), b.clone()]), calling(&[b, a])),
        (calling(&[call("a", "[18446744073709551617]")]), calling(&[call("a", "[18446744073709551616]")])),
    ];
    assert_verdicts("openai-chat", "diverged", &pairs);

    let items =
        [json!({"type": "shell_call", "action": {"commands": ["ls"]}}), json!({"type": "an_item_of_next_year"})];
    assert_verdicts("openai-responses", "diverged", &items.map(|item| (with_item(item), response("Yes.").to_string())));

    let message = |block, stop| json!({"type": "message", "content": [block], "stop_reason": stop}).to_string();
    let text = json!({"type": "text", "text": "Yes."});
    let cited = with(text.clone(), json!({"citations": [{"cited_text": "No."}]}));
    let pairs = [message(cited, "end_turn"), message(text.clone(), "refusal")]
        .map(|claim| (claim, message(text.clone(), "end_turn")));
    assert_verdicts("anthropic-messages", "diverged", &pairs);
}

#[test]
fn another_spelling_of_the_same_answer_reproduces() {
    let calls = [call("a", r#"{"x": 1, "y": "é"}"#), call("b", "")];
    let at_index_0 =
        calls.clone().map(|call| delta(json!({"tool_calls": [with(call, json!({"index": 0}))]}), Value::Null));
    let halves = r#"data: {"choices":[{"delta":{"content":"\ud83d"}}]}

data: {"choices":[{"delta":{"content":"\ude00"},"finish_reason":"stop"}]}

"#;
    let pairs = [
        (
            saying(json!({"refusal": null, "annotations": [], "tool_calls": null, "role": "assistant"})),
            saying(json!({})),
        ),
        (delta(json!({"content": "Yes."}), Value::Null) + "data: [DONE]\n\n", saying(json!({}))),
        (at_index_0.concat() + &delta(json!({}), json!("tool_calls")), calling(&calls)),
        (calling(&calls), calling(&[call("a", r#"{"y":"\u00e9","x":1}"#), call("b", "{}")])),
        (halves.to_owned(), saying(json!({"content": "😀"}))),
    ];
    assert_verdicts("openai-chat", "reproduced", &pairs);

    let item = json!({"type": "response.output_item.done", "output_index": 0, "item": response("Yes.")["output"][0]});
    let last = json!({"type": "response.completed", "response": {"status": "completed", "output": []}});
    assert_verdicts(
        "openai-responses",
        "reproduced",
        &[(format!("data: {item}\n\ndata: {last}\n\n"), response("Yes.").to_string())],
    );
}

#[test]
fn a_body_that_can_be_read_in_two_ways_is_invalid() {
    let marked =
        json!({"object": "chat.completion.chunk", "choices": [{"delta": {"content": "es."}, "finish_reason": "stop"}]});
    let claims = [
        delta(json!({"content": "Y"}), Value::Null) + &format!("data: {marked}\n\n"),
        r#"{"choices":[{"message":{"content":"No.","content":"Yes."}}]}"#.to_owned(),
        json!({"choices": [{"message": {"content": "No."}, "delta": {"content": "Yes."}}]}).to_string(),
        delta(json!({"content": "Y"}), Value::Null)
            + "data: [DONE]\n\n"
            + &delta(json!({"content": "es."}), json!("stop")),
    ];
    assert_verdicts("openai-chat", "invalid", &claims.map(|claim| (claim, saying(json!({})))));

    let delta = json!({"type": "response.output_text.delta", "output_index": 0, "content_index": 0, "delta": "No."});
    let last = json!({"type": "response.completed", "response": response("Yes.")});
    assert_verdicts(
        "openai-responses",
        "invalid",
        &[(format!("data: {delta}\n\ndata: {last}\n\n"), response("Yes.").to_string())],
    );
}

#[test]
fn what_is_not_compared_is_named() {
    let mut with_logprobs = chat(json!({"content": "Yes."}));
    with_logprobs["choices"][0]["logprobs"] = json!({"content": [{"token": "Yes", "logprob": -1}]});
    for (claim, name) in [
        (saying(json!({"content": "<think>No.</think>Yes."})), "No."),
        (saying(json!({"content": "No.</think>Yes."})), "No."),
        (saying(json!({"reasoning_content": "No."})), "reasoning"),
        (with_logprobs.to_string(), "logprobs"),
        (with(chat(json!({"content": "Yes."})), json!({"x_cost": 3})).to_string(), "x_cost"),
    ] {
        let ruling = &judge("openai-chat", &[(claim, saying(json!({})))])[0];
        assert!(ruling["verdict"] == "reproduced" && ruling["warnings"].to_string().contains(name), "{ruling}");
    }
}
