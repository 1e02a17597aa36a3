//! The outputs for one input, and the scores among them.

use std::collections::HashMap;

use super::{
    alignment::{self, Run},
    places::{self, Comparison},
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

/// The outputs of a stage for one input. Outputs that differ only harmlessly get one number, and are read once.
#[derive(Clone, Debug)]
pub(in crate::facts) struct Panel {
    dictionary: Dictionary,
    readings: Vec<Reading>,
    /// The pairs of neighbours of each reading.
    neighbours: Vec<Vec<(Neighbours, usize)>>,
    neighbour_index: NeighbourIndex,
    comparisons: HashMap<(usize, usize), Comparison>,
}

impl Panel {
    pub(in crate::facts) fn new(input: &[u8]) -> Self {
        Self {
            dictionary: Dictionary::new(input),
            readings: Vec::new(),
            neighbours: Vec::new(),
            neighbour_index: NeighbourIndex::new(),
            comparisons: HashMap::new(),
        }
    }

    /// Reads an output, and gives its number.
    pub(in crate::facts) fn add(&mut self, output: &[u8]) -> usize {
        let reading = Reading::new(output, &mut self.dictionary);
        self.readings.iter().position(|known| known.identity == reading.identity).unwrap_or_else(|| {
            self.neighbours.push(vocabulary::neighbours_in(&reading, &mut self.neighbour_index));
            self.readings.push(reading);
            self.readings.len() - 1
        })
    }

    /// The score of each of `outputs` against the rest. Reordering them only reorders the result, which is what makes
    /// a rank among these exact. An output that is there twice scores 0.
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
        let (claim, points) = (&self.readings[outputs[0]], Totals::of(&measures).points(&measures[0]));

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
        let swapped = census.swap(&self.neighbours[outputs[0]]).1.into_iter().filter_map(written).collect();
        let (new, lost) = (census.new_terms(claim).collect(), census.lost_terms(claim).collect());
        let half_of_both = points.new_and_lost / 2;
        let mut signs: Vec<(u64, &'static str, Vec<String>)> = vec![
            (points.swap, "two things have each other's neighbours", swapped),
            (points.new_terms + half_of_both, "no re-execution has these", weightiest(new)),
            (
                points.lost_terms + half_of_both,
                "most re-executions have these, and the claim does not",
                weightiest(lost),
            ),
            (points.rewording, "no re-execution is worded like the claim", Vec::new()),
            (
                points.any_difference,
                "the claim differs from each re-execution in spacing, case or spelling",
                Vec::new(),
            ),
        ];
        signs.extend(measures[0].places.iter().zip(&points.places).map(|(place, points)| {
            let other = outputs[1 + place.example.0];
            let difference = &self.comparisons[&(outputs[0], other)].differences[place.example.1];
            let quotes = vec![claim.quote(&difference.ours), self.readings[other].quote(&difference.theirs)];
            (*points, "the claim has the first text where re-executions have the second", quotes)
        }));
        // A whole JSON string has no text of its own to quote. The places inside it have.
        signs.retain(|(_, _, quotes)| !matches!(&quotes[..], [ours, theirs] if ours == theirs));
        signs.retain(|(own, ..)| *own > 0 && own * LEAST_PART_SHOWN >= points.score());
        signs.sort_by_key(|(points, ..)| std::cmp::Reverse(*points));
        signs.into_iter().take(MOST_TERMS_SHOWN).map(|(_, sign, tokens)| Evidence { sign, tokens }).collect()
    }

    /// The share of two outputs' tokens that does not line up.
    pub(in crate::facts) fn distance(&mut self, one: usize, other: usize) -> u64 {
        self.line_up(one, other);
        self.comparisons.get(&(one, other)).map_or(0, |comparison| comparison.distance)
    }

    /// Lines up each output that has no twin with each of the others. One with a twin scores 0 in any case.
    fn compare(&mut self, outputs: &[usize]) {
        for &one in outputs.iter().filter(|output| is_single(**output, outputs)) {
            outputs.iter().for_each(|other| self.line_up(one, *other));
        }
    }

    fn line_up(&mut self, one: usize, other: usize) {
        if one == other || self.comparisons.contains_key(&(one, other)) {
            return;
        }
        // The texts decide which goes first, so that the result does not depend on the order of their arrival.
        let is_first = self.readings[one].identity < self.readings[other].identity;
        let (a, b) = if is_first { (one, other) } else { (other, one) };
        let (first, second) = (&self.readings[a], &self.readings[b]);
        let runs = alignment::align(first, second);
        let mirrored: Vec<Run> = runs.iter().map(|run| run.mirrored()).collect();
        self.comparisons.insert((a, b), Comparison::new(first, second, &runs, &self.dictionary));
        self.comparisons.insert((b, a), Comparison::new(second, first, &mirrored, &self.dictionary));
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
            let comparisons: Vec<&Comparison> = others.map(|other| &self.comparisons[&(output, *other)]).collect();
            let reading = &self.readings[output];
            Measures {
                places: places::worst_places(&comparisons),
                swap: times(census.swap(&self.neighbours[output]).0, weights::SWAP),
                new_terms: census.new_terms(reading).map(|(_, weight)| weight).sum(),
                lost_terms: census.lost_terms(reading).map(|(_, weight)| weight).sum(),
                rewording: comparisons.iter().map(|comparison| comparison.distance).min().unwrap_or(0),
                is_unlike_all: true,
            }
        };
        outputs.iter().map(measure).collect()
    }
}

fn is_single(output: usize, outputs: &[usize]) -> bool {
    outputs.iter().filter(|other| **other == output).count() == 1
}
