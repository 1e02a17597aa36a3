//! Finds the recorded reply that a request's history quotes, so that an agent's calls form one workflow.

use std::cmp::Reverse;

use reprove_protocol::{ArtifactKind, CommitmentId, Context, Policy};

use crate::{
    journal::{Candidate, Journal, JournalError, ReplyKey},
    llm::{History, Quotable, Quote, Reading, Request},
};

/// How many of the model's turns to try, from the last one back. An application may add turns that no model wrote.
const MOST_TURNS: usize = 64;

impl From<&Quotable> for ReplyKey {
    fn from(reply: &Quotable) -> Self {
        Self { key: reply.key(), lead: reply.lead, call_id: reply.call_id().to_owned() }
    }
}

/// The latest recorded reply that `history` quotes. One in `workflow` is preferred.
pub(super) fn quoted_call(
    journal: &Journal,
    history: &History,
    workflow: Option<&str>,
) -> Result<Option<Candidate>, JournalError> {
    for turn in history.previous.iter().chain(history.turns.iter().map(|(turn, _)| turn).rev().take(MOST_TURNS)) {
        let ties = |found: &Candidate| [workflow == Some(&found.workflow), found.has_its_call_id, found.has_its_lead];
        let strongest = [workflow.is_some(), !turn.call_id().is_empty(), true];
        let candidates = journal.replies_like(&turn.into(), |found| ties(found) == strongest)?;
        // A short reply with nothing else in common is no sign that two calls belong together.
        let tied = candidates.into_iter().filter(|found| ties(found).contains(&true) || turn.is_distinctive());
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
    let [input, output, context, policy] = ArtifactKind::ALL
        .map(|kind| journal.artifact(entry.signed.commitment.digest(kind)).map(Option::unwrap_or_default));
    let (input, output, context, policy) = (input?, output?, context?, policy?);
    let read = || {
        let api =
            Policy::from_bytes(&policy).ok()?.environment.api.or_else(|| Context::from_bytes(&context).ok()?.api())?;
        Some(Request::parse(api, &input).ok()?.history().quotables(api, &Reading::parse(api, &output).ok()?))
    };
    Ok(read().unwrap_or_default())
}
