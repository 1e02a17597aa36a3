//! `run.json`: where every number in a results folder came from.

use std::path::Path;

use reprove_protocol::canonical;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Decimal;
use crate::input::InputError;

/// The version of a results folder's format.
pub const RESULTS_VERSION: u32 = 1;

/// The content of `run.json`: which experiments a results folder holds, and the setting that they ran in.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Run {
    /// The version of the results folder's format.
    pub version: u32,
    /// The names of the experiments that were run into the folder, or skipped with a note, oldest first.
    pub experiments: Vec<String>,
    /// The setting that all the folder's experiments ran in.
    #[serde(flatten)]
    pub setting: Setting,
    /// The models that answered, as the provider named them. Empty if the answers were replayed.
    pub reported_models: Vec<String>,
    /// What a reader of each experiment's numbers should know, such as skipped questions.
    pub notes: Vec<Note>,
}

/// What two runs must share for their results to stand in one folder.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Setting {
    /// The version of Reprove that ran the experiments.
    pub reprove_version: String,
    /// Where the model's answers came from: `live` or `replayed`.
    pub answers: String,
    /// The provider and model that a live run asked for, such as `openai:gpt-4o-mini`.
    pub model: Option<String>,
    /// The system prompt of a live run's model, if one was set.
    pub system_prompt: Option<String>,
    /// The sampling temperature of a live run's model, as a decimal, if one was set.
    #[schemars(with = "Option<String>")]
    pub temperature: Option<Decimal>,
    /// The most tokens in an answer of a live run's model, if a limit was set.
    pub max_tokens: Option<u32>,
    /// The file of questions. There is none if the questions were taken from the replay file.
    pub dataset: Option<DataFile>,
    /// The file of recorded answers. There is none in a live run.
    pub replay: Option<DataFile>,
    /// The file of another model's recorded answers, for the `rules` experiment, if there was one.
    pub other_replay: Option<DataFile>,
    /// The seed that fixed the order in which recorded answers were drawn.
    pub seed: u64,
    /// Where the tool stage drew its random number: `os` or `random.org`.
    pub entropy: String,
    /// The embedding model that measured distances and ranked paragraphs.
    pub embedding: Embedding,
    /// The chain that the commitments were anchored on.
    pub chain: Chain,
    /// How Reprove was compiled, which affects the timings: `debug` or `release`.
    pub build: String,
}

/// An input file of a run.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct DataFile {
    /// The last two parts of the file's path, such as `sample/questions.json`.
    pub name: String,
    /// The file's SHA-256 digest, in hex.
    pub sha256: String,
}

/// The embedding model of a run.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Embedding {
    /// The embedding model's name, such as `all-MiniLM-L6-v2`.
    pub model: String,
    /// The SHA-256 digest of the model's weights, in hex.
    pub weights_sha256: String,
    /// What ran the model: `candle` or `rust-bert`.
    pub engine: String,
}

/// The chain that a run anchored on.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Chain {
    /// The chain's name: `anvil`, `Sepolia` or `an EVM chain`.
    pub name: String,
    /// The chain id.
    pub id: u64,
    /// The node's `web3_clientVersion`, such as `anvil/v1.7.1`. Empty if the node gave none.
    pub client: String,
    /// The hard fork whose rules the node applied, such as `osaka`. Known only for anvil.
    pub hard_fork: Option<String>,
    /// The milliseconds between blocks, if the run started its own anvil with a block time.
    pub block_time_ms: Option<u64>,
    /// The address of the anchor registry contract.
    pub registry: String,
}

/// Something that a reader of one experiment's numbers should know, such as skipped questions.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Note {
    /// The name of the experiment that the note is about.
    pub experiment: String,
    /// The note's text.
    pub text: String,
}

impl Run {
    /// The file's name in a results folder.
    pub const FILE: &str = "run.json";

    /// Reads a folder's `run.json`, if it has one.
    ///
    /// # Errors
    /// If the file is malformed or of a newer version.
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
