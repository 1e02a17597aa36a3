//! The answers that reach a client and are not recorded. Each one is counted in the journal, or refused.

use std::{fmt, sync::Arc};

use axum::http::StatusCode;

use super::{Refusal, keeper::Keeper};
use crate::redact;

/// Why an answer is not recorded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Cause {
    UnknownApi,
    AmbiguousRequest,
    AnsweredLater,
    TakesNoSeed,
    Redirected,
    Unreadable,
    TooLong,
    TooLarge,
    BrokeOff,
    Abandoned,
    Stopped,
    NotCommitted,
}

impl Cause {
    pub(super) fn in_words(self) -> &'static str {
        match self {
            Self::UnknownApi => "the proxy does not record this API",
            Self::AmbiguousRequest => "the request can be read in two ways",
            Self::AnsweredLater => "the call runs in the background, and its answer is fetched later",
            Self::TakesNoSeed => "the policy is seeded, and this API takes no seed",
            Self::Redirected => "the upstream redirected the client to fetch the answer elsewhere",
            Self::Unreadable => "the reply is an error, is incomplete or cannot be read",
            Self::TooLong => "the answer is too long for its policy or its ticket",
            Self::TooLarge => "the reply is too large for a commitment",
            Self::BrokeOff => "the upstream broke the stream off",
            Self::Abandoned => "the client left before the stream ended",
            Self::Stopped => "the proxy was stopped before the stream ended",
            Self::NotCommitted => "the stream could not be committed",
        }
    }

    /// A loss with this cause. `detail` is the call's path or its error.
    pub(super) fn with(self, detail: impl ToString) -> Loss {
        Loss { cause: self, detail: redact::excerpt(&detail.to_string()) }
    }
}

/// One answer that is not recorded.
#[derive(Clone, Debug)]
pub(super) struct Loss {
    pub(super) cause: Cause,
    pub(super) detail: String,
}

impl fmt::Display for Loss {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ({})", self.cause.in_words(), self.detail)
    }
}

impl Loss {
    /// What a strict proxy gives the client in place of the answer.
    pub(super) fn refusal(&self) -> Refusal {
        let is_known_beforehand = matches!(
            self.cause,
            Cause::UnknownApi | Cause::AmbiguousRequest | Cause::AnsweredLater | Cause::TakesNoSeed
        );
        let status = if is_known_beforehand { StatusCode::BAD_REQUEST } else { StatusCode::INTERNAL_SERVER_ERROR };
        Refusal::new(status, format!("the call is refused, since it would not be recorded: {self}"))
    }

    /// Has `keeper` count the loss.
    ///
    /// # Errors
    /// If the loss cannot be counted. The client must then not get the answer.
    pub(super) async fn count(&self, keeper: &Arc<dyn Keeper>) -> Result<(), Refusal> {
        let (keeper, loss) = (keeper.clone(), self.clone());
        tokio::task::spawn_blocking(move || keeper.count(&loss)).await?
    }
}
