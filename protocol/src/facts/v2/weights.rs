//! Every constant that says how much a difference counts. All but the token counts are in millionths.
//!
//! The constants were fitted together on half of the inputs of the sets in docs/results.md, and then rounded.

/// What a token is. A term that is used as several kinds counts as the highest, which is the last in this list.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Kind {
    Punctuation,
    /// A word of grammar, such as "of".
    Filler,
    Word,
    /// A word with a capital, an identifier, or a part of an address.
    Name,
    Operator,
    Number,
    Negation,
    Invisible,
    /// A line break with the spaces after it.
    Indentation,
    /// A JSON key.
    Key,
    /// A JSON string with no space in it, or `null`.
    Label,
    /// A JSON string that has a space or is too long for a label, as a whole.
    Sentence,
    /// A JSON number, `true` or `false`.
    Quantity,
    /// The start of an object or array inside a JSON array.
    Row,
}

/// What a token of one kind weighs.
pub(super) struct Weights {
    /// The weight of a token that stands in the place of another.
    pub(super) replacing: u64,
    /// The weight of a token that is added or left out. Honest answers add or drop a detail far more often than they
    /// replace one.
    pub(super) alone: u64,
    /// The weight of a term that no other output has anywhere, or that most other outputs have and this output lacks.
    pub(super) anywhere: u64,
}

impl Kind {
    pub(super) fn weights(self) -> Weights {
        let (replacing, alone, anywhere) = match self {
            Self::Punctuation => (120, 30, 15),
            Self::Filler => (200, 45, 15),
            Self::Word => (600, 120, 70),
            Self::Name => (1900, 150, 300),
            Self::Operator => (5500, 450, 70),
            Self::Number => (6000, 160, 600),
            Self::Negation | Self::Invisible => (6500, 3700, 3600),
            Self::Indentation => (750, 170, 0),
            Self::Key => (1600, 1000, 0),
            Self::Label => (1000, 270, 0),
            Self::Sentence => (600, 30, 0),
            Self::Quantity => (4500, 270, 0),
            Self::Row => (1100, 3400, 0),
        };
        Weights { replacing: 1000 * replacing, alone: 1000 * alone, anywhere: 1000 * anywhere }
    }
}

// Factors on the gravity of a difference.

/// A number for a number, a name for a name.
pub(super) const SAME_KIND: u64 = 1_750_000;
/// A token that the other output has in another place.
pub(super) const MISPLACED: u64 = 1_800_000;
/// The output lacks something that the other took from the input.
pub(super) const DROPS_THE_INPUT: u64 = 1_850_000;

/// The least gravity of one or two tokens that are added to code or left out of it.
pub(super) const IN_CODE: u64 = 3_400_000;

// The certainty of a difference.

/// The length of a run that makes its side of a difference half certain.
pub(super) const HALF_FIRM_TOKENS: u64 = 8;
/// How many tokens of a run an end of the text or a JSON key is worth.
pub(super) const LANDMARK_TOKENS: u64 = 25;
/// How much each word of a replacement, beyond one on each side, lowers the certainty.
pub(super) const LOOSENESS_OF_A_REPLACEMENT: u64 = 1_500_000;
/// How much each word of an addition or omission, beyond the first, lowers the certainty.
pub(super) const LOOSENESS_OF_A_GAP: u64 = 80_000;
/// The most that length lowers the certainty of a difference in JSON's structure or with an invisible character.
pub(super) const LOOSEST_STRUCTURE: u64 = 1_500_000;
/// The share of a word that one character is, in a script that does not set words apart.
pub(super) const PART_OF_A_WORD: u64 = 320_000;

// Factors on a term that is new or lost and that the input has too. Repeating the question says little.

pub(super) const NEW_ECHO: u64 = 90_000;
pub(super) const LOST_ECHO: u64 = 450_000;

// What each measure adds to the score.

pub(super) const SWAP: u64 = 1_500_000;
pub(super) const NEW_TERMS: u64 = 330_000;
pub(super) const LOST_TERMS: u64 = 320_000;
/// The factor on the lesser of the new and the lost terms. Honest answers add a detail or drop one, and seldom do both.
pub(super) const NEW_AND_LOST: u64 = 600_000;
pub(super) const REWORDING: u64 = 560_000;
/// What an output gets for not being the same as any other, however slight the difference.
pub(super) const ANY_DIFFERENCE: u64 = 4_000;

// A measure is divided by 1 plus these multiples of what the other outputs show, on average.

pub(super) const BY_PLACES_ON_THE_TOPIC: u64 = 550_000;
pub(super) const BY_PLACES_UNDER_THE_PATH: u64 = 260_000;
/// Small, so that varied prose in one JSON field does not excuse a change in another field.
pub(super) const BY_PLACES_ANYWHERE: u64 = 80_000;
pub(super) const VOCABULARY_BY_ITSELF: u64 = 6_600_000;
pub(super) const REWORDING_BY_ITSELF: u64 = 9_600_000;
pub(super) const WHOLE_TEXT_BY_PLACES: u64 = 580_000;
