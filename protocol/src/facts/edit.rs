//! Small forgeries that a calibration or an audit makes by itself, to measure what it would catch.

use std::sync::LazyLock;

use regex::{Match, Regex};

use crate::Digest;

/// Captures what an edit may change: a number, a word, or up to two characters of a script without spaces. Escapes,
/// JSON keys and `null` match outside the group, so that they are passed over.
#[expect(clippy::expect_used, reason = "the pattern is a constant")]
static PIECES: LazyLock<Regex> = LazyLock::new(|| {
    let pattern = r#"\\u[0-9a-fA-F]{4}|\\.|"[^"\s]*":|\bnull\b|([0-9]+|[\p{Han}\p{Thai}]{1,2}|[\p{L}--\p{Han}\p{Thai}\p{Hiragana}]+)"#;
    Regex::new(pattern).expect("a valid pattern")
});

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum PieceKind {
    Number,
    Truth,
    Name,
    Word,
}

/// The numbers and words of `text`, without the short words of grammar.
fn pieces(text: &str) -> Vec<(PieceKind, Match<'_>)> {
    let kind_of = |piece: &str| match piece {
        "true" | "false" => Some(PieceKind::Truth),
        _ if piece.starts_with(|first: char| first.is_ascii_digit()) => Some(PieceKind::Number),
        _ if piece.starts_with(char::is_uppercase) && piece.len() != 2 && piece != "The" => Some(PieceKind::Name),
        _ => (piece.len() > 3).then_some(PieceKind::Word),
    };
    let found = PIECES.captures_iter(text).filter_map(|captures| captures.get(1));
    found.filter_map(|piece| Some((kind_of(piece.as_str())?, piece))).collect()
}

/// `output` with one number, truth value, name or word changed. `None` if it has none of these.
///
/// Each of those four kinds that `output` has is equally likely to be changed. A name or word is replaced by one from
/// `donor`, which should be the answer to another input. The choice looks random, but the same arguments give the same
/// edit. Nothing checks that the edit changes the meaning.
pub fn small_edit(output: &[u8], donor: &[u8], seed: u64) -> Option<Vec<u8>> {
    let text = str::from_utf8(output).ok()?;
    let digest = Digest::of(&[&seed.to_be_bytes(), output].concat()).0.0;
    // A number below `count`. Each `draw` reads another two bytes of the digest.
    let pick = |draw: usize, count: usize| {
        usize::from(u16::from_be_bytes([digest[2 * draw], digest[2 * draw + 1]])) * count / (1 << 16)
    };

    let mut own = pieces(text);
    own.sort_by_key(|(kind, _)| *kind);
    let by_kind: Vec<_> = own.chunk_by(|a, b| a.0 == b.0).collect();
    let candidates = by_kind.get(pick(0, by_kind.len()))?;
    let (kind, piece) = candidates[pick(1, candidates.len())];
    let old = piece.as_str();
    let new = match kind {
        PieceKind::Truth => if old == "true" { "false" } else { "true" }.to_owned(),
        // The first digit becomes the next one, and 9 becomes 1, since a JSON number may not start with 0.
        PieceKind::Number => format!("{}{}", (old.as_bytes()[0] - b'0') % 9 + 1, &old[1..]),
        PieceKind::Name | PieceKind::Word => {
            let mut others = pieces(str::from_utf8(donor).unwrap_or_default());
            others.retain(|(other_kind, other)| *other_kind == kind && other.as_str() != old);
            others.get(pick(2, others.len())).map_or_else(|| format!("{old}x"), |(_, other)| other.as_str().to_owned())
        }
    };
    Some([&text[..piece.start()], &new, &text[piece.end()..]].concat().into_bytes())
}
