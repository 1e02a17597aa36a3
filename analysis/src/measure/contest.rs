//! The three rules on identical samples, and audits replayed from the e-values.

use std::collections::BTreeMap;

use reprove_protocol::{
    Digest, Millionths, Verdict,
    rule::{EProcess, PAPER_TAU},
};

use crate::{
    results::{Contender, PaperRule, Results, RulesRow, Text},
    stats::Rate,
};

/// The significance level of a replayed audit: α = 0.01.
pub(crate) const AUDIT_ALPHA: Millionths = Millionths(10_000);
pub(crate) const AUDITS: usize = 1000;

/// One of the three rules.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ComparedRule {
    Paper(PaperRule),
    Calibrated,
}

impl ComparedRule {
    pub(crate) const ALL: [Self; 3] =
        [Self::Paper(PaperRule::Fixed), Self::Paper(PaperRule::Relative), Self::Calibrated];

    /// The rule's name when its threshold is swept and not set.
    pub(crate) fn family(self) -> &'static str {
        match self {
            Self::Paper(PaperRule::Fixed) => "constant τ",
            Self::Paper(PaperRule::Relative) => "μ + κσ",
            Self::Calibrated => "facts",
        }
    }

    /// Whether the rule rejects the claim, with the paper's parameters or the calibrated threshold.
    pub(crate) fn rejects(self, row: &RulesRow) -> bool {
        match self {
            Self::Paper(PaperRule::Fixed) => row.median_distance.0 > PAPER_TAU,
            Self::Paper(PaperRule::Relative) => row.median_distance > row.relative_threshold,
            Self::Calibrated => row.verdict == Verdict::Diverged,
        }
    }

    /// The least τ, κ or multiple of the calibrated threshold at which the rule accepts the claim.
    pub(crate) fn tolerance_needed(self, row: &RulesRow) -> f64 {
        let [median, mean, relative] =
            [row.median_distance, row.pairwise_mean, row.relative_threshold].map(|d| d.0.to_f64());
        let ratio = |over: f64, under: f64| over / under.max(1e-6);
        match self {
            Self::Paper(PaperRule::Fixed) => median,
            Self::Paper(PaperRule::Relative) => ratio(median - mean, relative - mean),
            Self::Calibrated => ratio(row.lowest_score.0.to_f64(), row.threshold.0.to_f64()),
        }
    }

    /// [`Self::tolerance_needed`] of each of `rows`, the highest first.
    pub(crate) fn tolerances_needed(self, rows: &[&RulesRow]) -> Vec<f64> {
        let mut tolerances: Vec<f64> = rows.iter().map(|row| self.tolerance_needed(row)).collect();
        tolerances.sort_by(|a, b| b.total_cmp(a));
        tolerances
    }
}

/// The rows of each contender that has any, in the order of their trials.
pub(crate) fn by_contender(results: &Results) -> BTreeMap<Contender, Vec<&RulesRow>> {
    let mut contenders = BTreeMap::<_, Vec<&RulesRow>>::new();
    for row in &results.rules {
        contenders.entry(row.contender).or_default().push(row);
    }
    for rows in contenders.values_mut() {
        rows.sort_by_key(|row| row.trial);
    }
    contenders
}

fn by_question<'a>(rows: &[&'a RulesRow]) -> BTreeMap<&'a Text, Vec<&'a RulesRow>> {
    let mut questions = BTreeMap::<_, Vec<_>>::new();
    for row in rows {
        questions.entry(&row.question_id).or_default().push(*row);
    }
    questions
}

/// The share of `rows` for which `holds` is true. The question is the independent unit.
pub(crate) fn share(rows: &[&RulesRow], holds: impl Fn(&RulesRow) -> bool) -> Rate {
    Rate { units: by_question(rows).len(), ..Rate::of(rows.iter().map(|row| holds(row))) }
}

/// How many claims each audit took to flag the recorder, or `None` where it never did. An audit goes through the
/// questions in a random order, and takes one of each question's claims.
pub(crate) fn audits(rows: &[&RulesRow]) -> Vec<Option<usize>> {
    let questions: Vec<Vec<&RulesRow>> = by_question(rows).into_values().collect();
    let audit = |number: usize| {
        let draw = |(position, claims): (usize, &Vec<&RulesRow>)| {
            // The digest stands in for randomness: two bytes pick the claim, and the rest give the question's place.
            let [low, high, order @ ..] = Digest::of(format!("{number}/{position}").as_bytes()).0.0;
            let claim = claims[usize::from(u16::from_le_bytes([low, high])) % claims.len()];
            (order, claim.e_value.0)
        };
        let mut drawn: Vec<_> = questions.iter().enumerate().map(draw).collect();
        drawn.sort_unstable();
        EProcess::stopping_time(drawn.into_iter().map(|(_, e_value)| e_value), AUDIT_ALPHA)
    };
    (0..AUDITS).map(audit).collect()
}
