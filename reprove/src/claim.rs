//! Reads a stage's output as its policy says: all of its bytes, or the answer in a model's reply.

use std::collections::BTreeSet;

use reprove_protocol::{Api, Metric, Policy};

use crate::{
    llm::{LlmError, Reading, Request, json::JsonError},
    metric::{self, MAX_TEXT_BYTES},
};

/// What a challenge tests of a recorded output.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Claim {
    /// The bytes that the policy's metric is applied to.
    pub compared: Vec<u8>,
    /// One sentence for each part of the output that is not in `compared`, other than ids and usage.
    pub warnings: BTreeSet<String>,
}

/// How a stage's input or output breaks the stage's own policy. The recorder committed all three, so the commitment is
/// invalid.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each message documents its variant")]
pub enum ClaimError {
    #[error("its policy says that its output is a model's reply, but {0}")]
    Reply(#[from] LlmError),
    #[error("its policy says that its input is a request to a model, but the request {0}")]
    Request(String),
    #[error("its answer is longer than the {} MiB that its policy's metric reads", MAX_TEXT_BYTES >> 20)]
    TooLong,
}

impl Claim {
    /// Reads `output`, which a stage gave for `input`.
    ///
    /// # Errors
    /// If the output is too long for the policy's metric. Under a policy that names an API, also if the output is no
    /// reply, or if the reply or the request can be read in two ways.
    pub fn read(policy: &Policy, input: &[u8], output: &[u8]) -> Result<Self, ClaimError> {
        let Some(api) = policy.environment.api else {
            check_length(&policy.metric, output)?;
            return Ok(Self { compared: output.to_vec(), warnings: BTreeSet::new() });
        };
        // An input that is no JSON at all is allowed: a command may turn it into a request.
        if let Err(ambiguous @ JsonError::RepeatedKey(_)) = Request::parse(api, input) {
            return Err(ClaimError::Request(ambiguous.to_string()));
        }
        Self::of_reply(&policy.metric, &Reading::parse(api, output)?)
    }

    pub(crate) fn of_reply(metric: &Metric, reply: &Reading) -> Result<Self, ClaimError> {
        let compared = reply.compared();
        check_length(metric, &compared)?;
        Ok(Self { compared, warnings: reply.uncompared.iter().map(|part| format!("not compared: {part}")).collect() })
    }
}

/// Checks that `compared` is not too long for `metric`. Only the facts and cosine metrics have a limit.
pub(crate) fn check_length(metric: &Metric, compared: &[u8]) -> Result<(), ClaimError> {
    let is_limited = matches!(metric, Metric::Facts { .. } | Metric::Cosine(_));
    if is_limited { metric::check_length(compared).map_err(|_| ClaimError::TooLong) } else { Ok(()) }
}

/// A warning that says why `request` cannot be sent to a challenger's model, or `None` if it can be sent.
pub(crate) fn why_unchallengeable(api: Api, request: &[u8]) -> Option<String> {
    let obstacle = match Request::parse(api, request) {
        Ok(request) => request.obstacle(),
        Err(error) => Some(error.to_string()),
    };
    obstacle.map(unchallengeable)
}

/// The warning that a call cannot be challenged. `obstacle` is the reason, as [`Request::obstacle`] words it.
pub(crate) fn unchallengeable(obstacle: String) -> String {
    format!("the call cannot be challenged with a model: its request {obstacle}")
}
