//! A command that runs on a thread of its own, while Python waits for its events.

use std::{
    collections::HashMap,
    ffi::OsString,
    sync::{
        Mutex, PoisonError,
        mpsc::{self, Receiver, RecvTimeoutError},
    },
    thread::{self, JoinHandle},
    time::Duration,
};

use harness::{
    cli::embedded::{self, Failure, Printed, Supplied, SuppliedSide},
    input::TextFile,
};
use pyo3::{IntoPyObjectExt, prelude::*};
use tokio::sync::oneshot;

use crate::{
    function::{Call, Function},
    log, raise, raise_error,
};

/// The longest that Python waits for an event before it looks for signals and log lines.
const TICK: Duration = Duration::from_millis(50);

pub(crate) enum Event {
    Call(Call),
    Done(Result<Printed, Failure>),
}

/// A thread that runs one future on a runtime of its own, so that no runtime outlives its use or crosses a fork.
pub(crate) struct Worker(Mutex<Option<(oneshot::Sender<()>, JoinHandle<()>)>>);

impl Worker {
    pub(crate) fn start(work: impl AsyncFnOnce() + Send + 'static) -> PyResult<Self> {
        /// What the command line has on its main thread.
        const STACK_BYTES: usize = 8 << 20;
        log::start();
        let runtime = tokio::runtime::Runtime::new()?;
        let (stop, stopped) = oneshot::channel();
        let thread = thread::Builder::new().name("reprove".to_owned()).stack_size(STACK_BYTES).spawn(move || {
            runtime.block_on(async {
                tokio::select! {
                    _ = stopped => {}
                    () = work() => {}
                }
            });
            runtime.shutdown_timeout(Duration::from_secs(1));
        })?;
        Ok(Self(Mutex::new(Some((stop, thread)))))
    }

    /// Drops the future, which stops its child processes, and waits for the thread to end.
    pub(crate) fn stop(&self, py: Python<'_>) {
        let running = self.0.lock().unwrap_or_else(PoisonError::into_inner).take();
        if let Some((stop, thread)) = running {
            drop(stop);
            drop(py.detach(|| thread.join()));
        }
    }
}

/// The next of `events`, or `None` if none comes within a tick.
pub(crate) fn wait_for<T: Send>(py: Python<'_>, events: &Mutex<Receiver<T>>) -> PyResult<Option<T>> {
    match py.detach(|| events.lock().unwrap_or_else(PoisonError::into_inner).recv_timeout(TICK)) {
        Ok(event) => Ok(Some(event)),
        Err(RecvTimeoutError::Timeout) => Ok(None),
        Err(RecvTimeoutError::Disconnected) => Err(raise_error(eyre::eyre!("the work ended without a result"))),
    }
}

/// A command under way.
#[pyclass(frozen)]
pub(crate) struct Task {
    worker: Worker,
    events: Mutex<Receiver<Event>>,
}

#[pymethods]
impl Task {
    /// Starts the command that `arguments` spell. `functions` are named `function`, `reference` or `candidate`. `data` may
    /// have `input`, `output`, `prompts`, `shards`, `reference_api_key` and `candidate_api_key`.
    #[new]
    fn new(
        arguments: Vec<OsString>,
        mut functions: HashMap<String, Function>,
        mut data: HashMap<String, Vec<u8>>,
    ) -> PyResult<Self> {
        let (sender, events) = mpsc::channel();
        let mut function = |role| functions.remove(role).map(|function| function.supplied(role, &sender));
        let mut side = |role| {
            let api_key = data.remove(&format!("{role}_api_key")).map(|key| String::from_utf8_lossy(&key).into_owned());
            SuppliedSide { function: function(role), api_key }
        };
        let (reference, candidate) = (side("reference"), side("candidate"));
        let file = |key: &str| {
            let decoded = data.get(key).map(|bytes| TextFile::decode(format!("the given {key}"), bytes));
            decoded.transpose().map_err(raise_error)
        };
        let (prompts, shards) = (file("prompts")?, Vec::from_iter(file("shards")?));
        let (input, output) = (data.remove("input"), data.remove("output"));
        let supplied =
            Supplied { function: function("function"), input, output, prompts, reference, candidate, shards };
        let worker =
            Worker::start(async move || drop(sender.send(Event::Done(embedded::run(arguments, supplied).await))))?;
        Ok(Self { worker, events: Mutex::new(events) })
    }

    /// Waits a moment for the next event: a `Call`, or the result as JSON and as text. Gives `None` if there is none yet.
    fn next(&self, py: Python<'_>) -> PyResult<Py<PyAny>> {
        match wait_for(py, &self.events)? {
            None => Ok(py.None()),
            Some(Event::Call(call)) => call.into_py_any(py),
            Some(Event::Done(outcome)) => {
                outcome.map(|printed| (printed.json, printed.text)).map_err(raise)?.into_py_any(py)
            }
        }
    }

    /// Stops the command if it is still running.
    fn stop(&self, py: Python<'_>) {
        self.worker.stop(py);
    }
}
