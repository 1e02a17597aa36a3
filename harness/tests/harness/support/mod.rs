pub(crate) mod dispatch;
pub(crate) mod program;
pub(crate) mod relay;
pub(crate) mod server;
pub(crate) mod traffic;
pub(crate) mod witness;
pub(crate) mod world;

use std::{
    env,
    io::{self, Write},
    path::{Path, PathBuf},
};

/// A path in the third-party test data. If that is absent, this says so and the test should return.
pub(crate) fn third_party(path: &str) -> Option<PathBuf> {
    let found = Path::new(&env::var_os("REPROVE_TEST_DATA").unwrap_or_default()).join(path);
    if !found.exists() {
        // Not `eprintln!`, which the test runner would swallow.
        writeln!(io::stderr(), "skipped: REPROVE_TEST_DATA has no {path}").unwrap();
    }
    found.exists().then_some(found)
}
