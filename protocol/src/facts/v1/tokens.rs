//! From an output's bytes to tokens, leaving out what is only presentation: case, accents, punctuation, Markdown.

use std::sync::LazyLock;

use regex::Regex;
use serde_json::Value;
use unicode_normalization::UnicodeNormalization;

use super::{lexicon, numbers};
use crate::Digest;

/// The text of the token that stands for every negation.
pub(super) const NEGATION: &str = "¬";
/// A JSON string of up to this many tokens is one value. A longer one is prose.
const LONGEST_VALUE: usize = 4;
/// The most bytes of a JSON key that go into a token as they are.
const LONGEST_KEY: usize = 128;

/// What a token is, from the least telling kind to the most. A token that is used in several ways has the highest kind.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Kind {
    Filler,
    /// A word with a capital at the start of a sentence, which may or may not be a name.
    Opening,
    Word,
    /// A word with a capital elsewhere, any word of a script without capitals, or a value in JSON.
    Name,
    Number,
    Negation,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Token {
    pub(super) text: String,
    pub(super) kind: Kind,
}

fn token(text: impl Into<String>, kind: Kind) -> Token {
    Token { text: text.into(), kind }
}

/// The pattern for one token or the end of a sentence, and the pattern for the Markdown that starts a line.
#[expect(clippy::expect_used, reason = "the patterns are constants")]
static PATTERNS: LazyLock<[Regex; 2]> = LazyLock::new(|| {
    let joined = r"[\p{Han}\p{Hiragana}\p{Katakana}\p{Hangul}\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}\p{Tibetan}ー]";
    let piece = format!(
        r"(?x) (?: (?:^|[\s(=:]) (?<sign>-) )?
               (?<number> [0-9]{{1,3}} (?:\x20[0-9]{{3}})+ \b (?:[.,][0-9]+)? | [0-9]+ (?:[.,][0-9]+)* ) (?:(?:st|nd|rd|th)\b)?
         | (?<joined> [{joined}&&[\p{{L}}\p{{M}}]]+ )
         | (?<word> [[\p{{L}}\p{{M}}]--{joined}]+ )
         | (?<stop> [.!?:\n] )
         | (?<symbol> [[\p{{Sc}}\p{{Sm}}\p{{So}}\p{{No}}%&]--[|~¬]] )"
    );
    let markup = r"(?m)^[\x20\t]*(?:```[\w+-]*[\x20\t]*$|>+|[+•]\x20|[0-9]{1,2}[.)]\x20|={3,}$)";
    [&piece, markup].map(|pattern| Regex::new(pattern).expect("a valid pattern"))
});

/// An output's tokens. JSON, also inside a code fence, is read by its structure.
pub(super) fn of_output(bytes: &[u8]) -> Vec<Token> {
    read(bytes, true)
}

/// An input's tokens. They only say which words an answer may be repeating, so JSON is read for its text alone.
pub(super) fn of_input(bytes: &[u8]) -> Vec<Token> {
    read(bytes, false)
}

/// With `binds_values`, a short JSON string becomes one token with its key, such as `city=paris`.
fn read(bytes: &[u8], binds_values: bool) -> Vec<Token> {
    let Ok(text) = str::from_utf8(bytes) else { return vec![token(Digest::of(bytes).hex(), Kind::Name)] };
    let unfenced = text.trim().trim_start_matches("```json").trim_matches('`');
    let mut tokens = Vec::new();
    match serde_json::from_str(unfenced) {
        Ok(json @ (Value::Array(_) | Value::Object(_))) => add_json(&json, "", binds_values, &mut tokens),
        _ => tokens = prose(text),
    }
    // An answer such as "A" or "it is" has nothing else to go by.
    if tokens.iter().all(|token| token.kind == Kind::Filler) {
        let words = text.split(|character: char| !character.is_alphanumeric()).filter(|word| !word.is_empty());
        return words.map(|word| token(word.to_lowercase(), Kind::Word)).collect();
    }
    tokens
}

/// Adds the tokens of `json`, which is under `key`. A short value is bound to its key, so that the right value under
/// the wrong key is a different fact.
fn add_json(json: &Value, key: &str, binds_values: bool, tokens: &mut Vec<Token>) {
    let (value, kind) = match json {
        Value::Array(items) if !items.is_empty() => {
            for item in items {
                add_json(item, key, binds_values, tokens);
            }
            return;
        }
        Value::Object(fields) if !fields.is_empty() => {
            let mut fields: Vec<_> = fields.iter().collect();
            fields.sort_by_key(|(key, _)| *key);
            for (key, value) in fields {
                add_json(value, &shortened(key), binds_values, tokens);
            }
            return;
        }
        Value::String(text) => {
            let words = prose(text);
            if words.len() > LONGEST_VALUE || !binds_values {
                tokens.extend(words);
                return;
            }
            if text.contains(' ') {
                (words.into_iter().map(|word| word.text).collect::<Vec<_>>().join(" "), Kind::Name)
            } else {
                // Punctuation is part of a path or an address.
                (normalised(text).to_lowercase(), Kind::Name)
            }
        }
        Value::Number(number) => {
            let plain = number.as_i128().map(|n| n.to_string()).or(number.as_f64().map(|n| n.to_string()));
            (plain.unwrap_or_default(), Kind::Number)
        }
        other => (other.to_string(), Kind::Name),
    };
    tokens.push(token(format!("{key}={value}"), kind));
}

/// `key`, or the start and the digest of a long `key`, since a key is repeated in the token of each value under it.
fn shortened(key: &str) -> String {
    if key.len() <= LONGEST_KEY {
        return key.to_owned();
    }
    format!("{}…{}", &key[..key.floor_char_boundary(LONGEST_KEY / 4)], Digest::of(key.as_bytes()).hex())
}

/// `text` with compatibility forms folded, and without the accents that are ornament and not vowels.
fn normalised(text: &str) -> String {
    let is_ornament = |c: &char| matches!(*c, '\u{300}'..='\u{36f}' | '\u{591}'..='\u{5bd}' | '\u{64b}'..='\u{652}' | '\u{ad}' | '\u{200b}'..='\u{200f}' | '\u{fe0f}' | '\u{feff}');
    let mut plain = String::with_capacity(text.len());
    for character in text.nfkd().filter(|character| !is_ornament(character)).nfc() {
        match character {
            '’' | 'ʼ' => plain.push('\''),
            '−' => plain.push('-'),
            '\r' => {}
            'ß' => plain.push_str("ss"),
            'æ' => plain.push_str("ae"),
            'œ' => plain.push_str("oe"),
            other => {
                let barred = "øØłŁđĐı".chars().zip("oOlLdDi".chars()).find(|(barred, _)| *barred == other);
                plain.push(barred.map_or_else(|| numbers::ascii_digit(other), |(_, plain)| plain));
            }
        }
    }
    plain
}

fn prose(text: &str) -> Vec<Token> {
    let [piece, markup] = &*PATTERNS;
    let mut text = normalised(text);
    for (short, long) in [("cannot", "can not"), ("an't", "an not"), ("won't", "will not"), ("n't", " not")] {
        text = text.replace(short, long);
    }
    // On one line, a number with a full stop or a ">" is no list or quotation, and may be the answer.
    let text = if text.trim().contains('\n') { markup.replace_all(&text, "\n") } else { text.as_str().into() };
    let has_lower_case = text.chars().any(char::is_lowercase);

    let mut tokens = Vec::new();
    let mut is_opening = true;
    for found in piece.captures_iter(&text) {
        if let Some(number) = found.name("number") {
            let sign = found.name("sign").map_or("", |sign| sign.as_str());
            tokens.push(token(numbers::canonical(&format!("{sign}{}", number.as_str()), 0), Kind::Number));
        } else if let Some(run) = found.name("joined") {
            add_joined(run.as_str(), &mut tokens);
        } else if let Some(word) = found.name("word") {
            let ends_phrase = !text[word.end()..].starts_with([' ', '*', '_']);
            // "US" and "vitamin A." are names, though "us" and "a" are not.
            let is_in_capitals =
                has_lower_case && word.as_str() != "I" && !word.as_str().chars().any(char::is_lowercase);
            let is_acronym = is_in_capitals && (word.len() > 1 || ends_phrase || !is_opening);
            add_word(word.as_str(), is_opening, is_acronym, &mut tokens);
        } else if let Some(symbol) = found.name("symbol") {
            tokens.push(match symbol.as_str() {
                "&" => token("and", Kind::Filler),
                "%" => token("percent", Kind::Word),
                other => token(other, Kind::Word),
            });
        }
        is_opening = found.name("stop").is_some();
    }
    tokens
}

/// Adds the token for `word`, or folds `word` into the number before it. `is_opening` says that `word` starts a
/// sentence.
fn add_word(word: &str, is_opening: bool, is_acronym: bool, tokens: &mut Vec<Token>) {
    let lower = word.to_lowercase();
    let last_number = tokens.last_mut().filter(|last| last.text.ends_with(|c: char| c.is_ascii_digit()) && !is_opening);
    let new = match (lexicon::scale_word(&lower), lexicon::number_word(&lower), last_number) {
        // "1.5 million" is one number.
        (Some(zeros), _, Some(last)) => {
            *last = token(numbers::canonical(&last.text, zeros), Kind::Number);
            return;
        }
        // "twenty-one" is one number.
        (_, Some(unit @ 1..=9), Some(last))
            if last.text.len() == 2 && last.text.ends_with('0') && last.text != "10" =>
        {
            last.text.replace_range(1.., &unit.to_string());
            return;
        }
        (_, Some(value), _) => {
            let is_often_no_count = ["one", "first", "second"].contains(&&*lower);
            token(value.to_string(), if is_often_no_count { Kind::Word } else { Kind::Number })
        }
        _ if lexicon::is_negation(&lower) => token(NEGATION, Kind::Negation),
        _ if lexicon::is_article(&lower) && !(is_acronym && word.len() == 1) => return,
        _ if lexicon::is_filler(&lower) => token(lower, if is_acronym { Kind::Name } else { Kind::Filler }),
        _ if word.starts_with(char::is_lowercase) => token(lexicon::stem(&lower), Kind::Word),
        _ if word.starts_with(char::is_uppercase) && is_opening && !is_acronym => {
            token(lexicon::stem(&lower), Kind::Opening)
        }
        _ => token(lexicon::stem(&lower), Kind::Name),
    };
    tokens.push(new);
}

/// A script that does not set words apart is read as overlapping pairs of characters.
/// The pairs straddle words, so they are too noisy to count as names.
fn add_joined(mut run: &str, tokens: &mut Vec<Token>) {
    let mut stretch = Vec::new();
    loop {
        let negation = lexicon::JOINED_NEGATIONS.iter().find(|negation| run.starts_with(**negation));
        if let (None, Some(character)) = (negation, run.chars().next()) {
            stretch.push(character);
            run = &run[character.len_utf8()..];
            continue;
        }
        tokens
            .extend(stretch.windows(stretch.len().clamp(1, 2)).map(|pair| token(String::from_iter(pair), Kind::Word)));
        stretch.clear();
        let Some(negation) = negation else { return };
        tokens.push(token(NEGATION, Kind::Negation));
        run = &run[negation.len()..];
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn texts(output: &str) -> String {
        of_output(output.as_bytes()).into_iter().map(|token| token.text).collect::<Vec<_>>().join("|")
    }

    #[test]
    fn presentation_makes_no_difference() {
        for (plain, dressed) in [
            ("Zurich had 1000 mills", "**Zürich** had 1,000 _mills_."),
            ("it did not cost 1500000", "It didn’t cost 1.5 million!"),
            ("apples pears", "1. Apples\r\n2. Pears\n"),
            ("total 21 percent", "> ## Total\n\n- twenty-one %"),
            ("Lodz in 1932", "ŁÓDŹ IN ١٩٣٢"),
            (r#"{"b": 1.0, "a": ["É"]}"#, "```json\n{\"a\":[\"e\"],\"b\":1}\n```"),
        ] {
            assert_eq!(texts(plain), texts(dressed));
        }
    }

    #[test]
    fn what_changes_the_meaning_is_kept() {
        assert_eq!(texts("It fell to -5 in 1950-53, x < $3"), "it|fell|to|-5|in|1950|53|x|<|$|3");
        assert_eq!(texts("Take vitamin A daily."), "tak|vitamin|a|daily");
        assert_eq!((texts("A"), texts("42. That is all")), ("a".into(), "42|that|is|all".into()));
        assert_eq!(texts("首都は東京ではない。"), "首都|都は|は東|東京|京で|では|¬");
        assert_eq!(texts(r#"{"to": "a/b.txt", "ok": true, "cc": []}"#), "cc=[]|ok=true|to=a/b.txt");
        assert_ne!(of_output(&[0xff]), of_output(&[0xfe]));
    }
}
