//! Checks that a commitment is for the input that a customer sent and the output that the customer got.

use reprove_protocol::{ArtifactKind, Digest};

use super::Verified;
use crate::llm::{Reading, json, reply_without_credentials, request_without_credentials};

impl Verified {
    /// Checks that `given` is this stage's input or output, as `kind` says.
    ///
    /// A model's client rarely shows the bytes that it sent and got. So for a model call the same JSON in another
    /// spelling also matches, and so does a reply or a text with the same answer. Such a match returns a warning.
    ///
    /// # Errors
    /// With the reason, if the commitment is for other bytes.
    pub(super) fn check_matches(&self, kind: ArtifactKind, given: &[u8]) -> Result<Option<String>, String> {
        let committed = self.artifacts.get(kind);
        if kind == ArtifactKind::Output && self.context.failure.is_some() {
            return Err("it commits a failure, and not the output that was given".to_owned());
        }
        if committed == given {
            return Ok(None);
        }
        if let Some(api) = self.policy.environment.api {
            let is_input = kind == ArtifactKind::Input;
            let without_credentials =
                if is_input { request_without_credentials(given) } else { reply_without_credentials(api, given) };
            if committed == &*without_credentials {
                return Ok(None);
            }
            if json::says_the_same(committed, &without_credentials) {
                return Ok(Some(format!(
                    "the given {kind} is the committed JSON in another spelling or order of keys"
                )));
            }
            // A client assembles a streamed reply into one document, and a text saved to a file gains a final newline.
            let has_the_same_answer = Reading::parse(api, given).is_ok_and(|reply| reply.compared() == self.claim)
                || self.claim == given
                || given.strip_suffix(b"\n") == Some(&self.claim);
            if !is_input && has_the_same_answer {
                return Ok(Some(
                    "the given output has the committed reply's answer, without the rest of the reply".to_owned(),
                ));
            }
        }
        let differs_only_at_ends =
            [committed, &self.claim].iter().any(|bytes| bytes.trim_ascii() == given.trim_ascii());
        let hint = if differs_only_at_ends {
            "; they differ only in white space at an end, such as a final newline"
        } else {
            ""
        };
        let [committed, given] = [committed, given].map(|bytes| Digest::of(bytes).hex());
        Err(format!(
            "it is for another {kind}: the committed one has the SHA-256 {committed}, and the given one {given}{hint}"
        ))
    }
}
