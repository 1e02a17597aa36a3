//! Draws charts as inline SVG. Their labels are the program's own words: no text from data reaches them.

use std::{io, ops::Range};

use plotters::{
    coord::{
        ranged1d::{KeyPointHint, NoDefaultFormatting, ValueFormatter},
        types::RangedCoordf64,
    },
    prelude::*,
};

/// A chart's width and height in pixels: small enough that the labels can still be read on a phone.
const SIZE: (u32, u32) = (440, 300);
const INK: RGBColor = RGBColor(0x33, 0x33, 0x33);
const GRID: RGBColor = RGBColor(0xe4, 0xe4, 0xe4);

/// Okabe and Ito's colours, which stay apart under colour blindness.
pub(super) const COLOURS: [RGBColor; 7] = [
    RGBColor(0x00, 0x72, 0xb2),
    RGBColor(0xd5, 0x5e, 0x00),
    RGBColor(0x00, 0x9e, 0x73),
    RGBColor(0xcc, 0x79, 0xa7),
    RGBColor(0xe6, 0x9f, 0x00),
    RGBColor(0x56, 0xb4, 0xe9),
    RGBColor(0x55, 0x55, 0x55),
];

pub(super) type Point = (f64, f64);

pub(super) struct Axis {
    pub(super) title: &'static str,
    pub(super) range: Range<f64>,
    pub(super) ticks: Vec<(f64, String)>,
}

impl Axis {
    /// An axis with a tick at each of `values`, and a little room beyond them.
    pub(super) fn through(title: &'static str, values: impl IntoIterator<Item = f64>) -> Self {
        let ticks: Vec<_> =
            values.into_iter().map(|value| (value, format!("{}", (value * 1e3).round() / 1e3))).collect();
        let (low, high) = ticks.first().zip(ticks.last()).map_or((0.0, 1.0), |(first, last)| (first.0, last.0));
        let margin = ((high - low) * 0.03).max(1e-3);
        Self { title, range: low - margin..high + margin, ticks }
    }

    /// An axis from 0 to `most` or just past it, with round ticks.
    pub(super) fn up_to(title: &'static str, most: f64) -> Self {
        let most = most.max(1e-2);
        let unit = 10_f64.powf((most / 6.0).log10().floor());
        let step = [1.0, 2.0, 5.0].map(|factor| factor * unit).into_iter().find(|step| most / step <= 6.0);
        let step = step.unwrap_or(10.0 * unit);
        Self::through(title, (0..=(most / step).ceil() as u32).map(|count| f64::from(count) * step))
    }
}

impl Ranged for &Axis {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, limit: (i32, i32)) -> i32 {
        RangedCoordf64::from(self.range.clone()).map(value, limit)
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        // Light points are the minor grid lines, of which there are none.
        if hint.weight().allow_light_points() {
            return Vec::new();
        }
        self.ticks.iter().map(|(value, _)| *value).collect()
    }

    fn range(&self) -> Range<f64> {
        self.range.clone()
    }
}

impl ValueFormatter<f64> for &Axis {
    fn format_ext(&self, value: &f64) -> String {
        self.ticks.iter().find(|tick| tick.0 == *value).map(|tick| tick.1.clone()).unwrap_or_default()
    }
}

/// Something to draw in one colour.
#[derive(Default)]
pub(super) struct Layer {
    /// The layer's entry in the legend, if the layer needs one.
    pub(super) label: Option<&'static str>,
    /// An index into [`COLOURS`].
    pub(super) colour: usize,
    pub(super) line: Vec<Point>,
    pub(super) dots: Vec<Point>,
    /// Whether the dots are many, and should show through each other.
    pub(super) is_cloud: bool,
}

pub(super) fn draw(x: &Axis, y: &Axis, layers: &[Layer]) -> io::Result<String> {
    let mut svg = String::new();
    let area = SVGBackend::with_string(&mut svg, SIZE).into_drawing_area();
    let widest = y.ticks.iter().map(|tick| tick.1.chars().count()).max().unwrap_or(0) as u32;
    let mut chart = ChartBuilder::on(&area)
        .margin(10)
        .x_label_area_size(40)
        .y_label_area_size(8 * widest + if y.title.is_empty() { 6 } else { 30 })
        .build_cartesian_2d(x, y)
        .map_err(io::Error::other)?;
    let font = ("sans-serif", 16).into_font().color(&INK);
    let mut mesh = chart.configure_mesh();
    mesh.x_desc(x.title).y_desc(y.title);
    mesh.label_style(font.clone()).axis_desc_style(font).axis_style(INK).bold_line_style(GRID);
    mesh.draw().map_err(io::Error::other)?;

    for layer in layers {
        let colour = COLOURS[layer.colour % COLOURS.len()];
        let (radius, fill) = if layer.is_cloud { (2, colour.mix(0.45)) } else { (4, colour.mix(1.0)) };
        chart
            .draw_series(LineSeries::new(layer.line.iter().copied(), colour.stroke_width(2)))
            .map_err(io::Error::other)?;
        chart
            .draw_series(layer.dots.iter().map(|dot| Circle::new(*dot, radius, fill.filled())))
            .map_err(io::Error::other)?;
    }
    area.present().map_err(io::Error::other)?;
    drop(chart);
    drop(area);
    Ok(svg)
}
