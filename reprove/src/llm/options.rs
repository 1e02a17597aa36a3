//! The settings of a model's client.

use std::{num::NonZeroUsize, path::PathBuf, time::Duration};

use super::spec::Provider;

/// How to reach a model, and the limits on calls to the model. No option is ever taken from an artifact.
#[derive(Clone)]
pub struct LlmOptions {
    /// The API's base URL, in the form that the provider's official client takes. `None` means the vendor's own URL.
    pub base_url: Option<String>,
    /// The API key.
    pub api_key: Option<String>,
    /// The path or name of the Claude Code CLI.
    pub program: PathBuf,
    /// The most calls under way at once.
    pub concurrency: NonZeroUsize,
    /// The time allowed for one attempt.
    pub timeout: Duration,
    /// The pause before the first of five retries. The pause doubles with each retry.
    pub first_pause: Duration,
}

impl Default for LlmOptions {
    fn default() -> Self {
        Self {
            base_url: None,
            api_key: None,
            program: "claude".into(),
            concurrency: NonZeroUsize::MIN.saturating_add(3),
            timeout: Duration::from_secs(120),
            first_pause: Duration::from_millis(500),
        }
    }
}

impl LlmOptions {
    /// The defaults, with the URL and key from the variables that the provider's official client reads.
    pub fn from_env(provider: Provider) -> Self {
        let read = |name| Some(std::env::var(name).ok()?.trim().to_owned()).filter(|value| !value.is_empty());
        let (url_variable, key_variable) = provider.variables();
        let google_key = if provider == Provider::Gemini { read("GOOGLE_API_KEY") } else { None };
        Self { base_url: read(url_variable), api_key: google_key.or_else(|| read(key_variable)), ..Self::default() }
    }
}
