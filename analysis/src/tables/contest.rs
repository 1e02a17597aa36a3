//! Tables of the calibrated rule beside the paper's two.

use super::{cells, or_none};
use crate::{
    measure::contest::{ComparedRule, audits, by_contender, share},
    render::Table,
    results::{Contender, PaperRule, Results, RulesRow},
    stats::Rate,
};

/// The rates of false accusation, in percent, at which the rules are matched.
const MATCHED_AT: [usize; 2] = [2, 10];

fn mean(rows: &[&RulesRow], value: impl Fn(&RulesRow) -> f64) -> Option<f64> {
    (!rows.is_empty()).then(|| rows.iter().map(|row| value(row)).sum::<f64>() / rows.len() as f64)
}

pub(super) fn rules(results: &Results) -> Table {
    let row = |label: &str, rows: &[&RulesRow]| {
        let [fixed, relative, calibrated] = ComparedRule::ALL.map(|rule| share(rows, |row| rule.rejects(row)));
        let calls = mean(rows, |row| row.samples_used as f64).map(|calls| format!("{calls:.1}"));
        cells![label, fixed, relative, calibrated, calibrated.with_interval(1), or_none(calls)]
    };
    let mut rows = Vec::new();
    for (contender, trials) in by_contender(results) {
        rows.push(row(contender.label(), &trials));
        if contender == Contender::Informed {
            let attempts: Vec<&RulesRow> = trials.into_iter().filter(|row| !row.abstains()).collect();
            rows.push(row("Informed, when it does not abstain", &attempts));
        }
    }
    let alpha = or_none(results.rules.iter().map(|row| row.alpha).max().map(|alpha| alpha.0.to_f64()));
    let [fixed, relative] = PaperRule::BOTH.map(PaperRule::label);
    Table {
        name: "rules",
        title: "Claims rejected by the three rules",
        note: "The paper's rules read the first five of the calibrated rule's re-executions. No claim is judged under \
               a threshold that its own question helped to fit. The rate is the calibrated rule's, with a 95% Wilson \
               interval that counts each question once, and so are the mean re-executions.",
        header: cells!["Recorder", fixed, relative, format!("calibrated, α = {alpha}"), "Rate", "Re-executions"],
        rows,
    }
}

pub(super) fn matched(results: &Results) -> Table {
    let contenders = by_contender(results);
    let mut header = cells!["Recorder"];
    let mut limits = Vec::new();
    for percent in MATCHED_AT {
        for rule in ComparedRule::ALL {
            let tolerances =
                contenders.get(&Contender::Honest).map(|honest| rule.tolerances_needed(honest)).unwrap_or_default();
            // At most `percent` of the honest claims need more than this limit.
            if let Some(limit) = tolerances.get(tolerances.len() * percent / 100) {
                limits.push((rule, *limit));
            }
            header.push(format!("{} at {percent}%", rule.family()));
        }
    }
    let row = |(contender, rows): (&Contender, &Vec<&RulesRow>)| {
        let rates =
            limits.iter().map(|(rule, limit)| share(rows, |row| rule.tolerance_needed(row) > *limit).to_string());
        [contender.label().to_owned()].into_iter().chain(rates).collect()
    };
    Table {
        name: "rules-matched",
        title: "Claims rejected by the three rules at matched rates of false accusation",
        note: "Each rule's threshold is the tightest that rejects no more than that share of these honest claims. \
               Choosing it on the claims that it is scored on favours all three alike.",
        header,
        rows: if limits.is_empty() { Vec::new() } else { contenders.iter().map(row).collect() },
    }
}

pub(super) fn audit(results: &Results) -> Table {
    let row = |(contender, rows): (Contender, Vec<&RulesRow>)| {
        let mut times = audits(&rows);
        times.sort_by_key(|time| time.unwrap_or(usize::MAX));
        let e_value = mean(&rows, |row| row.e_value.0.to_f64()).map(|mean| format!("{mean:.2}"));
        let median = times.get(times.len() / 2).copied().flatten();
        cells![contender.label(), or_none(e_value), Rate::of(times.iter().map(Option::is_some)), or_none(median)]
    };
    Table {
        name: "rules-audit",
        title: "Recorders flagged by the product of their challenges' e-values, at α = 0.01",
        note: "Each audit goes through the questions in another random order, multiplies the e-values of one claim for \
               each, and stops when the product reaches 100. It reads three re-executions a claim, where `reprove audit` \
               draws further. All audits draw on the same claims and share their luck, so the honest count is rougher \
               than its size suggests.",
        header: cells!["Recorder", "Mean e-value", "Audits that flag it", "Median claims to a flag"],
        rows: by_contender(results).into_iter().map(row).collect(),
    }
}
