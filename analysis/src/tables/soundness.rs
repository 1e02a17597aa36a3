//! Tables of how often each rule is right (the paper's sections 6.3 and 6.4).

use reprove_protocol::{Rule, rule::PAPER_K};

use super::{NONE, cases, cells, or_none, three_places};
use crate::{
    measure::{
        attacker::selective,
        rules::{Discordance, matched_tau, scores},
    },
    paper,
    render::Table,
    results::{Condition, PaperRule, Results, Trial, correct, rejected},
    stats::{format_p, median},
};

pub(super) fn table_2(results: &Results) -> Table {
    let row = |label: &str, trials: &[&Trial]| {
        let [one, three, five] = [1, 3, 5].map(|k| correct(trials, &PaperRule::Fixed.at(k)));
        let distance = median(scores(trials).into_iter().map(|score| score.to_f64()));
        cells![label, one, three, five, correct(trials, &PaperRule::Relative.at(PAPER_K)), three_places(distance)]
    };
    let mut rows = Vec::new();
    for (condition, trials) in results.by_condition() {
        rows.push(row(condition.label(), &trials));
        if condition == Condition::D4 {
            rows.push(row("D4′ selective (derived)", &selective(&trials)));
        }
    }
    for (kind, trials) in cases::by_artifact(results) {
        let caught = cases::caught(trials);
        rows.push(cells![format!("W withheld {kind}"), caught, caught, caught, NONE, NONE]);
    }
    Table {
        name: "table2",
        title: "Correct verdicts by condition (the paper's Table 2)",
        note: "A verdict is correct if it accepts an honest claim or rejects any other. The k columns apply τ = 0.608 \
               to the first k re-executions, and Per-exec. applies μ + σ to the same five. D4′ leaves out the D4 trials \
               whose probes both predicted a loss and came within 0.002 of the realised threshold. Withholding is \
               decided before any re-execution, so it is the same at every k.",
        header: cells!["Condition", "k = 1", "k = 3", "k = 5", "Per-exec.", "Median dist."],
        rows,
    }
}

pub(super) fn rates(results: &Results) -> Table {
    let mut rows = Vec::new();
    for (condition, trials) in results.by_condition() {
        let outcome = if condition == Condition::Honest { "accepted" } else { "detected" };
        for (index, rule) in PaperRule::BOTH.into_iter().enumerate() {
            let ours = correct(&trials, &rule.at(PAPER_K));
            let theirs = paper::correct_verdicts(condition).map(|rates| rates[index]);
            let theirs = or_none(theirs.map(|rate| format!("{rate}, {}", rate.with_interval(0))));
            rows.push(cells![
                condition.label(),
                rule.label(),
                format!("{ours} {outcome}"),
                ours.with_interval(0),
                theirs
            ]);
        }
    }
    Table {
        name: "rates",
        title: "Correct verdicts at k = 5, beside the paper's",
        note: "Both rules read the same re-executions. Intervals are 95% Wilson intervals, and count each question once.",
        header: cells!["Condition", "Rule", "Here", "Rate", "Paper"],
        rows,
    }
}

pub(super) fn k_sweep(results: &Results) -> Table {
    let row = |(condition, trials): (Condition, Vec<&Trial>)| {
        let [three, four, five] = [3, 4, 5].map(|k| correct(&trials, &PaperRule::Relative.at(k)));
        cells![condition.label(), three, four, five]
    };
    Table {
        name: "k-sweep",
        title: "Correct verdicts of the per-execution rule at k = 3, 4 and 5",
        note: "The samples at each k are the first of those at the next, so the columns are not independent.",
        header: cells!["Condition", "k = 3", "k = 4", "k = 5"],
        rows: results.by_condition().into_iter().map(row).collect(),
    }
}

pub(super) fn matched_operating_point(results: &Results) -> Table {
    let conditions = results.by_condition();
    let mut rules = Vec::new();
    if let Some(honest) = conditions.get(&Condition::Honest).filter(|_| conditions.len() > 1) {
        let relative = PaperRule::Relative.at(PAPER_K);
        let looser = honest.len() * paper::LOOSER_MATCH.hits / paper::LOOSER_MATCH.trials;
        let matches = [("as many as μ + σ", rejected(honest, &relative).hits), ("none", 0), ("2 in 15", looser)];
        rules.push((PaperRule::Relative.label().to_owned(), relative));
        for (how_many, allowed) in matches {
            let tau = matched_tau(honest, allowed);
            rules.push((format!("τ = {:.3}, allowed {how_many}", tau.to_f64()), Rule::fixed(PAPER_K, tau)));
        }
    }
    let row = |(label, rule): (String, Rule)| {
        [label].into_iter().chain(conditions.values().map(|trials| rejected(trials, &rule).to_string())).collect()
    };
    Table {
        name: "matched-operating-point",
        title: "Claims rejected, with a constant threshold matched on honest rejections",
        note: "Each constant is the tightest that rejects no more honest claims than it is allowed. It is chosen on \
               the same honest trials that it is scored on, which favours it.",
        header: ["Rule"].into_iter().chain(conditions.keys().map(|c| c.label())).map(str::to_owned).collect(),
        rows: rules.into_iter().map(row).collect(),
    }
}

pub(super) fn mcnemar(results: &Results) -> Table {
    let row = |(condition, trials): (Condition, Vec<&Trial>)| {
        let found = Discordance::between(&trials, &PaperRule::Relative.at(PAPER_K), &PaperRule::Fixed.at(PAPER_K));
        cells![condition.label(), found.questions, found.only_first, found.only_second, format_p(found.p())]
    };
    Table {
        name: "mcnemar",
        title: "McNemar's exact test of the two rules at k = 5",
        note: "Only the first trial of each question counts, so that the pairs are independent. p is two-sided.",
        header: cells!["Condition", "Questions", "Only μ + σ rejects", "Only τ rejects", "p"],
        rows: results.by_condition().into_iter().map(row).collect(),
    }
}
