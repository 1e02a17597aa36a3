//! The evidence as it grew, on a logarithmic scale. Positions are in percent, so the chart fits any width.

use crate::cli::text;

pub(super) struct Chart {
    /// What the chart shows, for a reader who has not met an e-value.
    pub(super) caption: String,
    /// What is counted along the bottom, such as "prompts compared".
    pub(super) unit: &'static str,
    /// The start, and then the evidence after each step.
    pub(super) points: Vec<Point>,
    /// The height and the label of each line of the grid.
    pub(super) grid: Vec<(f64, String)>,
    /// The height at which the evidence is enough.
    pub(super) limit: f64,
    pub(super) limit_label: String,
}

pub(super) struct Point {
    pub(super) x: f64,
    pub(super) y: f64,
    pub(super) label: String,
    /// Where the line to this point comes from.
    pub(super) from: (f64, f64),
}

impl Chart {
    /// A chart of `e_values`, which flag at 1/`alpha`. `None` if there are no values. `innocent` names the party that
    /// seldom reaches the limit, such as "An honest recorder".
    pub(super) fn new(e_values: &[f64], alpha: f64, unit: &'static str, innocent: &str) -> Option<Self> {
        let limit = 1.0 / alpha;
        let exponent = |value: f64| value.log10().clamp(-12.0, 12.0);
        let lowest = e_values.iter().copied().map(exponent).reduce(f64::min)?.min(-0.5).floor();
        let highest = (e_values.iter().copied().map(exponent).fold(exponent(limit), f64::max) + 0.3).ceil();
        let height = |exponent: f64| 100.0 * (highest - exponent) / (highest - lowest);

        let mut points: Vec<Point> = Vec::new();
        for (step, value) in [1.0].iter().chain(e_values).enumerate() {
            let (x, y) = (100.0 * step as f64 / e_values.len() as f64, height(exponent(*value)));
            let from = points.last().map_or((x, y), |last| (last.x, last.y));
            points.push(Point { x, y, from, label: format!("after {step}: {}", text::e_value(*value)) });
        }
        let spacing = ((highest - lowest) / 6.0).ceil() as i32;
        let lines = (lowest as i32..=highest as i32).filter(|power| power % spacing == 0);
        let label = |power: i32| if power.abs() <= 4 { 10f64.powi(power).to_string() } else { format!("1e{power}") };
        Some(Self {
            caption: format!(
                "The evidence starts at 1. An unusual answer multiplies it, and a usual one wears it down. {innocent} \
                 reaches {limit:.0} at most once in {limit:.0} checks, however long a check goes on."
            ),
            unit,
            points,
            grid: lines.map(|power| (height(power.into()), label(power))).collect(),
            limit: height(exponent(limit)),
            limit_label: format!("enough: {limit:.0}"),
        })
    }
}
