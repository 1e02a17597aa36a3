//! `report.html`: one file, with no script and nothing to fetch.

use super::{chart::COLOURS, figures::Figure};
use crate::{
    render::{Table, html},
    results::{Results, Run},
    tables::{DID_NOT_HOLD, HELD},
};

/// The whole page. The first of `tables` must be the paper's claims.
pub(super) fn render(results: &Results, tables: &[Table], figures: &[Figure]) -> String {
    let (claims, rest) = tables.split_at(tables.len().min(1));
    let checked = match results.trials.len() {
        0 => String::new(),
        count => format!("Both rules were recomputed from the distances, and agree with all {count} stored trials."),
    };
    format!(
        r#"<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>Reprove report</title>
<style>
{style}</style>
</head>
<body>
<main>
<h1>Reprove report</h1>
<p class="lead">{tally}</p>
<p>{provenance} {checked}</p>
{claims}<div class="figures">
{figures}</div>
{rest}{setting}<footer>The paper is A. Alimoğlu, <cite>Threshold Choice, Not Sample Size, Bounds Trustless Verification of
Nondeterministic Compound AI Workflows</cite>.</footer>
</main>
</body>
</html>
"#,
        style = include_str!("style.css"),
        tally = claims.iter().map(tally).collect::<String>(),
        provenance = html(&results.provenance()),
        claims = claims.iter().map(section).collect::<String>(),
        figures = figures.iter().map(figure).collect::<String>(),
        rest = rest.iter().map(section).collect::<String>(),
        setting = results.run.iter().map(setting).collect::<String>(),
    )
}

/// Whether a row of the claims table has `outcome` in its Outcome column.
pub(super) fn has_outcome(row: &[String], outcome: &str) -> bool {
    row.get(3).is_some_and(|cell| cell == outcome)
}

/// A sentence on how many of the paper's claims held.
pub(super) fn tally(claims: &Table) -> String {
    let [held, failed] =
        [HELD, DID_NOT_HOLD].map(|outcome| claims.rows.iter().filter(|row| has_outcome(row, outcome)).count());
    let unmeasured = match claims.rows.len() - held - failed {
        0 => String::new(),
        count => format!(" Not measured: {count}."),
    };
    format!("Of the paper's {} claims, {held} held here and {failed} did not.{unmeasured}", claims.rows.len())
}

fn section(table: &Table) -> String {
    let header: String = table.header.iter().map(|cell| format!(r#"<th scope="col">{}</th>"#, html(cell))).collect();
    let row = |row: &Vec<String>| {
        let class = if has_outcome(row, HELD) {
            " class=\"held\""
        } else if has_outcome(row, DID_NOT_HOLD) {
            " class=\"failed\""
        } else {
            ""
        };
        let cells = row
            .iter()
            .zip(&table.header)
            .map(|(cell, name)| format!(r#"<td data-column="{}">{}</td>"#, html(name), html(cell)));
        format!("<tr{class}>{}</tr>\n", cells.collect::<String>())
    };
    format!(
        "<section id=\"{}\">\n<h2>{}</h2>\n<div class=\"scroll\" tabindex=\"0\"><table>\n<thead><tr>{header}</tr></thead>\n\
         <tbody>\n{}</tbody>\n</table></div>\n<p class=\"note\">{}</p>\n</section>\n",
        table.name,
        html(table.title),
        table.rows.iter().map(row).collect::<String>(),
        html(table.note)
    )
}

fn figure(figure: &Figure) -> String {
    let entry = |(colour, label): &(usize, &str)| {
        let plotters::style::RGBColor(red, green, blue) = COLOURS[colour % COLOURS.len()];
        format!(r#"<li><i style="background:rgb({red},{green},{blue})"></i>{}</li>"#, html(label))
    };
    format!(
        "<figure>\n<h2>{title}</h2>\n<div role=\"img\" aria-label=\"{title}\">{}</div>\n<ul class=\"legend\">{}</ul>\n\
         <figcaption class=\"note\">{}</figcaption>\n</figure>\n",
        figure.svg,
        figure.legend.iter().map(entry).collect::<String>(),
        html(figure.note),
        title = html(&figure.title),
    )
}

fn setting(run: &Run) -> String {
    let notes: String =
        run.notes.iter().map(|note| format!("<li>{}: {}</li>\n", html(&note.experiment), html(&note.text))).collect();
    let json = serde_json::to_string_pretty(run).unwrap_or_default();
    let json: String = json.lines().map(|line| html(line) + "\n").collect();
    format!(
        "<section id=\"run\">\n<h2>Where the numbers came from</h2>\n<ul>\n{notes}</ul>\n\
         <details><summary>run.json</summary><pre>{json}</pre></details>\n</section>\n"
    )
}
