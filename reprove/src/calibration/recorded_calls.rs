//! Takes the inputs of a calibration from the model calls in a journal, so that a policy is fitted to real traffic.

use std::collections::BTreeMap;

use reprove_host::input::Id;
use reprove_protocol::{ArtifactKind, Context, Digest, Environment, Policy, bare_model_name};

use super::Question;
use crate::{
    executor::{Executor, Fidelity, replay::Recording},
    journal::{Entry, Journal, JournalError},
    llm::Request,
};

const PAGE: u64 = 1024;

/// The calls that were chosen, and how many commitments there were to choose from.
#[derive(Debug)]
pub struct RecordedCalls {
    /// The chosen calls, each with a distinct request.
    pub questions: Vec<Question>,
    /// How many commitments are calls that the executor can repeat, repeated requests included.
    pub usable: u64,
    /// How many commitments the journal has.
    pub recorded: u64,
}

impl RecordedCalls {
    /// Chooses at most `most` distinct requests that are for the API and the model of `executor`, and that it can send
    /// again whole.
    ///
    /// The requests with the lowest digests are chosen. That is as good as random, and a run that is interrupted and
    /// started again makes the same choice.
    ///
    /// # Errors
    /// If the journal cannot be read.
    pub fn choose(journal: &Journal, executor: &dyn Executor, most: usize) -> Result<Self, JournalError> {
        let mut chosen = BTreeMap::new();
        let mut usable = 0;
        let mut recorded = 0;
        while let page @ [_, ..] = &journal.entries(recorded + 1..=recorded + PAGE)?[..] {
            for entry in page {
                if let Some((digest, question)) = question_of(journal, entry, executor)? {
                    usable += 1;
                    chosen.entry(digest).or_insert(question);
                }
                if chosen.len() > most {
                    chosen.pop_last();
                }
            }
            recorded += page.len() as u64;
        }
        Ok(Self { questions: chosen.into_values().collect(), usable, recorded })
    }
}

/// The digest of the request in `entry` and its question, if the entry is a model call that `executor` can repeat.
fn question_of(
    journal: &Journal,
    entry: &Entry,
    executor: &dyn Executor,
) -> Result<Option<(Digest, Question)>, JournalError> {
    let [policy, context, input] = [ArtifactKind::Policy, ArtifactKind::Context, ArtifactKind::Input]
        .map(|kind| journal.clear_artifact(entry, kind).map(Option::unwrap_or_default));
    Ok(repeatable_call(entry, &policy?, &context?, &input?, executor))
}

/// The part of [`question_of`] that follows reading the artifacts. An artifact that does not parse gives `None`.
fn repeatable_call(
    entry: &Entry,
    policy: &[u8],
    context: &[u8],
    input: &[u8],
    executor: &dyn Executor,
) -> Option<(Digest, Question)> {
    let policy = Policy::from_bytes(policy).ok()?;
    let context = Context::from_bytes(context).ok()?;
    let api = policy.environment.api.or(context.api())?;
    if !executor.speaks(api) || api.is_for_embeddings() {
        return None;
    }
    let request = Request::parse(api, input).ok()?;
    let model = request.model().or(policy.environment.model.as_deref()).map(bare_model_name);
    let is_same_model = executor.model().map(bare_model_name).zip(model).is_none_or(|(own, model)| own == model);

    let input = String::from_utf8(input.to_vec()).ok()?;
    let recording = Recording { id: Id(entry.id.to_string()), input, ..Recording::default() };
    let environment = Environment { api: Some(api), ..Environment::default() };
    let question = Question { recording, call: Some((environment, context)) };
    let is_faithful = |fidelity: Fidelity| fidelity.left_out.is_empty();
    let is_usable = is_same_model && executor.fidelity(question.job(&policy.environment)).is_ok_and(is_faithful);
    is_usable.then(|| (request.question(), question))
}
