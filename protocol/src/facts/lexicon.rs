//! The few words that the score knows. Any other word, in any language, is just a word. Both versions read these lists,
//! so they are frozen.

use std::{collections::HashSet, sync::LazyLock};

/// English words that carry no fact of their own: grammar, and hedges. In other languages such words count as
/// ordinary ones, and the re-executions' own variety discounts them.
static FILLERS: LazyLock<HashSet<&str>> = LazyLock::new(|| {
    "this that these those it its he she they them him his her hers their i me my we us our you your who whom whose \
     which what where when how why there here is are was were be been being am has have had having do does did would \
     shall should can could might must of in on at to by for from with as into onto about than and or but so if then \
     also both each either while although though however because since s such very quite rather just only too well \
     likely probably perhaps possibly believe think recall guess answer question namely specifically particularly \
     including called named known"
        .split_whitespace()
        .collect()
});

/// Negations in several languages, spelt without accents as version 1's tokens are. A negation that is also a common
/// English word is left out.
static NEGATIONS: LazyLock<HashSet<&str>> = LazyLock::new(|| {
    "not no never neither nor none without nobody nothing \
     nicht kein keine keinen keiner nie niemals nein niet geen nooit ikke inte \
     non pas jamais aucun aucune nunca jamas ningun ninguna nao degil tidak bukan \
     не нет ни никогда немає δεν לא אין لا ليس ليست لم لن نیست नहीं नही না"
        .split_whitespace()
        .collect()
});

/// Negations in scripts that do not set them apart with spaces.
pub(super) const JOINED_NEGATIONS: [&str; 15] =
    ["不", "没", "沒", "未", "无", "無", "非", "ません", "なかった", "ない", "ไม่", "않", "없", "아니", "아닙"];

const UNITS: [&str; 20] = [
    "zero",
    "one",
    "two",
    "three",
    "four",
    "five",
    "six",
    "seven",
    "eight",
    "nine",
    "ten",
    "eleven",
    "twelve",
    "thirteen",
    "fourteen",
    "fifteen",
    "sixteen",
    "seventeen",
    "eighteen",
    "nineteen",
];
const TENS: [&str; 8] = ["twenty", "thirty", "forty", "fifty", "sixty", "seventy", "eighty", "ninety"];
const ORDINALS: [&str; 10] =
    ["first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth", "ninth", "tenth"];

pub(super) fn is_article(word: &str) -> bool {
    matches!(word, "a" | "an" | "the")
}

/// Whether `word` joins things whose order does not matter.
pub(super) fn is_conjunction(word: &str) -> bool {
    matches!(word, "and" | "or")
}

pub(super) fn is_filler(word: &str) -> bool {
    FILLERS.contains(word)
}

pub(super) fn is_negation(word: &str) -> bool {
    NEGATIONS.contains(word)
}

/// The value of an English number word below a hundred.
pub(super) fn number_word(word: &str) -> Option<usize> {
    let position = |words: &[&str]| words.iter().position(|known| *known == word);
    position(&UNITS).or_else(|| Some(20 + 10 * position(&TENS)?)).or_else(|| Some(1 + position(&ORDINALS)?))
}

/// The zeros that a word such as "million" adds.
pub(super) fn scale_word(word: &str) -> Option<usize> {
    let scales = [("hundred", 2), ("thousand", 3), ("million", 6), ("billion", 9), ("trillion", 12)];
    scales.into_iter().find(|(name, _)| *name == word).map(|(_, zeros)| zeros)
}

/// A word without one English ending, so that "directs" and "directed" both give "direct".
pub(super) fn stem(word: &str) -> &str {
    let stems = ["ing", "ed", "es", "s", "e"].into_iter().filter_map(|ending| word.strip_suffix(ending));
    stems.into_iter().find(|stem| stem.len() >= 3).unwrap_or(word)
}
