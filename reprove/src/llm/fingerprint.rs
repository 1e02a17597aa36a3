//! A digest of how a server answers one prompt, by which two servers can tell whether they compute alike.

use reprove_protocol::{Digest, Environment, Seed};
use serde_json::Value;

use super::{
    endpoint::Endpoint,
    error::LlmError,
    json::{self, list},
    request::with_seed,
};

/// How many tokens are asked for. The request states no sampler, so that the server's defaults shape them too.
const TOKENS: u32 = 32;

/// The digest of the answer to `prompt`, followed by the log-probability of each of its tokens.
///
/// A released policy's references hold such digests, so neither the request nor the digest may ever change.
pub(super) async fn take(endpoint: &Endpoint, model: &str, prompt: &str, seed: Seed) -> Result<Digest, LlmError> {
    let environment = Environment { max_tokens: Some(TOKENS), ..Environment::default() };
    let mut request = endpoint.plain_request(model, prompt, &environment);
    request.body = json::with_more(&with_seed(&request.body, seed)?, r#""logprobs":true,"top_logprobs":1"#);
    let (answer, body) = endpoint.post(model, request).await?;

    let reply: Value = serde_json::from_slice(&body).unwrap_or_default();
    let tokens = list(&reply["choices"][0]["logprobs"]["content"]).iter();
    let bits = tokens.filter_map(|token| token["logprob"].as_f64()).flat_map(|logprob| (logprob as f32).to_be_bytes());
    Ok(Digest::of(&Vec::from_iter(answer.output.into_iter().chain(bits))))
}
