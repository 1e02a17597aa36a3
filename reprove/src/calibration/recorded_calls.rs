//! Takes the inputs of a calibration from the model calls in a journal, so that a policy is fitted to real traffic.

use std::collections::BTreeMap;

use reprove_host::input::Id;
use reprove_protocol::{Context, Digest, Environment, Policy, bare_model_name};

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
    /// Each is a distinct request.
    pub questions: Vec<Question>,
    /// The commitments that are calls which the executor can repeat, repeated requests included.
    pub usable: u64,
    /// All the commitments in the journal.
    pub recorded: u64,
}

impl RecordedCalls {
    /// Chooses at most `most` distinct requests that `executor` can send again whole, of its own API and model.
    ///
    /// The choice goes by a request's digest. So it is as good as random, and an interrupted run makes the same one.
    ///
    /// # Errors
    /// If the journal cannot be read.
    pub fn choose(journal: &Journal, executor: &dyn Executor, most: usize) -> Result<Self, JournalError> {
        let (mut chosen, mut usable, mut recorded) = (BTreeMap::new(), 0, 0);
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

fn question_of(
    journal: &Journal,
    entry: &Entry,
    executor: &dyn Executor,
) -> Result<Option<(Digest, Question)>, JournalError> {
    let commitment = &entry.signed.commitment;
    let [policy, context, input] = [commitment.policy_digest, commitment.context_digest, commitment.input_digest]
        .map(|digest| journal.artifact(digest).map(Option::unwrap_or_default));
    let (policy, context, input) = (policy?, context?, input?);
    let read = || {
        let (policy, context) = (Policy::from_bytes(&policy).ok()?, Context::from_bytes(&context).ok()?);
        let api =
            policy.environment.api.or(context.api()).filter(|api| executor.speaks(*api) && !api.is_for_embeddings())?;
        let request = Request::parse(api, &input).ok()?;
        let model = request.model().or(policy.environment.model.as_deref()).map(bare_model_name);
        let is_of_its_model = executor.model().map(bare_model_name).zip(model).is_none_or(|(own, model)| own == model);

        let input = String::from_utf8(input.clone()).ok()?;
        let recording = Recording { id: Id(entry.id.to_string()), input, ..Recording::default() };
        let question =
            Question { recording, call: Some((Environment { api: Some(api), ..Environment::default() }, context)) };
        let is_faithful = |fidelity: Fidelity| fidelity.left_out.is_empty();
        let is_usable = is_of_its_model && executor.fidelity(question.job(&policy.environment)).is_ok_and(is_faithful);
        is_usable.then(|| (request.question(), question))
    };
    Ok(read())
}
