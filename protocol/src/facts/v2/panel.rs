//! The outputs for one input, and the scores among them.

use std::collections::HashMap;

use super::{
    alignment::{self, Run},
    places::{self, Diff},
    points::{Measures, Totals},
    reading::{Dictionary, Reading, Term},
    times,
    vocabulary::{self, Census, NeighbourIndex, Neighbours},
    weights,
};
use crate::facts::Evidence;

const MOST_TERMS_SHOWN: usize = 6;
/// A sign is shown if it gives at least one part in this many of the score.
const LEAST_PART_SHOWN: u64 = 8;

/// A sign of forgery, and what the sign adds to the claim's score.
struct ScoredSign {
    points: u64,
    evidence: Evidence,
}

impl ScoredSign {
    fn new(points: u64, sign: &'static str, tokens: Vec<String>) -> Self {
        Self { points, evidence: Evidence { sign, tokens } }
    }
}

/// The outputs of a stage for one input. Outputs that differ only harmlessly get one number, and are read once.
#[derive(Clone, Debug)]
pub(in crate::facts) struct Panel {
    dictionary: Dictionary,
    readings: Vec<Reading>,
    /// The pairs of neighbours of each reading.
    neighbours: Vec<Vec<(Neighbours, usize)>>,
    neighbour_index: NeighbourIndex,
    /// How one reading differs from another, by the numbers of the two.
    diffs: HashMap<(usize, usize), Diff>,
}

impl Panel {
    pub(in crate::facts) fn new(input: &[u8]) -> Self {
        Self {
            dictionary: Dictionary::new(input),
            readings: Vec::new(),
            neighbours: Vec::new(),
            neighbour_index: NeighbourIndex::new(),
            diffs: HashMap::new(),
        }
    }

    /// Reads an output, and gives its number.
    pub(in crate::facts) fn add(&mut self, output: &[u8]) -> usize {
        let reading = Reading::new(output, &mut self.dictionary);
        if let Some(number) = self.readings.iter().position(|known| known.identity == reading.identity) {
            return number;
        }
        self.neighbours.push(vocabulary::neighbours_in(&reading, &mut self.neighbour_index));
        self.readings.push(reading);
        self.readings.len() - 1
    }

    /// The score of each of `outputs` against all the others. Reordering `outputs` only reorders the result, which is
    /// what makes a rank test exact. An output that is there twice scores 0.
    pub(in crate::facts) fn scores(&mut self, outputs: &[usize]) -> Vec<u64> {
        self.compare(outputs);
        let measures = self.measure(outputs, &self.census(outputs));
        let totals = Totals::of(&measures);
        measures.iter().map(|own| totals.points(own).score()).collect()
    }

    /// The signs behind the score of the first of `outputs`, the weightiest first.
    pub(in crate::facts) fn evidence(&mut self, outputs: &[usize]) -> Vec<Evidence> {
        self.compare(outputs);
        let census = self.census(outputs);
        let measures = self.measure(outputs, &census);
        let claim = &self.readings[outputs[0]];
        let points = Totals::of(&measures).points(&measures[0]);

        let written = |term: Term| {
            let mut readings = outputs.iter().map(|output| &self.readings[*output]);
            readings.find_map(|reading| Some(reading.written(reading.find(term)?))).filter(|text| !text.is_empty())
        };
        let weightiest = |mut terms: Vec<(Term, u64)>| {
            terms.sort_by_key(|(_, weight)| std::cmp::Reverse(*weight));
            let least = terms.first().map_or(0, |(_, most)| most / LEAST_PART_SHOWN).max(1);
            terms.retain(|(_, weight)| *weight >= least);
            terms.into_iter().filter_map(|(term, _)| written(term)).take(MOST_TERMS_SHOWN).collect()
        };
        let swapped = census.swap(&self.neighbours[outputs[0]]).terms.into_iter().filter_map(written).collect();
        let new = weightiest(census.new_terms(claim).collect());
        let lost = weightiest(census.lost_terms(claim).collect());
        let half_of_both = points.new_and_lost / 2;
        let mut signs = vec![
            ScoredSign::new(points.swap, "two things have each other's neighbours", swapped),
            ScoredSign::new(points.new_terms + half_of_both, "no re-execution has these", new),
            ScoredSign::new(
                points.lost_terms + half_of_both,
                "most re-executions have these, and the claim does not",
                lost,
            ),
            ScoredSign::new(points.rewording, "no re-execution is worded like the claim", Vec::new()),
            ScoredSign::new(
                points.any_difference,
                "the claim differs from each re-execution in spacing, case or spelling",
                Vec::new(),
            ),
        ];
        for (place, points) in measures[0].places.iter().zip(&points.places) {
            let other = outputs[1 + place.example.diff];
            let difference = &self.diffs[&(outputs[0], other)].differences[place.example.difference];
            let quotes = vec![claim.quote(&difference.ours), self.readings[other].quote(&difference.theirs)];
            signs.push(ScoredSign::new(
                *points,
                "the claim has the first text where re-executions have the second",
                quotes,
            ));
        }
        // The token for a whole JSON string has no text to quote, so its two quotes can be equal. The places inside the
        // string show the difference.
        signs.retain(|sign| !matches!(&sign.evidence.tokens[..], [ours, theirs] if ours == theirs));
        signs.retain(|sign| sign.points > 0 && sign.points * LEAST_PART_SHOWN >= points.score());
        signs.sort_by_key(|sign| std::cmp::Reverse(sign.points));
        signs.into_iter().take(MOST_TERMS_SHOWN).map(|sign| sign.evidence).collect()
    }

    /// The share of two outputs' tokens that does not line up.
    pub(in crate::facts) fn distance(&mut self, one: usize, other: usize) -> u64 {
        self.line_up(one, other);
        self.diffs.get(&(one, other)).map_or(0, |diff| diff.distance)
    }

    /// Lines up each output that occurs only once with each of the others. An output that occurs twice scores 0 anyway.
    fn compare(&mut self, outputs: &[usize]) {
        for &one in outputs.iter().filter(|output| is_single(**output, outputs)) {
            for &other in outputs {
                self.line_up(one, other);
            }
        }
    }

    fn line_up(&mut self, one: usize, other: usize) {
        if one == other || self.diffs.contains_key(&(one, other)) {
            return;
        }
        // The texts decide which goes first, so that the result does not depend on the order of their arrival.
        let is_first = self.readings[one].identity < self.readings[other].identity;
        let (a, b) = if is_first { (one, other) } else { (other, one) };
        let (first, second) = (&self.readings[a], &self.readings[b]);
        let runs = alignment::align(first, second);
        let mirrored: Vec<Run> = runs.iter().map(|run| run.mirrored()).collect();
        self.diffs.insert((a, b), Diff::new(first, second, &runs, &self.dictionary));
        self.diffs.insert((b, a), Diff::new(second, first, &mirrored, &self.dictionary));
    }

    fn census(&self, outputs: &[usize]) -> Census<'_> {
        let members = outputs.iter().map(|output| (&self.readings[*output], &self.neighbours[*output][..]));
        Census::take(members, &self.dictionary, &self.neighbour_index)
    }

    fn measure(&self, outputs: &[usize], census: &Census) -> Vec<Measures> {
        let measure = |&output: &usize| {
            if !is_single(output, outputs) {
                return Measures::default();
            }
            let others = outputs.iter().filter(|other| **other != output);
            let diffs: Vec<&Diff> = others.map(|other| &self.diffs[&(output, *other)]).collect();
            let reading = &self.readings[output];
            Measures {
                places: places::worst_places(&diffs),
                swap: times(census.swap(&self.neighbours[output]).strength, weights::SWAP),
                new_terms: census.new_terms(reading).map(|(_, weight)| weight).sum(),
                lost_terms: census.lost_terms(reading).map(|(_, weight)| weight).sum(),
                rewording: diffs.iter().map(|diff| diff.distance).min().unwrap_or(0),
                is_unlike_all: true,
            }
        };
        outputs.iter().map(measure).collect()
    }
}

fn is_single(output: usize, outputs: &[usize]) -> bool {
    outputs.iter().filter(|other| **other == output).count() == 1
}
