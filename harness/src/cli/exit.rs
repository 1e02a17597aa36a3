//! The exit codes. Scripts rely on them.

use reprove::{
    audit::Standing,
    results::{CompareVerdict, Support},
};

pub(super) type ExitCode = u8;

pub(super) const SUCCESS: ExitCode = 0;
/// The exit code of any error, which says nothing of a recorder. The other codes above 0 are verdicts.
pub(super) const ERROR: ExitCode = 2;

pub(super) fn code_for(verdict: Standing) -> ExitCode {
    match verdict {
        Standing::Verified | Standing::Reproduced => SUCCESS,
        Standing::Diverged => 1,
        Standing::Unavailable => 3,
        Standing::Invalid => 4,
        // An incomplete audit neither clears nor accuses the recorder.
        _ => ERROR,
    }
}

pub(super) fn code_for_comparison(verdict: CompareVerdict) -> ExitCode {
    match verdict {
        CompareVerdict::NoDifferenceFound => SUCCESS,
        CompareVerdict::Differs => 1,
        _ => ERROR,
    }
}

/// The code for the worst support of any vote in a case. With no vote there was nothing to check.
pub(super) fn code_for_votes(worst: Option<Support>) -> ExitCode {
    match worst {
        Some(Support::Follows | Support::Observed) => SUCCESS,
        Some(Support::Unsupported) => 1,
        Some(Support::NotServed) => 3,
        _ => ERROR,
    }
}
