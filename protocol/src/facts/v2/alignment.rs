//! Lines two outputs up, in time that is about linear in their length.
//!
//! No diff library is used, because the score must keep its exact result when a library improves its own.

use std::{cmp::Ordering, ops::Range};

use super::{
    reading::{Reading, Term, Token},
    weights::Kind,
};

/// Two stretches are lined up exactly if the product of their lengths is at most this.
const MOST_CELLS: usize = 1 << 16;
/// Stretches too long for [`MOST_CELLS`] are first cut at phrases of this many tokens that each output has just once.
const PHRASE: usize = 4;
/// A long stretch with no phrase to cut at is lined up this many tokens at a time.
const WINDOW: usize = 64;
/// What starting a run takes from an alignment's [`worth`]. The cost favours a few long runs over many chance matches.
const RUN_COST: i32 = 1;

/// Tokens that are the same in both outputs: `length` of them, from `ours` in one and from `theirs` in the other.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Run {
    pub(super) ours: usize,
    pub(super) theirs: usize,
    pub(super) length: usize,
}

impl Run {
    /// The run as the other output sees it.
    pub(super) fn mirrored(self) -> Self {
        Self { ours: self.theirs, theirs: self.ours, ..self }
    }

    /// The positions just after the run, in our output and in theirs.
    pub(super) fn ends(self) -> (usize, usize) {
        (self.ours + self.length, self.theirs + self.length)
    }
}

/// The runs that two outputs share, in order. The first starts both outputs, and the last ends both.
pub(super) fn align(our_reading: &Reading, their_reading: &Reading) -> Vec<Run> {
    let (ours, theirs) = (&our_reading.tokens, &their_reading.tokens);
    let mut aligner = Aligner { ours, theirs, readings: [our_reading, their_reading], runs: Vec::new() };
    let (last_ours, last_theirs) = (ours.len() - 1, theirs.len() - 1);
    aligner.push(0, 0, 1);
    aligner.between(1..last_ours, 1..last_theirs, true);
    aligner.push(last_ours, last_theirs, 1);
    aligner.slide_gaps_right();
    aligner.runs
}

/// [`PHRASE`] terms in a row, and the position of the first.
pub(super) type Phrase = ([Term; PHRASE], u32);

/// The phrases that occur only once in `tokens`, in the order of their terms.
pub(super) fn unique_phrases(tokens: &[Token]) -> Vec<Phrase> {
    let terms = |window: &[Token]| std::array::from_fn(|at| window[at].term);
    let mut phrases: Vec<Phrase> = tokens.windows(PHRASE).map(terms).zip(0..).collect();
    phrases.sort_unstable();
    phrases.chunk_by(|a, b| a.0 == b.0).filter(|alike| alike.len() == 1).map(|alike| alike[0]).collect()
}

struct Aligner<'a> {
    ours: &'a [Token],
    theirs: &'a [Token],
    readings: [&'a Reading; 2],
    runs: Vec<Run>,
}

impl Aligner<'_> {
    /// Adds a run, or lengthens the last run if the new one continues it.
    fn push(&mut self, ours: usize, theirs: usize, length: usize) {
        match self.runs.last_mut() {
            Some(last) if last.ends() == (ours, theirs) => last.length += length,
            _ if length > 0 => self.runs.push(Run { ours, theirs, length }),
            _ => {}
        }
    }

    /// Lines up the equal tokens at the start of both stretches, and takes them off.
    fn take_head(&mut self, ours: &mut Range<usize>, theirs: &mut Range<usize>) {
        let pairs = self.ours[ours.clone()].iter().zip(&self.theirs[theirs.clone()]);
        let head = pairs.take_while(|(a, b)| a.term == b.term).count();
        self.push(ours.start, theirs.start, head);
        ours.start += head;
        theirs.start += head;
    }

    /// Lines up two stretches. With `may_cut`, long stretches are first cut at the phrases that they share.
    fn between(&mut self, mut ours: Range<usize>, mut theirs: Range<usize>, may_cut: bool) {
        self.take_head(&mut ours, &mut theirs);
        let from_the_end = self.ours[ours.clone()].iter().rev().zip(self.theirs[theirs.clone()].iter().rev());
        let tail = from_the_end.take_while(|(a, b)| a.term == b.term).count();
        ours.end -= tail;
        theirs.end -= tail;

        let ends = (ours.end, theirs.end);
        if ours.len().saturating_mul(theirs.len()) <= MOST_CELLS {
            for run in self.best_runs(ours, theirs) {
                self.push(run.ours, run.theirs, run.length);
            }
        } else if may_cut {
            for (i, j) in self.cuts(&ours, &theirs) {
                self.between(ours.start..i, theirs.start..j, false);
                self.push(i, j, 1);
                ours.start = i + 1;
                theirs.start = j + 1;
            }
            self.between(ours, theirs, false);
        } else {
            self.by_windows(ours, theirs);
        }
        self.push(ends.0, ends.1, tail);
    }

    /// The longest list of positions, rising in both stretches, where a phrase starts that each output has once.
    fn cuts(&self, ours: &Range<usize>, theirs: &Range<usize>) -> Vec<(usize, usize)> {
        let [our_phrases, their_phrases] = self.readings.map(Reading::unique_phrases);
        // For each position in our output, where their output has the phrase that starts there.
        let mut partners = vec![None; self.ours.len()];
        let (mut i, mut j) = (0, 0);
        while let Some((our_phrase, their_phrase)) = our_phrases.get(i).zip(their_phrases.get(j)) {
            let order = our_phrase.0.cmp(&their_phrase.0);
            if order == Ordering::Equal {
                partners[our_phrase.1 as usize] = Some(their_phrase.1);
            }
            i += usize::from(order.is_le());
            j += usize::from(order.is_ge());
        }
        let with_partner = ours.clone().filter_map(|at| Some((at, partners[at]? as usize)));
        let shared: Vec<(usize, usize)> = with_partner.filter(|(_, at)| theirs.contains(at)).collect();
        longest_rising(&shared)
    }

    /// Lines up repetitive stretches a window at a time. Each step keeps the runs that start in the first half of its
    /// window.
    fn by_windows(&mut self, mut ours: Range<usize>, mut theirs: Range<usize>) {
        while !ours.is_empty() && !theirs.is_empty() {
            let window = |range: &Range<usize>| range.start..range.end.min(range.start + WINDOW);
            let middle = (ours.start + WINDOW / 2, theirs.start + WINDOW / 2);
            let mut runs = self.best_runs(window(&ours), window(&theirs));
            let early = runs.iter().filter(|run| run.ours < middle.0 && run.theirs < middle.1).count();
            runs.truncate(early.max(1));
            for run in &runs {
                self.push(run.ours, run.theirs, run.length);
            }
            let reached = runs.last().map_or(middle, |run| run.ends());
            // However short the run, a step moves on by half a window, which keeps the work linear.
            let moved = (reached.0 - ours.start).max(reached.1 - theirs.start);
            let skipped = (WINDOW / 2).saturating_sub(moved);
            ours.start = (reached.0 + skipped).min(ours.end);
            theirs.start = (reached.1 + skipped).min(theirs.end);
            self.take_head(&mut ours, &mut theirs);
        }
    }

    /// The runs with the highest total [`worth`], by dynamic programming.
    fn best_runs(&self, ours: Range<usize>, theirs: Range<usize>) -> Vec<Run> {
        let (a, b) = (&self.ours[ours.clone()], &self.theirs[theirs.clone()]);
        if a.is_empty() || b.is_empty() {
            return Vec::new();
        }
        // For the tokens from i and from j on: the best worth, and the best if a run goes on through both.
        let width = b.len() + 1;
        let mut best = vec![0; (a.len() + 1) * width];
        let mut in_run = vec![-1; best.len()];
        for (i, token) in a.iter().enumerate().rev() {
            for (j, other) in b.iter().enumerate().rev() {
                let at = i * width + j;
                if token.term == other.term {
                    in_run[at] = worth(token.kind) + in_run[at + width + 1].max(best[at + width + 1]);
                }
                best[at] = best[at + width].max(best[at + 1]).max(in_run[at] - RUN_COST);
            }
        }

        let mut runs = Vec::new();
        let (mut i, mut j) = (0, 0);
        while i < a.len() && j < b.len() {
            let at = i * width + j;
            if best[at] == best[at + width] {
                i += 1;
            } else if best[at] == best[at + 1] {
                j += 1;
            } else {
                let goes_on = |step: &usize| in_run[at + step * (width + 1)] >= best[at + step * (width + 1)];
                let length = 1 + (1..).take_while(goes_on).count();
                runs.push(Run { ours: ours.start + i, theirs: theirs.start + j, length });
                i += length;
                j += length;
            }
        }
        runs
    }

    /// Moves each addition or omission as far right as it can go. The added word of "very very good" could be either
    /// "very", and always taking the last puts the addition in one place against every output.
    fn slide_gaps_right(&mut self) {
        for index in 1..self.runs.len() {
            loop {
                let (before, after) = (self.runs[index - 1], self.runs[index]);
                let (i, j) = before.ends();
                let is_one_sided = i == after.ours || j == after.theirs;
                if !is_one_sided || after.length == 1 || self.ours[i].term != self.theirs[j].term {
                    break;
                }
                self.runs[index - 1].length += 1;
                self.runs[index] = Run { ours: after.ours + 1, theirs: after.theirs + 1, length: after.length - 1 };
            }
        }
    }
}

/// What it is worth to line up one token.
fn worth(kind: Kind) -> i32 {
    match kind {
        Kind::Punctuation | Kind::Filler => 2,
        Kind::Key => 8,
        _ => 3,
    }
}

/// A longest subsequence of `pairs` in which the second members rise, by patience sorting.
fn longest_rising(pairs: &[(usize, usize)]) -> Vec<(usize, usize)> {
    // The index of the pair on top of each pile.
    let mut tops = Vec::<usize>::new();
    // For each pair, the index of the pair before it in the longest subsequence that it ends.
    let mut previous = Vec::with_capacity(pairs.len());
    for (index, (_, second)) in pairs.iter().enumerate() {
        let is_highest = tops.last().is_none_or(|top| pairs[*top].1 < *second);
        let pile = if is_highest { tops.len() } else { tops.partition_point(|top| pairs[*top].1 < *second) };
        previous.push(pile.checked_sub(1).map(|left| tops[left]));
        match tops.get_mut(pile) {
            Some(top) => *top = index,
            None => tops.push(index),
        }
    }
    let backwards = std::iter::successors(tops.last().copied(), |index| previous[*index]);
    let mut rising: Vec<(usize, usize)> = backwards.map(|index| pairs[index]).collect();
    rising.reverse();
    rising
}
