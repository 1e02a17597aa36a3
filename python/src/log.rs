//! Holds the library's log until Python takes it.

use std::{
    fmt,
    sync::{Mutex, Once, PoisonError},
};

use pyo3::prelude::*;
use tracing::{Event, Level, Subscriber, field::Field};
use tracing_subscriber::{Layer, filter::Targets, layer::Context, prelude::*};

/// The most lines that are held. Later ones are dropped until Python has taken these.
const MOST_HELD: usize = 10_000;

/// Each line with its level in Python's `logging`.
static LINES: Mutex<Vec<(u8, String)>> = Mutex::new(Vec::new());

struct Holder;

impl<S: Subscriber> Layer<S> for Holder {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let level = match *event.metadata().level() {
            Level::ERROR => 40,
            Level::WARN => 30,
            _ => 20,
        };
        let mut message = String::new();
        event.record(&mut |_: &Field, value: &dyn fmt::Debug| message += &format!("{value:?}"));
        let mut lines = LINES.lock().unwrap_or_else(PoisonError::into_inner);
        if lines.len() < MOST_HELD {
            lines.push((level, harness::cli::embedded::escape(&message)));
        }
    }
}

/// Starts to hold the log. That is not done on import, since the command line prints its own.
pub(crate) fn start() {
    static STARTED: Once = Once::new();
    STARTED.call_once(|| {
        let ours = Targets::new().with_target("reprove", Level::INFO).with_target("harness", Level::INFO);
        drop(tracing_subscriber::registry().with(Holder).with(ours).try_init());
    });
}

/// The lines that have been logged since the last call.
#[pyfunction]
pub(crate) fn take_log() -> Vec<(u8, String)> {
    std::mem::take(&mut LINES.lock().unwrap_or_else(PoisonError::into_inner))
}
