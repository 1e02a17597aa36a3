//! The clock of a contact schedule, and what a play of the schedule says about tickets.

use std::{
    sync::{Mutex, PoisonError},
    time::{Duration, Instant},
};

use reprove_analysis::stats::median;

use super::contacts::Contacts;

/// A watch that is idle looks for demands at least this often.
const LOOK_FOR_DEMANDS: Duration = Duration::from_secs(50);

/// Runs as real time does, and can skip ahead. So work takes its real time, and waiting takes none.
pub(super) struct Clock {
    started: Instant,
    skipped: Mutex<Duration>,
}

impl Clock {
    pub(super) fn start() -> Self {
        Self { started: Instant::now(), skipped: Mutex::default() }
    }

    pub(super) fn now(&self) -> Duration {
        self.started.elapsed() + *self.skipped.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Does nothing if that time has passed.
    pub(super) fn skip_to(&self, time: Duration) {
        let ahead = time.saturating_sub(self.now());
        *self.skipped.lock().unwrap_or_else(PoisonError::into_inner) += ahead;
    }
}

/// Sentences on the delays of `stages`, each given as when it was recorded and when it was anchored, and on the terms
/// that a ticket needs on this schedule.
pub(super) fn findings(contacts: &Contacts, stages: &[(Duration, Duration)]) -> [String; 2] {
    let delays = || stages.iter().map(|(recorded, anchored)| anchored.saturating_sub(*recorded));
    let middle = Duration::from_secs_f64(median(delays().map(|delay| delay.as_secs_f64())).unwrap_or_default());
    let catch_up = stages
        .iter()
        .map(|(recorded, anchored)| anchored.saturating_sub(contacts.last_start_by(*anchored).max(*recorded)));
    let catch_up = catch_up.max().unwrap_or_default();
    let [middle, longest, catching_up] = [middle, delays().max().unwrap_or_default(), catch_up].map(rounded_up);

    // A demand may need its commitment anchored first, and then its answer.
    let terms = |silence: Duration| [silence + catch_up, silence + LOOK_FOR_DEMANDS + 2 * catch_up].map(rounded_up);
    let ([deadline, window], [safe_deadline, safe_window]) =
        (terms(contacts.longest_silence(0)), terms(contacts.longest_silence(1)));
    [
        format!(
            "in the schedule's own time, {} stages took a median of {middle} and at most {longest} from record to anchor, \
             and at most {catching_up} once the link was up",
            stages.len()
        ),
        format!(
            "on this schedule a ticket needs a deadline of {deadline} beyond the stage's own running time, and a response \
             window of {window}; to outlast one missed contact, {safe_deadline} and {safe_window}"
        ),
    ]
}

/// To the next second, or above an hour to the next minute.
fn rounded_up(time: Duration) -> String {
    let unit = if time > Duration::from_secs(3600) { 60.0 } else { 1.0 };
    humantime::format_duration(Duration::from_secs_f64((time.as_secs_f64() / unit).ceil() * unit)).to_string()
}
