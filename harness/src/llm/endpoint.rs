//! One attempt at a model's HTTP API.

use std::time::Duration;

use reprove_protocol::Environment;
use reqwest::{
    Client,
    header::{AUTHORIZATION, CACHE_CONTROL, HeaderMap, HeaderName, HeaderValue},
};
use serde_json::Value;
use url::Url;

use super::{Api, LlmError, LlmOptions, Reply, anthropic, openai};
use crate::{executor::Execution, http, recorder::MAX_ARTIFACT_BYTES, redact};

pub(super) struct Endpoint {
    api: Api,
    url: Url,
    client: Client,
    api_key: Option<String>,
}

impl Endpoint {
    pub(super) fn new(api: Api, options: &LlmOptions) -> Result<Self, LlmError> {
        let prefix = api.variable_prefix();
        let (vendor, path) = match api {
            Api::OpenAi => ("https://api.openai.com/v1", "chat/completions"),
            Api::Anthropic => ("https://api.anthropic.com", "v1/messages"),
        };
        if options.base_url.is_none() && options.api_key.is_none() {
            return Err(LlmError::permanent(format!("set {prefix}_API_KEY, or {prefix}_BASE_URL for another server")));
        }
        let base = http::parse_url(options.base_url.as_deref().unwrap_or(vendor))
            .ok_or_else(|| LlmError::permanent(format!("{prefix}_BASE_URL is not an http:// or https:// URL")))?;
        let headers = headers(api, options.api_key.as_deref())
            .ok_or_else(|| LlmError::permanent(format!("{prefix}_API_KEY has characters that no key has")))?;
        let client = http::client_for(&base).default_headers(headers).timeout(options.timeout).build();
        let client = client.map_err(|error| LlmError::permanent(redact::root_cause(&error)))?;
        Ok(Self { api, url: http::join(&base, path), client, api_key: options.api_key.clone() })
    }

    /// The request for one prompt. Some models refuse any temperature, so none is sent unless the policy has one.
    pub(super) fn request(&self, model: &str, prompt: &str, environment: &Environment) -> Value {
        let mut request = match self.api {
            Api::OpenAi => openai::request(model, prompt, environment, self.url.host_str() == Some("api.openai.com")),
            Api::Anthropic => anthropic::request(model, prompt, environment),
        };
        if let Some(temperature) = environment.temperature {
            request["temperature"] = temperature.to_f64().into();
        }
        request
    }

    pub(super) async fn post(&self, request: &Value) -> Result<Execution, LlmError> {
        let origin = redact::origin(&self.url);
        let unreachable =
            |error| LlmError::transient(format!("no reply from {origin}: {}", redact::root_cause(&error)));
        let response = self.client.post(self.url.clone()).json(request).send().await.map_err(unreachable)?;
        let (status, headers) = (response.status(), response.headers().clone());
        let body = http::body_up_to(response, MAX_ARTIFACT_BYTES).await.map_err(unreachable)?;
        let body = body.ok_or_else(|| LlmError::permanent(format!("the reply from {origin} is too large")))?;
        if !status.is_success() {
            return Err(LlmError::from_status(status.as_u16(), self.without_key(&body).as_bytes())
                .with_retry_after(retry_after(&headers)));
        }
        let mut execution = Reply::parse(self.api, &body)?.into_execution();
        let warning = |name| format!("the header {name} says that a reply is from a cache, and so no new sample");
        execution.warnings.extend(cache_header(&headers).map(warning));
        Ok(execution)
    }

    /// A server may quote the key that it refuses. A short one is a placeholder, and would match ordinary words.
    fn without_key(&self, body: &[u8]) -> String {
        let text = String::from_utf8_lossy(body);
        self.api_key
            .as_deref()
            .filter(|key| key.len() >= 8)
            .map_or_else(|| text.to_string(), |key| text.replace(key, "…"))
    }
}

fn headers(api: Api, key: Option<&str>) -> Option<HeaderMap> {
    let mut headers = HeaderMap::from_iter([(CACHE_CONTROL, HeaderValue::from_static("no-cache, no-store"))]);
    if api == Api::Anthropic {
        headers.insert("anthropic-version", HeaderValue::from_static("2023-06-01"));
    }
    if let Some(key) = key {
        let (name, value) = match api {
            Api::OpenAi => (AUTHORIZATION, format!("Bearer {key}")),
            Api::Anthropic => (HeaderName::from_static("x-api-key"), key.to_owned()),
        };
        let mut value = HeaderValue::try_from(value).ok()?;
        value.set_sensitive(true);
        headers.insert(name, value);
    }
    Some(headers)
}

fn retry_after(headers: &HeaderMap) -> Option<Duration> {
    let number = |name: &str| headers.get(name)?.to_str().ok()?.trim().parse::<f64>().ok();
    Duration::try_from_secs_f64(number("retry-after-ms").map(|ms| ms / 1000.0).or_else(|| number("retry-after"))?).ok()
}

/// Gateways each name their own header, but agree on "cache" and "hit". LiteLLM sends its key only on a hit.
fn cache_header(headers: &HeaderMap) -> Option<&HeaderName> {
    let says_hit = |value: &HeaderValue| value.to_str().is_ok_and(|text| text.to_lowercase().contains("hit"));
    let is_hit = |(name, value): &(&HeaderName, &HeaderValue)| {
        *name == "x-litellm-cache-key" || (name.as_str().contains("cache") && says_hit(value))
    };
    headers.iter().find(is_hit).map(|(name, _)| name)
}
