//! The clock of a contact schedule, and the deadlines that a ticket needs on that schedule.

use std::{
    sync::{Mutex, PoisonError},
    time::{Duration, Instant},
};

use reprove_analysis::stats::median;

use super::contacts::Contacts;

/// An idle `sync --watch` looks for demands at least this often.
const LOOK_FOR_DEMANDS: Duration = Duration::from_secs(50);

/// A clock that runs in real time and can skip ahead, so that work takes its real time and waiting takes none.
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

    /// Moves the clock forward to `time`. Does nothing if `time` has passed.
    pub(super) fn skip_to(&self, time: Duration) {
        let ahead = time.saturating_sub(self.now());
        *self.skipped.lock().unwrap_or_else(PoisonError::into_inner) += ahead;
    }
}

/// Two notes: how long the stages took to anchor, and the deadline and response window that a ticket needs on this
/// schedule. Each of `stages` is the time when a stage was recorded and the time when it was anchored.
pub(super) fn findings(contacts: &Contacts, stages: &[(Duration, Duration)]) -> [String; 2] {
    let delays = || stages.iter().map(|(recorded, anchored)| anchored.saturating_sub(*recorded));
    let median_delay = Duration::from_secs_f64(median(delays().map(|delay| delay.as_secs_f64())).unwrap_or_default());
    let longest_delay = delays().max().unwrap_or_default();
    let delays_with_link_up = stages.iter().map(|(recorded, anchored)| {
        let could_send_from = contacts.last_start_by(*anchored).max(*recorded);
        anchored.saturating_sub(could_send_from)
    });
    let catch_up = delays_with_link_up.max().unwrap_or_default();
    let [middle, longest, catching_up] = [median_delay, longest_delay, catch_up].map(rounded_up);

    // The window allows for catching up twice: to anchor the demanded commitment, and then to send the answer.
    let terms = |silence: Duration| [silence + catch_up, silence + LOOK_FOR_DEMANDS + 2 * catch_up].map(rounded_up);
    let [deadline, window] = terms(contacts.longest_silence(0));
    let [safe_deadline, safe_window] = terms(contacts.longest_silence(1));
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

/// Formats `time`, rounded up to a whole second, or to a whole minute if it is over an hour.
fn rounded_up(time: Duration) -> String {
    let unit = if time > Duration::from_secs(3600) { 60.0 } else { 1.0 };
    humantime::format_duration(Duration::from_secs_f64((time.as_secs_f64() / unit).ceil() * unit)).to_string()
}
