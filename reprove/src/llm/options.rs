//! The settings of a model's client.

use std::{num::NonZeroUsize, path::PathBuf, time::Duration};

use super::spec::Provider;

/// Where a model is, and how hard to try. None of it ever comes from an artifact.
#[derive(Clone)]
pub struct LlmOptions {
    /// The API's base URL, as its official client takes it. Without one, the vendor's own.
    pub base_url: Option<String>,
    /// The API key.
    pub api_key: Option<String>,
    /// The Claude Code CLI.
    pub program: PathBuf,
    /// The most calls under way at once.
    pub concurrency: NonZeroUsize,
    /// The time allowed for one attempt.
    pub timeout: Duration,
    /// The pause before the first of five retries. It doubles each time.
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
        let (base_url, api_key) = provider.variables();
        let google_key = if provider == Provider::Gemini { read("GOOGLE_API_KEY") } else { None };
        Self { base_url: read(base_url), api_key: google_key.or_else(|| read(api_key)), ..Self::default() }
    }
}
