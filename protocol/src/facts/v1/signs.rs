//! The signs of forgery that one text shows against some others.
//!
//! A *fact* is a name, a number or a word that is no filler. A fact is *new* if only the text has it, and *lost* if
//! another text has it and the text does not. An *echo* is a fact that the input has too.

use std::collections::{BTreeMap, BTreeSet};

use super::{
    ONE,
    alignment::Alignment,
    reading::{Pair, Reading, Term, TermSequence, Vocabulary},
    tokens::Kind,
};

/// A text with more pairs than this that no other text has is no rearrangement of the others, and is not searched for
/// swaps.
const MOST_UNSEEN: usize = 200;

/// What one sign weighs, and what a person is told of the sign.
pub(super) struct SignDefinition {
    pub(super) weight_in_tenths: u64,
    pub(super) description: &'static str,
}

macro_rules! signs {
    ($($name:ident: $tenths:literal, $description:literal;)*) => {
        /// A way in which a text can stand out.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(super) enum Sign { $($name),* }

        /// The definition of each [`Sign`], in the order of the variants.
        pub(super) const SIGNS: &[SignDefinition] =
            &[$(SignDefinition { weight_in_tenths: $tenths, description: $description }),*];
    };
}

signs! {
    NewNumber: 25, "a number that no re-execution has";
    NewName: 25, "a name that no re-execution has";
    NewWord: 7, "a word that no re-execution has";
    NewEcho: 5, "a word of the input that no re-execution repeats";
    LostNumber: 25, "a number that the re-executions have and the claim lacks";
    LostName: 25, "a name that the re-executions have and the claim lacks";
    LostWord: 13, "a word that the re-executions have and the claim lacks";
    LostEcho: 7, "a word of the input that the re-executions repeat and the claim does not";
    NewAndLost: 20, "something is new and something else is missing";
    ReplacedFact: 70, "a name or number in the place of another";
    ReplacedWord: 35, "a word in the place of another";
    ReplacedByEcho: 35, "a word of the input in the place of another";
    AddedNegation: 70, "a negation that no re-execution has";
    DroppedNegation: 40, "a negation that every re-execution has and the claim lacks";
    MovedNegation: 50, "a negation of what every re-execution affirms";
    Rewired: 50, "two things with each other's neighbour";
    RewiredTwice: 100, "two things with each other's neighbours on both sides";
    RewiredGist: 40, "two things attached to each other's partner";
    Exchanged: 140, "two things in each other's place";
    Reversed: 60, "two neighbours in the other order";
    Reworded: 50, "wording that no re-execution is close to";
}

/// How strongly a text shows one sign, and the tokens that show it.
#[derive(Clone, Debug, Default)]
pub(super) struct MeasuredSign {
    pub(super) strength: u64,
    pub(super) terms: Vec<Term>,
}

/// How strongly a text shows each of [`SIGNS`], in that order.
pub(super) struct MeasuredSigns(pub(super) Vec<MeasuredSign>);

impl MeasuredSigns {
    /// Counts one more instance of `sign`. Only the term of a strong instance is kept as evidence.
    fn add(&mut self, sign: Sign, strength: u64, term: Term) {
        let measured = &mut self.0[sign as usize];
        measured.strength += strength;
        if strength > ONE / 2 {
            measured.terms.push(term);
        }
    }

    /// Keeps this instance of `sign` if it is the strongest so far.
    fn raise_to(&mut self, sign: Sign, strength: u64, terms: &[Term]) {
        if strength > self.0[sign as usize].strength {
            self.0[sign as usize] = MeasuredSign { strength, terms: terms.to_vec() };
        }
    }

    fn weighted_sum(&self, signs: [Sign; 3]) -> u64 {
        signs.iter().map(|sign| self.0[*sign as usize].strength * SIGNS[*sign as usize].weight_in_tenths / 10).sum()
    }
}

/// The search for signs in one text, against at least one other text.
pub(super) struct SignSearch<'a> {
    pub(super) text: &'a Reading,
    pub(super) others: Vec<&'a Reading>,
    /// The text's alignment with each of `others`.
    pub(super) alignments: Vec<Alignment>,
    pub(super) input: &'a Reading,
    pub(super) vocabulary: &'a Vocabulary,
}

/// A fact that other texts have and the text lacks.
struct LostFact {
    kind: Kind,
    /// The fourth power of the share of the other texts that have the fact.
    agreement: u64,
}

type LostFacts = BTreeMap<Term, LostFact>;

/// Picks the terms of a text to search: [`Reading::wording`] or [`Reading::gist`].
type View = fn(&Reading) -> &TermSequence;

impl SignSearch<'_> {
    /// Measures every sign. A text with the same tokens as one of the others shows none.
    pub(super) fn run(&self) -> MeasuredSigns {
        let mut found = MeasuredSigns(vec![MeasuredSign::default(); SIGNS.len()]);
        let Some(nearest) = self.alignments.iter().map(|alignment| alignment.distance).min().filter(|d| *d > 0) else {
            return found;
        };
        found.raise_to(Sign::Reworded, nearest, &[]);
        let mut nearest_alignments = self.alignments.iter().filter(|alignment| alignment.distance == nearest);
        if let Some((a, b)) = nearest_alignments.find_map(|alignment| alignment.exchange) {
            found.raise_to(Sign::Exchanged, fourth_power(ONE.saturating_sub(nearest)), &[a, b]);
        }
        let new = self.find_new(&mut found);
        let lost = self.find_lost(&mut found);
        self.find_replacements(&new, &lost, &mut found);
        self.find_negations(&mut found);
        self.find_swaps(&mut found);

        // Each further instance of a sign says less than the one before.
        for sign in &mut found.0 {
            sign.strength = 2 * ONE * sign.strength / (2 * ONE + sign.strength);
        }
        let new = found.weighted_sum([Sign::NewNumber, Sign::NewName, Sign::NewWord]);
        let lost = found.weighted_sum([Sign::LostNumber, Sign::LostName, Sign::LostWord]);
        // Honest answers add a detail or drop one. They seldom do both.
        found.raise_to(Sign::NewAndLost, new.min(lost), &[]);
        found
    }

    /// The share of the other texts for which `has` is true.
    fn share(&self, has: impl Fn(&Reading) -> bool) -> u64 {
        self.others.iter().filter(|other| has(other)).count() as u64 * ONE / self.others.len() as u64
    }

    /// Adds a sign for each fact that only the text has, and returns those facts.
    fn find_new(&self, found: &mut MeasuredSigns) -> BTreeSet<Term> {
        let mut new = BTreeSet::new();
        for (&term, kind) in &self.text.facts {
            if self.others.iter().any(|other| other.has(term)) {
                continue;
            }
            let sign = match kind {
                _ if self.input.has(term) => Sign::NewEcho,
                Kind::Number => Sign::NewNumber,
                Kind::Name => Sign::NewName,
                _ => Sign::NewWord,
            };
            found.add(sign, ONE, term);
            new.insert(term);
        }
        new
    }

    /// Adds a sign for each fact that another text has and the text lacks, and returns those facts.
    fn find_lost(&self, found: &mut MeasuredSigns) -> LostFacts {
        let mut kinds_and_counts = BTreeMap::<Term, (Kind, u64)>::new();
        for (&term, &kind) in self.others.iter().flat_map(|other| &other.facts) {
            if !self.text.has(term) {
                let (highest_kind, count) = kinds_and_counts.entry(term).or_insert((kind, 0));
                *highest_kind = kind.max(*highest_kind);
                *count += 1;
            }
        }
        let mut lost = LostFacts::new();
        for (term, (kind, count)) in kinds_and_counts {
            let agreement = fourth_power(count * ONE / self.others.len() as u64);
            let sign = match kind {
                _ if self.input.has(term) => Sign::LostEcho,
                Kind::Number => Sign::LostNumber,
                Kind::Word => Sign::LostWord,
                _ => Sign::LostName,
            };
            found.add(sign, agreement, term);
            lost.insert(term, LostFact { kind, agreement });
        }
        lost
    }

    /// Finds a new fact beside the neighbour that a lost fact has in the other texts: "in 1933" for "in 1932".
    fn find_replacements(&self, new: &BTreeSet<Term>, lost: &LostFacts, found: &mut MeasuredSigns) {
        // A place is a neighbour, and whether the neighbour comes after the fact. Each place has two lost facts, each
        // as (agreement, term): the word that most texts agree on, and the name or number that most agree on.
        let mut places = BTreeMap::<(Term, bool), [(u64, Term); 2]>::new();
        let sides = |&(a, b): &Pair| [((a, false), b), ((b, true), a)];
        for (place, term) in self.others.iter().flat_map(|other| &other.wording.pairs).flat_map(sides) {
            if let Some(&LostFact { kind, agreement }) = lost.get(&term) {
                let best = &mut places.entry(place).or_default()[usize::from(kind != Kind::Word)];
                *best = (agreement, term).max(*best);
            }
        }
        for (place, term) in self.text.wording.pairs.iter().flat_map(sides).filter(|(_, term)| new.contains(term)) {
            let [lost_word, lost_name_or_number] = places.get(&place).copied().unwrap_or_default();
            for (was_name_or_number, (agreement, replaced)) in [(false, lost_word), (true, lost_name_or_number)] {
                let sign = match self.text.facts.get(&term) {
                    _ if self.input.has(term) => Sign::ReplacedByEcho,
                    Some(kind) if was_name_or_number && *kind != Kind::Word => Sign::ReplacedFact,
                    _ => Sign::ReplacedWord,
                };
                found.raise_to(sign, agreement, &[term, replaced]);
            }
        }
    }

    fn find_negations(&self, found: &mut MeasuredSigns) {
        let strength_if_all =
            |holds: &dyn Fn(&Reading) -> bool| if self.others.iter().all(|other| holds(other)) { ONE } else { 0 };
        found.raise_to(Sign::AddedNegation, strength_if_all(&|other| other.negations < self.text.negations), &[]);
        found.raise_to(Sign::DroppedNegation, strength_if_all(&|other| other.negations > self.text.negations), &[]);
        for term in &self.text.negated {
            let strength = strength_if_all(&|other| other.has(*term) && !other.negated.contains(term));
            found.raise_to(Sign::MovedNegation, strength, &[*term]);
        }
    }

    /// Finds facts that have changed places. A swap around "and" or "or" changes no meaning, and does not count.
    fn find_swaps(&self, found: &mut MeasuredSigns) {
        let is_fact = |term| self.text.facts.contains_key(&term);
        let has_conjunction = |terms: &[Term]| terms.iter().any(|term| self.vocabulary.is_conjunction(*term));
        let wording: View = |reading| &reading.wording;
        // The clearest swap of the words before two facts, and of the words after two facts.
        let mut before = 0;
        let mut after = 0;
        for (share, (a, x), (b, y)) in self.crossings(wording) {
            for (side, moved, stayed) in [(&mut before, [x, y], [a, b]), (&mut after, [a, b], [x, y])] {
                if moved.into_iter().all(is_fact) && !has_conjunction(&stayed) {
                    *side = share.max(*side);
                    found.raise_to(Sign::Rewired, share, &moved);
                }
            }
        }
        found.raise_to(Sign::RewiredTwice, before.min(after), &[]);
        for (share, (a, x), (b, y)) in self.crossings(|reading| &reading.gist) {
            if !has_conjunction(&[a, x, b, y]) {
                found.raise_to(Sign::RewiredGist, share, &[x, y]);
            }
        }
        for (a, b) in self.unseen(wording).into_iter().filter(|(a, b)| is_fact(*a) && is_fact(*b)) {
            found.raise_to(Sign::Reversed, self.displaced(wording, (b, a)), &[a, b]);
        }
    }

    /// The text's pairs that no other text has. Empty if there are more than [`MOST_UNSEEN`].
    fn unseen(&self, view: View) -> Vec<Pair> {
        let is_unseen = |pair: &&Pair| !self.others.iter().any(|other| view(other).pairs.contains(pair));
        let unseen: Vec<Pair> = view(self.text).pairs.iter().filter(is_unseen).copied().take(MOST_UNSEEN + 1).collect();
        if unseen.len() > MOST_UNSEEN { Vec::new() } else { unseen }
    }

    /// The share of the other texts that have `pair`, or 0 if the text has `pair` too.
    fn displaced(&self, view: View, pair: Pair) -> u64 {
        if view(self.text).pairs.contains(&pair) { 0 } else { self.share(|other| view(other).pairs.contains(&pair)) }
    }

    /// Each two pairs "a x" and "b y" of the text for which other texts have "a y". Each comes with the share of the
    /// other texts that have "a y", or that have "b x" if that share is lower.
    fn crossings(&self, view: View) -> Vec<(u64, Pair, Pair)> {
        let unseen = self.unseen(view);
        let mut crossings = Vec::new();
        for (i, &(a, x)) in unseen.iter().enumerate() {
            for &(b, y) in &unseen[..i] {
                let one_way = self.displaced(view, (a, y));
                if one_way > 0 {
                    let both_ways = one_way.min(self.displaced(view, (b, x)));
                    crossings.push((both_ways, (a, x), (b, y)));
                }
            }
        }
        crossings
    }
}

fn fourth_power(share: u64) -> u64 {
    let square = share * share / ONE;
    square * square / ONE
}
