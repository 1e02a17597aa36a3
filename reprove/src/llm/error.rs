//! How a model call fails, and whether trying again can help.

use std::time::Duration;

use serde_json::Value;

use super::json::JsonError;
use crate::redact;

/// The longest `Retry-After` that is waited for. If a server asks for more, the call fails and the user decides.
const LONGEST_PAUSE: Duration = Duration::from_secs(300);

/// Why a model gave no answer.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct LlmError {
    message: String,
    is_transient: bool,
    retry_after: Option<Duration>,
    /// Whether the server found fault with this request, and may well answer another.
    is_about_the_request: bool,
    /// The HTTP status, if that was the failure.
    status: Option<u16>,
}

impl LlmError {
    /// Whether the same call may succeed in a moment.
    pub fn is_transient(&self) -> bool {
        self.is_transient
    }

    pub(super) fn is_about_the_request(&self) -> bool {
        self.is_about_the_request
    }

    /// Whether the server answered, and has no such route or gives something else there.
    pub(super) fn is_about_the_route(&self) -> bool {
        self.status.map_or(!self.is_transient, |status| !matches!(status, 401 | 408 | 429 | 502..=504))
    }

    pub(super) fn retry_after(&self) -> Option<Duration> {
        self.retry_after
    }

    pub(crate) fn permanent(message: impl Into<String>) -> Self {
        Self {
            message: message.into(),
            is_transient: false,
            retry_after: None,
            is_about_the_request: false,
            status: None,
        }
    }

    /// An error that is due to one request or claim, so that another may well succeed.
    pub(super) fn about_the_request(message: impl Into<String>) -> Self {
        Self { is_about_the_request: true, ..Self::permanent(message) }
    }

    pub(super) fn transient(message: impl Into<String>) -> Self {
        Self { is_transient: true, ..Self::permanent(message) }
    }

    /// The error of a reply whose status is not a success.
    pub fn from_status(status: u16, body: &[u8]) -> Self {
        let json: Value = serde_json::from_slice(body).unwrap_or_default();
        let text = String::from_utf8_lossy(body);
        let message = redact::excerpt(message_of(&json["error"]).unwrap_or(&text));
        let is_transient = is_transient_status(status.into()) && !is_out_of_money(&text);
        let is_about_the_request = matches!(status, 400 | 413 | 422) && !is_out_of_money(&text);
        Self {
            is_transient,
            is_about_the_request,
            status: Some(status),
            ..Self::permanent(format!("HTTP {status}: {message}"))
        }
    }

    /// The error of a reply that has a success status but contains the `error` object given here.
    pub(super) fn from_object(error: &Value) -> Self {
        const TRANSIENT_TYPES: [&str; 4] = ["overloaded_error", "api_error", "rate_limit_error", "server_error"];
        let is_transient = error["code"].as_u64().is_some_and(is_transient_status)
            || error["type"].as_str().is_some_and(|kind| TRANSIENT_TYPES.contains(&kind));
        let text = error.to_string();
        let message = format!("the reply reports an error: {}", redact::excerpt(message_of(error).unwrap_or(&text)));
        Self { is_transient: is_transient && !is_out_of_money(&text), ..Self::permanent(message) }
    }

    pub(super) fn with_retry_after(self, pause: Option<Duration>) -> Self {
        match pause {
            Some(pause) if pause > LONGEST_PAUSE => {
                Self::permanent(format!("{self}; the server asks for a pause of {} s", pause.as_secs()))
            }
            retry_after => Self { retry_after, ..self },
        }
    }
}

impl From<JsonError> for LlmError {
    fn from(error: JsonError) -> Self {
        Self { is_transient: matches!(error, JsonError::Malformed(_)), ..Self::permanent(format!("the reply {error}")) }
    }
}

fn message_of(error: &Value) -> Option<&str> {
    error["message"].as_str().or(error.as_str())
}

fn is_transient_status(status: u64) -> bool {
    matches!(status, 408 | 409 | 429 | 500..=599)
}

/// Whether `body` reports an exhausted quota or balance. Such an error has status 429 like a rate limit, but waiting
/// does not clear it.
fn is_out_of_money(body: &str) -> bool {
    ["spend_limit", "insufficient_quota", "credit_balance", "usage_limit"].iter().any(|code| body.contains(code))
}
