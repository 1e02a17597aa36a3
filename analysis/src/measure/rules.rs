//! Comparisons of two rules on identical samples (the paper's section 6.4).

use std::collections::HashSet;

use reprove_protocol::{Millionths, Rule, rule::PAPER_K};

use crate::{
    results::{PaperRule, Trial},
    stats::mcnemar,
};

/// The trials on which two rules disagree.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Discordance {
    pub(crate) questions: usize,
    pub(crate) only_first: usize,
    pub(crate) only_second: usize,
}

impl Discordance {
    /// Counts the trials that only one rule rejects. McNemar's test needs independent pairs, so only a question's first
    /// trial counts.
    pub(crate) fn between(trials: &[&Trial], first: &Rule, second: &Rule) -> Self {
        let mut seen = HashSet::new();
        let mut pairs = Vec::new();
        for trial in trials {
            let is_first_of_question = seen.insert(&trial.row.question_id);
            if is_first_of_question {
                pairs.extend(trial.is_rejected(first).zip(trial.is_rejected(second)));
            }
        }
        let count = |pair| pairs.iter().filter(|found| **found == pair).count();
        Self { questions: pairs.len(), only_first: count((true, false)), only_second: count((false, true)) }
    }

    /// The two-sided p-value of McNemar's exact test.
    pub(crate) fn p(&self) -> f64 {
        mcnemar(self.only_first, self.only_second)
    }

    /// Whether the first rule rejects more, at the 5% level.
    pub(crate) fn favours_first(&self) -> bool {
        self.only_first > self.only_second && self.p() < 0.05
    }
}

/// Each trial's median distance at k = 5, in ascending order.
pub(crate) fn scores(trials: &[&Trial]) -> Vec<Millionths> {
    let rule = PaperRule::Fixed.at(PAPER_K);
    let mut scores: Vec<_> = trials.iter().filter_map(|trial| Some(trial.decision(&rule)?.score)).collect();
    scores.sort_unstable();
    scores
}

/// The tightest constant threshold that rejects at most `allowed` of the honest trials. Choosing the threshold on
/// those very trials favours the constant.
pub(crate) fn matched_tau(honest: &[&Trial], allowed: usize) -> Millionths {
    scores(honest).into_iter().rev().nth(allowed).unwrap_or_default()
}
