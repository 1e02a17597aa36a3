//! How each recorder of `experiment seeded` comes by the reply that it commits.

use eyre::{OptionExt, Result, WrapErr};
use reprove::llm::LlmOptions;
use reprove_analysis::results::SeededRecorder;
use reprove_host::{http, redact};
use serde_json::{Value, json};
use url::Url;

use super::requests::CustomerRequest;

/// How many answers the recorder that picks a favourite draws.
const BEST_OF: u32 = 8;

/// A recorder's own connection to a model's server. It sends whatever it likes, which the library's client would not.
pub(super) struct Connection {
    url: Url,
    client: reqwest::Client,
    api_key: Option<String>,
}

impl Connection {
    pub(super) fn new(options: &LlmOptions) -> Result<Self> {
        let base = options.base_url.as_deref().and_then(http::parse_url);
        let base = base.ok_or_eyre("seeded needs the http:// or https:// URL of each server of open weights")?;
        let client = http::client_for(&base).timeout(options.timeout).build()?;
        Ok(Self { url: http::join(&base, "chat/completions"), client, api_key: options.api_key.clone() })
    }

    /// The reply to `request` with `changes` made to it. Unless those say otherwise, the prompt cache is off, as it is
    /// for a proxy under a seeded policy.
    async fn reply(&self, request: &Value, changes: Value) -> Result<Value> {
        let mut body = request.clone();
        body["cache_prompt"] = false.into();
        for (name, value) in changes.as_object().into_iter().flatten() {
            body[name] = value.clone();
        }
        let mut post = self.client.post(self.url.clone()).header("content-type", "application/json");
        if let Some(key) = &self.api_key {
            post = post.bearer_auth(key);
        }
        let bytes = async { post.body(body.to_string()).send().await?.error_for_status()?.bytes().await }.await;
        let bytes = bytes.map_err(reqwest::Error::without_url);
        Ok(serde_json::from_slice(&bytes.wrap_err_with(|| format!("no reply from {}", redact::origin(&self.url)))?)?)
    }

    /// The reply that `recorder` commits for `request`, if this is its server.
    pub(super) async fn reply_of(&self, recorder: SeededRecorder, request: &CustomerRequest) -> Result<Value> {
        let body = &request.body;
        let seed = body["seed"].as_u64().unwrap_or_default();
        match recorder {
            SeededRecorder::SecondChoice => {
                let reply = self.reply(body, json!({"logprobs": true, "top_logprobs": 2})).await?;
                Ok(with_a_second_choice(reply, seed as usize))
            }
            SeededRecorder::BestOf8 => {
                let mut replies = Vec::new();
                for other in 1..=BEST_OF {
                    replies
                        .push(self.reply(body, json!({"seed": seed ^ u64::from(other), "cache_prompt": true})).await?);
                }
                replies.into_iter().max_by_key(|reply| text_of(reply).len()).ok_or_eyre("no answer was drawn")
            }
            SeededRecorder::SystemPrompt => {
                let mut messages = body["messages"].clone();
                messages[0]["content"] = request.changed_system.clone().into();
                self.reply(body, json!({"messages": messages})).await
            }
            _ => self.reply(body, Value::Null).await,
        }
    }
}

pub(crate) fn text_of(reply: &Value) -> &str {
    reply["choices"][0]["message"]["content"].as_str().unwrap_or_default()
}

/// `reply` without its probabilities, and with one token that was the model's first choice replaced by its second. `pick`
/// says which of the tokens that allow this. The reply stays honest if there is none.
fn with_a_second_choice(mut reply: Value, pick: usize) -> Value {
    let Some(logprobs) = reply.pointer_mut("/choices/0/logprobs").map(Value::take) else { return reply };
    let tokens = logprobs["content"].as_array().map_or(&[][..], Vec::as_slice);
    let mut texts = Vec::from_iter(tokens.iter().map(|token| token["token"].as_str().unwrap_or_default()));
    let edits = tokens.iter().enumerate().filter_map(|(index, token)| {
        let second = token["top_logprobs"][1]["token"].as_str()?;
        let is_whole = !second.is_empty() && !second.contains(char::REPLACEMENT_CHARACTER);
        let was_first = !texts[index].is_empty() && token["top_logprobs"][0]["token"] == texts[index];
        (is_whole && was_first).then_some((index, second))
    });
    let edits = Vec::from_iter(edits);
    if let Some(&(index, second)) = edits.get(pick % edits.len().max(1))
        && let Some(content) = reply.pointer_mut("/choices/0/message/content")
    {
        texts[index] = second;
        *content = texts.concat().into();
    }
    reply
}
