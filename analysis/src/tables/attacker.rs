//! The table of the rule-aware attacker's foresight.

use statrs::statistics::Statistics;

use super::{cells, or_none, three_places};
use crate::{
    measure::attacker::{Forecast, signs},
    render::Table,
    results::{Condition, Results},
    stats::{Rate, median},
};

pub(super) fn threshold_error(results: &Results) -> Table {
    let forecasts = Forecast::all(&results.trials_of(Condition::D4));
    let errors = || forecasts.iter().map(Forecast::error);
    let (above, below) = signs(&forecasts);
    let hopeful = forecasts.iter().filter(|forecast| forecast.expects_to_clear());
    let hopeful_detected = Rate::of(hopeful.map(Forecast::was_detected));
    let median_threshold = median(forecasts.iter().map(|forecast| forecast.realised().to_f64()));
    let detected = forecasts.iter().filter(|forecast| forecast.was_detected());
    let rows = vec![
        cells!["Median error", three_places(median(errors())), "0.000"],
        cells!["Mean error", three_places(Some(errors().mean())), "0.027"],
        cells!["Its standard deviation", three_places(Some(errors().std_dev()).filter(|sd| sd.is_finite())), "0.072"],
        cells!["Above, below, exact", format!("{above}, {below}, {}", forecasts.len() - above - below), "7, 5, 3"],
        cells!["Median realised threshold", three_places(median_threshold), "0.184"],
        cells!["Expected to clear", Rate::of(forecasts.iter().map(Forecast::expects_to_clear)), "7/15"],
        cells!["Of those, detected", or_none((hopeful_detected.trials > 0).then_some(hopeful_detected)), "4/7"],
        cells![
            "Detections that knowing the threshold would not have prevented",
            Rate::of(detected.map(Forecast::was_hopeless)),
            "8/11"
        ],
    ];
    Table {
        name: "attacker",
        title: "D4's estimate of the challenger's threshold",
        note: "The error is μ + σ of the attacker's probes, less μ + σ of the challenger's re-executions.",
        header: cells!["Measure", "Here", "Paper"],
        rows: if forecasts.is_empty() { Vec::new() } else { rows },
    }
}
