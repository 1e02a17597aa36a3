//! Checks that the conversation in a model call has the replies of the calls that it names as its parents.

use std::{
    collections::{BTreeSet, HashMap, HashSet},
    ops::Range,
};

use reprove_protocol::{CommitmentId, Digest};

use super::{Defect, RunStage, Verified};
use crate::llm::{Conversation, Quotable, Quote, Reading, Request};

/// The replies of a run's model calls, and each call's history: the model's earlier turns in the call's request.
#[derive(Default)]
pub(super) struct Quotes {
    replies: HashMap<CommitmentId, Vec<Quotable>>,
    /// Every commitment that has been looked at, whether or not it is a model call.
    seen: HashSet<CommitmentId>,
    /// The history of each call that was added before one of its parents, by the call's id.
    waiting: HashMap<CommitmentId, Conversation>,
    /// How each call's history quotes each parent that is a model call, by the call's id.
    parent_quotes: HashMap<CommitmentId, Vec<(CommitmentId, Quote)>>,
    /// The fingerprint of each turn in each call's history, with the range of messages that the turn covers.
    turns: HashMap<CommitmentId, Vec<(Digest, Range<usize>)>>,
    /// About how many bytes the replies, histories and turns take.
    pub(super) held_bytes: usize,
}

impl Quotes {
    /// Takes note of a verified stage. A call is compared with its parents at once if they have all been added.
    pub(super) fn add(&mut self, stage: &Verified) {
        let Verified { id, artifacts, context, policy, .. } = stage;
        self.seen.insert(*id);
        let Some(api) = policy.environment.api else { return };
        let Ok(history) = Request::parse(api, &artifacts.input).map(|request| request.history()) else { return };
        if let Ok(reply) = Reading::parse(api, &artifacts.output) {
            self.replies.insert(*id, history.quotables(api, &reply));
        }
        self.turns.insert(*id, history.turns.iter().map(|(turn, place)| (turn.fingerprint(), place.clone())).collect());
        self.held_bytes += stage.claim.len() + history.turns.len() * size_of::<(Digest, Range<usize>)>();
        if context.parents.iter().all(|parent| self.seen.contains(parent)) {
            self.parent_quotes.insert(*id, self.compare_with_parents(&history, &context.parents));
        } else {
            self.held_bytes += artifacts.input.len();
            self.waiting.insert(*id, history);
        }
    }

    fn compare_with_parents(&self, history: &Conversation, parents: &[CommitmentId]) -> Vec<(CommitmentId, Quote)> {
        parents.iter().filter_map(|parent| Some((*parent, history.quotes(self.replies.get(parent)?)))).collect()
    }

    /// Notes in each stage of `run` which parents it quotes. A call whose history alters a parent's tool call becomes
    /// invalid.
    pub(super) fn note_in(mut self, run: &mut [RunStage]) {
        let recorded: HashSet<Digest> = self.replies.values().flatten().map(Quotable::fingerprint).collect();
        for stage in run {
            let Ok(summary) = &stage.outcome else { continue };
            let parent_quotes = match self.waiting.remove(&stage.id) {
                Some(history) => self.compare_with_parents(&history, &summary.parents),
                None => self.parent_quotes.remove(&stage.id).unwrap_or_default(),
            };
            let parents_with = |wanted: Quote| -> Vec<CommitmentId> {
                parent_quotes.iter().filter(|(_, quote)| *quote == wanted).map(|(parent, _)| *parent).collect()
            };
            stage.quotes = parents_with(Quote::Whole);
            stage.quotes_in_part = parents_with(Quote::Part);
            let turns = self.turns.remove(&stage.id).unwrap_or_default();
            stage.unrecorded_turns = count_unrecorded(&turns, &recorded);

            // An application may ask several times, name every try as a parent, and go on with one of them.
            if !stage.quotes.is_empty() || stage.unrecorded_turns == 0 {
                continue;
            }
            stage.misquotes = [parents_with(Quote::Reworded), parents_with(Quote::AlteredCall)].concat();
            if let Some(parent) = parents_with(Quote::AlteredCall).first() {
                let reason = format!(
                    "its history misquotes its parent {parent}: a tool call there has the id of the recorded one, and other content"
                );
                stage.outcome = Err(Defect::Invalid(reason));
            }
        }
    }
}

/// Counts the model's turns that no recorded reply accounts for. Consecutive messages count as one turn.
fn count_unrecorded(turns: &[(Digest, Range<usize>)], recorded: &HashSet<Digest>) -> usize {
    let quoted = turns.iter().filter(|(fingerprint, _)| recorded.contains(fingerprint));
    let quoted: HashSet<usize> = quoted.flat_map(|(_, place)| place.clone()).collect();
    let messages = turns.iter().filter(|(_, place)| place.len() == 1).map(|(_, place)| place.start);
    let unquoted: BTreeSet<usize> = messages.filter(|message| !quoted.contains(message)).collect();
    // Count the last message of each unbroken series.
    unquoted.iter().filter(|message| !unquoted.contains(&(*message + 1))).count()
}
