//! The terms that an output has or lacks anywhere, compared with the other outputs. This measure needs no alignment, so
//! it survives a rewording.

use std::collections::HashMap;

use super::{
    ONE, lexicon, ratio,
    reading::{Dictionary, ROOT, Reading, Term, Token},
    times,
    weights::{self, Kind},
};

/// An output with more new neighbours than this is no rearrangement of the others, and is not searched for a swap.
const MOST_NEW_NEIGHBOURS: usize = 40;

/// Two terms with nothing but punctuation or an article between them.
pub(super) type Neighbours = (Term, Term);

/// Numbers the pairs of neighbours of all the outputs for one input.
pub(super) type NeighbourIndex = HashMap<Neighbours, usize>;

/// The distinct pairs of neighbours in a text that is not JSON, with their numbers, in the order of the pairs.
pub(super) fn neighbours_in(reading: &Reading, index: &mut NeighbourIndex) -> Vec<(Neighbours, usize)> {
    let counts = |token: &&Token| match token.kind {
        _ if token.path != ROOT => false,
        Kind::Punctuation => token.is_landmark,
        Kind::Filler => !lexicon::is_article(&reading.written(token).to_lowercase()),
        _ => true,
    };
    let terms: Vec<Term> = reading.tokens.iter().filter(counts).map(|token| token.term).collect();
    let mut pairs: Vec<Neighbours> = terms.windows(2).map(|pair| (pair[0], pair[1])).collect();
    pairs.sort_unstable();
    pairs.dedup();
    let number = |pair| {
        let next = index.len();
        (pair, *index.entry(pair).or_insert(next))
    };
    pairs.into_iter().map(number).collect()
}

/// The sign that two terms have each other's neighbours.
pub(super) struct Swap {
    pub(super) strength: u64,
    /// The two terms that show the swap best, or [`ROOT`] twice if there is no swap.
    pub(super) terms: [Term; 2],
}

/// How many of some outputs have each term and each pair of neighbours.
pub(super) struct Census<'a> {
    dictionary: &'a Dictionary,
    index: &'a NeighbourIndex,
    /// The number of outputs, less one.
    others: u64,
    /// For each term, how many outputs have the term, and its highest kind in any output.
    terms: Vec<(u16, Kind)>,
    /// For each pair of neighbours in `index`, how many outputs have the pair.
    neighbours: Vec<u16>,
    /// The terms that most outputs have, each with what it weighs for an output to lack it.
    usual: Vec<(Term, u64)>,
}

impl<'a> Census<'a> {
    pub(super) fn take<'b>(
        outputs: impl ExactSizeIterator<Item = (&'b Reading, &'b [(Neighbours, usize)])>,
        dictionary: &'a Dictionary,
        index: &'a NeighbourIndex,
    ) -> Self {
        let others = outputs.len().saturating_sub(1) as u64;
        let mut terms = vec![(0, Kind::Punctuation); dictionary.len()];
        let mut neighbours = vec![0; index.len()];
        for (reading, pairs) in outputs {
            for &(term, at) in &reading.distinct {
                let (count, kind) = &mut terms[term as usize];
                *count += 1;
                *kind = reading.tokens[at as usize].kind.max(*kind);
            }
            for (_, number) in pairs {
                neighbours[*number] += 1;
            }
        }

        // A term that all the outputs have is lacked by none.
        let is_usual = |count: u16| (others / 2 + 1..=others).contains(&u64::from(count));
        let weigh = |(term, &(count, kind)): (Term, &(u16, Kind))| {
            let share = ratio(count.into(), others);
            let weight = times(kind.weights().anywhere, times(times(share, share), times(share, share)));
            (term, if dictionary.is_in_the_input(term) { times(weight, weights::LOST_ECHO) } else { weight })
        };
        let usual = (0..).zip(&terms).filter(|(_, (count, _))| is_usual(*count)).map(weigh).collect();
        Self { dictionary, index, others, terms, neighbours, usual }
    }

    /// The terms that only `reading` has, each with its weight.
    pub(super) fn new_terms(&self, reading: &Reading) -> impl Iterator<Item = (Term, u64)> {
        let own = reading.distinct.iter().map(|(term, _)| *term).filter(|term| self.terms[*term as usize].0 == 1);
        own.map(|term| {
            let weight = self.terms[term as usize].1.weights().anywhere;
            (term, if self.dictionary.is_in_the_input(term) { times(weight, weights::NEW_ECHO) } else { weight })
        })
    }

    /// The terms that most of the others have and `reading` lacks, each with its weight.
    pub(super) fn lost_terms(&self, reading: &Reading) -> impl Iterator<Item = (Term, u64)> {
        self.usual.iter().copied().filter(|(term, _)| reading.find(*term).is_none())
    }

    /// How clearly two terms have each other's neighbours: an output with the pairs `own` has "a x" and "b y", where
    /// the others have "a y" and "b x".
    pub(super) fn swap(&self, own: &[(Neighbours, usize)]) -> Swap {
        let new = own.iter().filter(|(_, number)| self.neighbours[*number] == 1).map(|(pair, _)| *pair);
        let new: Vec<Neighbours> = new.take(MOST_NEW_NEIGHBOURS + 1).collect();
        if new.len() > MOST_NEW_NEIGHBOURS {
            return Swap { strength: 0, terms: [ROOT; 2] };
        }
        // The share of the other outputs that have `pair`, or 0 if this output has `pair` too.
        let share_with = |pair: Neighbours| {
            let number = self.index.get(&pair).filter(|_| own.binary_search_by_key(&pair, |(pair, _)| *pair).is_err());
            number.map_or(0, |number| ratio(self.neighbours[*number].into(), self.others))
        };
        let are_facts = |terms: [Term; 2]| terms.iter().all(|term| self.terms[*term as usize].1 >= Kind::Name);

        // The clearest crossing of any terms, of two facts on the left, and of two facts on the right.
        let mut any = 0;
        let mut left = 0;
        let mut right = 0;
        let mut swapped = [ROOT; 2];
        for (at, &(a, x)) in new.iter().enumerate() {
            for &(b, y) in &new[..at] {
                let share = match share_with((a, y)) {
                    0 => continue,
                    one_way => one_way.min(share_with((b, x))),
                };
                if share > any {
                    any = share;
                    swapped = if are_facts([a, b]) { [a, b] } else { [x, y] };
                }
                left = left.max(if are_facts([a, b]) { share } else { 0 });
                right = right.max(if are_facts([x, y]) { share } else { 0 });
            }
        }
        Swap { strength: times(any, 4 * ONE / 10) + left + right, terms: swapped }
    }
}
