//! Commits a stage to a home's journal.

use std::path::PathBuf;

use harness::{
    Stage,
    cli::embedded,
    protocol::{self, Context, Entropy},
    recorder, seed,
};
use pyo3::prelude::*;
use serde_json::json;

use crate::{function::FIELD, log, raise, raise_error};

/// A policy that has been read and checked.
#[pyclass(frozen)]
pub(crate) struct Policy(pub(crate) protocol::Policy);

#[pymethods]
impl Policy {
    /// The policy that `text` spells, as a policy file does.
    #[new]
    fn new(text: &str) -> PyResult<Self> {
        protocol::Policy::from_file_text(text).map(Self).map_err(raise_error)
    }

    /// The text of the built-in policy or the policy file `name`.
    #[staticmethod]
    fn read(name: PathBuf) -> PyResult<String> {
        serde_json::to_string(&embedded::read_policy(&name).map_err(raise)?).map_err(raise_error)
    }

    /// The source and the value of a new seed for a stage on `input`. `None` unless the policy is seeded.
    fn draw_seed(&self, input: &[u8]) -> PyResult<Option<(String, String)>> {
        let mut context = Context::new("stage", 1);
        seed::assign(&self.0, &mut context, input).map_err(raise_error)?;
        Ok(context.entropy.map(|Entropy { source, value }| (source, value)))
    }
}

/// Where a stage stands in its run, and what it depended on.
#[derive(FromPyObject)]
struct Place {
    workflow: String,
    stage: u32,
    parents: Vec<String>,
    function: String,
    form: String,
    model: Option<String>,
    entropy: Option<(String, String)>,
}

impl Place {
    fn into_context(self) -> PyResult<Context> {
        let mut context = Context::new(self.workflow, self.stage);
        context.parents = self.parents.iter().map(|id| id.parse()).collect::<Result<_, _>>().map_err(raise_error)?;
        context.model = self.model;
        context.entropy = self.entropy.map(|(source, value)| Entropy { source, value });
        context.user.insert(FIELD.to_owned(), json!({"function": self.function, "input": self.form}));
        Ok(context)
    }
}

/// An open journal, and the key that signs for it.
#[pyclass(frozen)]
pub(crate) struct Recorder(pub(crate) recorder::Recorder);

#[pymethods]
impl Recorder {
    /// Opens the home in the folder `home`, or the one that the command line would use.
    #[new]
    fn new(py: Python<'_>, home: Option<PathBuf>) -> PyResult<Self> {
        log::start();
        py.detach(|| embedded::open_home(home).map_err(raise)?.recorder().map(Self).map_err(raise_error))
    }

    #[getter]
    fn journal(&self) -> PathBuf {
        self.0.journal().path().to_owned()
    }

    /// Whether a stage could be recorded now with no wait for another writer.
    fn is_free(&self) -> bool {
        self.0.journal().is_free()
    }

    /// Fails unless a stage at `place` could be recorded, as far as that shows before the stage has run.
    #[staticmethod]
    fn check(place: Place) -> PyResult<()> {
        place.into_context()?.to_bytes().map(drop).map_err(raise_error)
    }

    /// Commits one run of a stage, and gives the commitment's id.
    fn record(&self, py: Python<'_>, policy: &Policy, place: Place, input: &[u8], output: &[u8]) -> PyResult<String> {
        let context = place.into_context()?;
        let stage = Stage { policy: &policy.0, context: &context, input, output };
        py.detach(|| self.0.record_run(stage)).map(|id| id.to_string()).map_err(raise_error)
    }
}
