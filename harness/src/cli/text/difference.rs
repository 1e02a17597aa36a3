//! Says in one sentence how a claim differs from its re-executions, in the claim's own words.

use std::{cmp::Reverse, ops::Range};

use similar::{Algorithm, DiffTag, capture_diff_slices};

use super::preview::{count, first_difference};

/// How many bytes are compared, from a little before the first difference.
const WINDOW: usize = 2000;
const LEAD: usize = 100;
/// The most characters of one side of a difference that are shown.
const LONGEST: usize = 60;

/// Cuts `text` into words, numbers and single other characters. A script that is written without spaces is cut into
/// characters.
pub(in crate::cli) fn words(text: &str) -> Vec<&str> {
    let mut words = Vec::new();
    let mut rest = text;
    while let Some(first) = rest.chars().next() {
        let is_a_digit_at =
            |index: Option<usize>| index.and_then(|index| rest.as_bytes().get(index)).is_some_and(u8::is_ascii_digit);
        let is_in_a_word = |(index, character): &(usize, char)| match character {
            '.' | ',' => is_a_digit_at(index.checked_sub(1)) && is_a_digit_at(Some(index + 1)),
            _ => character.is_alphanumeric() && *character < '\u{2e80}',
        };
        let word_end = rest.char_indices().find(|place| !is_in_a_word(place)).map_or(rest.len(), |(index, _)| index);
        let (word, after) = rest.split_at(word_end.max(first.len_utf8()));
        words.push(word);
        rest = after;
    }
    words
}

/// Some of the claim's words, and what one re-execution has in their place. Either may be empty.
#[derive(Clone, PartialEq, Eq)]
struct Change {
    place: Range<usize>,
    instead: String,
}

impl Change {
    fn touches(&self, other: &Self) -> bool {
        self.place == other.place || (self.place.start < other.place.end && other.place.start < self.place.end)
    }
}

/// The changes from `claim` to `sample`. Two that only a space parts are one.
fn changes(claim: &[&str], sample: &[&str]) -> Vec<Change> {
    let mut spans: Vec<[Range<usize>; 2]> = Vec::new();
    for (tag, old, new) in capture_diff_slices(Algorithm::Myers, claim, sample).iter().map(|step| step.as_tag_tuple()) {
        match spans.last_mut() {
            _ if tag == DiffTag::Equal => {}
            Some([before, instead]) if claim[before.end..old.start].iter().all(|word| *word == " ") => {
                (before.end, instead.end) = (old.end, new.end);
            }
            _ => spans.push([old, new]),
        }
    }
    spans.into_iter().map(|[place, new]| Change { place, instead: sample[new].concat() }).collect()
}

/// The difference that most of `samples` agree on. `suspects` are texts that the rule has named, and go first.
pub(super) fn in_words(claim: &[u8], samples: &[&[u8]], suspects: &[&str]) -> String {
    let all =
        if samples.len() == 1 { "the re-execution".to_owned() } else { format!("all {} re-executions", samples.len()) };
    let have = if samples.len() == 1 { "has" } else { "have" };
    let start = first_difference(claim, samples.iter().copied()).saturating_sub(LEAD);
    let window = |bytes| {
        let text = str::from_utf8(bytes).ok()?;
        Some(words(&text[text.floor_char_boundary(start)..text.floor_char_boundary(start + WINDOW)]))
    };
    let (Some(own), Some(others)) =
        (window(claim), samples.iter().map(|sample| window(sample)).collect::<Option<Vec<_>>>())
    else {
        return format!("the claim's bytes differ from those of {all}");
    };
    let changes = Vec::from_iter(others.iter().map(|other| changes(&own, other)));
    let how_many = |fits: &dyn Fn(&Change) -> bool| changes.iter().filter(|of_one| of_one.iter().any(fits)).count();
    // Only a place where no re-execution agrees with the claim explains a verdict.
    let unshared = changes.iter().flatten().filter(|change| how_many(&|other| other.touches(change)) == samples.len());
    let weight = |change: &&Change| {
        let texts = [own[change.place.clone()].concat(), change.instead.clone()];
        let is_suspect = suspects.iter().any(|suspect| texts.iter().any(|text| text.trim() == *suspect));
        let has_a_number = texts.iter().any(|text| text.contains(|character: char| character.is_ascii_digit()));
        (is_suspect, how_many(&|other| other == *change), has_a_number, Reverse(change.place.start))
    };
    let Some(change) = unshared.max_by_key(weight) else {
        return "the claim is further from the re-executions than they are from one another".to_owned();
    };

    let (claimed, instead) = (own[change.place.clone()].concat(), &change.instead);
    let is_plain = |text: &str| text.contains(char::is_alphanumeric);
    let lead = own[change.place.start.saturating_sub(5)..change.place.start].concat();
    let needs_a_place = !is_plain(&claimed) && !is_plain(instead) && !lead.trim().is_empty();
    let place = if needs_a_place { format!(" after {}", shown(&lead)) } else { String::new() };
    let agreeing = how_many(&|other| other == change);
    let most = if agreeing == samples.len() {
        format!("{all} {have}")
    } else {
        format!(
            "{agreeing} of the {} {}",
            count(samples.len(), "re-execution"),
            if agreeing == 1 { "has" } else { "have" }
        )
    };
    match (claimed.is_empty(), instead.is_empty()) {
        (true, _) => format!("the claim lacks {}{place}, which {most}", shown(instead)),
        (_, true) => format!("the claim has {}{place}, which no re-execution has there", shown(&claimed)),
        _ => format!("the claim has {}{place}; {most} {}", shown(&claimed), shown(instead)),
    }
}

/// A number as it is, and any other text in quotes, so that it cannot pass for the program's own words.
fn shown(text: &str) -> String {
    let text = if text.trim().is_empty() { text } else { text.trim_matches(' ') };
    match text.char_indices().nth(LONGEST) {
        Some((end, _)) => format!("{:?}…", &text[..end]),
        None if words(text).len() == 1 && text.bytes().all(|byte| byte.is_ascii_digit()) => text.to_owned(),
        None => format!("{text:?}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_reason_is_in_the_claims_own_words() {
        let long = |end: &str| "Zürich ".repeat(900) + end;
        let cases: [(&str, &[&str], &str); 9] = [
            ("Built in 1983.", &["Built in 1974."; 5], "the claim has 1983; all 5 re-executions have 1974"),
            (
                "It opened in 1983.",
                &["It was built in 1974.", "It dates from May in 1974."],
                "the claim has 1983; all 2 re-executions have 1974",
            ),
            (
                "Pi is 3.15",
                &["Pi is 3.14", "Pi is 3.14", "Pi is 3.1"],
                r#"the claim has "3.15"; 2 of the 3 re-executions have "3.14""#,
            ),
            ("It is not safe.", &["It is safe."], r#"the claim has "not", which no re-execution has there"#),
            ("a b", &["a b\n"], r#"the claim lacks "\n" after "a b", which the re-execution has"#),
            ("return x - y", &["return x + y"], r#"the claim has "-" after "return x"; the re-execution has "+""#),
            ("Bob Dylan sang.", &["Joan Baez sang."], r#"the claim has "Bob Dylan"; the re-execution has "Joan Baez""#),
            ("a x", &["a y", "b x"], "the claim is further from the re-executions than they are from one another"),
            (&long("7"), &[&long("8")], "the claim has 7; the re-execution has 8"),
        ];
        for (claim, samples, reason) in cases {
            let samples = Vec::from_iter(samples.iter().map(|sample| sample.as_bytes()));
            assert_eq!(in_words(claim.as_bytes(), &samples, &[]), reason);
        }
        assert_eq!(in_words(b"\xff", &[b"a"], &[]), "the claim's bytes differ from those of the re-execution");
    }
}
