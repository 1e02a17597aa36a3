//! Names a model as `PROVIDER:MODEL`.

use std::{fmt, str::FromStr};

use super::LlmError;

/// A way to reach a model.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Provider {
    /// OpenAI, or any server with its chat completions API.
    OpenAi,
    /// Anthropic's messages API.
    Anthropic,
    /// The Claude Code CLI, as in the paper.
    ClaudeCli,
}

impl Provider {
    const ALL: [Self; 3] = [Self::OpenAi, Self::Anthropic, Self::ClaudeCli];

    fn name(self) -> &'static str {
        match self {
            Self::OpenAi => "openai",
            Self::Anthropic => "anthropic",
            Self::ClaudeCli => "claude-cli",
        }
    }

    /// What the names of its official client's environment variables start with.
    pub(super) fn variable_prefix(self) -> &'static str {
        if self == Self::OpenAi { "OPENAI" } else { "ANTHROPIC" }
    }
}

/// A provider and one of its models.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LlmSpec {
    /// How to reach it.
    pub provider: Provider,
    /// The name to ask for. It may have colons of its own.
    pub model: String,
}

impl FromStr for LlmSpec {
    type Err = LlmError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (name, model) = text.split_once(':').unwrap_or_default();
        match Provider::ALL.into_iter().find(|provider| provider.name() == name) {
            Some(provider) if !model.is_empty() => Ok(Self { provider, model: model.to_owned() }),
            _ => Err(LlmError::permanent("expected openai:MODEL, anthropic:MODEL, claude-cli:MODEL or replay:FILE")),
        }
    }
}

impl fmt::Display for LlmSpec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.provider.name(), self.model)
    }
}
