//! The signs of forgery that one text shows against some others.

use std::collections::{BTreeMap, BTreeSet};

use super::{
    ONE,
    alignment::Alignment,
    reading::{Chain, Pair, Reading, Term, Vocabulary},
    tokens::Kind,
};

/// How many of a text's unseen pairs are searched for swaps. A text with more is not the others' wording rearranged.
const MOST_UNSEEN: usize = 200;

macro_rules! signs {
    ($($name:ident: $tenths:literal, $description:literal;)*) => {
        /// A way in which a text can stand out.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(super) enum Sign { $($name),* }

        /// Each sign with its weight in tenths, and what a person is told of it.
        pub(super) const SIGNS: &[(Sign, u64, &str)] = &[$((Sign::$name, $tenths, $description)),*];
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
pub(super) struct Showing {
    pub(super) strength: u64,
    pub(super) terms: Vec<Term>,
}

/// A showing for each of [`SIGNS`].
pub(super) struct Showings(pub(super) Vec<Showing>);

impl Showings {
    fn add(&mut self, sign: Sign, strength: u64, term: Term) {
        let showing = &mut self.0[sign as usize];
        showing.strength += strength;
        showing.terms.extend((strength > ONE / 2).then_some(term));
    }

    fn at_least(&mut self, sign: Sign, strength: u64, terms: &[Term]) {
        if strength > self.0[sign as usize].strength {
            self.0[sign as usize] = Showing { strength, terms: terms.to_vec() };
        }
    }

    fn weighted(&self, signs: [Sign; 3]) -> u64 {
        signs.iter().map(|sign| self.0[*sign as usize].strength * SIGNS[*sign as usize].1 / 10).sum()
    }
}

/// One text against at least one other.
pub(super) struct Comparison<'a> {
    pub(super) text: &'a Reading,
    pub(super) others: Vec<&'a Reading>,
    /// The text's alignment with each of them.
    pub(super) alignments: Vec<Alignment>,
    pub(super) input: &'a Reading,
    pub(super) vocabulary: &'a Vocabulary,
}

/// A fact that the others have and the text lacks: its kind, and how nearly they agree on it.
type Lost = BTreeMap<Term, (Kind, u64)>;

impl Comparison<'_> {
    pub(super) fn showings(&self) -> Showings {
        let mut found = Showings(vec![Showing::default(); SIGNS.len()]);
        let Some(nearest) = self.alignments.iter().map(|alignment| alignment.distance).min().filter(|d| *d > 0) else {
            return found;
        };
        found.at_least(Sign::Reworded, nearest, &[]);
        let exchanges = self.alignments.iter().filter(|alignment| alignment.distance == nearest);
        if let Some((a, b)) = exchanges.into_iter().find_map(|alignment| alignment.exchange) {
            found.at_least(Sign::Exchanged, fourth_power(ONE.saturating_sub(nearest)), &[a, b]);
        }
        let (new, lost) = self.find_new_and_lost(&mut found);
        self.find_replacements(&new, &lost, &mut found);
        self.find_negations(&mut found);
        self.find_swaps(&mut found);

        // Each further instance of a sign says less than the one before.
        found
            .0
            .iter_mut()
            .for_each(|showing| showing.strength = 2 * ONE * showing.strength / (2 * ONE + showing.strength));
        let new = found.weighted([Sign::NewNumber, Sign::NewName, Sign::NewWord]);
        let lost = found.weighted([Sign::LostNumber, Sign::LostName, Sign::LostWord]);
        // Honest answers add a detail or drop one. They seldom do both.
        found.at_least(Sign::NewAndLost, new.min(lost), &[]);
        found
    }

    /// The share of the others that `has`.
    fn share(&self, has: impl Fn(&Reading) -> bool) -> u64 {
        self.others.iter().filter(|other| has(other)).count() as u64 * ONE / self.others.len() as u64
    }

    fn find_new_and_lost(&self, found: &mut Showings) -> (BTreeSet<Term>, Lost) {
        let mut new = BTreeSet::new();
        for (&term, kind) in
            self.text.facts.iter().filter(|(term, _)| !self.others.iter().any(|other| other.has(**term)))
        {
            let sign = match kind {
                _ if self.input.has(term) => Sign::NewEcho,
                Kind::Number => Sign::NewNumber,
                Kind::Name => Sign::NewName,
                _ => Sign::NewWord,
            };
            found.add(sign, ONE, term);
            new.insert(term);
        }

        let mut lost = Lost::new();
        for (&term, &kind) in
            self.others.iter().flat_map(|other| &other.facts).filter(|(term, _)| !self.text.has(**term))
        {
            let (known, count) = lost.entry(term).or_insert((kind, 0));
            (*known, *count) = (kind.max(*known), *count + 1);
        }
        for (&term, (kind, agreement)) in &mut lost {
            *agreement = fourth_power(*agreement * ONE / self.others.len() as u64);
            let sign = match kind {
                _ if self.input.has(term) => Sign::LostEcho,
                Kind::Number => Sign::LostNumber,
                Kind::Word => Sign::LostWord,
                _ => Sign::LostName,
            };
            found.add(sign, *agreement, term);
        }
        (new, lost)
    }

    /// A new fact beside the same neighbour that a lost one has in the others.
    fn find_replacements(&self, new: &BTreeSet<Term>, lost: &Lost, found: &mut Showings) {
        // For a neighbour and the side that it is on: the most agreed lost word, and the most agreed lost name or number.
        let mut places = BTreeMap::<(Term, bool), [(u64, Term); 2]>::new();
        let sides = |&(a, b): &Pair| [((a, false), b), ((b, true), a)];
        for (place, term) in self.others.iter().flat_map(|other| &other.wording.pairs).flat_map(sides) {
            if let Some(&(kind, agreement)) = lost.get(&term) {
                let best = &mut places.entry(place).or_default()[usize::from(kind != Kind::Word)];
                *best = (agreement, term).max(*best);
            }
        }
        for (place, term) in self.text.wording.pairs.iter().flat_map(sides).filter(|(_, term)| new.contains(term)) {
            for (is_fact, (agreement, replaced)) in
                [false, true].into_iter().zip(places.get(&place).copied().unwrap_or_default())
            {
                let sign = match self.text.facts.get(&term) {
                    _ if self.input.has(term) => Sign::ReplacedByEcho,
                    Some(kind) if is_fact && *kind != Kind::Word => Sign::ReplacedFact,
                    _ => Sign::ReplacedWord,
                };
                found.at_least(sign, agreement, &[term, replaced]);
            }
        }
    }

    fn find_negations(&self, found: &mut Showings) {
        let all = |holds: &dyn Fn(&Reading) -> bool| if self.others.iter().all(|other| holds(other)) { ONE } else { 0 };
        found.at_least(Sign::AddedNegation, all(&|other| other.negations < self.text.negations), &[]);
        found.at_least(Sign::DroppedNegation, all(&|other| other.negations > self.text.negations), &[]);
        for term in &self.text.negated {
            found.at_least(
                Sign::MovedNegation,
                all(&|other| other.has(*term) && !other.negated.contains(term)),
                &[*term],
            );
        }
    }

    fn find_swaps(&self, found: &mut Showings) {
        let is_fact = |term| self.text.facts.contains_key(&term);
        let joins = |terms: &[Term]| terms.iter().any(|term| self.vocabulary.is_conjunction(*term));
        let wording: fn(&Reading) -> &Chain = |reading| &reading.wording;
        let (mut before, mut after) = (0, 0);
        for (share, (a, x), (b, y)) in self.crossings(wording) {
            for (side, moved, stayed) in [(&mut before, [x, y], [a, b]), (&mut after, [a, b], [x, y])] {
                if moved.into_iter().all(is_fact) && !joins(&stayed) {
                    *side = share.max(*side);
                    found.at_least(Sign::Rewired, share, &moved);
                }
            }
        }
        found.at_least(Sign::RewiredTwice, before.min(after), &[]);
        for (share, (a, x), (b, y)) in self.crossings(|reading| &reading.gist) {
            if !joins(&[a, x, b, y]) {
                found.at_least(Sign::RewiredGist, share, &[x, y]);
            }
        }
        for (a, b) in self.unseen(wording).into_iter().filter(|(a, b)| is_fact(*a) && is_fact(*b)) {
            found.at_least(Sign::Reversed, self.displaced(wording, (b, a)), &[a, b]);
        }
    }

    /// The text's pairs that none of the others has, unless they are too many.
    fn unseen(&self, chain: fn(&Reading) -> &Chain) -> Vec<Pair> {
        let is_unseen = |pair: &&Pair| !self.others.iter().any(|other| chain(other).pairs.contains(pair));
        let unseen: Vec<Pair> =
            chain(self.text).pairs.iter().filter(is_unseen).copied().take(MOST_UNSEEN + 1).collect();
        if unseen.len() > MOST_UNSEEN { Vec::new() } else { unseen }
    }

    /// The share of the others that has `pair`, if the text does not.
    fn displaced(&self, chain: fn(&Reading) -> &Chain, pair: Pair) -> u64 {
        if chain(self.text).pairs.contains(&pair) { 0 } else { self.share(|other| chain(other).pairs.contains(&pair)) }
    }

    /// Where the text has "a x" and "b y", and the others have "a y" and "b x", with the share of them that does.
    fn crossings(&self, chain: fn(&Reading) -> &Chain) -> Vec<(u64, Pair, Pair)> {
        let (unseen, mut crossings) = (self.unseen(chain), Vec::new());
        for (i, &(a, x)) in unseen.iter().enumerate() {
            for &(b, y) in &unseen[..i] {
                let one_way = self.displaced(chain, (a, y));
                crossings.extend((one_way > 0).then(|| (one_way.min(self.displaced(chain, (b, x))), (a, x), (b, y))));
            }
        }
        crossings
    }
}

fn fourth_power(share: u64) -> u64 {
    let square = share * share / ONE;
    square * square / ONE
}
