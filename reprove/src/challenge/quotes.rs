//! Checks that the conversation in a model call has the replies of the calls that it names as its parents.

use std::{
    collections::{BTreeSet, HashMap, HashSet},
    ops::Range,
};

use reprove_protocol::{CommitmentId, Digest};

use super::{Defect, Link, Verified};
use crate::llm::{Conversation, Quotable, Quote, Reading, Request};

/// The replies of a run's model calls, and what is left to check of their histories.
#[derive(Default)]
pub(super) struct Quotes {
    replies: HashMap<CommitmentId, Vec<Quotable>>,
    /// Every commitment that has been looked at, whether or not it is a model call.
    seen: HashSet<CommitmentId>,
    /// The histories that wait for a parent, by the call's id.
    waiting: HashMap<CommitmentId, Conversation>,
    /// How each call's history stands to each parent that is a model call.
    ties: HashMap<CommitmentId, Vec<(CommitmentId, Quote)>>,
    /// The fingerprint and the place of each turn in each call's history.
    turns: HashMap<CommitmentId, Vec<(Digest, Range<usize>)>>,
    /// About how many bytes all of that takes.
    pub(super) held_bytes: usize,
}

impl Quotes {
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
            self.ties.insert(*id, self.ties_of(&history, &context.parents));
        } else {
            self.held_bytes += artifacts.input.len();
            self.waiting.insert(*id, history);
        }
    }

    fn ties_of(&self, history: &Conversation, parents: &[CommitmentId]) -> Vec<(CommitmentId, Quote)> {
        parents.iter().filter_map(|parent| Some((*parent, history.quotes(self.replies.get(parent)?)))).collect()
    }

    /// Notes in each link what it quotes. A call whose history alters a tool call of its parent's becomes invalid.
    pub(super) fn settle(mut self, links: &mut [Link]) {
        let recorded: HashSet<Digest> = self.replies.values().flatten().map(Quotable::fingerprint).collect();
        for link in links {
            let Ok(summary) = &link.outcome else { continue };
            let late = self.waiting.remove(&link.id).map(|history| self.ties_of(&history, &summary.parents));
            let ties = late.or_else(|| self.ties.remove(&link.id)).unwrap_or_default();
            let with = |quote| Vec::from_iter(ties.iter().filter(|(_, tie)| *tie == quote).map(|(parent, _)| *parent));
            (link.quotes, link.quotes_in_part) = (with(Quote::Whole), with(Quote::Part));
            let turns = self.turns.remove(&link.id).unwrap_or_default();
            link.unrecorded_turns = count_unrecorded(&turns, &recorded);

            // An application may ask several times, name every try as a parent, and go on with one of them.
            if !link.quotes.is_empty() || link.unrecorded_turns == 0 {
                continue;
            }
            link.misquotes = [with(Quote::Reworded), with(Quote::AlteredCall)].concat();
            if let Some(parent) = with(Quote::AlteredCall).first() {
                let reason = format!(
                    "its history misquotes its parent {parent}: a tool call there has the id of the recorded one, and other content"
                );
                link.outcome = Err(Defect::Invalid(reason));
            }
        }
    }
}

/// Counts the rows of the model's messages that no recorded reply accounts for.
fn count_unrecorded(turns: &[(Digest, Range<usize>)], recorded: &HashSet<Digest>) -> usize {
    let quoted = turns.iter().filter(|(fingerprint, _)| recorded.contains(fingerprint));
    let quoted: HashSet<usize> = quoted.flat_map(|(_, place)| place.clone()).collect();
    let messages = turns.iter().filter(|(_, place)| place.len() == 1).map(|(_, place)| place.start);
    let unquoted: BTreeSet<usize> = messages.filter(|message| !quoted.contains(message)).collect();
    unquoted.iter().filter(|message| !unquoted.contains(&(*message + 1))).count()
}
