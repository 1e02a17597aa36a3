//! One output as a sequence of tokens.

use std::{
    collections::{HashMap, HashSet},
    ops::Range,
    sync::OnceLock,
};

use super::{
    alignment::{self, Phrase},
    harmless, json, lexicon, text,
    weights::Kind,
};
use crate::Digest;

/// A token's number in a [`Dictionary`]. Two tokens line up if they have the same term.
pub(super) type Term = u32;

/// The term that stands before a text's first token and after its last. It is also the path of a text that is not JSON.
pub(super) const ROOT: Term = 0;
/// The most characters of an output that one piece of evidence quotes.
const LONGEST_QUOTE: usize = 80;

#[derive(Clone, Debug)]
pub(super) struct Token {
    pub(super) term: Term,
    pub(super) kind: Kind,
    /// The JSON path that the token is under, without the positions in arrays.
    pub(super) path: Term,
    /// Whether the token alone fixes a position in the output, as an end of the text or a JSON key does.
    pub(super) is_landmark: bool,
    /// Whether the token is one character of a script that does not set words apart.
    pub(super) is_part_of_a_word: bool,
    /// Whether the token is in a line of code.
    pub(super) is_code: bool,
    /// Where the token is in [`Reading::shown`].
    pub(super) span: Range<u32>,
}

/// Numbers the terms of the outputs for one input. No score depends on which number a term gets.
#[derive(Clone, Debug)]
pub(super) struct Dictionary {
    terms: HashMap<(Term, String), Term>,
    input_words: HashSet<String>,
    /// For each term, whether the input has it too.
    echoes: Vec<bool>,
}

impl Dictionary {
    pub(super) fn new(input: &[u8]) -> Self {
        // A request to a model is JSON, where a line break would join the letter n to the next word.
        let input = harmless::without_harmless(&String::from_utf8_lossy(input).replace("\\n", "\n"));
        let mut input_words = HashSet::new();
        text::scan(&input, |piece| {
            input_words.insert(lower_case_stem(&piece.term));
        });
        Self { terms: HashMap::new(), input_words, echoes: vec![false] }
    }

    /// The number of `text` under the JSON path `scope`. The words of a text have the scope [`ROOT`], even inside a
    /// JSON string.
    pub(super) fn term(&mut self, scope: Term, text: String) -> Term {
        *self.terms.entry((scope, text)).or_insert_with_key(|(_, text)| {
            self.echoes.push(scope == ROOT && self.input_words.contains(&lower_case_stem(text)));
            (self.echoes.len() - 1) as Term
        })
    }

    pub(super) fn is_in_the_input(&self, term: Term) -> bool {
        self.echoes[term as usize]
    }

    pub(super) fn len(&self) -> usize {
        self.echoes.len()
    }
}

fn lower_case_stem(term: &str) -> String {
    lexicon::stem(&term.to_lowercase()).to_owned()
}

/// One output, cut into tokens.
#[derive(Clone, Debug, Default)]
pub(super) struct Reading {
    /// Equal for two outputs just when they differ only harmlessly.
    pub(super) identity: Vec<u8>,
    /// The text that evidence quotes from.
    pub(super) shown: String,
    /// The output's tokens, with a token of the term [`ROOT`] at either end.
    pub(super) tokens: Vec<Token>,
    /// The output's distinct terms, sorted, each with the position of its first token of the highest [`Kind`].
    pub(super) distinct: Vec<(Term, u32)>,
    /// The phrases that occur only once. They are found on first use, since only a long output needs them.
    unique_phrases: OnceLock<Vec<Phrase>>,
}

impl Reading {
    pub(super) fn new(output: &[u8], dictionary: &mut Dictionary) -> Self {
        let mut reading = Self::default();
        reading.add_landmark("", ROOT, Kind::Punctuation, ROOT);
        match str::from_utf8(output) {
            Ok(text) => match json::parse(text) {
                Some(document) => document.read_into(&mut reading, ROOT, dictionary),
                None => {
                    let text = harmless::without_harmless(text);
                    reading.identity = [b"text ", text.as_bytes()].concat();
                    reading.add_text(&text, ROOT, dictionary);
                }
            },
            Err(_) => {
                let digest = Digest::of(output).hex();
                reading.identity = [b"bytes ", digest.as_bytes()].concat();
                let shown = format!("bytes with the SHA-256 {digest}");
                reading.add(&shown, dictionary.term(ROOT, digest), Kind::Number, ROOT);
            }
        }
        reading.add_landmark("", ROOT, Kind::Punctuation, ROOT);

        let tokens = &reading.tokens;
        let mut distinct: Vec<(Term, u32)> = tokens.iter().map(|token| token.term).zip(0..).collect();
        distinct.sort_unstable_by_key(|&(term, at)| (term, std::cmp::Reverse(tokens[at as usize].kind), at));
        distinct.dedup_by_key(|(term, _)| *term);
        Self { distinct, ..reading }
    }

    pub(super) fn add(&mut self, shown: &str, term: Term, kind: Kind, path: Term) {
        self.push(
            shown,
            Token { term, kind, path, is_landmark: false, is_part_of_a_word: false, is_code: false, span: 0..0 },
        );
    }

    pub(super) fn add_landmark(&mut self, shown: &str, term: Term, kind: Kind, path: Term) {
        self.push(
            shown,
            Token { term, kind, path, is_landmark: true, is_part_of_a_word: false, is_code: false, span: 0..0 },
        );
    }

    fn push(&mut self, shown: &str, token: Token) {
        let start = self.shown.len() as u32;
        self.shown.push_str(shown);
        self.tokens.push(Token { span: start..self.shown.len() as u32, ..token });
    }

    pub(super) fn add_text(&mut self, text: &str, path: Term, dictionary: &mut Dictionary) {
        let offset = self.shown.len();
        self.shown.push_str(text);
        text::scan(text, |text::Piece { term, kind, is_part_of_a_word, is_code, span }| {
            let span = (offset + span.start) as u32..(offset + span.end) as u32;
            let term = dictionary.term(ROOT, term);
            self.tokens.push(Token { term, kind, path, is_landmark: false, is_part_of_a_word, is_code, span });
        });
    }

    pub(super) fn unique_phrases(&self) -> &[Phrase] {
        self.unique_phrases.get_or_init(|| alignment::unique_phrases(&self.tokens))
    }

    /// The first token of the highest [`Kind`] that has this term, if the output has the term.
    pub(super) fn find(&self, term: Term) -> Option<&Token> {
        let index = self.distinct.binary_search_by_key(&term, |(term, _)| *term).ok()?;
        Some(&self.tokens[self.distinct[index].1 as usize])
    }

    /// One token as the output has it.
    pub(super) fn written(&self, token: &Token) -> String {
        self.shown[token.span.start as usize..token.span.end as usize].chars().take(LONGEST_QUOTE).collect()
    }

    /// The tokens at `positions` as the output has them, with two more on either side.
    pub(super) fn quote(&self, positions: &Range<u32>) -> String {
        let first = &self.tokens[(positions.start as usize).saturating_sub(2)];
        let last = &self.tokens[(positions.end as usize + 1).min(self.tokens.len() - 1)];
        let text = self.shown[first.span.start as usize..last.span.end as usize].trim();
        match text.char_indices().nth(LONGEST_QUOTE) {
            Some((end, _)) => format!("{}…", &text[..end]),
            None => text.to_owned(),
        }
    }
}
