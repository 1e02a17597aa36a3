//! The proxy's own answer to a call that it cannot relay or record.

use axum::{
    body::Body,
    http::{HeaderValue, StatusCode, header::CONTENT_TYPE},
    response::Response,
};
use serde_json::json;
use tokio::task::JoinError;

use crate::{journal::JournalError, recorder::RecordError};

pub(super) struct Refusal {
    status: StatusCode,
    message: String,
}

impl Refusal {
    pub(super) fn new(status: StatusCode, cause: impl ToString) -> Self {
        let message = cause.to_string();
        tracing::warn!("{message}");
        Self { status, message }
    }

    pub(super) fn bad_request(cause: impl ToString) -> Self {
        Self::new(StatusCode::BAD_REQUEST, cause)
    }

    pub(super) fn message(&self) -> &str {
        &self.message
    }

    /// The refusal as JSON, in a shape that the clients of every API raise as an error.
    pub(super) fn to_json(&self) -> String {
        let message = format!("reprove proxy: {}", self.message);
        let error = json!({"type": "reprove_error", "code": self.status.as_u16(), "message": message});
        json!({"error": error, "type": "error"}).to_string()
    }

    pub(super) fn into_response(self) -> Response {
        let mut response = Response::new(Body::from(self.to_json()));
        *response.status_mut() = self.status;
        response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static("application/json"));
        // The official clients repeat a 409 or a 500 unless told not to, and would pay for each try.
        if self.status != StatusCode::BAD_GATEWAY {
            response.headers_mut().insert("x-should-retry", HeaderValue::from_static("false"));
        }
        response
    }
}

impl From<RecordError> for Refusal {
    fn from(error: RecordError) -> Self {
        let status = match error {
            RecordError::Conflict { .. } | RecordError::TicketUsed { .. } | RecordError::Erased(_) => {
                StatusCode::CONFLICT
            }
            RecordError::Ticket(_)
            | RecordError::TicketNotSealed
            | RecordError::TicketSealed
            | RecordError::Format(_) => StatusCode::BAD_REQUEST,
            _ => StatusCode::INTERNAL_SERVER_ERROR,
        };
        Self::new(status, error)
    }
}

impl From<JournalError> for Refusal {
    fn from(error: JournalError) -> Self {
        RecordError::from(error).into()
    }
}

impl From<JoinError> for Refusal {
    fn from(error: JoinError) -> Self {
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, error)
    }
}
