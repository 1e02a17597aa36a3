//! This machine's clock, and times as people read them.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

/// The time since 1970, or zero on a clock that is set before it.
pub fn now() -> Duration {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default()
}

/// Formats seconds since 1970 in RFC 3339. A time after the year 9999, which a recorder can pin as a deadline, is shown
/// as the end of 9999.
pub fn utc(seconds: u64) -> String {
    const END_OF_9999: u64 = 253_402_300_799;
    humantime::format_rfc3339_seconds(UNIX_EPOCH + Duration::from_secs(seconds.min(END_OF_9999))).to_string()
}
