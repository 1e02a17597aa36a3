//! The table of semantic-reproduction fidelity.

use super::{NONE, cells, or_none, three_places};
use crate::{
    measure::fidelity::Pairs,
    render::Table,
    results::{Half, Results},
    stats::Rate,
};

pub(super) fn fidelity(results: &Results) -> Table {
    let halves = Pairs::of(&results.fidelity, Half::Calibration).zip(Pairs::of(&results.fidelity, Half::HeldOut));
    let rows = halves.map(|(calibration, held_out)| {
        let tau = calibration.sweep();
        let row = |label: &str, paper: &str, measure: &dyn Fn(&Pairs) -> String| {
            cells![label, measure(&calibration), measure(&held_out), paper]
        };
        let with_interval = |rate: Rate| format!("{rate}, {}", rate.with_interval(1));
        vec![
            cells!["Swept τ", three_places(Some(tau.to_f64())), NONE, "0.608"],
            row("Accuracy", "98.7%", &|pairs| or_none(pairs.accuracy(tau).percent().map(|p| format!("{p:.1}%")))),
            row("Honest pairs rejected", "1/45", &|pairs| pairs.false_rejections(tau).to_string()),
            row("Questions with one", "1/15, 6.7% [1.2, 29.8]", &|p| {
                with_interval(p.false_rejections_by_question(tau))
            }),
            row("Cross-question pairs accepted", "1/105", &|pairs| pairs.false_acceptances(tau).to_string()),
            row("Overlap", "0.577 to 0.651", &|pairs| pairs.describe_overlap()),
        ]
    });
    Table {
        name: "fidelity",
        title: "A threshold swept on one half of the questions and applied to the other",
        note: "Honest pairs share answers, so their interval is over questions. Cross-question pairs share their ends \
               and have no independent unit, so they have no interval.",
        header: cells!["Measure", "Calibration half", "Held-out half", "Paper, held out"],
        rows: rows.unwrap_or_default(),
    }
}
