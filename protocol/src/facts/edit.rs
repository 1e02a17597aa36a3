//! Small forgeries that a calibration or an audit makes by itself, to measure what it would catch.

use std::sync::LazyLock;

use regex::{Match, Regex};

use crate::Digest;

/// An escape or a JSON key, which are passed over, or else a number, a word, or two characters of an unspaced script.
#[expect(clippy::expect_used, reason = "the pattern is a constant")]
static PIECES: LazyLock<Regex> = LazyLock::new(|| {
    let pattern = r#"\\u[0-9a-fA-F]{4}|\\.|"[^"\s]*":|\bnull\b|([0-9]+|[\p{Han}\p{Thai}]{1,2}|[\p{L}--\p{Han}\p{Thai}\p{Hiragana}]+)"#;
    Regex::new(pattern).expect("a valid pattern")
});

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Sort {
    Number,
    Truth,
    Name,
    Word,
}

/// The numbers and words of `text`, without the short words of grammar.
fn pieces(text: &str) -> Vec<(Sort, Match<'_>)> {
    let sort = |piece: &str| match piece {
        "true" | "false" => Some(Sort::Truth),
        _ if piece.starts_with(|first: char| first.is_ascii_digit()) => Some(Sort::Number),
        _ if piece.starts_with(char::is_uppercase) && piece.len() != 2 && piece != "The" => Some(Sort::Name),
        _ => (piece.len() > 3).then_some(Sort::Word),
    };
    let found = PIECES.captures_iter(text).filter_map(|captures| captures.get(1));
    found.filter_map(|piece| Some((sort(piece.as_str())?, piece))).collect()
}

/// `output` with one number, truth value, name or word changed. `None` if it has none of these.
///
/// Each of those sorts that it has is as likely as another. A name or word is replaced by one from `donor`, which is
/// best another input's answer. The choice is as good as random, and the same for the same arguments. Nothing checks
/// that the edit changes the meaning.
pub fn small_edit(output: &[u8], donor: &[u8], seed: u64) -> Option<Vec<u8>> {
    let text = str::from_utf8(output).ok()?;
    let digest = Digest::of(&[&seed.to_be_bytes(), output].concat()).0.0;
    let pick = |draw: usize, count: usize| {
        usize::from(u16::from_be_bytes([digest[2 * draw], digest[2 * draw + 1]])) * count / (1 << 16)
    };

    let mut own = pieces(text);
    own.sort_by_key(|(sort, _)| *sort);
    let sorts: Vec<_> = own.chunk_by(|a, b| a.0 == b.0).collect();
    let of_a_sort = sorts.get(pick(0, sorts.len()))?;
    let (sort, piece) = of_a_sort[pick(1, of_a_sort.len())];
    let old = piece.as_str();
    let new = match sort {
        Sort::Truth => if old == "true" { "false" } else { "true" }.to_owned(),
        // The first digit goes to the next from 1 to 9, so that a JSON number stays one.
        Sort::Number => format!("{}{}", (old.as_bytes()[0] - b'0') % 9 + 1, &old[1..]),
        Sort::Name | Sort::Word => {
            let mut others = pieces(str::from_utf8(donor).unwrap_or_default());
            others.retain(|(other_sort, other)| *other_sort == sort && other.as_str() != old);
            others.get(pick(2, others.len())).map_or_else(|| format!("{old}x"), |(_, other)| other.as_str().to_owned())
        }
    };
    Some([&text[..piece.start()], &new, &text[piece.end()..]].concat().into_bytes())
}
