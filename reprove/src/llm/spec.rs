//! Names a model as `PROVIDER:MODEL`.

use std::{fmt, str::FromStr};

use reprove_protocol::Api;

use super::error::LlmError;

/// A way to reach a model.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Provider {
    /// OpenAI, or any server with its chat completions API.
    OpenAi,
    /// Anthropic's messages API.
    Anthropic,
    /// The Claude Code CLI, as in the paper.
    ClaudeCli,
    /// Google's Gemini API.
    Gemini,
}

impl Provider {
    const ALL: [Self; 4] = [Self::OpenAi, Self::Anthropic, Self::Gemini, Self::ClaudeCli];

    /// The provider that a call to `api` is sent to.
    pub(super) fn of(api: Api) -> Self {
        match api {
            Api::OpenAiChat | Api::OpenAiCompletions | Api::OpenAiResponses | Api::OpenAiEmbeddings => Self::OpenAi,
            Api::AnthropicMessages => Self::Anthropic,
            Api::Gemini | Api::GeminiEmbeddings => Self::Gemini,
        }
    }

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::OpenAi => "openai",
            Self::Anthropic => "anthropic",
            Self::ClaudeCli => "claude-cli",
            Self::Gemini => "gemini",
        }
    }

    /// The environment variables in which the provider's official client looks for the base URL and the API key.
    pub(super) fn variables(self) -> (&'static str, &'static str) {
        match self {
            Self::OpenAi => ("OPENAI_BASE_URL", "OPENAI_API_KEY"),
            Self::Anthropic | Self::ClaudeCli => ("ANTHROPIC_BASE_URL", "ANTHROPIC_API_KEY"),
            Self::Gemini => ("GOOGLE_GEMINI_BASE_URL", "GEMINI_API_KEY"),
        }
    }
}

/// A provider and one of its models.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LlmSpec {
    /// How to reach the model.
    pub provider: Provider,
    /// The model's name at the provider. The name may contain colons, as in `llama3:8b`.
    pub model: String,
}

impl FromStr for LlmSpec {
    type Err = LlmError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (name, model) = text.split_once(':').unwrap_or_default();
        match Provider::ALL.into_iter().find(|provider| provider.name() == name) {
            Some(provider) if !model.is_empty() => Ok(Self { provider, model: model.to_owned() }),
            _ => Err(LlmError::permanent(
                "expected openai:MODEL, anthropic:MODEL, gemini:MODEL, claude-cli:MODEL or replay:FILE",
            )),
        }
    }
}

impl fmt::Display for LlmSpec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.provider.name(), self.model)
    }
}
