//! Finds the recorded reply that a request's history quotes, so that an agent's calls form one workflow.

use std::cmp::Reverse;

use reprove_protocol::{ArtifactKind, CommitmentId, Context, Policy};

use crate::{
    journal::{Candidate, Journal, JournalError, ReplyKey},
    llm::{Conversation, Quotable, Quote, Reading, Request},
};

/// How many of the model's turns to try, from the last one back. An application may add turns that no model wrote.
const MOST_TURNS: usize = 64;

impl From<&Quotable> for ReplyKey {
    fn from(reply: &Quotable) -> Self {
        Self { key: reply.key(), lead: reply.lead, call_id: reply.call_id().to_owned() }
    }
}

/// The latest recorded reply that `history` quotes. A reply recorded in `workflow` is preferred.
pub(super) fn find(
    journal: &Journal,
    history: &Conversation,
    workflow: Option<&str>,
) -> Result<Option<Candidate>, JournalError> {
    let latest_turns = history.turns.iter().map(|(turn, _)| turn).rev().take(MOST_TURNS);
    for turn in history.previous.iter().chain(latest_turns) {
        // What a recorded reply has in common with the turn, with the most important tie first.
        let ties = |found: &Candidate| [workflow == Some(&found.workflow), found.has_its_call_id, found.has_its_lead];
        let strongest_possible = [workflow.is_some(), !turn.call_id().is_empty(), true];
        let candidates = journal.replies_like(&turn.into(), |found| ties(found) == strongest_possible)?;
        // A short reply with nothing else in common is no sign that two calls belong together.
        let tied = candidates.into_iter().filter(|found| ties(found).contains(&true) || turn.is_distinctive());
        // `min_by_key` keeps the first of equal candidates, which is the newest.
        if let Some(best) = tied.min_by_key(|found| Reverse(ties(found)))
            && matches!(history.quotes(&quotables_of(journal, best.id)?), Quote::Part | Quote::Whole)
        {
            return Ok(Some(best));
        }
    }
    Ok(None)
}

/// The reply of the call `id`, read as a verifier will read it.
fn quotables_of(journal: &Journal, id: CommitmentId) -> Result<Vec<Quotable>, JournalError> {
    let Some(entry) = journal.entry(id)? else { return Ok(Vec::new()) };
    let [input, output, context, policy] =
        ArtifactKind::ALL.map(|kind| journal.clear_artifact(&entry, kind).map(Option::unwrap_or_default));
    let input = input?;
    let output = output?;
    let context = context?;
    let policy = policy?;
    let read = || {
        let pinned_api = Policy::from_bytes(&policy).ok()?.environment.api;
        let api = pinned_api.or_else(|| Context::from_bytes(&context).ok()?.api())?;
        let history = Request::parse(api, &input).ok()?.history();
        let reply = Reading::parse(api, &output).ok()?;
        Some(history.quotables(api, &reply))
    };
    Ok(read().unwrap_or_default())
}
