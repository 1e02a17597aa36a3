//! Gathers the honest samples that a policy is calibrated on.

mod recorded_calls;
mod references;
mod worth;

use std::{
    collections::HashSet,
    fs::File,
    io::{self, Write},
    path::{Path, PathBuf},
};

use rayon::prelude::*;
pub use recorded_calls::RecordedCalls;
pub(crate) use references::SETTINGS_TO_CHECK;
pub use references::{ReferenceError, References};
use reprove_host::input::{Id, InputError, TextFile};
use reprove_protocol::{Context, Environment, Policy, facts::Scorer, rule::calibration::HonestScores};
use serde::Deserialize;
pub use worth::Worth;

use crate::{
    challenge::{compared, scored_part_of},
    executor::{
        Executor, ExecutorError, Job,
        replay::{Recording, Replay},
    },
};

/// How honest claims score on each of a replay file's questions, under version 1 of the score. See [`measure_with`].
pub fn measure(replay: &Replay, cap: usize) -> Vec<Option<HonestScores>> {
    measure_with(&Scorer::VERSION_1, replay, cap)
}

/// How honest claims score on each of a replay file's questions. A question with too few samples has `None`.
pub fn measure_with(scorer: &Scorer, replay: &Replay, cap: usize) -> Vec<Option<HonestScores>> {
    let measure_one = |recording: &Recording| {
        let samples: Vec<&[u8]> = recording.samples.iter().map(String::as_bytes).collect();
        HonestScores::measure_with(scorer, scored_part_of(recording.input.as_bytes()), &samples, cap)
    };
    replay.recordings().par_iter().map(measure_one).collect()
}

/// Reads a stage's inputs as recordings with no samples yet. `file` may be a replay file or a HotpotQA file.
///
/// # Errors
/// At the first line with neither `input` nor `question`.
pub fn read_inputs(file: &TextFile) -> Result<Vec<Recording>, InputError> {
    #[derive(Deserialize)]
    struct Line {
        #[serde(alias = "_id")]
        id: Option<Id>,
        #[serde(alias = "question")]
        input: String,
    }
    let recording = |(line, Line { id, input }): (usize, _)| Recording {
        id: id.unwrap_or(Id(line.to_string())),
        input,
        ..Recording::default()
    };
    Ok(file.json_records()?.into_iter().map(recording).collect())
}

/// Why samples could not be drawn. The samples of the questions that were finished are saved.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each message documents its variant")]
pub enum SamplingError {
    #[error("cannot sample the stage: {0}")]
    Executor(#[from] ExecutorError),
    #[error("cannot write {}: {cause}", path.display())]
    Unwritable { path: PathBuf, cause: io::Error },
    #[error(transparent)]
    Input(#[from] InputError),
}

/// An input to draw samples for.
#[derive(Debug)]
pub struct Question {
    recording: Recording,
    /// For a recorded call: an environment that names its API, and the context with its headers.
    call: Option<(Environment, Context)>,
}

impl From<Recording> for Question {
    fn from(recording: Recording) -> Self {
        Self { recording, call: None }
    }
}

impl Question {
    /// The job that samples this question. A recorded call has its own settings, and any other input gets those of
    /// `pinned`.
    fn job<'a>(&'a self, pinned: &'a Environment) -> Job<'a> {
        let input = self.recording.input.as_bytes();
        match &self.call {
            Some((environment, context)) => Job { committed: Some(context), ..Job::new(input, environment) },
            None => Job::new(input, pinned),
        }
    }
}

/// Draws samples for each input that a replay file lacks, and appends one line to the file after each input. So an
/// interrupted run repeats one question at most.
#[derive(Debug)]
pub struct Sampler {
    path: PathBuf,
    pending: Vec<Question>,
    /// How many questions the file had when it was opened.
    present: usize,
    /// Whether the file's last line lacks a newline.
    needs_newline: bool,
}

impl Sampler {
    /// Reads the replay file at `path`, if it exists, to learn which of `inputs` have no samples yet.
    ///
    /// # Errors
    /// If the file is not a replay file that a line can be added to.
    pub fn open(path: &Path, inputs: Vec<impl Into<Question>>) -> Result<Self, SamplingError> {
        let mut known = HashSet::new();
        let mut needs_newline = false;
        if path.exists() {
            let bytes = std::fs::read(path).map_err(|error| InputError::new(path.display(), error))?;
            if reprove_host::input::streamable_from(&bytes).is_none() {
                return Err(InputError::new(path.display(), "samples can only be added to JSON Lines in UTF-8").into());
            }
            needs_newline = bytes.last().is_some_and(|byte| *byte != b'\n');
            let replay = Replay::parse(&TextFile::decode(path.display().to_string(), &bytes)?)?;
            known.extend(replay.recordings().iter().map(|recording| recording.input.clone()));
        }
        let present = known.len();
        let mut pending = Vec::new();
        for input in inputs {
            let question: Question = input.into();
            if known.insert(question.recording.input.clone()) {
                pending.push(question);
            }
        }
        Ok(Self { path: path.to_owned(), pending, present, needs_newline })
    }

    /// How many inputs have no samples yet.
    pub fn pending(&self) -> usize {
        self.pending.len()
    }

    /// How many questions the file will have.
    pub fn questions(&self) -> usize {
        self.present + self.pending.len()
    }

    /// Draws `count` samples for each pending input in the environment of `policy`, and calls `advance` after each
    /// input. A recorded call that the server refuses is passed over.
    ///
    /// # Errors
    /// If the stage fails, gives bytes that are not text, or the file cannot be written.
    pub async fn draw(
        self,
        executor: &dyn Executor,
        policy: &Policy,
        count: usize,
        advance: impl Fn(),
    ) -> Result<(), SamplingError> {
        let unwritable = |cause| SamplingError::Unwritable { path: self.path.clone(), cause };
        let mut file = File::options().create(true).append(true).open(&self.path).map_err(unwritable)?;
        let mut warned = HashSet::new();
        let mut needs_newline = self.needs_newline;
        for question in self.pending {
            let job = question.job(&policy.environment);
            let mut policy = policy.clone();
            policy.environment.clone_from(job.environment);
            let samples = match executor.sample(job, count).await {
                Err(error) if error.is_for_this_input() && question.call.is_some() => {
                    tracing::warn!("the call {} is left out: {error}", question.recording.id);
                    advance();
                    continue;
                }
                samples => samples?,
            };
            let mut recording = question.recording;
            for sample in samples {
                for warning in &sample.warnings {
                    if warned.insert(warning.clone()) {
                        tracing::warn!("{warning}");
                    }
                }
                let output = compared(&policy, &sample.output).map_err(ExecutorError::new)?;
                let text = String::from_utf8(output).map_err(|_| ExecutorError::new("its output is not text"))?;
                recording.samples.push(text);
            }
            let json = serde_json::to_string(&recording).map_err(|error| unwritable(error.into()))?;
            let line = if needs_newline { format!("\n{json}\n") } else { format!("{json}\n") };
            needs_newline = false;
            file.write_all(line.as_bytes()).and_then(|()| file.sync_data()).map_err(unwritable)?;
            advance();
        }
        Ok(())
    }
}
