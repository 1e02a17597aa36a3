//! Scores tokens on llama.cpp's server.
//!
//! The server gives no probabilities for a prompt. So one call asks it for one more token after each prefix of the answer,
//! which its prompt cache makes as cheap as writing the answer. Forcing the answer through a grammar would cost as much,
//! but fails with HTTP 500 on a token that is a part of a character, as in Chinese.

use serde_json::{Value, json};

use super::{Choices, Scorer, Token, misshapen};
use crate::llm::{error::LlmError, json::list};

/// How many of the likeliest tokens are asked for. It is more than the server's default `top_k` of 40.
const TOP: usize = 64;
/// The most prefixes in one call, so that the call ends in time on a slow machine.
const MOST_PREFIXES: usize = 256;
/// The most token ids in one call. Each prefix repeats the prompt.
const MOST_IDS: usize = 1 << 20;

pub(super) fn most_at_once(length: usize) -> usize {
    (MOST_IDS / length.max(1)).clamp(1, MOST_PREFIXES)
}

/// The tokens of the prompt and of `answer`. The prompt is `raw_prompt`, or else the chat `request` in the model's template.
pub(super) async fn tokenize(
    scorer: Scorer<'_>,
    raw_prompt: Option<String>,
    request: &str,
    answer: &str,
) -> Result<(Vec<Token>, Vec<Token>), LlmError> {
    let prompt = match raw_prompt {
        Some(prompt) => prompt.into(),
        None => scorer.post("apply-template", request).await?["prompt"].take(),
    };
    let tokens_of = async |text: Value, is_prompt: bool| {
        let body = json!({"model": scorer.model, "content": text, "add_special": is_prompt, "with_pieces": true});
        let reply = scorer.post("tokenize", body).await?;
        let tokens: Option<Vec<Token>> = list(&reply["tokens"]).iter().map(|one| token(one, "piece")).collect();
        tokens.filter(|tokens| !tokens.is_empty()).ok_or_else(|| misshapen("tokens"))
    };
    Ok((tokens_of(prompt, true).await?, tokens_of(answer.into(), false).await?))
}

/// As [`Scorer::choices`], or `None` if the reply has another shape.
pub(super) async fn choices(
    scorer: Scorer<'_>,
    context: &[u64],
    count: usize,
) -> Result<Option<Vec<Choices>>, LlmError> {
    let prefixes = Vec::from_iter((0..count).rev().map(|cut| &context[..context.len() - cut]));
    // The server reports nothing while its next token is a part of a character, so it is made to pick a whole one. The
    // probabilities are those from before that bias.
    let body = json!({
        "model": scorer.model, "prompt": prefixes, "n_predict": 1, "n_probs": TOP, "post_sampling_probs": false,
        "temperature": 0, "logit_bias": [["a", 1000]], "cache_prompt": true,
        "response_fields": ["index", "completion_probabilities"],
    });
    let mut replies = match scorer.post("completion", body).await? {
        Value::Array(replies) => replies,
        only => vec![only],
    };
    replies.sort_by_key(|reply| reply["index"].as_u64());
    let choices_in = |reply: &Value| {
        let top = list(&reply["completion_probabilities"][0]["top_logprobs"]).iter();
        top.map(|one| Some((token(one, "bytes")?, one["logprob"].as_f64()?))).collect()
    };
    Ok(replies.iter().map(choices_in).collect())
}

/// The token that has its text under `key`: as a string, or as a list of bytes if it is not a whole character.
fn token(written: &Value, key: &str) -> Option<Token> {
    let bytes = match &written[key] {
        Value::String(text) => text.clone().into_bytes(),
        bytes => serde_json::from_value(bytes.clone()).ok()?,
    };
    Some(Token { id: written["id"].as_u64()?, bytes: Some(bytes) })
}
