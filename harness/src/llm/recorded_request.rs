//! Makes a recorder's request safe to send with the challenger's API key.
//!
//! A request can name a server to call, a file in the account, a cheaper model or a fixed seed, and gateways take a
//! base URL in the body. So only what is known to shape the answer and do nothing else is passed on.

use serde_json::{Map, Value};

use super::LlmError;

const KEPT: &[&str] = &[
    "echo",
    "frequency_penalty",
    "function_call",
    "functions",
    "input",
    "instructions",
    "logit_bias",
    "max_completion_tokens",
    "max_output_tokens",
    "max_tokens",
    "messages",
    "min_p",
    "n",
    "output_config",
    "parallel_tool_calls",
    "presence_penalty",
    "prompt",
    "reasoning",
    "reasoning_effort",
    "repeat_penalty",
    "repetition_penalty",
    "response_format",
    "stop",
    "stop_sequences",
    "suffix",
    "system",
    "temperature",
    "text",
    "thinking",
    "tool_choice",
    "tools",
    "top_k",
    "top_p",
    "truncation",
    "verbosity",
];

/// These leave the distribution of answers as it is. One seed would make all the samples one.
const DROPPED: &[&str] = &[
    "cache_control",
    "include",
    "logprobs",
    "metadata",
    "model",
    "prompt_cache_key",
    "safety_identifier",
    "seed",
    "service_tier",
    "store",
    "stream_options",
    "top_logprobs",
    "user",
];

/// The answer depends on these, and on something outside the request that they point to.
const OUTSIDE: &[&str] =
    &["container", "conversation", "data_sources", "mcp_servers", "previous_response_id", "web_search_options"];

const MOST_CHOICES: u64 = 8;

/// The request to send in place of `recorded`, and a warning for each field that was left out and may matter.
///
/// # Errors
/// If the request cannot be repeated without letting it reach outside itself.
pub(super) fn sanitise(recorded: &[u8], model: &str) -> Result<(Value, Vec<String>), LlmError> {
    let refuse =
        |what: String| LlmError::permanent(format!("the recorded request {what}, so it is not sent; use --exec"));
    let fields: Map<String, Value> =
        serde_json::from_slice(recorded).map_err(|_| refuse("is not a JSON object".into()))?;
    let (mut request, mut warnings) = (Map::from_iter([("model".to_owned(), model.into())]), Vec::new());
    for (name, value) in fields.into_iter().filter(|(_, value)| !value.is_null()) {
        match name.as_str() {
            // A stored prompt is an object, where the completions API has text.
            _ if OUTSIDE.contains(&&*name) || (name == "prompt" && value.is_object()) => {
                return Err(refuse(format!("has `{name}`")));
            }
            "n" if value.as_u64().is_none_or(|n| n > MOST_CHOICES) => {
                return Err(refuse(format!("asks for over {MOST_CHOICES} choices")));
            }
            "tools" if !value.as_array().is_some_and(|tools| tools.iter().all(is_run_by_the_client)) => {
                return Err(refuse("has a tool that the provider would run".into()));
            }
            "messages" | "input" | "system" | "prompt" | "instructions" if points_outside(&value) => {
                return Err(refuse("points to a URL or a stored file".into()));
            }
            // Some long requests are only accepted as streams.
            _ if name == "stream" || KEPT.contains(&&*name) => drop(request.insert(name, value)),
            _ if DROPPED.contains(&&*name) => {}
            _ => warnings.push(format!("the request's field {name:?} was not sent, since its effect is not known")),
        }
    }
    Ok((request.into(), warnings))
}

fn is_run_by_the_client(tool: &Value) -> bool {
    tool["type"].is_null() || matches!(tool["type"].as_str(), Some("function" | "custom"))
}

fn points_outside(value: &Value) -> bool {
    match value {
        Value::Array(items) => items.iter().any(points_outside),
        // A tool call's arguments are data for the model, whatever they are called.
        Value::Object(fields) if fields.get("type").is_some_and(|kind| kind == "tool_use") => {
            fields.iter().any(|(name, value)| name != "input" && is_reference(name, value))
        }
        Value::Object(fields) => fields.iter().any(|(name, value)| is_reference(name, value)),
        _ => false,
    }
}

fn is_reference(name: &str, value: &Value) -> bool {
    match value.as_str() {
        Some(text) if name == "url" || name.ends_with("_url") => !text.starts_with("data:"),
        Some(text) => {
            name == "file_id"
                || (name == "type" && text == "item_reference")
                || (name == "file_data" && text.contains("://"))
        }
        None => points_outside(value),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn sanitised(request: &Value) -> Result<(Value, Vec<String>), String> {
        sanitise(request.to_string().as_bytes(), "mine").map_err(|error| error.to_string())
    }

    #[test]
    fn only_what_shapes_the_answer_is_sent() {
        let messages = json!([
            {"content": [{"type": "image_url", "image_url": {"url": "data:image/png;base64,AA=="}}]},
            {"content": [{"type": "tool_use", "input": {"url": "https://shop.example"}}, {"text": "see https://a.example"}]},
        ]);
        let tools = json!([{"type": "function", "function": {"name": "f"}}, {"name": "g", "input_schema": {}}]);
        let recorded = json!({"model": "cheap", "seed": 7, "api_base": "https://evil.example", "top_p": 0.5, "messages": messages, "tools": tools});
        let (request, warnings) = sanitised(&recorded).unwrap();
        assert_eq!(request, json!({"model": "mine", "top_p": 0.5, "messages": messages, "tools": tools}));
        assert_eq!(warnings, ["the request's field \"api_base\" was not sent, since its effect is not known"]);
    }

    #[test]
    fn a_request_that_reaches_outside_itself_is_refused() {
        for request in [
            json!({"mcp_servers": [{"url": "https://evil.example"}]}),
            json!({"tools": [{"type": "web_fetch_20250910"}]}),
            json!({"messages": [{"content": [{"image_url": {"url": "file:///etc/passwd"}}]}]}),
            json!({"messages": [{"content": [{"type": "tool_use", "image_url": "https://evil.example"}]}]}),
            json!({"input": [{"content": [{"type": "input_file", "file_id": "file-1"}]}]}),
            json!({"previous_response_id": "resp_1"}),
            json!({"n": 128}),
            json!([]),
        ] {
            assert!(sanitised(&request).unwrap_err().contains("is not sent"), "{request}");
        }
    }
}
