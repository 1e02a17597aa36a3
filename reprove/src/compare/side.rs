//! The two sides of a comparison, and the rule that keeps each side's API key from the other.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{
    executor::Executor,
    http,
    llm::{LlmError, LlmOptions, Provider},
};

/// Which side of a comparison an endpoint is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    /// The endpoint that is trusted to be the model.
    Reference,
    /// The endpoint that is tested.
    Candidate,
}

/// One endpoint of a comparison.
#[derive(Clone, Copy)]
pub struct Side<'a> {
    /// Gets the endpoint's answers.
    pub executor: &'a dyn Executor,
    /// What the result calls the endpoint. It must hold no secret.
    pub name: &'a str,
    /// A text that differs between any two endpoints. An interrupted comparison is resumed only under the same text. Only
    /// a digest of it is saved.
    pub identity: &'a str,
}

impl Role {
    pub(super) const BOTH: [Self; 2] = [Self::Reference, Self::Candidate];

    /// The environment variable for this side's own API key.
    pub const fn key_variable(self) -> &'static str {
        match self {
            Self::Reference => "REPROVE_REFERENCE_API_KEY",
            Self::Candidate => "REPROVE_CANDIDATE_API_KEY",
        }
    }

    /// How to reach this side at `provider`, given the side's own `url` and `key`, if it has them.
    ///
    /// A key goes only to the URL that it came with. A side with its own URL gets its own key or none. A side with
    /// neither gets the URL and the key that the provider's official client would take.
    ///
    /// # Errors
    /// If there is a key and no URL, since the usual URL may be the other side's. Also if either is malformed, or the
    /// provider is a program and has no URL.
    pub fn options(self, provider: Provider, url: Option<&str>, key: Option<&str>) -> Result<LlmOptions, LlmError> {
        let [url, key] = [url, key].map(|value| value.map(str::trim).filter(|value| !value.is_empty()));
        let refuse = |cause: &str| Err(LlmError::permanent(format!("the {self} {cause}")));
        match (url, key) {
            (None, None) => Ok(LlmOptions::from_env(provider)),
            _ if provider == Provider::ClaudeCli => {
                refuse("is the Claude Code CLI, which takes no URL or key from here")
            }
            (None, Some(_)) => {
                refuse("has an API key of its own and no URL; give its URL, so that the key goes only there")
            }
            (Some(url), _) if http::parse_url(url).is_none() => {
                refuse("has a URL that does not start with http:// or https://")
            }
            (_, Some(key)) if !key.bytes().all(|byte| byte.is_ascii_graphic()) => {
                refuse("has an API key with characters that no key has")
            }
            _ => Ok(LlmOptions {
                base_url: url.map(str::to_owned),
                api_key: key.map(str::to_owned),
                ..LlmOptions::default()
            }),
        }
    }
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(if *self == Self::Reference { "reference" } else { "candidate" })
    }
}
