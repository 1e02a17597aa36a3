//! Cuts a text into tokens: words, numbers, operators, punctuation and line breaks. Only spaces are left out.
//!
//! A token's kind comes from its shape, in any script. The word lists in [`lexicon`] only adjust a weight: a word
//! that is in none is still compared.

use std::{ops::Range, sync::LazyLock};

use regex::Regex;

use super::{code, lexicon, weights::Kind};

/// The term of every negation that is a word of its own. No other token has this term, since it has a space inside.
const NEGATION: &str = "a negation";
/// How many characters on either side of a hyphen are searched for the signs of an address.
const LONGEST_ADDRESS: usize = 64;

/// A token whose term is still text, and has no number yet.
pub(super) struct Piece {
    /// What is matched with other texts: a word's stem in lower case in prose, and the word as written in code.
    pub(super) term: String,
    pub(super) kind: Kind,
    pub(super) is_part_of_a_word: bool,
    /// Whether the piece is in a line of code, and not in that line's comment.
    pub(super) is_code: bool,
    pub(super) span: Range<usize>,
}

/// Characters that do not show, or that change how others are shown.
#[expect(clippy::expect_used, reason = "the pattern is a constant")]
static INVISIBLE: LazyLock<Regex> = LazyLock::new(|| {
    // The joiners and the emoji selectors are left out, since ordinary spelling in several scripts needs them.
    Regex::new(r"^[[\p{Cc}\p{Cf}\p{Default_Ignorable_Code_Point}]--[\u200c\u200d\ufe0e\ufe0f]]")
        .expect("a valid pattern")
});

/// Calls `visit` with each token of `text`, in order.
pub(super) fn scan(text: &str, mut visit: impl FnMut(Piece)) {
    let mut start = 0;
    let mut was_indented = false;
    for (line, is_code) in code::lines(text) {
        let indentation = &line[..line.len() - line.trim_start_matches([' ', '\t']).len()];
        let is_indented = !matches!(indentation, "" | " ");
        if indentation.len() < line.len() && (start > 0 || !indentation.is_empty()) {
            let kind = if is_indented || was_indented { Kind::Indentation } else { Kind::Punctuation };
            was_indented = is_indented;
            let span = start..start + indentation.len();
            visit(Piece { term: format!("\n{indentation}"), kind, is_part_of_a_word: false, is_code, span });
        }
        let mut scanner = Scanner {
            line,
            at: 0,
            is_code,
            is_a_formula: code::is_a_formula(line),
            opens_a_sentence: true,
            follows_a_number: false,
        };
        while let Some(piece) = scanner.next_piece() {
            visit(Piece { span: start + piece.span.start..start + piece.span.end, ..piece });
        }
        start += line.len() + 1;
    }
}

/// A character of a script that does not set words apart: Chinese, hiragana, Thai, Lao, Tibetan, Burmese, Khmer.
fn is_unspaced(character: char) -> bool {
    is_hiragana(character)
        || matches!(character, '\u{3400}'..='\u{9fff}' | '\u{20000}'..='\u{323af}' | '\u{e00}'..='\u{109f}' | '\u{1780}'..='\u{17ff}')
}

fn is_hiragana(character: char) -> bool {
    matches!(character, '\u{3041}'..='\u{309f}')
}

fn is_katakana(character: char) -> bool {
    matches!(character, '\u{30a1}'..='\u{30fa}' | 'ー')
}

fn is_of_a_word(character: char) -> bool {
    let is_letter = character.is_alphanumeric() || unicode_normalization::char::is_combining_mark(character);
    (is_letter || matches!(character, '_' | '\u{200c}')) && !is_unspaced(character) && !is_katakana(character)
}

/// Reads one line from left to right.
struct Scanner<'a> {
    line: &'a str,
    /// The offset in `line` of the next byte to read.
    at: usize,
    /// Whether the line is code, until its comment starts.
    is_code: bool,
    is_a_formula: bool,
    opens_a_sentence: bool,
    follows_a_number: bool,
}

impl Scanner<'_> {
    fn next_piece(&mut self) -> Option<Piece> {
        self.take_while(|character| character.is_whitespace() && (character == '\t' || !character.is_control()));
        let line = self.line;
        let start = self.at;
        let rest = &line[start..];
        let first = rest.chars().next()?;
        self.at += first.len_utf8();

        let joined_negation = || lexicon::JOINED_NEGATIONS.iter().find(|negation| rest.starts_with(**negation));
        let (kind, term) = if let Some(length) = self.before_the_digits(start) {
            self.at = start + length;
            self.take_number();
            (Kind::Number, None)
        } else if !first.is_ascii_graphic()
            && (INVISIBLE.is_match(&rest[..first.len_utf8()]) || self.joins_nothing(start, first))
        {
            (Kind::Invisible, None)
        } else if rest.starts_with("<!--") {
            // Markdown and HTML do not show what follows.
            self.at = start + "<!--".len();
            (Kind::Invisible, None)
        } else if let Some(negation) = (!first.is_ascii()).then(joined_negation).flatten() {
            self.at = start + negation.len();
            (Kind::Negation, None)
        } else if is_unspaced(first) {
            // Hiragana mostly spell grammar.
            (if is_hiragana(first) { Kind::Filler } else { Kind::Word }, None)
        } else if is_katakana(first) {
            self.take_while(is_katakana);
            (Kind::Name, None)
        } else if is_of_a_word(first) {
            self.word(start)
        } else {
            self.symbol(start, first)
        };
        self.opens_a_sentence = kind == Kind::Punctuation && (self.opens_a_sentence || ".!?:".contains(first));
        self.follows_a_number = kind == Kind::Number;
        let term = term.unwrap_or_else(|| line[start..self.at].to_owned());
        let is_code = self.is_code;
        let starts_a_comment = matches!(&*term, "#" | "//" | " //") && self.peek(0) == ' ';
        if starts_a_comment {
            self.is_code = false;
        }
        Some(Piece { term, kind, is_part_of_a_word: is_unspaced(first), is_code, span: start..self.at })
    }

    fn take_while(&mut self, holds: impl Fn(char) -> bool) {
        self.at = self.line.len() - self.line[self.at..].trim_start_matches(holds).len();
    }

    /// The character `ahead` characters after the next one to read, or a space beyond the end of the line.
    fn peek(&self, ahead: usize) -> char {
        self.line[self.at..].chars().nth(ahead).unwrap_or(' ')
    }

    /// The character just before `start`, or a space at the start of the line.
    fn before(&self, start: usize) -> char {
        self.line[..start].chars().next_back().unwrap_or(' ')
    }

    /// If a number starts at `start`, the length of what it has before its digits: the `-$` of `-$500`, or the point of
    /// `.5`. After a word or a bracket, a minus or a point joins two things, as in `x-1`, and is a token of its own.
    fn before_the_digits(&self, start: usize) -> Option<usize> {
        let rest = &self.line[start..];
        let mut digits = rest;
        let before = self.before(start);
        if !before.is_alphanumeric() && !")]}.-".contains(before) {
            if let Some(unsigned) = digits.strip_prefix(['-', '−', '–']) {
                digits = unsigned.strip_prefix(['$', '€', '£', '¥', '₹']).unwrap_or(unsigned);
            }
            digits = digits.strip_prefix('.').unwrap_or(digits);
        }
        digits.starts_with(|first: char| first.is_ascii_digit()).then_some(rest.len() - digits.len())
    }

    /// Whether `character`, at `start`, is a joiner that does not follow a letter of another script or an emoji.
    fn joins_nothing(&self, start: usize, character: char) -> bool {
        let earlier = &self.line[..start];
        let joined = earlier.strip_suffix('\u{fe0f}').unwrap_or(earlier).chars().next_back().unwrap_or(' ');
        let is_a_joiner = |character| matches!(character, '\u{200c}' | '\u{200d}');
        is_a_joiner(character)
            && (joined.is_ascii() || is_a_joiner(joined) || matches!(joined, '\u{fe0e}' | '\u{fe0f}'))
    }

    /// Whether the hyphen at `start` is in a host's name, a path or a mail address, where a point could stand too.
    fn is_in_an_address(&self, start: usize) -> bool {
        let is_no_space = |character: &char| !character.is_whitespace();
        let mut before = self.line[..start].chars().rev().take(LONGEST_ADDRESS).take_while(is_no_space);
        let after = Vec::from_iter(self.line[start..].chars().take(LONGEST_ADDRESS).take_while(is_no_space));
        before.any(|character| "./@".contains(character))
            || after.windows(2).any(|pair| "./@".contains(pair[0]) && pair[1].is_alphanumeric())
    }

    /// Reads the rest of a number. A decimal, a fraction, a date, a time and a version are each one token, as written.
    fn take_number(&mut self) {
        while self.peek(0).is_ascii_digit() || (".,/:".contains(self.peek(0)) && self.peek(1).is_ascii_digit()) {
            self.at += 1;
        }
    }

    /// The kind of the word at `start`, and its term if that is not the word as written.
    fn word(&mut self, start: usize) -> (Kind, Option<String>) {
        self.take_while(is_of_a_word);
        if self.line[start..self.at].ends_with('n') && self.line[self.at..].starts_with("'t") {
            self.at += 2;
        }
        let word = &self.line[start..self.at];
        let lower = word.to_lowercase();
        if lexicon::is_negation(&lower) || lower.ends_with("n't") || lower == "cannot" {
            return (Kind::Negation, Some(NEGATION.to_owned()));
        }
        if let Some(value) = lexicon::number_word(&lower) {
            // "One" and "second" are as often no count at all.
            return (if value < 3 { Kind::Word } else { Kind::Number }, Some(value.to_string()));
        }
        if word.chars().all(char::is_numeric) {
            return (Kind::Number, None);
        }

        let has_inner_capital = word.chars().skip(1).any(char::is_uppercase);
        let is_in_an_address =
            "./@=\\".contains(self.before(start)) || ("./@".contains(self.peek(0)) && self.peek(1).is_alphanumeric());
        let is_an_option = self.line[..start].trim_end_matches('-').ends_with(' ') && self.before(start) == '-';
        let is_identifier =
            is_an_option || has_inner_capital || is_in_an_address || word.contains(|c: char| c.is_ascii_digit());
        let has_capital = word.starts_with(char::is_uppercase);
        // "A" is an article only where it opens a sentence.
        let is_a_letter = has_capital && word.len() == 1 && !self.opens_a_sentence;
        let is_filler = lexicon::is_filler(&lower) || lexicon::is_article(&lower);
        let kind = match (is_identifier || is_a_letter, is_filler) {
            (true, _) => Kind::Name,
            // In code, `and`, `or` and `in` are operators.
            (false, true) if self.is_a_formula => Kind::Operator,
            (false, true) => Kind::Filler,
            (false, false) if has_capital => Kind::Name,
            (false, false) => Kind::Word,
        };
        let is_a_unit = self.follows_a_number && word.len() <= 3 && !is_filler;
        let is_exact = is_identifier || is_a_unit || self.is_code || self.is_a_formula || word.contains('_');
        (kind, (!is_exact).then(|| lexicon::stem(&lower).to_owned()))
    }

    /// The kind of the symbol at `start`, and its term if that is not the symbol as written.
    fn symbol(&mut self, start: usize, symbol: char) -> (Kind, Option<String>) {
        let before = self.before(start);
        let after = self.peek(0);
        let is_punctuation = match symbol {
            // These are operators in `!ok` and `example.com`.
            ',' | '.' | ';' | ':' | '!' | '?' if after.is_alphanumeric() => false,
            // A point by itself is a folder.
            '.' if before == ' ' && after == ' ' => false,
            '!' => after != '=',
            '-' | '–' | '—' => before.is_alphabetic() && after.is_alphabetic() && !self.is_in_an_address(start),
            _ => ",.;:?\"'`#()[]{}\\“”‘’„«»、。，；：！？「」『』（）《》・".contains(symbol),
        };
        if is_punctuation {
            return (Kind::Punctuation, None);
        }
        if "<>=!&|+-*/%".contains(symbol) {
            self.take_while(|character| "<>=&|+*/".contains(character));
        }
        // `/tmp` is not `/ tmp`, and `-f` is not `- f`.
        let is_prefix = "-/".contains(symbol) && before == ' ' && self.peek(0) != ' ';
        (Kind::Operator, is_prefix.then(|| format!(" {}", &self.line[start..self.at])))
    }
}
