//! One text, indexed for comparison with others.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::{
    lexicon,
    tokens::{Kind, NEGATION, Token},
};

/// A token's number in a [`Vocabulary`].
pub(super) type Term = u32;
/// Two terms that are next to each other in a text.
pub(super) type Pair = (Term, Term);

/// Stands before a text's first token and after its last.
pub(super) const EDGE: Term = 0;
/// The term of every negation.
pub(super) const NOT: Term = 1;

/// Numbers the tokens of the texts that are compared. No score depends on which number a token gets.
#[derive(Clone, Debug)]
pub(super) struct Vocabulary {
    terms: HashMap<String, Term>,
    texts: Vec<String>,
}

impl Vocabulary {
    pub(super) fn new() -> Self {
        let mut vocabulary = Self { terms: HashMap::new(), texts: Vec::new() };
        vocabulary.term(String::new());
        vocabulary.term(NEGATION.to_owned());
        vocabulary
    }

    fn term(&mut self, text: String) -> Term {
        *self.terms.entry(text).or_insert_with_key(|text| {
            self.texts.push(text.clone());
            (self.texts.len() - 1) as Term
        })
    }

    pub(super) fn text(&self, term: Term) -> &str {
        &self.texts[term as usize]
    }

    pub(super) fn is_conjunction(&self, term: Term) -> bool {
        lexicon::is_conjunction(self.text(term))
    }
}

/// A text's terms with an [`EDGE`] at either end, and the pairs of adjacent terms.
#[derive(Clone, Debug)]
pub(super) struct TermSequence {
    pub(super) terms: Vec<Term>,
    pub(super) pairs: BTreeSet<Pair>,
}

impl TermSequence {
    fn new(terms: impl Iterator<Item = Term>) -> Self {
        let terms: Vec<Term> = [EDGE].into_iter().chain(terms).chain([EDGE]).collect();
        Self { pairs: terms.windows(2).map(|pair| (pair[0], pair[1])).collect(), terms }
    }
}

/// One text, in the forms that the signs are looked for in.
#[derive(Clone, Debug)]
pub(super) struct Reading {
    /// The text's names, numbers and words.
    pub(super) facts: BTreeMap<Term, Kind>,
    /// All the text's tokens, in order.
    pub(super) wording: TermSequence,
    /// The text's tokens without any filler but "and" and "or", so that two names are neighbours across "of the".
    pub(super) gist: TermSequence,
    pub(super) negations: usize,
    /// The facts that directly follow a negation.
    pub(super) negated: BTreeSet<Term>,
}

impl Reading {
    pub(super) fn new(tokens: Vec<Token>, vocabulary: &mut Vocabulary) -> Self {
        let tokens: Vec<(Term, Kind)> =
            tokens.into_iter().map(|token| (vocabulary.term(token.text), token.kind)).collect();
        let mut facts = BTreeMap::new();
        for &(term, kind) in tokens.iter().filter(|(_, kind)| !matches!(kind, Kind::Filler | Kind::Negation)) {
            facts.entry(term).and_modify(|known: &mut Kind| *known = kind.max(*known)).or_insert(kind);
        }
        let gist = tokens.iter().filter(|(term, kind)| *kind != Kind::Filler || vocabulary.is_conjunction(*term));
        let gist = TermSequence::new(gist.map(|(term, _)| *term));
        Self {
            negations: tokens.iter().filter(|(term, _)| *term == NOT).count(),
            negated: gist.pairs.iter().filter(|(a, b)| *a == NOT && facts.contains_key(b)).map(|pair| pair.1).collect(),
            wording: TermSequence::new(tokens.iter().map(|(term, _)| *term)),
            facts,
            gist,
        }
    }

    /// Whether the text has the term at all, even as a filler: "US" in one text is not new if another text has "us".
    pub(super) fn has(&self, term: Term) -> bool {
        self.wording.pairs.range((term, Term::MIN)..=(term, Term::MAX)).next().is_some()
    }
}
