pub(crate) mod court;
pub(crate) mod dispatch;
pub(crate) mod program;
pub(crate) mod receipts;
pub(crate) mod relay;
pub(crate) mod schema;
pub(crate) mod sealed;
pub(crate) mod server;
pub(crate) mod toy_model;
pub(crate) mod traffic;
pub(crate) mod witness;
pub(crate) mod world;

use std::{
    env,
    path::{Path, PathBuf},
};

/// A path in the third-party test data. A test that calls this is `#[ignore]`d, and has `third_party` in its name so
/// that `make test` runs it where the data is.
#[track_caller]
pub(crate) fn third_party(path: &str) -> PathBuf {
    let found = Path::new(&env::var_os("REPROVE_TEST_DATA").unwrap_or_default()).join(path);
    assert!(found.exists(), "the folder in REPROVE_TEST_DATA has no {path}");
    found
}
