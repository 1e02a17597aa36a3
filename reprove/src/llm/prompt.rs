//! The request that asks a model one plain question, with the settings that a policy pins.
//!
//! Some models refuse any temperature, so none is sent unless the policy has one.

use reprove_protocol::{Environment, Millionths};
use serde_json::{Value, json};

/// The `max_tokens` for Anthropic's API, which requires one, when the policy pins none.
const DEFAULT_MAX_TOKENS: u32 = 4096;

/// A chat completion request. OpenAI itself gets the length cap as `max_completion_tokens`, since its reasoning models
/// refuse `max_tokens`. Any other server gets `max_tokens`, since most know only that name.
pub(super) fn openai(model: &str, prompt: &str, environment: &Environment, is_openai_itself: bool) -> Value {
    let system = environment.system_prompt.iter().map(|prompt| json!({"role": "system", "content": prompt}));
    let messages: Vec<Value> = system.chain([json!({"role": "user", "content": prompt})]).collect();
    let cap = if is_openai_itself { "max_completion_tokens" } else { "max_tokens" };
    without_nulls(json!({
        "model": model, "messages": messages, cap: environment.max_tokens, "temperature": temperature(environment),
    }))
}

pub(super) fn anthropic(model: &str, prompt: &str, environment: &Environment) -> Value {
    without_nulls(json!({
        "model": model, "messages": [{"role": "user", "content": prompt}], "system": environment.system_prompt,
        "max_tokens": environment.max_tokens.unwrap_or(DEFAULT_MAX_TOKENS), "temperature": temperature(environment),
    }))
}

pub(super) fn gemini(prompt: &str, environment: &Environment) -> Value {
    let system = environment.system_prompt.as_ref().map(|prompt| json!({"parts": [{"text": prompt}]}));
    let settings = json!({"maxOutputTokens": environment.max_tokens, "temperature": temperature(environment)});
    without_nulls(json!({
        "contents": [{"role": "user", "parts": [{"text": prompt}]}], "systemInstruction": system,
        "generationConfig": without_nulls(settings),
    }))
}

fn temperature(environment: &Environment) -> Option<f64> {
    environment.temperature.map(Millionths::to_f64)
}

fn without_nulls(mut request: Value) -> Value {
    if let Some(fields) = request.as_object_mut() {
        fields.retain(|_, value| !value.is_null());
    }
    request
}
