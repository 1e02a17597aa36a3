//! The model APIs whose calls can be recorded.

use std::fmt;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// The wire format of a model's API.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum Api {
    /// OpenAI's `/chat/completions`.
    #[serde(rename = "openai-chat")]
    OpenAiChat,
    /// OpenAI's `/completions`.
    #[serde(rename = "openai-completions")]
    OpenAiCompletions,
    /// OpenAI's `/responses`.
    #[serde(rename = "openai-responses")]
    OpenAiResponses,
    /// Anthropic's `/v1/messages`.
    #[serde(rename = "anthropic-messages")]
    AnthropicMessages,
    /// OpenAI's `/embeddings`.
    #[serde(rename = "openai-embeddings")]
    OpenAiEmbeddings,
    /// Gemini's `:generateContent` and `:streamGenerateContent`.
    #[serde(rename = "gemini")]
    Gemini,
    /// Gemini's `:embedContent` and `:batchEmbedContents`.
    #[serde(rename = "gemini-embeddings")]
    GeminiEmbeddings,
}

impl Api {
    /// Every API.
    pub const ALL: [Self; 7] = [
        Self::OpenAiChat,
        Self::OpenAiCompletions,
        Self::OpenAiResponses,
        Self::AnthropicMessages,
        Self::OpenAiEmbeddings,
        Self::Gemini,
        Self::GeminiEmbeddings,
    ];

    /// Whether the API answers with vectors, and not with text or tool calls.
    pub fn is_for_embeddings(self) -> bool {
        matches!(self, Self::OpenAiEmbeddings | Self::GeminiEmbeddings)
    }

    /// Whether servers of open weights take a seed through the API, so that a call can be under a seeded policy.
    pub fn takes_a_seed(self) -> bool {
        matches!(self, Self::OpenAiChat | Self::OpenAiCompletions)
    }

    /// The first version of the policy artifact that can name this API. An older program sees the version and asks for
    /// an upgrade, where it would otherwise call the policy malformed and the commitment invalid.
    pub(super) fn first_policy_version(self) -> u32 {
        match self {
            Self::OpenAiChat | Self::OpenAiCompletions | Self::OpenAiResponses | Self::AnthropicMessages => 1,
            Self::OpenAiEmbeddings | Self::Gemini | Self::GeminiEmbeddings => 2,
        }
    }
}

impl fmt::Display for Api {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}
