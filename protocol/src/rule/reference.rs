//! The reference prompts of a seeded rule, which tell a challenger whether its server computes as the recorder's does.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::RuleError;
use crate::Digest;

/// The most references in a rule. A challenger pays for a call for each.
pub const MAX_REFERENCES: usize = 16;
/// The longest prompt of a reference, in bytes.
pub const MAX_REFERENCE_BYTES: usize = 32 << 10;

/// A prompt, and what the calibrated server made of it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Reference {
    /// The user's message to a model, or a command's input.
    pub prompt: String,
    /// The seed to send. Only its low 31 bits count.
    pub seed: u32,
    /// A digest of the answer. For a model it also covers the probability of each token, which shows a difference in
    /// rounding long before the words do.
    pub fingerprint: Digest,
}

impl Reference {
    /// The reference that `prompt` gives `fingerprint` with `seed`.
    pub fn new(prompt: String, seed: u32, fingerprint: Digest) -> Self {
        Self { prompt, seed, fingerprint }
    }
}

pub(super) fn check(references: &[Reference]) -> Result<(), RuleError> {
    if references.len() > MAX_REFERENCES || references.iter().any(|one| one.prompt.len() > MAX_REFERENCE_BYTES) {
        let most = MAX_REFERENCE_BYTES >> 10;
        let limits = format!("a rule takes up to {MAX_REFERENCES} references, each with a prompt of up to {most} KiB");
        return Err(RuleError::Parameter(limits));
    }
    Ok(())
}
