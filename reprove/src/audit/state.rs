//! What an audit fixes when it starts. Its [state file](crate::resume) has that, and then each finding.

use serde::{Deserialize, Serialize};

use super::AuditError;
use crate::{
    history::Heads,
    resume::{Header, StateError},
};

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Start {
    version: u32,
    terms: String,
    pub(super) heads: Heads,
    /// The seed that picks the sample. A random seed is drawn after the heads are read, so the recorder cannot have
    /// chosen its commitments to suit the seed.
    pub(super) seed: u64,
}

impl Start {
    pub(super) fn new(terms: String, heads: Heads, seed: u64) -> Self {
        Self { version: Self::VERSION, terms, heads, seed }
    }
}

impl Header for Start {
    const FORMAT: &'static str = "audit state";
    const NAME: &'static str = "an audit's state";
    const VERSION: u32 = 1;

    fn terms(&self) -> &str {
        &self.terms
    }
}

impl From<StateError> for AuditError {
    fn from(StateError { path, cause }: StateError) -> Self {
        Self::State { path, cause }
    }
}
