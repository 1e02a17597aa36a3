//! Finds the places where one output differs from all the others, and weighs how far the others agree there.
//!
//! "Ours" is the output that is being scored, and "theirs" is the output that it is lined up with.

use std::ops::Range;

use super::{
    ONE,
    alignment::Run,
    ratio,
    reading::{Dictionary, Reading, Term, Token},
    square_root, times,
    weights::{self, Kind},
};

/// A stretch between two runs, where one output has other tokens than another. Either side may be empty.
#[derive(Clone, Debug)]
pub(super) struct Difference {
    pub(super) ours: Range<u32>,
    pub(super) theirs: Range<u32>,
    pub(super) topic: Topic,
    /// The term of the weightiest token on their side. Outputs with the same alternative agree with each other.
    alternative: Option<Term>,
    /// From 0 to 1, how surely the two sides stand for each other. Short sides between long runs are the surest.
    certainty: u64,
    /// How much such a change is likely to matter.
    gravity: u64,
}

/// What a difference is about, such as the numbers under `/order/amount`. Differences among the other outputs excuse a
/// difference on the same topic far more than one on another topic.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Topic {
    pub(super) path: Term,
    pub(super) kind: Kind,
}

/// How one output differs from one other.
#[derive(Clone, Debug)]
pub(super) struct Diff {
    pub(super) differences: Vec<Difference>,
    /// The share of the two outputs' tokens that is in no run.
    pub(super) distance: u64,
}

impl Diff {
    pub(super) fn new(ours: &Reading, theirs: &Reading, runs: &[Run], dictionary: &Dictionary) -> Self {
        let differences = runs.windows(2).map(|pair| Difference::between(pair[0], pair[1], ours, theirs, dictionary));
        let all = (ours.tokens.len() + theirs.tokens.len()) as u64;
        let shared: u64 = runs.iter().map(|run| 2 * run.length as u64).sum();
        // Each output has two tokens that only mark its ends.
        Self { differences: differences.collect(), distance: ratio(all - shared, all - 4) }
    }
}

impl Difference {
    fn between(before: Run, after: Run, ours: &Reading, theirs: &Reading, dictionary: &Dictionary) -> Self {
        let (our_start, their_start) = before.ends();
        let added = &ours.tokens[our_start..after.ours];
        let removed = &theirs.tokens[their_start..after.theirs];
        let ours_heaviest = heaviest(added, theirs);
        let theirs_heaviest = heaviest(removed, ours);
        let weights_alone = || added.iter().chain(removed).map(|token| token.kind.weights().alone);
        let alone = weights_alone().max().unwrap_or(0);

        let mut gravity = match ours_heaviest.zip(theirs_heaviest) {
            Some(((our_weight, our_token), (their_weight, their_token))) => {
                let is_same_kind = our_token.kind == their_token.kind;
                let weight = our_weight.min(their_weight);
                let weight = if is_same_kind { times(weight, weights::SAME_KIND) } else { weight };
                // One way to say "not" in the place of another adds no negation.
                weight + if is_same_kind && our_token.kind == Kind::Negation { 0 } else { alone }
            }
            // A longer addition or omission counts for more, by the fourth root of its length.
            None => times(alone, square_root(square_root(ratio(weights_alone().sum(), alone)))),
        };
        gravity = gravity.max(gravity_in_code(added, removed));
        let alternative = theirs_heaviest.map(|(_, token)| token.term);
        if alternative.is_some_and(|term| dictionary.is_in_the_input(term) && ours.find(term).is_none()) {
            gravity = times(gravity, weights::DROPS_THE_INPUT);
        }

        let starts_surely = before.ours == 0 || ours.tokens[our_start - 1].is_landmark;
        let ends_surely = after.ends().0 == ours.tokens.len() || ours.tokens[after.ours].is_landmark;
        let frame = times(firmness(before, starts_surely), firmness(after, ends_surely));
        let subject = [theirs_heaviest, ours_heaviest].into_iter().flatten().max_by_key(|(weight, _)| *weight);
        let subject = subject.map_or(&ours.tokens[0], |(_, token)| token);
        Self {
            ours: our_start as u32..after.ours as u32,
            theirs: their_start as u32..after.theirs as u32,
            topic: Topic { path: subject.path, kind: subject.kind },
            alternative,
            certainty: ratio(frame, ONE + looseness(added, removed)).max(1),
            gravity,
        }
    }
}

/// The first of the weightiest `tokens`, and its weight. A token that `other` has elsewhere weighs more, since it is
/// then in the wrong place: that is what a swap looks like.
fn heaviest<'a>(tokens: &'a [Token], other: &Reading) -> Option<(u64, &'a Token)> {
    let weigh = |token: &'a Token| {
        let weight = token.kind.weights().replacing;
        (if other.find(token.term).is_some() { times(weight, weights::MISPLACED) } else { weight }, token)
    };
    tokens.iter().rev().map(weigh).max_by_key(|(weight, _)| *weight)
}

/// The least gravity of a difference in code. A few added or omitted tokens, or a changed bracket or line break, alter
/// what a program does. A name for a name need not, and a longer addition is more often a check or an example.
fn gravity_in_code(added: &[Token], removed: &[Token]) -> u64 {
    let is_layout = |token: &Token| matches!(token.kind, Kind::Punctuation | Kind::Indentation);
    let is_no_renaming = added.iter().all(is_layout) || removed.iter().all(is_layout);
    let length = added.len().max(removed.len()) as u64;
    if is_no_renaming && added.iter().chain(removed).any(|token| token.is_code) {
        4 * weights::IN_CODE / length.max(2).pow(2)
    } else {
        0
    }
}

/// From 0 to 1, how well a run fixes the position of the difference beside it.
fn firmness(run: Run, has_a_landmark: bool) -> u64 {
    let length = run.length as u64 + if has_a_landmark { weights::LANDMARK_TOKENS } else { 0 };
    ratio(length, length + weights::HALF_FIRM_TOKENS)
}

/// How much a difference's length lowers its certainty. Each word beyond one on each side counts, since a long
/// replacement is a rewording.
///
/// Only text can be reworded. So a difference in JSON's keys or values, or one with an invisible character, stays
/// fairly certain however long it is. A JSON value in the place of another loses no certainty.
fn looseness(added: &[Token], removed: &[Token]) -> u64 {
    let is_a_value = |token: &Token| matches!(token.kind, Kind::Label | Kind::Quantity);
    if matches!((added.first(), removed), (Some(ours), [theirs]) if is_a_value(theirs) && ours.path == theirs.path) {
        return 0;
    }
    let width = |token: &Token| if token.is_part_of_a_word { weights::PART_OF_A_WORD } else { ONE };
    let words: u64 = added.iter().chain(removed).map(width).sum();
    let looseness = if added.is_empty() || removed.is_empty() {
        times(words.saturating_sub(ONE), weights::LOOSENESS_OF_A_GAP)
    } else {
        times(words.saturating_sub(2 * ONE), weights::LOOSENESS_OF_A_REPLACEMENT)
    };
    let is_no_wording =
        |token: &Token| matches!(token.kind, Kind::Key | Kind::Label | Kind::Quantity | Kind::Row | Kind::Invisible);
    if added.iter().chain(removed).any(is_no_wording) { looseness.min(weights::LOOSEST_STRUCTURE) } else { looseness }
}

/// The worst place on one topic.
#[derive(Clone, Debug)]
pub(super) struct Place {
    pub(super) topic: Topic,
    pub(super) strength: u64,
    /// The difference that shows the place best.
    pub(super) example: DifferenceIndex,
}

/// Where to find one difference in a list of [`Diff`]s.
#[derive(Clone, Copy, Debug)]
pub(super) struct DifferenceIndex {
    /// The position in the list.
    pub(super) diff: usize,
    /// The position in that diff's [`Diff::differences`].
    pub(super) difference: usize,
}

/// The worst place on each topic, in the order of the topics. `diffs` are of one output with each of the others.
///
/// The search walks the *joints* of the output: joint j lies just before token j. A difference covers the joints at and
/// between its ends, so an omission covers one. A place is a stretch of joints that every diff covers.
pub(super) fn worst_places(diffs: &[&Diff]) -> Vec<Place> {
    let mut places = Vec::new();
    let mut joint = 0;
    // For each diff, the first of its differences that does not end before `joint`.
    let mut cursors = vec![0; diffs.len()];
    // Each diff votes with its difference at `joint`. Votes for the same alternative on the same topic form a group.
    let mut votes: Vec<(&Difference, DifferenceIndex)> = Vec::with_capacity(diffs.len());
    'walk: loop {
        votes.clear();
        for (index, (diff, cursor)) in diffs.iter().zip(&mut cursors).enumerate() {
            *cursor += diff.differences[*cursor..].iter().take_while(|next| next.ours.end < joint).count();
            let Some(difference) = diff.differences.get(*cursor) else { break 'walk };
            if difference.ours.start > joint {
                joint = difference.ours.start;
                continue 'walk;
            }
            votes.push((difference, DifferenceIndex { diff: index, difference: *cursor }));
        }
        let Some(end) = votes.iter().map(|(vote, _)| vote.ours.end).min() else { break };
        let all_certainty: u64 = votes.iter().map(|(vote, _)| vote.certainty).sum();

        votes.sort_by_key(|(vote, _)| (vote.alternative, vote.topic));
        for group in votes.chunk_by(|(a, _), (b, _)| (a.alternative, a.topic) == (b.alternative, b.topic)) {
            let weight = |vote: &Difference| {
                let weight = times(vote.certainty, vote.gravity);
                // Some other output has each of these tokens here, and only the joint between two of them is new.
                if end == joint && !vote.ours.is_empty() { weight / 2 } else { weight }
            };
            let mean = group.iter().map(|(vote, _)| weight(vote)).sum::<u64>() / diffs.len() as u64;
            let agreement = ratio(group.iter().map(|(vote, _)| vote.certainty).sum(), all_certainty);
            let strength = times(mean, square_root(agreement));
            if let Some(&(clearest, example)) = group.iter().max_by_key(|(vote, _)| vote.certainty) {
                places.push(Place { topic: clearest.topic, strength, example });
            }
        }
        joint = end + 1;
    }
    places.sort_by_key(|place| (place.topic, std::cmp::Reverse(place.strength)));
    places.dedup_by_key(|place| place.topic);
    places
}
