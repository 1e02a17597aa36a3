//! Shows what the contracts say of a recorder: who enforced uniqueness, a mark, and demands.

use reprove::{
    challenge::Uniqueness,
    ledger::{Demand, Subject, Viewpoint},
};
use reprove_host::clock::utc;
use serde_json::{Value, json};

use super::preview::Fields;

pub(super) fn uniqueness(uniqueness: Uniqueness) -> &'static str {
    match uniqueness {
        Uniqueness::Contract => "enforced by the contract",
        Uniqueness::Audit => {
            "left to audit: it is in a checkpoint, so only `reprove audit` can rule out a second claim"
        }
    }
}

pub(super) fn mark(marked_at: Option<u64>, text: &mut Fields) {
    text.add_some(
        "marked",
        marked_at.map(|time| format!("the recorder was proven at {} to have signed two branches", utc(time))),
    );
}

pub(super) fn demand(demand: &Demand, text: &mut Fields) -> Value {
    let Demand { id, dispatcher, ticket, subject, opened_at, due, answered_at, answer, state, .. } = *demand;
    let when = answered_at.map_or_else(|| format!("due {}", utc(due)), |time| format!("answered {}", utc(time)));
    text.add(state, format!("demand {id} by {dispatcher}"));
    text.add("", format!("for {subject}; {when}{}", answer.map(|id| format!(" with {id}")).unwrap_or_default()));
    let (subject, execution, commitment) = match subject {
        Subject::Commitment(execution) => ("commitment".to_owned(), Some(execution), answer),
        Subject::Artifact(id, kind) => (kind.to_string(), None, Some(id)),
    };
    json!({
        "id": id, "state": state, "dispatcher": dispatcher, "ticket_id": ticket, "subject": subject, "execution_id": execution,
        "commitment_id": commitment, "opened_at": opened_at, "due": due, "answered_at": answered_at,
    })
}

/// Whether a block is final, in words.
pub(super) fn finality(is_final: Option<bool>) -> &'static str {
    match is_final {
        Some(true) => "final",
        Some(false) => "not final yet",
        None => "not known to be final",
    }
}

/// Adds the block at which a verdict was reached.
pub(super) fn block(block: &Viewpoint, text: &mut Fields) {
    text.add("read at", format!("block {} of {}, {}", block.number, utc(block.timestamp), finality(block.is_final)));
}
