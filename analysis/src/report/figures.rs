//! The report's plots.

use std::io;

use reprove_protocol::{
    Millionths, Rule,
    rule::{PAPER_K, PAPER_TAU},
};

use super::chart::{self, Axis, Layer, Point};
use crate::{
    measure::{
        contest::{ComparedRule, by_contender, share},
        overhead,
        rules::scores,
    },
    results::{Condition, Contender, Mode, Pair, PaperRule, Results, Trial, rejected},
};

/// The most dots or line vertices in one layer, which keeps the page small.
const MOST_POINTS: usize = 400;

pub(super) struct Figure {
    pub(super) title: String,
    pub(super) note: &'static str,
    pub(super) svg: String,
    /// Each legend entry's index into [`chart::COLOURS`], and its label.
    pub(super) legend: Vec<(usize, &'static str)>,
}

impl Figure {
    fn new(title: impl Into<String>, note: &'static str, x: &Axis, y: &Axis, layers: &[Layer]) -> io::Result<Self> {
        let legend = layers.iter().filter_map(|layer| Some((layer.colour, layer.label?))).collect();
        Ok(Self { title: title.into(), note, svg: chart::draw(x, y, layers)?, legend })
    }
}

/// Every plot that the results have data for.
pub(super) fn all(results: &Results) -> io::Result<Vec<Figure>> {
    let trade_offs = [Condition::D2, Condition::D4, Condition::Swap].map(|attack| trade_off(results, attack));
    let contests = [Contender::D4, Contender::Edit, Contender::Swap, Contender::Informed].map(|c| contest(results, c));
    let figures = [distances(results)].into_iter().chain(trade_offs).chain([k_sweep(results), chains(results)]);
    figures.chain(contests).flatten().collect()
}

/// Evenly spaced items of a sorted list, its ends included.
fn thinned<T: Copy>(items: &[T]) -> Vec<T> {
    let step = items.len().div_ceil(MOST_POINTS).max(1);
    items.iter().enumerate().filter(|(i, _)| i % step == 0 || i + 1 == items.len()).map(|(_, item)| *item).collect()
}

/// One row of dots in the plot of distances.
struct Strip {
    label: String,
    is_honest: bool,
    /// The distances in ascending order.
    distances: Vec<Millionths>,
}

/// A strip for each condition that has trials, and one for each kind of pair in the fidelity experiment.
fn strips(results: &Results) -> Vec<Strip> {
    let mut strips = Vec::new();
    for (condition, trials) in results.by_condition() {
        let is_honest = condition == Condition::Honest;
        strips.push(Strip { label: condition.to_string(), is_honest, distances: scores(&trials) });
    }
    for (label, pair) in [("within", Pair::Within), ("cross", Pair::Cross)] {
        let rows = results.fidelity.iter().filter(|row| row.pair == pair);
        let mut distances: Vec<_> = rows.map(|row| row.distance.0).collect();
        distances.sort_unstable();
        if !distances.is_empty() {
            strips.push(Strip { label: label.to_owned(), is_honest: pair == Pair::Within, distances });
        }
    }
    strips
}

fn distances(results: &Results) -> Option<io::Result<Figure>> {
    let strips = strips(results);
    let farthest = strips.iter().flat_map(|strip| &strip.distances).max()?.to_f64();

    let height = |index: usize| (strips.len() - 1 - index) as f64;
    let cloud = |label, colour| Layer { label: Some(label), colour, is_cloud: true, ..Layer::default() };
    let mut honest = cloud("honest", 0);
    let mut dishonest = cloud("dishonest", 1);
    for (index, Strip { is_honest, distances, .. }) in strips.iter().enumerate() {
        // Multiples of the golden ratio spread the dots evenly, and the same way each time.
        let jitter = |position: usize| ((position as f64 * 0.618_034).fract() - 0.5) * 0.6;
        let dots = thinned(distances).into_iter().enumerate().map(|(i, d)| (d.to_f64(), height(index) + jitter(i)));
        let layer = if *is_honest { &mut honest } else { &mut dishonest };
        layer.dots.extend(dots);
    }
    let ticks = strips.iter().enumerate().map(|(index, strip)| (height(index), strip.label.clone())).collect();
    let y = Axis { title: "", range: -0.6..strips.len() as f64 - 0.4, ticks };
    let line = vec![(PAPER_TAU.to_f64(), y.range.start), (PAPER_TAU.to_f64(), y.range.end)];
    let layers = [honest, dishonest, Layer { label: Some("τ = 0.608"), colour: 6, line, ..Layer::default() }];
    let note = "A dot is a trial's median distance at k = 5, or one of the fidelity experiment's within- and \
                cross-question pairs. The fixed threshold accepts all that lies left of the line.";
    Some(Figure::new("Distances", note, &Axis::up_to("Cosine distance", farthest.max(1.0)), &y, &layers))
}

/// Plots detection of `attack` against false accusation, as each of the paper's two rules is swept.
fn trade_off(results: &Results, attack: Condition) -> Option<io::Result<Figure>> {
    let honest = results.trials_of(Condition::Honest);
    let forged = results.trials_of(attack);
    let point =
        |rule: &Rule| -> Option<Point> { rejected(&honest, rule).percent().zip(rejected(&forged, rule).percent()) };
    let mut taus = [scores(&honest), scores(&forged), vec![Millionths::ZERO]].concat();
    taus.sort_unstable();
    taus.dedup();
    let fixed = thinned(&taus).into_iter().map(|tau| Rule::fixed(PAPER_K, tau));
    let kappas = (0..40).map(|tenths| tenths * 100_000).chain((4..=100).map(|whole| whole * 1_000_000));
    let relative = kappas.map(|kappa| Rule::relative(PAPER_K, Millionths(kappa)));

    let layer = |colour, label, rule: PaperRule, sweep: Vec<Rule>| {
        let line = sweep.iter().filter_map(point).collect();
        Some(Layer { label: Some(label), colour, line, dots: vec![point(&rule.at(PAPER_K))?], is_cloud: false })
    };
    let layers = [
        layer(0, "constant τ", PaperRule::Fixed, fixed.collect())?,
        layer(1, "μ + κσ", PaperRule::Relative, relative.collect())?,
    ];
    let most = layers.iter().flat_map(|layer| &layer.line).map(|point| point.0).fold(5.0, f64::max);
    let x = Axis::up_to("Honest claims rejected (%)", most);
    let y = Axis::up_to("Detected (%)", 100.0);
    let note = "Each line sweeps a rule's parameter at k = 5. The dots are the paper's settings: τ = 0.608 and κ = 1.";
    Some(Figure::new(format!("Detection against false accusation: {}", attack.label()), note, &x, &y, &layers))
}

/// Plots detection of `attack` against false accusation, as each of the three rules is swept.
fn contest(results: &Results, attack: Contender) -> Option<io::Result<Figure>> {
    let contenders = by_contender(results);
    let honest = contenders.get(&Contender::Honest)?;
    let forged = contenders.get(&attack)?;
    let layer = |(colour, rule): (usize, ComparedRule)| {
        let point =
            |rejects: &dyn Fn(&_) -> bool| share(honest, rejects).percent().zip(share(forged, rejects).percent());
        let limits = rule.tolerances_needed(honest);
        // The line stops where a quarter of the honest claims are rejected.
        let swept = thinned(&limits[..=limits.len() / 4]).into_iter();
        let line = swept.filter_map(|limit| point(&|row| rule.tolerance_needed(row) > limit)).collect();
        let dots = point(&|row| rule.rejects(row)).into_iter().collect();
        Layer { label: Some(rule.family()), colour, line, dots, is_cloud: false }
    };
    let layers: Vec<Layer> = ComparedRule::ALL.into_iter().enumerate().map(layer).collect();
    let most = layers.iter().flat_map(|layer| &layer.dots).map(|point| point.0).fold(25.0, f64::max);
    let x = Axis::up_to("Honest claims rejected (%)", most);
    let y = Axis::up_to("Detected (%)", 100.0);
    let note = "Each line sweeps a rule's threshold on the same re-executions. The dots are the rules as they are set.";
    Some(Figure::new(format!("The three rules: {}", attack.label()), note, &x, &y, &layers))
}

fn k_sweep(results: &Results) -> Option<io::Result<Figure>> {
    let layer = |(condition, trials): (Condition, Vec<&Trial>)| {
        let point = |k| Some((f64::from(k), rejected(&trials, &PaperRule::Relative.at(k)).percent()?));
        joined(condition.label(), condition as usize, (3..=5).filter_map(point).collect())
    };
    let layers: Vec<Layer> = results.by_condition().into_iter().map(layer).collect();
    let x = Axis::through("Re-executions, k", [3.0, 4.0, 5.0]);
    let y = Axis::up_to("Rejected (%)", 100.0);
    let note = "Claims that μ + σ rejects. For honest claims lower is better, and for the rest higher.";
    (!layers.is_empty()).then(|| Figure::new("The per-execution rule by k", note, &x, &y, &layers))
}

fn chains(results: &Results) -> Option<io::Result<Figure>> {
    let layer =
        |(colour, mode): (usize, Mode)| joined(mode.label(), colour, overhead::by_length(&results.overhead, mode));
    let layers = [(1, Mode::Synchronous), (0, Mode::Deferred)].map(layer);
    let (longest, slowest) =
        layers.iter().flat_map(|l| &l.line).copied().reduce(|a, b| (a.0.max(b.0), a.1.max(b.1)))?;
    let x = Axis::up_to("Stages in the chain", longest);
    let y = Axis::up_to("Added time (ms)", slowest);
    let note = "The median time that the pipeline waits besides its stages.";
    Some(Figure::new("Overhead by chain length", note, &x, &y, &layers))
}

/// A layer of dots that are joined by a line.
fn joined(label: &'static str, colour: usize, points: Vec<Point>) -> Layer {
    Layer { label: Some(label), colour, line: points.clone(), dots: points, is_cloud: false }
}
