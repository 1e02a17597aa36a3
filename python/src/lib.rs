//! The native half of the Python package. It passes bytes and JSON between Python and the library, and decides nothing.
//!
//! No thread of this module ever takes Python's lock. Python asks for events, and waits for them with the lock released.

mod function;
mod log;
mod proxy;
mod recorder;
mod task;

use std::{ffi::OsString, path::PathBuf};

use harness::cli::embedded::Failure;
use pyo3::{create_exception, exceptions::PyException, prelude::*};

create_exception!(
    _native,
    NativeError,
    PyException,
    "Its arguments are a message, a hint or None, and whether the usage was wrong."
);

fn raise(Failure { message, hint, is_usage }: Failure) -> PyErr {
    NativeError::new_err((message, hint, is_usage))
}

fn raise_error(error: impl Into<eyre::Report>) -> PyErr {
    raise(error.into().into())
}

/// Runs the command line `arguments`, and gives the exit code. `program` is the path that starts the command again.
#[pyfunction]
fn main(py: Python<'_>, arguments: Vec<OsString>, program: PathBuf) -> u8 {
    py.detach(|| harness::cli::main(arguments, Some(program)))
}

#[pymodule]
mod _native {
    #[pymodule_export]
    use super::{
        NativeError,
        function::{Call, Function},
        log::take_log,
        main,
        proxy::Proxy,
        recorder::{Policy, Recorder},
        task::Task,
    };
    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
