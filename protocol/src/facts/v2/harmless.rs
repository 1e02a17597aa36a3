//! The differences between two texts that count for nothing. Every other difference counts for something.
//!
//! - Unicode's composed and decomposed forms of a letter.
//! - Windows line ends and spaces at the end of a line, unless they follow a backslash. Blank lines at either end.
//!
//! These count for nothing only outside lines of [`code`]:
//!
//! - A curly apostrophe inside a word.
//! - Markdown's `**bold**`.
//! - A full stop or an exclamation mark after the last word of the text.
//! - Commas that group thousands, outside brackets.
//!
//! [`super::json`] has the list for JSON.

use std::sync::LazyLock;

use regex::Regex;
use unicode_normalization::UnicodeNormalization;

use super::code;

/// The patterns of harmless differences in prose, each with its replacement. The last pattern applies only to a text's
/// last line.
#[expect(clippy::expect_used, reason = "the patterns are constants")]
static REWRITES: LazyLock<[(Regex, &str); 3]> = LazyLock::new(|| {
    [
        (r"(\p{L})’(\p{L})", "$1'$2"),
        // Not `x**2 + y**2`, `f(**a, **b)` or `**/src/**`.
        (r"(^|[^A-Za-z0-9_)\]*/\\])\*\*([^\s*/](?:[^*\n]{0,200}[^\s*/(])?)\*\*($|[^A-Za-z0-9_(*])", "$1$2$3"),
        // Not `rm -rf .`, `5!`, `n!` or `user.save!`.
        (r#"([\p{L}\p{N})"'])[.。]$|((?:^| )\p{L}{2,})!$"#, "$1$2"),
    ]
    .map(|(pattern, replacement)| (Regex::new(pattern).expect("a valid pattern"), replacement))
});

/// The characters that composing would turn into ASCII, although a program does not read them as that: the Greek
/// question mark, the Greek grave accent and the kelvin sign.
const LOOK_ALIKES: [char; 3] = ['\u{37e}', '\u{1fef}', '\u{212a}'];

/// `text` in one spelling of each harmless difference.
pub(super) fn without_harmless(text: &str) -> String {
    let mut composed = String::with_capacity(text.len());
    for piece in text.split_inclusive(LOOK_ALIKES) {
        let plain = piece.trim_end_matches(LOOK_ALIKES);
        composed.extend(plain.nfc());
        composed.push_str(&piece[plain.len()..]);
    }
    let joined = Vec::from_iter(composed.split('\n').map(without_line_end)).join("\n");
    let trimmed = joined.trim_matches('\n');
    // The first line's indentation only means something beside a second line's.
    let text = if trimmed.contains('\n') { trimmed } else { trimmed.trim_start_matches([' ', '\t']) };

    let mut plain = String::with_capacity(text.len());
    let mut open_brackets = 0;
    let mut lines = code::lines(text).peekable();
    while let Some((line, is_code)) = lines.next() {
        let is_last = lines.peek().is_none();
        if is_code {
            plain.push_str(line);
        } else {
            let rewrites = if is_last { &REWRITES[..] } else { &REWRITES[..REWRITES.len() - 1] };
            let mut line = line.to_owned();
            for (pattern, replacement) in rewrites {
                line = pattern.replace_all(&line, *replacement).into_owned();
            }
            plain.push_str(&without_grouping(&line, &mut open_brackets));
        }
        if !is_last {
            plain.push('\n');
        }
    }
    plain
}

/// `line` without the spaces and the carriage return at its end. After a backslash those decide whether a shell joins
/// the next line to this one, so there they become a visible mark.
fn without_line_end(line: &str) -> String {
    let trimmed = line.strip_suffix('\r').unwrap_or(line).trim_end_matches([' ', '\t']);
    if trimmed.ends_with('\\') && trimmed.len() < line.len() { format!("{trimmed}␠") } else { trimmed.to_owned() }
}

/// `text` without the commas that group thousands. Inside brackets the commas stay, since one may separate two numbers,
/// as in `range(1,100)`. `depth` counts the open brackets from line to line.
fn without_grouping(text: &str, depth: &mut usize) -> String {
    let mut plain = String::with_capacity(text.len());
    let is_of_a_number = |character: char| character.is_ascii_digit() || character == ',';
    for piece in text.split_inclusive(|character| !is_of_a_number(character)) {
        let number = piece.trim_end_matches(|character| !is_of_a_number(character)).trim_end_matches(',');
        let follows_a_word = plain.ends_with(|last: char| last.is_ascii_alphabetic() || last == '.');
        if *depth == 0 && !follows_a_word && is_grouped(number) {
            plain.extend(number.split(','));
            plain.push_str(&piece[number.len()..]);
        } else {
            plain.push_str(piece);
        }
        match piece.chars().next_back() {
            Some('(' | '[' | '{') => *depth += 1,
            Some(')' | ']' | '}') => *depth = depth.saturating_sub(1),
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
