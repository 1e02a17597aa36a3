//! A claim beside its re-executions, cut down to what a person would read.

use std::cmp::Reverse;

use reprove_protocol::{Api, Digest, facts::Evidence};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::llm::Request;

/// The most bytes of one text that are kept.
const LONGEST: usize = 4000;
/// How many bytes of a long text are kept before the first difference.
const LEAD: usize = 1000;
/// The most distinct re-executions that are kept.
const MOST_KEPT: usize = 4;

/// A claim beside its most frequent re-executions, for a person to read. A long text is cut, which `…` marks.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Answers {
    /// The stage's input. For a request with a conversation, the text of each turn.
    pub input: String,
    /// What was compared of the claimed output.
    pub claim: String,
    /// The most frequent re-executions, the most frequent first.
    pub samples: Vec<RepeatedAnswer>,
    /// How many re-executions gave something that is not in `samples`.
    pub others: usize,
    /// The signs of forgery that the rule found, in words.
    pub signs: Vec<String>,
}

/// An answer that one or more re-executions gave.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct RepeatedAnswer {
    /// What was compared of the answer.
    pub text: String,
    /// How many re-executions gave it.
    pub count: usize,
    /// Whether the whole answer is the claim, byte for byte.
    #[serde(rename = "same_as_claim")]
    pub is_the_claim: bool,
}

impl Answers {
    /// Groups the equal ones among `samples`. `api` is set if `input` is a request to a model.
    pub(crate) fn of<'a>(
        api: Option<Api>,
        input: &[u8],
        claim: &[u8],
        samples: impl IntoIterator<Item = &'a [u8]>,
        signs: &[Evidence],
    ) -> Self {
        let mut groups: Vec<(&[u8], usize)> = Vec::new();
        for sample in samples {
            match groups.iter_mut().find(|(text, _)| *text == sample) {
                Some((_, count)) => *count += 1,
                None => groups.push((sample, 1)),
            }
        }
        groups.sort_by_key(|(_, count)| Reverse(*count));
        let others = groups.iter().skip(MOST_KEPT).map(|(_, count)| count).sum();
        groups.truncate(MOST_KEPT);

        let differing = groups.iter().find(|(text, _)| *text != claim);
        let focus = differing.map_or(0, |(text, _)| text.iter().zip(claim).take_while(|(a, b)| a == b).count());
        let samples = groups.into_iter().map(|(text, count)| RepeatedAnswer {
            text: around(text, focus),
            count,
            is_the_claim: text == claim,
        });
        let conversation = api.and_then(|api| Request::parse(api, input).ok()?.transcript());
        Self {
            // The question is mostly at the end of a conversation.
            input: conversation.map_or_else(|| around(input, 0), |text| end_of(&text)),
            claim: around(claim, focus),
            samples: samples.collect(),
            others,
            signs: signs.iter().map(ToString::to_string).collect(),
        }
    }

    /// How many re-executions there were.
    pub fn drawn(&self) -> usize {
        self.others + self.samples.iter().map(|sample| sample.count).sum::<usize>()
    }
}

/// `bytes` as text. A long text is cut to the part around the byte `focus`.
fn around(bytes: &[u8], focus: usize) -> String {
    let Ok(text) = str::from_utf8(bytes) else {
        return format!("({} bytes that are not text, SHA-256 {})", bytes.len(), Digest::of(bytes).hex());
    };
    let start = text.floor_char_boundary(if focus + LEAD > LONGEST { focus - LEAD } else { 0 });
    let end = text.floor_char_boundary(start + LONGEST);
    let ellipsis = |is_cut| if is_cut { "…" } else { "" };
    format!("{}{}{}", ellipsis(start > 0), &text[start..end], ellipsis(end < text.len()))
}

fn end_of(text: &str) -> String {
    match text.ceil_char_boundary(text.len().saturating_sub(LONGEST)) {
        0 => text.to_owned(),
        start => format!("…{}", &text[start..]),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn equal_samples_are_grouped_and_long_ones_are_cut_around_the_difference() {
        let long = |end: &str| "é".repeat(5000) + end;
        let samples = ["a", "b", "b", "c", "d", "e", "e", "e", "f"].map(long);
        let answers = Answers::of(None, b"\xff", long("a").as_bytes(), samples.iter().map(String::as_bytes), &[]);

        let kept =
            Vec::from_iter(answers.samples.iter().map(|s| (s.text.chars().last().unwrap(), s.count, s.is_the_claim)));
        assert_eq!(kept, [('e', 3, false), ('b', 2, false), ('a', 1, true), ('c', 1, false)]);
        assert_eq!((answers.others, answers.drawn()), (2, 9));
        assert_eq!(answers.claim, format!("…{}a", "é".repeat(LEAD / 2)));
        assert!(answers.input.starts_with("(1 bytes that are not text"));
    }
}
