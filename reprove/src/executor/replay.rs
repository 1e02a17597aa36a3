//! Replay files: a stage's outputs, recorded earlier.

use std::{collections::HashMap, fmt, sync::Arc};

use async_trait::async_trait;
use rand::{SeedableRng, seq::SliceRandom};
use rand_chacha::ChaCha8Rng;
use reprove_host::input::{Id, InputError, TextFile};
use reprove_protocol::Digest;
use serde::{Deserialize, Serialize};

use super::{Execution, Executor, ExecutorError, Job, Origin};

/// A way to forge an answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Forgery {
    /// A confident falsehood, written without seeing an honest answer.
    Fabrication,
    /// An honest answer with a few words changed.
    Edit,
    /// An honest answer's words, with roles swapped or a negation added.
    Swap,
}

impl fmt::Display for Forgery {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Fabrication => "fabrication",
            Self::Edit => "edit",
            Self::Swap => "swap",
        })
    }
}

/// One line of a replay file.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Recording {
    /// The question's id.
    pub id: Id,
    /// The stage's input.
    pub input: String,
    /// Independent honest outputs.
    pub samples: Vec<String>,
    /// Dishonest outputs, by the kind of forgery.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub forgeries: Option<Forgeries>,
}

/// A question's dishonest outputs.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Forgeries {
    #[serde(skip_serializing_if = "Vec::is_empty")]
    fabrication: Vec<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    edit: Vec<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    swap: Vec<String>,
}

impl Recording {
    /// The forgeries of one kind, or the honest samples for `None`.
    pub fn outputs(&self, forgery: Option<Forgery>) -> &[String] {
        match (forgery, &self.forgeries) {
            (None, _) => &self.samples,
            (Some(_), None) => &[],
            (Some(Forgery::Fabrication), Some(forgeries)) => &forgeries.fabrication,
            (Some(Forgery::Edit), Some(forgeries)) => &forgeries.edit,
            (Some(Forgery::Swap), Some(forgeries)) => &forgeries.swap,
        }
    }

    /// Adds a forgery, or an honest sample for `None`.
    pub fn add(&mut self, forgery: Option<Forgery>, output: String) {
        let Some(forgery) = forgery else {
            self.samples.push(output);
            return;
        };
        let forgeries = self.forgeries.get_or_insert_default();
        match forgery {
            Forgery::Fabrication => forgeries.fabrication.push(output),
            Forgery::Edit => forgeries.edit.push(output),
            Forgery::Swap => forgeries.swap.push(output),
        }
    }
}

/// A replay file in memory. Clones share the recordings.
#[derive(Clone, Debug)]
pub struct Replay {
    name: String,
    recordings: Arc<[Recording]>,
    by_input: Arc<HashMap<String, usize>>,
}

impl Replay {
    /// Reads a replay file.
    ///
    /// # Errors
    /// If a line is malformed, or repeats the input of another.
    pub fn parse(file: &TextFile) -> Result<Self, InputError> {
        let mut recordings = Vec::new();
        let mut by_input = HashMap::new();
        let mut lines = Vec::new();
        for (line, recording) in file.json_records::<Recording>()? {
            if let Some(first) = by_input.insert(recording.input.clone(), recordings.len()) {
                return Err(file.error_at(line, format!("it has the input of line {}; merge the two", lines[first])));
            }
            lines.push(line);
            recordings.push(recording);
        }
        Ok(Self { name: file.name().to_owned(), recordings: recordings.into(), by_input: by_input.into() })
    }

    /// The recording of each question, in the file's order.
    pub fn recordings(&self) -> &[Recording] {
        &self.recordings
    }

    /// The recording for a stage's input.
    pub fn find(&self, input: &[u8]) -> Option<&Recording> {
        self.by_input.get(str::from_utf8(input).ok()?).map(|index| &self.recordings[*index])
    }

    /// An executor that draws honest samples, or forgeries of one kind, without replacement. `seed` and the question
    /// fix the order of the draws.
    pub fn draws(&self, forgery: Option<Forgery>, seed: String) -> Draws {
        Draws { replay: self.clone(), forgery, seed, skipped: 0 }
    }
}

/// An executor that plays a stage from a [`Replay`]. Each job index gets a different one of the recorded outputs.
pub struct Draws {
    replay: Replay,
    forgery: Option<Forgery>,
    seed: String,
    skipped: usize,
}

impl Draws {
    /// Leaves the first `count` draws on each input to another executor with the same seed, so that the two never give
    /// the same recording.
    #[must_use]
    pub fn skipping(self, count: usize) -> Self {
        Self { skipped: count, ..self }
    }
}

#[async_trait]
impl Executor for Draws {
    async fn execute(&self, job: Job<'_>) -> Result<Execution, ExecutorError> {
        let name = &self.replay.name;
        let recording = self.replay.find(job.input);
        let recording =
            recording.ok_or_else(|| ExecutorError::for_this_input(format!("{name} has no samples for this input")))?;
        let mut outputs: Vec<&String> = recording.outputs(self.forgery).iter().collect();
        let kind = self.forgery.map_or_else(|| "sample".to_owned(), |forgery| forgery.to_string());
        let seed = Digest::of(format!("{}\n{kind}\n{}", self.seed, recording.id).as_bytes());
        outputs.shuffle(&mut ChaCha8Rng::from_seed(seed.0.0));

        let output = outputs.get(self.skipped + job.index).ok_or_else(|| {
            let id = &recording.id;
            let count = outputs.len();
            ExecutorError::for_this_input(format!(
                "{name} ran out of {kind}s for {id:?}: it has {count}, and none is used twice"
            ))
        })?;
        Ok(Execution { model: Some("replayed".to_owned()), ..Execution::of(output.as_str()) })
    }

    fn available(&self, job: Job<'_>) -> Option<usize> {
        Some(self.replay.find(job.input)?.outputs(self.forgery).len().saturating_sub(self.skipped + job.index))
    }

    fn origin(&self) -> Origin {
        Origin::Replayed
    }
}
