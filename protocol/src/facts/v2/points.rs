//! From the measures of each output to its score: what the other outputs show too counts for less.

use std::collections::BTreeMap;

use super::{
    ONE,
    places::{Place, Topic},
    ratio,
    reading::{ROOT, Term},
    times, weights,
};

/// How one output differs from the others, before any discount for how the others differ among themselves.
#[derive(Default)]
pub(super) struct Measures {
    pub(super) places: Vec<Place>,
    /// How clearly two of the output's terms have each other's neighbours.
    pub(super) swap: u64,
    /// The total weight of the terms that only this output has.
    pub(super) new_terms: u64,
    /// The total weight of the terms that most other outputs have and this output lacks.
    pub(super) lost_terms: u64,
    /// The output's distance to the nearest other output.
    pub(super) rewording: u64,
    /// Whether the output differs from every other by more than harmless differences.
    pub(super) is_unlike_all: bool,
}

/// What the measures of one output add to its score.
pub(super) struct Points {
    /// The points for each of [`Measures::places`].
    pub(super) places: Vec<u64>,
    pub(super) swap: u64,
    pub(super) new_terms: u64,
    pub(super) lost_terms: u64,
    pub(super) new_and_lost: u64,
    pub(super) rewording: u64,
    pub(super) any_difference: u64,
}

impl Points {
    pub(super) fn score(&self) -> u64 {
        let worst = self.places.iter().copied().fold(self.swap, u64::max);
        worst + self.new_terms + self.lost_terms + self.new_and_lost + self.rewording + self.any_difference
    }
}

impl Measures {
    fn new_and_lost(&self) -> u64 {
        self.new_terms.min(self.lost_terms)
    }

    fn all_places(&self) -> u64 {
        self.places.iter().map(|place| place.strength).sum::<u64>() + self.swap
    }
}

/// The sums of the measures of all the outputs.
#[derive(Default)]
pub(super) struct Totals {
    outputs: u64,
    by_topic: BTreeMap<Topic, u64>,
    by_path: BTreeMap<Term, u64>,
    all_places: u64,
    swap: u64,
    new_terms: u64,
    lost_terms: u64,
    new_and_lost: u64,
    rewording: u64,
}

impl Totals {
    pub(super) fn of(all: &[Measures]) -> Self {
        let mut totals = Self { outputs: all.len() as u64, ..Self::default() };
        for measures in all {
            for place in &measures.places {
                *totals.by_topic.entry(place.topic).or_default() += place.strength;
                *totals.by_path.entry(place.topic.path).or_default() += place.strength;
            }
            totals.all_places += measures.all_places();
            totals.swap += measures.swap;
            totals.new_terms += measures.new_terms;
            totals.lost_terms += measures.lost_terms;
            totals.new_and_lost += measures.new_and_lost();
            totals.rewording += measures.rewording;
        }
        totals
    }

    /// Discounts each of one output's measures by how much of that measure the other outputs show on average.
    pub(super) fn points(&self, own: &Measures) -> Points {
        let usual = |total: u64, own: u64| (total - own) / (self.outputs - 1).max(1);
        let anywhere = usual(self.all_places, own.all_places());
        let in_place = |strength: u64, on_the_topic: u64, under_the_path: u64| {
            let excuse = times(on_the_topic, weights::BY_PLACES_ON_THE_TOPIC)
                + times(under_the_path, weights::BY_PLACES_UNDER_THE_PATH)
                + times(anywhere, weights::BY_PLACES_ANYWHERE);
            ratio(strength, ONE + excuse)
        };
        let mut places = Vec::with_capacity(own.places.len());
        for of_a_path in own.places.chunk_by(|a, b| a.topic.path == b.topic.path) {
            let path = of_a_path[0].topic.path;
            let own_sum = of_a_path.iter().map(|place| place.strength).sum();
            let under_the_path = if path == ROOT { anywhere } else { usual(self.by_path[&path], own_sum) };
            places.extend(of_a_path.iter().map(|Place { topic, strength, .. }| {
                in_place(*strength, usual(self.by_topic[topic], *strength), under_the_path)
            }));
        }

        let overall = |weight: u64, by_itself: u64, total: u64, own: u64| {
            let excuse = times(usual(total, own), by_itself) + times(anywhere, weights::WHOLE_TEXT_BY_PLACES);
            ratio(times(own, weight), ONE + excuse)
        };
        let vocabulary = |weight, total, own| overall(weight, weights::VOCABULARY_BY_ITSELF, total, own);
        Points {
            places,
            swap: in_place(own.swap, usual(self.swap, own.swap), anywhere),
            new_terms: vocabulary(weights::NEW_TERMS, self.new_terms, own.new_terms),
            lost_terms: vocabulary(weights::LOST_TERMS, self.lost_terms, own.lost_terms),
            new_and_lost: vocabulary(weights::NEW_AND_LOST, self.new_and_lost, own.new_and_lost()),
            rewording: overall(weights::REWORDING, weights::REWORDING_BY_ITSELF, self.rewording, own.rewording),
            any_difference: if own.is_unlike_all { weights::ANY_DIFFERENCE } else { 0 },
        }
    }
}
