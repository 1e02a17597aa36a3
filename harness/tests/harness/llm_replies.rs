//! Reading what models send.

use std::{collections::BTreeSet, fs};

use harness::{
    llm::{LlmError, Reply, parse_transcript},
    protocol::{Api, Digest},
};
use serde_json::json;

use crate::support::{program::json_file, third_party};

fn output(api: Api, body: &str) -> Result<String, String> {
    let reply = Reply::parse(api, body.as_bytes()).map_err(|error| error.to_string())?;
    Ok(String::from_utf8(reply.output()).unwrap())
}

fn stream(events: &[serde_json::Value]) -> String {
    events.iter().map(|event| format!("data:{event}\n\n")).collect()
}

#[test]
fn a_stream_needs_its_finish_reason_or_its_done() {
    let piece = |text: &str| json!({"choices": [{"delta": {"content": text}, "finish_reason": null}]});
    let events =
        [piece("<think>Hm.</th"), piece("ink>\nPa"), piece("ris"), json!({"choices": [{"finish_reason": "stop"}]})];
    assert_eq!(output(Api::OpenAiChat, &stream(&events)).unwrap(), "Paris");
    assert_eq!(output(Api::OpenAiChat, &(stream(&events[..3]) + "data: [DONE]\n\n")).unwrap(), "Paris");
    assert!(output(Api::OpenAiChat, &stream(&events[..3])).unwrap_err().contains("cut short"));

    let failure = json!({"error": {"code": 502, "message": "upstream died"}});
    let error = Reply::parse(Api::OpenAiChat, stream(&[piece("Pa"), failure]).as_bytes()).unwrap_err();
    assert!(error.is_transient() && error.to_string().contains("upstream died"));
    for junk in ["", "<html>", "{}", "{\"choices\": 1}", "data: 1\n\n", "{\"type\":\"message\"}"] {
        assert!(output(Api::OpenAiChat, junk).is_err() && output(Api::AnthropicMessages, junk).is_err(), "{junk}");
    }
}

#[test]
fn a_tool_call_is_the_same_output_in_either_api_streamed_or_not() {
    let function = json!({"name": "pay", "arguments": "{ \"to\": \"Ann\", \"sum\": 5 }"});
    let whole = json!({"choices": [{"message": {"content": null, "tool_calls": [{"id": "1", "function": function}]}}]});
    let delta = |piece: &str| json!({"type": "content_block_delta", "index": 1, "delta": {"type": "input_json_delta", "partial_json": piece}});
    let events = [
        json!({"type": "message_start", "message": {"model": "m", "content": []}}),
        json!({"type": "content_block_start", "index": 0, "content_block": {"type": "thinking", "thinking": "Hm."}}),
        json!({"type": "content_block_start", "index": 1, "content_block": {"type": "tool_use", "name": "pay", "input": {}}}),
        delta("{\"sum\": 5, \"to\""),
        delta(": \"Ann\"}"),
        json!({"type": "message_stop"}),
    ];
    let expected = r#"[{"text":"","tool_calls":[{"arguments":{"sum":5,"to":"Ann"},"name":"pay"}]}]"#;
    assert_eq!(output(Api::OpenAiChat, &whole.to_string()).unwrap(), expected);
    assert_eq!(output(Api::AnthropicMessages, &stream(&events)).unwrap(), expected);
    assert!(output(Api::AnthropicMessages, &stream(&events[..5])).is_err());
}

/// Each recorded body, with the model that it names and the start of its output's SHA-256, or the kind of its error.
/// The outputs were worked out apart from this code, OpenAI's streams by its own Python client.
const RECORDED: [(&str, &str, &str); 21] = [
    ("openai_plain_0", "gpt-4o-2024-08-06", "a1b7eb2ee7a6aded"),
    ("openai_tool_0", "gpt-4o-2024-08-06", "27b6e62e025b683d"),
    ("openai_tool_1", "gpt-4o-2024-08-06", "5256b91da3aa349b"),
    ("openai_stream_0", "gpt-4o-mini-2024-07-18", "857577439c867187"),
    ("openai_stream_1", "gpt-4o-mini-2024-07-18", "6d6d6474ad3b118a"),
    ("anthropic_plain_0", "claude-3-opus-20240229", "a1b7eb2ee7a6aded"),
    ("anthropic_tool_0", "claude-sonnet-4-5-20250929", "27b6e62e025b683d"),
    ("anthropic_tool_1", "claude-sonnet-4-5-20250929", "5256b91da3aa349b"),
    ("anthropic_stream_thinking_0", "claude-sonnet-4-20250514", "1b0c432c3a48cc28"),
    ("anthropic_stream_0", "claude-sonnet-4-5-20250929", "d4735e3a265e16ee"),
    ("anthropic_error400_0", "", "permanent"),
    ("groq_plain_0", "llama-3.3-70b-versatile", "a1b7eb2ee7a6aded"),
    ("ollama_plain_0", "qwen3:0.6b", "a117421e083133ac"),
    ("deepseek_stream_0", "deepseek-reasoner", "cf0e60278f7fbdc3"),
    ("openrouter_error429_0", "", "transient"),
    ("openrouter_stream_error_0", "", "permanent"),
    ("length", "gpt-4o-2024-08-06", "6017dbca8e3eeb2f"),
    ("parallel_tools", "gpt-4o-2024-08-06", "f48b405fd8bce001"),
    ("refusal", "gpt-4o-2024-08-06", "401a711e087e2b17"),
    ("text", "gpt-4o-2024-08-06", "c8fffa3408ca8cdd"),
    ("three_choices", "gpt-4o-2024-08-06", "f733548b9c44081e"),
];

#[test]
#[ignore = "needs the third-party data in REPROVE_TEST_DATA"]
fn third_party_every_recorded_exchange_is_read_correctly() {
    let vectors = third_party("vectors");
    let index = json_file(vectors.join("api/index.json"));
    let index = index.as_array().unwrap().iter();
    let exchanges =
        index.map(|entry| (format!("api/{}", entry["file"].as_str().unwrap()), entry["status"].as_u64().unwrap()));
    let streams = fs::read_dir(vectors.join("openai_sse")).unwrap();
    let streams = streams.map(|entry| (format!("openai_sse/{}", entry.unwrap().file_name().display()), 200));

    let mut read = BTreeSet::new();
    for (file, status) in exchanges.chain(streams) {
        let (_, model, expected) = RECORDED.iter().find(|case| file.contains(&format!("/{}.", case.0))).unwrap();
        let api = if file.contains("anthropic") { Api::AnthropicMessages } else { Api::OpenAiChat };
        let body = fs::read(vectors.join(&file)).unwrap();
        let reply =
            if status == 200 { Reply::parse(api, &body) } else { Err(LlmError::from_status(status as u16, &body)) };
        let found = match reply {
            Ok(reply) => (reply.model.clone().unwrap(), Digest::of(&reply.output()).hex()[..16].to_owned()),
            Err(error) => (String::new(), if error.is_transient() { "transient" } else { "permanent" }.to_owned()),
        };
        assert_eq!((&*found.0, &*found.1), (*model, *expected), "{file}");
        read.insert(file);
    }
    assert_eq!(read.len(), RECORDED.len());
}

#[test]
#[ignore = "needs the third-party data in REPROVE_TEST_DATA"]
fn third_party_the_recorded_cli_events_give_the_answer_and_the_model() {
    let events = third_party("vectors/claude_cli");
    let [system, assistant, mut result] = ["system_message", "assistant_message", "result_success"]
        .map(|name| json_file(events.join(format!("{name}.json"))));
    let reply = parse_transcript(format!("{system}\n{assistant}\n{result}\n").as_bytes()).unwrap();
    assert_eq!(reply.model.as_deref(), Some("claude-opus-4-5-20251101"));
    assert_eq!(reply.output(), result["result"].as_str().unwrap().as_bytes());

    result["is_error"] = true.into();
    assert!(parse_transcript(format!("{system}\n{assistant}\n{result}\n").as_bytes()).is_err());
}
