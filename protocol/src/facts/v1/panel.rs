//! The outputs for one input, and the scores among them.

use std::collections::HashMap;

use super::{
    ONE,
    alignment::{self, Alignment},
    reading::{EDGE, Reading, Vocabulary},
    signs::{MeasuredSigns, SIGNS, SignSearch},
    tokens,
};
use crate::{Millionths, facts::Evidence};

/// How much a sign is discounted, in tenths, for each unit of the sign that the re-executions show among themselves.
const DISCOUNT_BY_SIGN: u64 = 35;
/// How much the whole score is discounted, in hundredths, for each point that the re-executions score among themselves.
const DISCOUNT_OVERALL: u64 = 15;
const MOST_TERMS_SHOWN: usize = 6;

/// The outputs of a stage for one input. Each is read once, and is then named by the number that [`Self::add`] gave.
#[derive(Clone, Debug)]
pub(crate) struct Panel {
    vocabulary: Vocabulary,
    input: Reading,
    outputs: Vec<Reading>,
    alignments: HashMap<(usize, usize), Alignment>,
}

impl Panel {
    /// A panel with no outputs yet. A word that an answer repeats from `input` counts for less than one of its own.
    pub(crate) fn new(input: &[u8]) -> Self {
        let mut vocabulary = Vocabulary::new();
        let input = Reading::new(tokens::of_input(input), &mut vocabulary);
        Self { vocabulary, input, outputs: Vec::new(), alignments: HashMap::new() }
    }

    /// Reads an output, and gives its number.
    pub(crate) fn add(&mut self, output: &[u8]) -> usize {
        self.outputs.push(Reading::new(tokens::of_output(output), &mut self.vocabulary));
        self.outputs.len() - 1
    }

    /// The claim's score against two samples or more, and its signs with the weightiest first. The score is 0 if the
    /// claim has the tokens of any sample, and does not depend on the samples' order.
    pub(crate) fn score(&mut self, claim: usize, samples: &[usize]) -> (u64, Vec<Evidence>) {
        let measured = self.measure(claim, samples);
        if measured.0.iter().all(|sign| sign.strength == 0) {
            return (0, Vec::new());
        }
        let usual = mean_strengths(&self.leave_one_out(samples));
        let points = points(&measured, &usual);
        let spread: u64 = usual.iter().zip(SIGNS).map(|(strength, sign)| strength * sign.weight_in_tenths / 10).sum();
        let score = points.iter().sum::<u64>() * ONE / (ONE + DISCOUNT_OVERALL * spread / 100);

        let mut signs: Vec<usize> = (0..SIGNS.len()).filter(|sign| points[*sign] > ONE / 2).collect();
        signs.sort_by_key(|sign| std::cmp::Reverse(points[*sign]));
        let evidence = |sign: usize| {
            let terms = measured.0[sign].terms.iter().filter(|term| **term != EDGE).take(MOST_TERMS_SHOWN);
            Evidence {
                sign: SIGNS[sign].description,
                tokens: terms.map(|term| self.vocabulary.text(*term).chars().take(40).collect()).collect(),
            }
        };
        (score, signs.into_iter().map(evidence).collect())
    }

    /// The score of each of `outputs` against all the others. Reordering `outputs` only reorders the result, which is
    /// what makes a rank test exact.
    pub(crate) fn oddness(&mut self, outputs: &[usize]) -> Vec<u64> {
        let measured = self.leave_one_out(outputs);
        let usual = mean_strengths(&measured);
        measured.iter().map(|signs| points(signs, &usual).into_iter().sum()).collect()
    }

    /// The share of two outputs' pairs of adjacent tokens that only one of the outputs has.
    pub(crate) fn wording_distance(&self, a: usize, b: usize) -> Millionths {
        Millionths(alignment::pair_distance(&self.outputs[a], &self.outputs[b]) as u32)
    }

    /// The signs that each of `outputs` shows against all the others.
    fn leave_one_out(&mut self, outputs: &[usize]) -> Vec<MeasuredSigns> {
        (0..outputs.len()).map(|i| self.measure(outputs[i], &[&outputs[..i], &outputs[i + 1..]].concat())).collect()
    }

    /// The signs that the output `text` shows against `others`.
    fn measure(&mut self, text: usize, others: &[usize]) -> MeasuredSigns {
        let Self { vocabulary, input, outputs, alignments } = self;
        let align = |other: &usize| {
            *alignments.entry((text, *other)).or_insert_with(|| alignment::align(&outputs[text], &outputs[*other]))
        };
        let alignments = others.iter().map(align).collect();
        let others = others.iter().map(|other| &outputs[*other]).collect();
        SignSearch { text: &outputs[text], others, alignments, input, vocabulary }.run()
    }
}

/// The mean strength of each of [`SIGNS`] over some outputs.
fn mean_strengths(all: &[MeasuredSigns]) -> Vec<u64> {
    let mean = |sign: usize| all.iter().map(|signs| signs.0[sign].strength).sum::<u64>() / all.len().max(1) as u64;
    (0..SIGNS.len()).map(mean).collect()
}

/// What each sign adds to a score. A sign adds less the higher its `usual` strength is.
fn points(measured: &MeasuredSigns, usual: &[u64]) -> Vec<u64> {
    let points_for = |sign: usize| {
        let weighted = measured.0[sign].strength * SIGNS[sign].weight_in_tenths;
        weighted * ONE / (10 * ONE + DISCOUNT_BY_SIGN * usual[sign])
    };
    (0..SIGNS.len()).map(points_for).collect()
}
