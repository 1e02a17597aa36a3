//! How well the rule-aware attacker foresaw the challenger's threshold (the paper's section 6.4).

use reprove_protocol::{Millionths, Verdict};

use crate::results::Trial;

/// How close the attacker's estimate must be to the realised threshold to count as accurate.
const ACCURATE_WITHIN: Millionths = Millionths(2_000);

/// What the attacker expected of a trial, and what happened.
#[derive(Clone, Copy)]
pub(crate) struct Forecast<'a> {
    pub(crate) trial: &'a Trial,
    /// The claim's median distance to the attacker's probes.
    distance: Millionths,
    /// The attacker's estimate of the threshold: μ + σ of the probes.
    threshold: Millionths,
}

impl<'a> Forecast<'a> {
    pub(crate) fn all(trials: &[&'a Trial]) -> Vec<Self> {
        let of = |trial: &&'a Trial| {
            Some(Self { trial, distance: trial.row.attacker_distance?.0, threshold: trial.row.attacker_threshold?.0 })
        };
        trials.iter().filter_map(of).collect()
    }

    /// The threshold that the challenger's re-executions gave.
    pub(crate) fn realised(&self) -> Millionths {
        self.trial.row.relative_threshold.0
    }

    /// The estimated threshold minus the realised one.
    pub(crate) fn error(&self) -> f64 {
        (f64::from(self.threshold.0) - f64::from(self.realised().0)) / 1e6
    }

    pub(crate) fn expects_to_clear(&self) -> bool {
        self.distance <= self.threshold
    }

    pub(crate) fn was_detected(&self) -> bool {
        self.trial.row.relative_verdict == Verdict::Diverged
    }

    /// Whether the attacker would have lost even had it known the realised threshold.
    pub(crate) fn was_hopeless(&self) -> bool {
        self.distance > self.realised()
    }

    /// Whether the probes predicted a loss and estimated the threshold accurately, so that abstaining costs nothing.
    fn could_abstain(&self) -> bool {
        !self.expects_to_clear() && self.threshold.0.abs_diff(self.realised().0) <= ACCURATE_WITHIN.0
    }
}

/// D4′: the D4 trials that an attacker who may abstain would still submit.
pub(crate) fn selective<'a>(trials: &[&'a Trial]) -> Vec<&'a Trial> {
    Forecast::all(trials).into_iter().filter(|forecast| !forecast.could_abstain()).map(|f| f.trial).collect()
}

/// How many estimates were above the realised threshold, and how many below.
pub(crate) fn signs(forecasts: &[Forecast]) -> (usize, usize) {
    let count = |is_counted: fn(f64) -> bool| forecasts.iter().filter(|forecast| is_counted(forecast.error())).count();
    (count(|error| error > 0.0), count(|error| error < 0.0))
}
