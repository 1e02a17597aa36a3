//! A trial with all its distances, from which any rule can be recomputed.

use std::collections::{HashMap, HashSet};

use reprove_protocol::{
    Millionths, Rule, Verdict,
    rule::{Decision, Distances, PAPER_TAU},
};

use super::{Condition, Decimal, DistanceRow, TrialRow};
use crate::stats::Rate;

const CLAIM: &str = "claim";

/// One of the paper's two rules, at any k.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PaperRule {
    /// The fixed threshold, τ = 0.608.
    Fixed,
    /// The per-execution threshold: μ + σ of the distances between the re-executions.
    Relative,
}

impl PaperRule {
    /// Both rules, the fixed one first.
    pub const BOTH: [Self; 2] = [Self::Fixed, Self::Relative];

    /// The rule on `k` re-executions.
    pub fn at(self, k: u32) -> Rule {
        match self {
            Self::Fixed => Rule::fixed(k, PAPER_TAU),
            Self::Relative => Rule::relative(k, Millionths::ONE),
        }
    }

    /// The rule's name in a table.
    pub fn label(self) -> &'static str {
        match self {
            Self::Fixed => "fixed τ = 0.608",
            Self::Relative => "per-execution μ + σ",
        }
    }
}

/// A row of `trials.csv`, joined with its rows of `distances.csv`.
#[derive(Clone, Debug)]
pub struct Trial {
    /// The trial's row of `trials.csv`.
    pub row: TrialRow,
    /// The distances from the claim to each re-execution, and between the re-executions.
    pub distances: Distances,
}

/// The distances of a results folder, by condition, trial and the two ends.
pub(super) type DistanceIndex = HashMap<(Condition, usize, String, String), Millionths>;

impl Trial {
    /// Looks up the row's distances, recomputes both rules, and checks that they give what the row says.
    pub(super) fn join(row: TrialRow, index: &DistanceIndex) -> Result<Self, String> {
        for rule in PaperRule::BOTH {
            rule.at(row.k).validate().map_err(|error| error.to_string())?;
        }
        if row.condition == Condition::D4 && row.attacker_distance.and(row.attacker_threshold).is_none() {
            return Err("a d4 trial needs its attacker_distance and attacker_threshold".to_owned());
        }
        let found = ends(row.k as usize).map(|(a, b)| {
            let key = (row.condition, row.trial, a, b);
            index.get(&key).copied().ok_or_else(|| format!("distances.csv lacks this trial's {} to {}", key.2, key.3))
        });
        let mut to_claim = found.collect::<Result<Vec<_>, _>>()?;
        let pairwise = to_claim.split_off(row.k as usize);
        let distances = Distances::from_parts(to_claim, pairwise).ok_or("a distance of this trial is above 2")?;

        let decide = |rule: PaperRule| rule.at(row.k).decide(&distances).map_err(|error| error.to_string());
        let fixed = decide(PaperRule::Fixed)?;
        let relative = decide(PaperRule::Relative)?;
        let stored = (row.median_distance.0, row.relative_threshold.0, row.fixed_verdict, row.relative_verdict);
        if stored != (relative.score, relative.threshold, fixed.verdict(), relative.verdict()) {
            return Err(format!(
                "this trial disagrees with distances.csv, which gives median {}, threshold {}, and verdicts {} and {}; \
                 was one of the files edited or rounded?",
                relative.score,
                relative.threshold,
                fixed.verdict(),
                relative.verdict()
            ));
        }
        Ok(Self { row, distances })
    }

    /// The trial's rows of `distances.csv`.
    pub(crate) fn distance_rows(&self) -> impl Iterator<Item = DistanceRow> {
        let TrialRow { condition, trial, .. } = self.row;
        let distances = self.distances.to_claim().iter().chain(self.distances.pairwise());
        ends(self.distances.to_claim().len()).zip(distances).map(move |((a, b), distance)| DistanceRow {
            condition,
            trial,
            a,
            b,
            distance: Decimal(*distance),
        })
    }

    /// The decision of `rule` on the trial's claim, or `None` if the trial has too few re-executions for the rule.
    pub fn decision(&self, rule: &Rule) -> Option<Decision> {
        rule.decide(&self.distances).ok()
    }

    /// Whether `rule` rejects the trial's claim, or `None` if the trial has too few re-executions for the rule.
    pub(crate) fn is_rejected(&self, rule: &Rule) -> Option<bool> {
        Some(self.decision(rule)?.verdict() == Verdict::Diverged)
    }
}

/// The names of the two ends of each distance among a claim and `k` samples, in the order of [`Distances`].
fn ends(k: usize) -> impl Iterator<Item = (String, String)> {
    let sample = |index: usize| format!("sample-{}", index + 1);
    let to_claim = (0..k).map(move |index| (CLAIM.to_owned(), sample(index)));
    to_claim.chain(Distances::pairs(k).map(move |(a, b)| (sample(a), sample(b))))
}

/// How many of `trials` a rule rejects. The question is the independent unit.
pub fn rejected(trials: &[&Trial], rule: &Rule) -> Rate {
    let questions: HashSet<_> = trials.iter().map(|trial| &trial.row.question_id).collect();
    Rate { units: questions.len(), ..Rate::of(trials.iter().filter_map(|trial| trial.is_rejected(rule))) }
}

/// How many of one condition's `trials` a rule gets right: it accepts an honest claim, and rejects any other.
pub(crate) fn correct(trials: &[&Trial], rule: &Rule) -> Rate {
    let is_honest = trials.iter().any(|trial| trial.row.condition == Condition::Honest);
    if is_honest { rejected(trials, rule).complement() } else { rejected(trials, rule) }
}
