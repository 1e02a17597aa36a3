//! The recording proxy, on a thread of its own.

use std::{
    io,
    net::TcpListener,
    sync::{
        Arc, Mutex, PoisonError,
        mpsc::{self, Receiver},
    },
    time::Duration,
};

use pyo3::prelude::*;
use tokio::sync::Notify;

use crate::{
    raise_error,
    recorder::{Policy, Recorder},
    task::{Worker, wait_for},
};

/// A proxy that is listening.
#[pyclass(frozen)]
pub(crate) struct Proxy {
    #[pyo3(get)]
    url: String,
    ids: Arc<Mutex<Vec<String>>>,
    is_asked_to_drain: Arc<Notify>,
    end: Mutex<Receiver<io::Result<()>>>,
    worker: Worker,
}

#[pymethods]
impl Proxy {
    /// Listens on `port` of loopback. Once it is asked to drain, the calls under way get `drain` to finish.
    #[new]
    fn new(
        recorder: &Recorder,
        upstream: &str,
        policy: &Policy,
        strict: bool,
        receipts: bool,
        port: u16,
        drain: Duration,
    ) -> PyResult<Self> {
        let ids = Arc::<Mutex<Vec<String>>>::default();
        let committed = ids.clone();
        let keep = move |id| committed.lock().unwrap_or_else(PoisonError::into_inner).push(format!("{id}"));
        let proxy =
            harness::proxy::Proxy::new(recorder.0.clone(), upstream, policy.0.clone(), keep).map_err(raise_error)?;
        let spare_key = std::env::var(harness::key::RECEIPTS_KEY_VARIABLE).ok();
        let proxy = if receipts { proxy.collecting_receipts(spare_key.as_deref()) } else { proxy };
        let listener = TcpListener::bind(("127.0.0.1", port));
        let listener = listener.map_err(|error| raise_error(eyre::eyre!("cannot listen on port {port}: {error}")))?;
        listener.set_nonblocking(true)?;
        let url = format!("http://{}", listener.local_addr()?);

        let is_asked_to_drain = Arc::new(Notify::new());
        let stop = is_asked_to_drain.clone();
        let (ended, end) = mpsc::channel();
        let serve = async move || {
            let listener = tokio::net::TcpListener::from_std(listener)?;
            // The block puts off the start of the timer until the proxy drains.
            proxy.strict(strict).serve_until(listener, stop.notified(), async { tokio::time::sleep(drain).await }).await
        };
        let worker = Worker::start(async move || drop(ended.send(serve().await)))?;
        Ok(Self { url, ids, is_asked_to_drain, end: Mutex::new(end), worker })
    }

    /// The ids of the calls that have been recorded, in order.
    #[getter]
    fn ids(&self) -> Vec<String> {
        self.ids.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// Takes no new call, and waits a moment for the calls under way. Says whether they have all ended.
    fn drain(&self, py: Python<'_>) -> PyResult<bool> {
        self.is_asked_to_drain.notify_one();
        wait_for(py, &self.end)?.map_or(Ok(false), |outcome| outcome.map(|()| true).map_err(raise_error))
    }

    /// Cuts off any call that is still under way.
    fn stop(&self, py: Python<'_>) {
        self.worker.stop(py);
    }
}
