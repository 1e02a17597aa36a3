//! `run.json`: where every number in a results folder came from.
#![expect(missing_docs, reason = "a field is a JSON key, and docs/files.md documents those")]

use std::path::Path;

use reprove_protocol::canonical;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Decimal;
use crate::input::InputError;

/// The version of a results folder's format.
pub const RESULTS_VERSION: u32 = 1;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Run {
    pub version: u32,
    pub experiments: Vec<String>,
    #[serde(flatten)]
    pub setting: Setting,
    pub reported_models: Vec<String>,
    pub notes: Vec<Note>,
}

/// What two runs must share for their results to stand in one folder.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Setting {
    pub reprove_version: String,
    pub answers: String,
    pub model: Option<String>,
    pub system_prompt: Option<String>,
    #[schemars(with = "Option<String>")]
    pub temperature: Option<Decimal>,
    pub max_tokens: Option<u32>,
    pub dataset: Option<DataFile>,
    pub replay: Option<DataFile>,
    pub other_replay: Option<DataFile>,
    pub seed: u64,
    pub entropy: String,
    pub embedding: Embedding,
    pub chain: Chain,
    pub build: String,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct DataFile {
    pub name: String,
    pub sha256: String,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Embedding {
    pub model: String,
    pub weights_sha256: String,
    pub engine: String,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Chain {
    pub name: String,
    pub id: u64,
    pub client: String,
    pub hard_fork: Option<String>,
    pub block_time_ms: Option<u64>,
    pub registry: String,
}

/// Something that a reader of one experiment's numbers should know, such as skipped questions.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Note {
    pub experiment: String,
    pub text: String,
}

impl Run {
    pub const FILE: &str = "run.json";

    /// Reads a folder's `run.json`, if it has one.
    ///
    /// # Errors
    /// If it is malformed or of a newer version.
    pub fn read(folder: &Path) -> Result<Option<Self>, InputError> {
        let Some(file) = super::read_if_present(folder, Self::FILE)? else { return Ok(None) };
        let run = canonical::parse_versioned("results", RESULTS_VERSION, file.text().as_bytes());
        run.map_err(|error| InputError::new(file.name(), error))
    }
}

impl Setting {
    pub(super) fn summary(&self) -> String {
        let answers = match (&self.replay, &self.model) {
            (Some(replay), _) => format!("Answers replayed from {}", replay.name),
            (None, model) => format!("Answers {} from {}", self.answers, model.as_deref().unwrap_or("a model")),
        };
        let fork = self.chain.hard_fork.as_ref().map(|fork| format!(", {fork}")).unwrap_or_default();
        format!("{answers}; anchored on {} (chain {}{fork}); seed {}.", self.chain.name, self.chain.id, self.seed)
    }
}
