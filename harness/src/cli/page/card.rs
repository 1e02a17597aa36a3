//! One claim, prompt or stage on a page, with the words marked in which the claim and its re-executions differ.

use reprove::results::Answers;
use similar::{Algorithm, DiffOp, capture_diff_slices};

use super::Tone;
use crate::cli::text::difference::words;

#[derive(Default)]
pub(super) struct Card {
    /// The name by which a link in the page reaches this card.
    pub(super) anchor: String,
    pub(super) heading: String,
    pub(super) tone: Tone,
    /// The card's own verdict, in a word or two.
    pub(super) badge: String,
    pub(super) is_open: bool,
    pub(super) notes: Vec<String>,
    pub(super) texts: Option<Texts>,
}

/// A claim beside its re-executions.
pub(super) struct Texts {
    pub(super) labels: Labels,
    pub(super) input: String,
    pub(super) claim: Vec<Span>,
    /// Each distinct re-execution, after a caption that says how often it came.
    pub(super) samples: Vec<(String, Vec<Span>)>,
    /// How many re-executions are not shown.
    pub(super) others: usize,
    pub(super) signs: Vec<String>,
}

#[derive(Clone, Copy)]
pub(super) struct Labels {
    pub(super) input: &'static str,
    pub(super) claim: &'static str,
    pub(super) samples: &'static str,
    /// Words of the rule's signs, each with the words that this page has for it.
    pub(super) wording: &'static [(&'static str, &'static str)],
}

impl Labels {
    pub(super) const OF_A_STAGE: Self = Self {
        input: "Input",
        claim: "The recorded output",
        samples: "Re-executions",
        wording: &[("claim", "recorded output")],
    };

    /// `sign` in this page's words. The recorded words that a sign quotes stay as they are.
    fn reword(self, sign: &str) -> String {
        let (own, quoted) = sign.split_at(sign.find('"').unwrap_or(sign.len()));
        self.wording.iter().fold(own.to_owned(), |text, (from, to)| text.replace(from, to)) + quoted
    }
}

/// A part of a text.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Span {
    pub(super) text: String,
    pub(super) is_marked: bool,
}

impl Texts {
    /// Marks in each re-execution what the claim lacks, and in the claim what every shown re-execution lacks.
    pub(super) fn new(answers: &Answers, labels: Labels) -> Self {
        let claim = words(&answers.claim);
        let mut is_unmatched = vec![!answers.samples.is_empty(); claim.len()];
        let mut samples = Vec::new();
        for sample in &answers.samples {
            let sample_words = words(&sample.text);
            let mut is_new = vec![true; sample_words.len()];
            for step in capture_diff_slices(Algorithm::Myers, &claim, &sample_words) {
                if let DiffOp::Equal { old_index, new_index, len } = step {
                    is_unmatched[old_index..][..len].fill(false);
                    is_new[new_index..][..len].fill(false);
                }
            }
            let same = if sample.is_the_claim { ", exactly the same" } else { "" };
            samples.push((format!("{} of {}{same}", sample.count, answers.drawn()), spans(&sample_words, &is_new)));
        }
        Self {
            labels,
            input: answers.input.clone(),
            claim: spans(&claim, &is_unmatched),
            samples,
            others: answers.others,
            signs: answers.signs.iter().map(|sign| labels.reword(sign)).collect(),
        }
    }
}

/// Joins neighbouring words that are marked alike. A space between two marked words is marked too.
fn spans(words: &[&str], marks: &[bool]) -> Vec<Span> {
    let mut spans: Vec<Span> = Vec::new();
    for (index, word) in words.iter().enumerate() {
        let is_between_marks = *word == " " && index > 0 && marks[index - 1] && marks.get(index + 1) == Some(&true);
        let is_marked = marks[index] || is_between_marks;
        match spans.last_mut() {
            Some(last) if last.is_marked == is_marked => last.text.push_str(word),
            _ => spans.push(Span { text: (*word).to_owned(), is_marked }),
        }
    }
    spans
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn marked(claim: &str, samples: &[&str]) -> Vec<String> {
        let samples =
            Vec::from_iter(samples.iter().map(|text| json!({"text": text, "count": 1, "same_as_claim": false})));
        let answers = json!({"input": "", "claim": claim, "samples": samples, "others": 0, "signs": []});
        let texts = Texts::new(&serde_json::from_value(answers).unwrap(), Labels::OF_A_STAGE);
        let show = |span: &Span| if span.is_marked { format!("[{}]", span.text) } else { span.text.clone() };
        let all = [&texts.claim].into_iter().chain(texts.samples.iter().map(|(_, spans)| spans));
        all.map(|spans| spans.iter().map(show).collect()).collect()
    }

    #[test]
    fn the_claim_is_marked_only_where_no_re_execution_agrees() {
        assert_eq!(
            marked("Built in 1983.", &["Built in 1974.", "Opened in 1974."]),
            ["Built in [1983].", "Built in [1974].", "[Opened] in [1974]."]
        );
        assert_eq!(marked("a\n", &["a"]), ["a[\n]", "a"]);
        assert_eq!(marked("他在北京", &["他在南京"]), ["他在[北]京", "他在[南]京"]);
        assert_eq!(marked("alone", &[]), ["alone"]);
    }
}
