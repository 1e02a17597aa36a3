//! Sends one request to a model's HTTP API, without retries.

use reprove_protocol::{Api, Environment, MAX_ARTIFACT_BYTES, bare_model_name};
use reqwest::{
    Client, RequestBuilder,
    header::{AUTHORIZATION, CACHE_CONTROL, CONTENT_TYPE, HeaderMap, HeaderName, HeaderValue},
};
use serde_json::Value;
use url::Url;

use super::{
    error::LlmError,
    options::LlmOptions,
    prompt,
    reply::Reply,
    request::{ANTHROPIC_VERSION, Resend},
    spec::Provider,
};
use crate::{
    compression,
    executor::{Execution, Fidelity},
    http, redact,
};

pub(super) struct Endpoint {
    provider: Provider,
    base: Url,
    client: Client,
    api_key: Option<String>,
}

impl Endpoint {
    pub(super) fn new(provider: Provider, options: &LlmOptions) -> Result<Self, LlmError> {
        let (url_variable, key_variable) = provider.variables();
        let vendor = match provider {
            Provider::OpenAi => "https://api.openai.com/v1",
            Provider::Gemini => "https://generativelanguage.googleapis.com",
            Provider::Anthropic | Provider::ClaudeCli => "https://api.anthropic.com",
        };
        if options.base_url.is_none() && options.api_key.is_none() {
            return Err(LlmError::permanent(format!("set {key_variable}, or {url_variable} for another server")));
        }
        let base = http::parse_url(options.base_url.as_deref().unwrap_or(vendor))
            .ok_or_else(|| LlmError::permanent(format!("{url_variable} is not an http:// or https:// URL")))?;
        let headers = headers(provider, options.api_key.as_deref())
            .ok_or_else(|| LlmError::permanent(format!("{key_variable} has characters that no key has")))?;
        let client = http::client_for(&base).default_headers(headers).timeout(options.timeout).build();
        let client = client.map_err(|error| LlmError::permanent(redact::root_cause(&error)))?;
        Ok(Self { provider, base, client, api_key: options.api_key.clone() })
    }

    /// The request that asks one plain question, with the settings of `environment`.
    pub(super) fn plain_request(&self, model: &str, prompt: &str, environment: &Environment) -> Resend {
        let (api, request) = match self.provider {
            Provider::OpenAi => {
                let is_openai_itself = self.base.host_str() == Some("api.openai.com");
                (Api::OpenAiChat, prompt::openai(model, prompt, environment, is_openai_itself))
            }
            Provider::Gemini => (Api::Gemini, prompt::gemini(prompt, environment)),
            _ => (Api::AnthropicMessages, prompt::anthropic(model, prompt, environment)),
        };
        Resend {
            api,
            body: request.to_string(),
            headers: HeaderMap::new(),
            is_batch: false,
            fidelity: Fidelity::default(),
        }
    }

    /// Posts `request`, and returns the model's answer and the reply's whole body.
    pub(super) async fn post(&self, model: &str, request: Resend) -> Result<(Execution, Vec<u8>), LlmError> {
        let Resend { api, body, headers, is_batch, .. } = request;
        let url = http::join(&self.base, &path_of(api, model, is_batch));
        let (headers, body) = self.send(self.client.post(url).headers(headers).body(body)).await?;
        let mut execution = Reply::parse(api, &body)?.into_execution();
        let warning = |name| format!("the header {name} says that a reply is from a cache, and so no new sample");
        execution.warnings.extend(cache_header(&headers).map(warning));
        Ok((execution, body))
    }

    /// Calls one of the server's own routes, which stand beside `/v1`. With a `body` the call is a POST.
    pub(super) async fn call(&self, path: &str, model: &str, body: Option<String>) -> Result<Value, LlmError> {
        let mut root = self.base.clone();
        root.set_path(self.base.path().trim_end_matches('/').trim_end_matches("/v1"));
        let mut url = http::join(&root, path);
        let request = match body {
            Some(body) => self.client.post(url).body(body),
            None => {
                // A llama.cpp server that has several models is told here which one is meant.
                url.query_pairs_mut().append_pair("model", model);
                self.client.get(url)
            }
        };
        let (_, reply) = self.send(request).await?;
        serde_json::from_slice(&reply).map_err(|_| LlmError::permanent(format!("the reply from /{path} is not JSON")))
    }

    /// Sends `request`, and returns the headers and the body of a successful reply.
    async fn send(&self, request: RequestBuilder) -> Result<(HeaderMap, Vec<u8>), LlmError> {
        let origin = redact::origin(&self.base);
        let unreachable = |cause: String| LlmError::transient(format!("no reply from {origin}: {cause}"));
        let response = request.send().await.map_err(|error| unreachable(redact::root_cause(&error)))?;
        let status = response.status();
        let headers = response.headers().clone();
        let encoding = compression::Encoding::of(&headers).map_err(|error| LlmError::permanent(error.to_string()))?;
        let body = compression::collect(encoding.decode(response.bytes_stream()), MAX_ARTIFACT_BYTES).await;
        let body = body.map_err(|error| unreachable(redact::root_cause(&error)))?;
        let body = body.ok_or_else(|| LlmError::permanent(format!("the reply from {origin} is too large")))?;
        if !status.is_success() {
            return Err(LlmError::from_status(status.as_u16(), self.without_key(&body).as_bytes())
                .with_retry_after(http::retry_after(&headers)));
        }
        // An answer is printed and saved. A shorter key may be a placeholder, and an ordinary word of the answer.
        let is_echoed = |key: &str| key.len() >= 20 && body.windows(key.len()).any(|part| part == key.as_bytes());
        Ok((
            headers,
            if self.api_key.as_deref().is_some_and(is_echoed) { self.without_key(&body).into_bytes() } else { body },
        ))
    }

    /// `body` with the API key blanked out, since a server may quote a key that it refuses. A key under 8 bytes is left
    /// in: it is a placeholder, and would match ordinary words.
    fn without_key(&self, body: &[u8]) -> String {
        let text = String::from_utf8_lossy(body);
        self.api_key
            .as_deref()
            .filter(|key| key.len() >= 8)
            .map_or_else(|| text.to_string(), |key| text.replace(key, "…"))
    }
}

/// The path of `api` under the base URL. `is_batch` tells Gemini's two ways to ask for embeddings apart.
fn path_of(api: Api, model: &str, is_batch: bool) -> String {
    let gemini = |method| format!("v1beta/models/{}:{method}", bare_model_name(model));
    match api {
        Api::OpenAiChat => "chat/completions".to_owned(),
        Api::OpenAiCompletions => "completions".to_owned(),
        Api::OpenAiResponses => "responses".to_owned(),
        Api::OpenAiEmbeddings => "embeddings".to_owned(),
        Api::AnthropicMessages => "v1/messages".to_owned(),
        Api::Gemini => gemini("generateContent"),
        Api::GeminiEmbeddings => gemini(if is_batch { "batchEmbedContents" } else { "embedContent" }),
    }
}

/// The headers of every request to `provider`, or `None` if `key` cannot be a header's value.
fn headers(provider: Provider, key: Option<&str>) -> Option<HeaderMap> {
    let mut headers = HeaderMap::from_iter([
        (CACHE_CONTROL, HeaderValue::from_static("no-cache, no-store")),
        (CONTENT_TYPE, HeaderValue::from_static("application/json")),
    ]);
    if provider == Provider::Anthropic {
        headers.insert("anthropic-version", HeaderValue::from_static(ANTHROPIC_VERSION));
    }
    if let Some(key) = key {
        let (name, value) = match provider {
            Provider::OpenAi => (AUTHORIZATION, format!("Bearer {key}")),
            Provider::Gemini => (HeaderName::from_static("x-goog-api-key"), key.to_owned()),
            _ => (HeaderName::from_static("x-api-key"), key.to_owned()),
        };
        let mut value = HeaderValue::try_from(value).ok()?;
        value.set_sensitive(true);
        headers.insert(name, value);
    }
    Some(headers)
}

/// The header that says a reply came from a cache, if any. Each gateway has its own header, with "cache" in the name
/// and "hit" in the value. LiteLLM instead sends `x-litellm-cache-key`, and only on a hit.
fn cache_header(headers: &HeaderMap) -> Option<&HeaderName> {
    let says_hit = |value: &HeaderValue| value.to_str().is_ok_and(|text| text.to_lowercase().contains("hit"));
    let is_hit = |(name, value): &(&HeaderName, &HeaderValue)| {
        *name == "x-litellm-cache-key" || (name.as_str().contains("cache") && says_hit(value))
    };
    headers.iter().find(is_hit).map(|(name, _)| name)
}
