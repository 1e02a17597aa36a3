//! The differences between two texts that count for nothing. Every other difference counts for something.
//!
//! - Unicode's composed and decomposed forms of a letter, and a curly apostrophe inside a word.
//! - Windows line ends, spaces at the end of a line, and blank lines at either end of the text.
//! - Markdown's `**bold**`.
//! - A full stop or an exclamation mark that ends the text.
//! - Commas that group thousands, outside brackets.
//!
//! [`super::json`] has the list for JSON.

use std::sync::LazyLock;

use regex::Regex;
use unicode_normalization::UnicodeNormalization;

/// Each pattern, with what takes its place.
#[expect(clippy::expect_used, reason = "the patterns are constants")]
static REWRITES: LazyLock<[(Regex, &str); 3]> = LazyLock::new(|| {
    [
        (r"(\p{L})’(\p{L})", "$1'$2"),
        // Not `x**2 + y**2`, `f(**a, **b)` or `**/src/**`.
        (r"(^|[^A-Za-z0-9_)\]*/\\])\*\*([^\s*/](?:[^*\n]{0,200}[^\s*/(])?)\*\*($|[^A-Za-z0-9_(*])", "$1$2$3"),
        // Not `rm -rf .`, `5!` or `n!`.
        (r#"([\p{L}\p{N})"'])[.。]$|(\p{L}\p{L})!$"#, "$1$2"),
    ]
    .map(|(pattern, replacement)| (Regex::new(pattern).expect("a valid pattern"), replacement))
});

/// `text` in one spelling of each harmless difference.
pub(super) fn without_harmless(text: &str) -> String {
    let composed: String = text.nfc().collect();
    let lines: Vec<&str> = composed.lines().map(|line| line.trim_end_matches([' ', '\t'])).collect();
    let joined = lines.join("\n");
    let trimmed = joined.trim_matches('\n');
    // The first line's indentation only means something beside a second line's.
    let mut text = if trimmed.contains('\n') { trimmed } else { trimmed.trim_start_matches([' ', '\t']) }.to_owned();
    for (pattern, replacement) in &*REWRITES {
        text = pattern.replace_all(&text, *replacement).into_owned();
    }
    without_grouping(&text)
}

/// Inside brackets a comma may separate two numbers, as in `range(1,100)`.
fn without_grouping(text: &str) -> String {
    let (mut plain, mut depth) = (String::with_capacity(text.len()), 0_usize);
    let is_of_a_number = |character: char| character.is_ascii_digit() || character == ',';
    for piece in text.split_inclusive(|character| !is_of_a_number(character)) {
        let number = piece.trim_end_matches(|character| !is_of_a_number(character)).trim_end_matches(',');
        let follows_a_word = plain.ends_with(|last: char| last.is_ascii_alphabetic() || last == '.');
        if depth == 0 && !follows_a_word && is_grouped(number) {
            plain.extend(number.split(','));
            plain.push_str(&piece[number.len()..]);
        } else {
            plain.push_str(piece);
        }
        match piece.chars().next_back() {
            Some('(' | '[' | '{') => depth += 1,
            Some(')' | ']' | '}') => depth = depth.saturating_sub(1),
            _ => {}
        }
    }
    plain
}

fn is_grouped(number: &str) -> bool {
    number.split_once(',').is_some_and(|(first, rest)| {
        (1..=3).contains(&first.len()) && !first.starts_with('0') && rest.split(',').all(|group| group.len() == 3)
    })
}
