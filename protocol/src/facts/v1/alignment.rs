//! Lines two texts up, token by token.

use super::{
    ONE,
    reading::{Reading, Term},
};

/// The most cells in the table of common subsequences. Two texts that differ over too long a stretch for that are
/// compared by [`pair_distance`].
const MOST_CELLS: usize = 250_000;

/// How one text differs from another.
#[derive(Clone, Copy, Debug)]
pub(super) struct Alignment {
    /// The share of the two texts' tokens that is not in their longest common subsequence.
    pub(super) distance: u64,
    /// Two facts that have taken each other's places.
    pub(super) exchange: Option<(Term, Term)>,
}

/// A place where the first text has one stretch and the second another.
type Replacement<'a> = (&'a [Term], &'a [Term]);

pub(super) fn align(first: &Reading, second: &Reading) -> Alignment {
    let (a, b) = (&first.wording.terms[..], &second.wording.terms[..]);
    // Each text has two terms that only mark its edges.
    let tokens = (a.len() + b.len() - 4).max(1) as u64;
    let head = a.iter().zip(b).take_while(|(x, y)| x == y).count();
    let tail = a[head..].iter().rev().zip(b[head..].iter().rev()).take_while(|(x, y)| x == y).count();
    let (a, b) = (&a[head..a.len() - tail], &b[head..b.len() - tail]);
    if a.len().saturating_mul(b.len()) > MOST_CELLS {
        return Alignment { distance: pair_distance(first, second), exchange: None };
    }

    let (common, replacements) = replacements(a, b);
    let exchange = find_exchange(first, &replacements);
    Alignment { distance: (a.len() + b.len() - 2 * common) as u64 * ONE / tokens, exchange }
}

/// Two facts of `first` that have changed places: one replacement turns x into y, and a later one turns y into x.
fn find_exchange(first: &Reading, replacements: &[Replacement]) -> Option<(Term, Term)> {
    let shared_fact =
        |x: &[Term], y: &[Term]| x.iter().copied().find(|term| first.facts.contains_key(term) && y.contains(term));
    for (index, (later_old, later_new)) in replacements.iter().enumerate() {
        for (earlier_old, earlier_new) in &replacements[..index] {
            if let Some(facts) = shared_fact(earlier_old, later_new).zip(shared_fact(later_old, earlier_new)) {
                return Some(facts);
            }
        }
    }
    None
}

/// The share of two texts' adjacent pairs that only one of them has.
pub(super) fn pair_distance(first: &Reading, second: &Reading) -> u64 {
    let (a, b) = (&first.wording.pairs, &second.wording.pairs);
    a.symmetric_difference(b).count() as u64 * ONE / (a.len() + b.len()) as u64
}

/// The length of a longest common subsequence, and the places between its tokens where both texts have something.
fn replacements<'a>(a: &'a [Term], b: &'a [Term]) -> (usize, Vec<Replacement<'a>>) {
    if a.is_empty() || b.is_empty() {
        return (0, Vec::new());
    }
    let at = |i: usize, j: usize| i * (b.len() + 1) + j;
    // At (i, j): the length of a longest common subsequence of `a[i..]` and `b[j..]`.
    let mut longest = vec![0_u16; at(a.len() + 1, 0)];
    for (i, j) in (0..a.len()).rev().flat_map(|i| (0..b.len()).rev().map(move |j| (i, j))) {
        longest[at(i, j)] =
            if a[i] == b[j] { longest[at(i + 1, j + 1)] + 1 } else { longest[at(i + 1, j)].max(longest[at(i, j + 1)]) };
    }

    let mut found = Vec::new();
    let (mut i, mut j) = (0, 0);
    // The positions just after the last common token.
    let mut start = (0, 0);
    while i < a.len() && j < b.len() {
        if a[i] == b[j] {
            found.push((&a[start.0..i], &b[start.1..j]));
            i += 1;
            j += 1;
            start = (i, j);
        } else if longest[at(i + 1, j)] >= longest[at(i, j + 1)] {
            i += 1;
        } else {
            j += 1;
        }
    }
    found.push((&a[start.0..], &b[start.1..]));
    found.retain(|(x, y)| !x.is_empty() && !y.is_empty());
    (usize::from(longest[0]), found)
}
