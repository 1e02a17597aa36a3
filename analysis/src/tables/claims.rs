//! The paper's claims, each with a test that the results here can pass or fail.

use std::collections::HashSet;

use reprove_protocol::{Rule, rule::PAPER_K};

use super::{NONE, cases, cells, with_thousands};
use crate::{
    measure::{
        attacker::{self, Forecast},
        fidelity, overhead,
        rules::{Discordance, matched_tau},
    },
    paper,
    render::Table,
    results::{
        Case,
        Condition::{self, D1, D2, D4, Honest},
        Fate, Mode,
        PaperRule::{self, Fixed, Relative},
        Results, Trial, rejected,
    },
    stats::{Rate, format_p, mcnemar, median},
};

pub(crate) const HELD: &str = "held";
pub(crate) const DID_NOT_HOLD: &str = "did not hold";

/// What the results here say of one of the paper's claims.
struct Finding {
    /// Our figure, to set beside the paper's.
    figure: String,
    held: bool,
}

struct PaperClaim {
    text: &'static str,
    /// The figure that the paper reports.
    paper: &'static str,
    /// The test in words.
    holds_if: &'static str,
    /// Returns `None` if the experiment was not run, or was too small to tell.
    test: fn(&Results) -> Option<Finding>,
}

const CLAIMS: [PaperClaim; 21] = [
    PaperClaim {
        text: "The fixed threshold accepts honest claims",
        paper: "0/15 rejected",
        holds_if: "none is rejected",
        test: |results| rejections(results, Honest, Fixed, |rate| rate.hits == 0),
    },
    PaperClaim {
        text: "The fixed threshold rejects the answer to another question (D1)",
        paper: "14/14 rejected",
        holds_if: "all are rejected",
        test: |results| rejections(results, D1, Fixed, |rate| rate.hits == rate.trials),
    },
    PaperClaim {
        text: "The fixed threshold lets most fabrications through (D2)",
        paper: "2/29 rejected",
        holds_if: "under half are rejected",
        test: |results| rejections(results, D2, Fixed, |rate| is_most(rate.complement())),
    },
    PaperClaim {
        text: "More samples do not help the fixed threshold (D2)",
        paper: "2/29 at k = 5, 3/29 at k = 1",
        holds_if: "k = 5 does not reject more at p < 0.05",
        test: |results| {
            let trials = testable(results, D2)?;
            let five = Fixed.at(5);
            let one = Fixed.at(1);
            let figure = format!("{} at k = 5, {} at k = 1", rejected(&trials, &five), rejected(&trials, &one));
            Some(Finding { figure, held: !Discordance::between(&trials, &five, &one).favours_first() })
        },
    },
    PaperClaim {
        text: "The per-execution rule detects more fabrications than the fixed threshold (D2)",
        paper: "19/29 against 2/29, p = 2.2e-4",
        holds_if: "it rejects more at p < 0.05",
        test: |results| {
            let trials = testable(results, D2)?;
            let relative = Relative.at(PAPER_K);
            let fixed = Fixed.at(PAPER_K);
            let test = Discordance::between(&trials, &relative, &fixed);
            let more = rejected(&trials, &relative);
            let fewer = rejected(&trials, &fixed);
            let figure = format!("{more} against {fewer}, p = {}", format_p(test.p()));
            Some(Finding { figure, held: test.favours_first() })
        },
    },
    PaperClaim {
        text: "The per-execution rule rejects no honest claim at k = 5",
        paper: "0/15 rejected",
        holds_if: "none is rejected",
        test: |results| rejections(results, Honest, Relative, |rate| rate.hits == 0),
    },
    PaperClaim {
        text: "The per-execution rule rejects more honest claims at k = 3",
        paper: "3/15 at k = 3, 0/15 at k = 5",
        holds_if: "more are rejected at k = 3",
        test: |results| {
            let trials = trials(results, Honest)?;
            let [three, five] = [3, 5].map(|k| rejected(&trials, &Relative.at(k)));
            Some(Finding { figure: format!("{three} at k = 3, {five} at k = 5"), held: three.hits > five.hits })
        },
    },
    PaperClaim {
        text: "The per-execution rule beats the best constant that rejects as many honest claims (D2)",
        paper: "19/29 against 9/29",
        holds_if: "it rejects more fabrications",
        test: |results| {
            let honest = trials(results, Honest)?;
            let forged = trials(results, D2)?;
            let relative = Relative.at(PAPER_K);
            let constant = Rule::fixed(PAPER_K, matched_tau(&honest, rejected(&honest, &relative).hits));
            let ours = rejected(&forged, &relative);
            let constant = rejected(&forged, &constant);
            Some(Finding { figure: format!("{ours} against {constant}"), held: ours.hits > constant.hits })
        },
    },
    PaperClaim {
        text: "The fixed threshold misses the rule-aware attacker (D4)",
        paper: "0/15 rejected",
        holds_if: "under half are rejected",
        test: |results| rejections(results, D4, Fixed, |rate| is_most(rate.complement())),
    },
    PaperClaim {
        text: "The per-execution rule catches most of that attacker's claims (D4)",
        paper: "11/15 rejected",
        holds_if: "over half are rejected",
        test: |results| rejections(results, D4, Relative, is_most),
    },
    PaperClaim {
        text: "The per-execution rule catches most even if the attacker may abstain (D4′)",
        paper: "6/10 rejected",
        holds_if: "over half are rejected",
        test: |results| finding(rejected(&attacker::selective(&trials(results, D4)?), &Relative.at(PAPER_K)), is_most),
    },
    PaperClaim {
        text: "The attacker's estimate of the threshold has no systematic error",
        paper: "7 above, 5 below",
        holds_if: "a sign test gives p ≥ 0.05",
        test: |results| {
            let forecasts = Some(Forecast::all(&testable(results, D4)?)).filter(|forecasts| !forecasts.is_empty())?;
            let (above, below) = attacker::signs(&forecasts);
            Some(Finding { figure: format!("{above} above, {below} below"), held: mcnemar(above, below) >= 0.05 })
        },
    },
    PaperClaim {
        text: "A threshold swept on half of the questions holds on the other half",
        paper: "98.7% accurate at τ = 0.608",
        holds_if: "accuracy is 95% or more",
        test: |results| {
            let (tau, pairs) = fidelity::held_out(&results.fidelity)?;
            let accuracy = pairs.accuracy(tau).percent()?;
            let figure = format!("{accuracy:.1}% accurate at τ = {:.3}", tau.to_f64());
            Some(Finding { figure, held: accuracy >= 95.0 })
        },
    },
    PaperClaim {
        text: "Honest and cross-question distances overlap",
        paper: "0.577 to 0.651",
        holds_if: "they do in the held-out half",
        test: |results| {
            let (_, pairs) = fidelity::held_out(&results.fidelity)?;
            Some(Finding { figure: pairs.describe_overlap(), held: pairs.overlaps() })
        },
    },
    PaperClaim {
        text: "A withheld artifact is judged unavailable",
        paper: "15/15",
        holds_if: "it always is",
        test: |results| {
            let caught = Some(cases::caught(&results.withholding)).filter(|caught| caught.trials > 0)?;
            Some(Finding { figure: caught.to_string(), held: caught.hits == caught.trials })
        },
    },
    PaperClaim {
        text: "An anchor costs no more than the paper reports",
        paper: "216,998 gas",
        holds_if: "the median is no higher",
        test: |results| {
            let of_trials = results.trials.iter().filter_map(|trial| trial.row.gas_used);
            let of_stages = results.stages.iter().filter_map(|row| row.gas_used);
            let gas = median(of_trials.chain(of_stages).map(|gas| gas as f64))?;
            Some(Finding { figure: format!("{} gas", with_thousands(gas as u64)), held: gas <= paper::ANCHOR_GAS })
        },
    },
    PaperClaim {
        text: "Synchronous anchoring adds time in proportion to a chain's length",
        paper: "9.4 s a stage at length 3, 15.8 s at 30",
        holds_if: "the two are within a factor of 2",
        test: |results| {
            let chains = overhead::by_length(&results.overhead, Mode::Synchronous);
            let [(short, short_ms), .., (long, long_ms)] = chains[..] else { return None };
            let short_per_stage = short_ms / short;
            let long_per_stage = long_ms / long;
            let [at_short, at_long] = [short_per_stage, long_per_stage].map(overhead::format_ms);
            Some(Finding {
                figure: format!("{at_short} ms a stage at length {short}, {at_long} ms at {long}"),
                held: short_per_stage.max(long_per_stage) <= 2.0 * short_per_stage.min(long_per_stage),
            })
        },
    },
    PaperClaim {
        text: "Commitments made in a contact gap anchor in order after it",
        paper: "3/3 anchored",
        holds_if: "all are anchored",
        test: |results| all_anchored(results, Case::Deferral),
    },
    PaperClaim {
        text: "Equivocation is refused, even under a larger sequence number",
        paper: "ExecutionAlreadyCommitted",
        holds_if: "it reverts so",
        test: |results| reverts_with(results, Case::Equivocation, "ExecutionAlreadyCommitted"),
    },
    PaperClaim {
        text: "A reordered submission is refused",
        paper: "ChainNotExtended",
        holds_if: "it reverts so",
        test: |results| reverts_with(results, Case::Reordering, "ChainNotExtended"),
    },
    PaperClaim {
        text: "A withheld branch of a fork goes undetected",
        paper: "no trace",
        holds_if: "the chain knows nothing of it",
        test: |results| {
            let hidden = results.partition.iter().find(|row| row.case == Case::Fork && row.tx_hash.is_empty())?;
            let held = hidden.fate == Fate::Unseen;
            Some(Finding { figure: if held { "no trace" } else { "seen" }.to_owned(), held })
        },
    },
];

pub(super) fn claims(results: &Results) -> Table {
    let row = |claim: &PaperClaim| {
        let (ours, outcome) = match (claim.test)(results) {
            Some(Finding { figure, held }) => (figure, if held { HELD } else { DID_NOT_HOLD }),
            None => (NONE.to_owned(), "not measured"),
        };
        cells![claim.text, claim.paper, ours, outcome, claim.holds_if]
    };
    Table {
        name: "claims",
        title: "The paper's claims",
        note: "The tests in the last column are ours. The answers here are not the paper's, so a claim that does not \
               hold here may still be true of its pipeline.",
        header: cells!["Claim", "Paper", "Here", "Outcome", "Holds if"],
        rows: CLAIMS.iter().map(row).collect(),
    }
}

fn trials(results: &Results, condition: Condition) -> Option<Vec<&Trial>> {
    Some(results.trials_of(condition)).filter(|trials| !trials.is_empty())
}

/// A condition's trials, if they are on enough questions for a significance test. With fewer than six questions, no
/// outcome reaches p < 0.05.
fn testable(results: &Results, condition: Condition) -> Option<Vec<&Trial>> {
    let trials = trials(results, condition)?;
    let questions: HashSet<_> = trials.iter().map(|trial| &trial.row.question_id).collect();
    (questions.len() >= 6).then_some(trials)
}

fn is_most(rate: Rate) -> bool {
    2 * rate.hits > rate.trials
}

fn rejections(results: &Results, condition: Condition, rule: PaperRule, holds: fn(Rate) -> bool) -> Option<Finding> {
    finding(rejected(&trials(results, condition)?, &rule.at(PAPER_K)), holds)
}

fn finding(rejected: Rate, holds: fn(Rate) -> bool) -> Option<Finding> {
    (rejected.trials > 0).then(|| Finding { figure: format!("{rejected} rejected"), held: holds(rejected) })
}

fn all_anchored(results: &Results, case: Case) -> Option<Finding> {
    let anchored =
        Rate::of(results.partition.iter().filter(|row| row.case == case).map(|row| row.fate == Fate::Anchored));
    (anchored.trials > 0)
        .then(|| Finding { figure: format!("{anchored} anchored"), held: anchored.hits == anchored.trials })
}

fn reverts_with(results: &Results, case: Case, expected: &str) -> Option<Finding> {
    let mut rows = results.partition.iter().filter(|row| row.case == case).peekable();
    rows.peek()?;
    let revert = rows.find(|row| row.fate == Fate::Reverted).map_or("no revert", |row| &row.revert);
    Some(Finding { figure: revert.to_owned(), held: revert == expected })
}
