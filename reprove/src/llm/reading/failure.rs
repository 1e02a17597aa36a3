//! The ways in which a reply with a success status can still be a failure.

use serde_json::Value;

use crate::llm::{error::LlmError, json};

/// Fails if `message`, which is a whole body or one event, reports an error.
pub(super) fn check_for_error(message: &Value) -> Result<(), LlmError> {
    // OpenRouter puts a provider's failure inside the choice.
    let in_choices = json::list(&message["choices"]).iter().map(|choice| &choice["error"]);
    let mut errors = [&message["error"], &message["response"]["error"]].into_iter().chain(in_choices);
    match errors.find(|error| !json::is_blank(error) && **error != false) {
        Some(error) => Err(LlmError::from_object(error)),
        None if message["type"] == "error" => Err(LlmError::from_object(message)),
        None => Ok(()),
    }
}

pub(super) fn cut_short() -> LlmError {
    LlmError::transient("the reply is cut short, or is not one of this API")
}
