//! This machine's clock.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

/// The time since 1970, or zero on a clock that is set before it.
pub(crate) fn now() -> Duration {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default()
}
