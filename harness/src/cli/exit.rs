//! The exit codes. Scripts rely on them.

use std::process::ExitCode;

use reprove::audit::Standing;

/// The exit code of any error, which says nothing of a recorder. The other codes above 0 are verdicts.
pub(super) const ERROR: u8 = 2;

pub(super) fn code_for(verdict: Standing) -> ExitCode {
    ExitCode::from(match verdict {
        Standing::Verified | Standing::Reproduced => 0,
        Standing::Diverged => 1,
        Standing::Unavailable => 3,
        Standing::Invalid => 4,
        // An incomplete audit neither clears nor accuses the recorder.
        _ => ERROR,
    })
}
