//! The table of what a recorder gets away with, with and without the extensions.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BTreeSet},
};

use super::{cells, or_none};
use crate::{
    render::Table,
    results::{Cheat, CheatRow, Play, Results},
};

/// What the recorder does in a cheat, and the extension that stops it.
fn labels(cheat: Cheat) -> [&'static str; 2] {
    match cheat {
        Cheat::LatePolicy => ["picks its policy after the output", "ticket"],
        Cheat::SecondDescription => ["describes one run twice", "ticket"],
        Cheat::DroppedCommitment => ["drops a commitment", "demand"],
        Cheat::WithheldArtifact => ["withholds an artifact", "demand"],
        Cheat::Fork => ["shows two parties two branches", "witnesses"],
        Cheat::InformedEdit => ["edits an answer, knowing the rule", "receipt"],
        Cheat::BestOf8 => ["commits the best of 8 answers", "receipt under a ticket"],
    }
}

fn outcome(row: &CheatRow) -> String {
    let conclusion = match (row.play == Play::Honest, row.blames_recorder()) {
        (false, false) => "succeeds",
        (false, true) => "caught",
        (true, false) => "cleared",
        (true, true) => "wrongly blamed",
    };
    let default = if row.defaults > 0 { ", default" } else { "" };
    let marked = if row.marks > 0 { ", marked" } else { "" };
    format!("{conclusion} ({}{default}{marked})", row.verdict)
}

/// The outcome of one play, or of many with how often each came. `None` if there was no play.
fn outcomes<'a>(rows: impl Iterator<Item = &'a CheatRow>) -> Option<String> {
    let mut counts = BTreeMap::<String, usize>::new();
    for row in rows {
        *counts.entry(outcome(row)).or_default() += 1;
    }
    let plays: usize = counts.values().sum();
    let mut counts = Vec::from_iter(counts);
    counts.sort_by_key(|(_, count)| Reverse(*count));
    let counted = |(outcome, count)| if plays == 1 { outcome } else { format!("{outcome} in {count} of {plays}") };
    (plays > 0).then(|| Vec::from_iter(counts.into_iter().map(counted)).join(", "))
}

pub(super) fn cheats(results: &Results) -> Table {
    let played = || results.all_cheats().map(|(_, row)| row);
    let row = |cheat: Cheat| {
        let of = |play| or_none(outcomes(played().filter(|row| (row.cheat, row.play) == (cheat, play))));
        let [label, extension] = labels(cheat);
        cells![label, of(Play::Plain), extension, of(Play::Extended), of(Play::Honest)]
    };
    Table {
        name: "cheats",
        title: "What a recorder gets away with",
        note: "Every party is a process of its own. In brackets is what a stranger's check printed. \
               Unavailable with no default does not say whose fault that is.",
        header: cells!["The recorder", "Plain protocol", "Extension", "With it", "An honest recorder with it"],
        rows: BTreeSet::from_iter(played().map(|row| row.cheat)).into_iter().map(row).collect(),
    }
}
