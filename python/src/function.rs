//! A Python function as an executor. Each execution is sent to Python as a [`Call`], which Python answers.

use std::sync::{Arc, Mutex, PoisonError, mpsc::Sender};

use harness::{
    cli::embedded,
    executor::{Execution, Executor, ExecutorError, Fidelity, Job, async_trait},
};
use pyo3::prelude::*;
use tokio::sync::oneshot;

use crate::task::Event;

/// The field of a commitment's context in which a decorated function notes its name and the form of its input.
pub(crate) const FIELD: &str = "python";

/// What the library needs to know of a Python function.
#[pyclass(frozen, from_py_object)]
#[derive(Clone)]
pub(crate) struct Function {
    name: String,
    identity: String,
    concurrency: usize,
    /// The stage's number and the function's own name, if the function is decorated.
    stage: Option<(u32, String)>,
}

#[pymethods]
impl Function {
    #[new]
    fn new(name: String, identity: String, concurrency: usize, stage: Option<(u32, String)>) -> Self {
        Self { name, identity, concurrency, stage }
    }
}

impl Function {
    /// A decorated function repeats only its own stage. On any other it would accuse an honest recorder.
    fn check_is_its_own(&self, job: Job<'_>) -> Result<(), ExecutorError> {
        let (Some((stage, name)), Some(context)) = (&self.stage, job.committed) else { return Ok(()) };
        let cause = match noted(job, "function") {
            _ if context.stage != *stage => format!("it is stage {}, and {name} is stage {stage}", context.stage),
            Some(other) if other != name => {
                format!("the function {:?} recorded it, and not {name}", String::from_iter(other.chars().take(100)))
            }
            _ => return Ok(()),
        };
        Err(ExecutorError::for_this_input(cause))
    }

    /// This function as a command takes it. Its calls go to `events`, and name it by `role`.
    pub(crate) fn supplied(self, role: &'static str, events: &Sender<Event>) -> embedded::Function {
        let (name, identity) = (self.name.clone(), self.identity.clone());
        embedded::Function {
            name,
            identity,
            executor: Arc::new(Caller { function: self, role, events: events.clone() }),
        }
    }
}

type Outcome = Result<Vec<u8>, ExecutorError>;

/// One execution that waits for Python.
#[pyclass(frozen)]
pub(crate) struct Call {
    /// Which of the task's functions to call: `function`, `reference` or `candidate`.
    #[pyo3(get)]
    role: &'static str,
    #[pyo3(get)]
    input: Vec<u8>,
    /// How the recorder says that the input is encoded.
    #[pyo3(get)]
    form: Option<String>,
    /// The committed entropy or seed.
    #[pyo3(get)]
    entropy: Option<String>,
    reply: Mutex<Option<oneshot::Sender<Outcome>>>,
}

#[pymethods]
impl Call {
    fn answer(&self, output: &[u8]) {
        self.reply(Ok(output.to_vec()));
    }

    /// Says that the function gave no output. If `is_for_this_input`, it may well give one for another input.
    fn fail(&self, cause: &str, is_for_this_input: bool) {
        self.reply(Err(if is_for_this_input {
            ExecutorError::for_this_input(cause)
        } else {
            ExecutorError::new(cause)
        }));
    }
}

impl Call {
    fn reply(&self, outcome: Outcome) {
        if let Some(reply) = self.reply.lock().unwrap_or_else(PoisonError::into_inner).take() {
            // A task that has been stopped wants no answer.
            drop(reply.send(outcome));
        }
    }
}

struct Caller {
    function: Function,
    role: &'static str,
    events: Sender<Event>,
}

/// What a decorated function noted under `key` when it recorded the stage of `job`.
fn noted<'a>(job: Job<'a>, key: &str) -> Option<&'a str> {
    job.committed?.user.get(FIELD)?.get(key)?.as_str()
}

#[async_trait]
impl Executor for Caller {
    async fn execute(&self, job: Job<'_>) -> Result<Execution, ExecutorError> {
        self.function.check_is_its_own(job)?;
        let entropy = job.committed.and_then(|context| context.entropy.clone());
        let (reply, outcome) = oneshot::channel();
        let call = Call {
            role: self.role,
            input: job.input.to_vec(),
            form: noted(job, "input").map(str::to_owned),
            entropy: entropy.as_ref().map(|entropy| entropy.value.clone()),
            reply: Mutex::new(Some(reply)),
        };
        drop(self.events.send(Event::Call(call)));
        let output =
            outcome.await.map_err(|_| ExecutorError::new(format!("{} gave no answer", self.function.name)))??;
        Ok(Execution { entropy, ..Execution::of(output) })
    }

    /// An audit leaves out, and counts, the claims that a decorated function cannot repeat.
    fn fidelity(&self, job: Job<'_>) -> Result<Fidelity, ExecutorError> {
        self.function.check_is_its_own(job).map(|()| Fidelity::default())
    }

    fn concurrency(&self) -> usize {
        self.function.concurrency
    }
}
