//! The context artifact: what an execution depended on besides its input.

use std::{collections::BTreeMap, num::NonZeroU32};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize, Serializer};
use serde_json::{Map, Value};

use crate::{
    Api, CommitmentId, Digest, ExecutionId, FormatError, Ticket, WorkflowId,
    canonical::{self, MAX_SAFE_INTEGER},
};

const FORMAT: &str = "context";
/// The newest version of a clear context, which is written in the oldest version that can hold it. Version 3 is a
/// [`SealedContext`](crate::SealedContext).
const VERSION: u32 = 2;

/// Where a stage stands in its workflow, and what it depended on.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Context {
    /// The oldest version of the format that can hold the context.
    version: u32,
    /// The name of the workflow instance.
    pub workflow: String,
    /// The stage's position in the workflow.
    pub stage: u32,
    /// The commitments whose outputs fed this stage.
    pub parents: Vec<CommitmentId>,
    /// The model that answered, as it named itself. The policy names the model that was asked for.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub model: Option<String>,
    /// The outside value that the stage drew. A challenge injects the value in place of a new draw.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub entropy: Option<Entropy>,
    /// The dispatcher's ticket for this execution, with the recorder's acceptance.
    #[serde(default, skip_serializing_if = "Option::is_none", serialize_with = "as_committed")]
    pub ticket: Option<Ticket>,
    /// Why the stage gave no output. A failure is committed so that the ticket has an answer.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub failure: Option<String>,
    /// The user's own fields. They are committed, and otherwise ignored.
    #[serde(default, skip_serializing_if = "Map::is_empty")]
    pub user: Map<String, Value>,
    // The keys of version 2. They have setters, which keep `version` right.
    /// How often the run had given this stage the same input before.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    repeat: Option<NonZeroU32>,
    /// The API that the stage called, if its ticket fixed a policy that names none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    api: Option<Api>,
    /// The headers of a model call that change what the model does.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    headers: BTreeMap<String, String>,
}

/// A value that a stage drew from the outside world, such as a random seed, as the recorder reports it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Entropy {
    /// Where the value came from. This is only a label: no challenger calls the source.
    pub source: String,
    /// The value that was drawn.
    pub value: String,
}

impl Context {
    /// The context of a stage that depended on its input alone.
    pub fn new(workflow: impl Into<String>, stage: u32) -> Self {
        Self {
            version: 1,
            workflow: workflow.into(),
            stage,
            parents: Vec::new(),
            model: None,
            entropy: None,
            ticket: None,
            failure: None,
            user: Map::new(),
            repeat: None,
            api: None,
            headers: BTreeMap::new(),
        }
    }

    /// The context of the stage that `ticket` dispatches.
    pub fn for_ticket(ticket: Ticket) -> Self {
        let context = Self::new(ticket.workflow(), ticket.terms.stage);
        Self { ticket: Some(ticket), ..context }
    }

    /// How many times this stage of the workflow had run on the same input before. Each repeat is its own execution.
    pub fn repeat(&self) -> u32 {
        self.repeat.map_or(0, NonZeroU32::get)
    }

    /// Sets [`Self::repeat`]. A stage with a ticket has no repeats: its dispatcher asks for another attempt.
    pub fn set_repeat(&mut self, repeat: u32) {
        self.repeat = NonZeroU32::new(repeat);
        self.version = self.oldest_version();
    }

    /// The API that the input was sent to, when a ticket fixed a policy that names no API.
    pub fn api(&self) -> Option<Api> {
        self.api
    }

    /// Sets [`Self::api`].
    pub fn set_api(&mut self, api: Option<Api>) {
        self.api = api;
        self.version = self.oldest_version();
    }

    /// The headers of a model call that change how the model behaves, such as `anthropic-beta`, by lower-case name.
    pub fn headers(&self) -> &BTreeMap<String, String> {
        &self.headers
    }

    /// Sets [`Self::headers`].
    pub fn set_headers(&mut self, headers: BTreeMap<String, String>) {
        self.headers = headers;
        self.version = self.oldest_version();
    }

    /// The oldest version of the format that has all the keys that this context uses.
    fn oldest_version(&self) -> u32 {
        if self.repeat.is_some() || self.api.is_some() || !self.headers.is_empty() { 2 } else { 1 }
    }

    /// The id of this stage's execution on `input`.
    pub fn execution_id(&self, input: Digest) -> ExecutionId {
        let workflow = match &self.ticket {
            Some(Ticket { terms, .. }) => WorkflowId::dispatched(terms.dispatcher, &self.workflow, terms.attempt),
            None => WorkflowId::repeated(&self.workflow, self.repeat()),
        };
        ExecutionId::new(workflow, self.stage, input)
    }

    /// The canonical bytes that a commitment digests.
    ///
    /// # Errors
    /// If a user field holds an integer that canonical JSON would round.
    pub fn to_bytes(&self) -> Result<Vec<u8>, FormatError> {
        self.validate()?;
        let bytes = canonical::write(FORMAT, self)?;
        if !self.user.is_empty() {
            // Whatever a challenger could not read back, such as very deep nesting, must not be committed.
            Self::from_bytes(&bytes)?;
        }
        Ok(bytes)
    }

    /// Parses a context artifact.
    ///
    /// # Errors
    /// If the bytes are not canonical, have an unknown field, or are of a newer version.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, FormatError> {
        let context: Self = canonical::parse(FORMAT, VERSION, bytes)?;
        context.validate()?;
        Ok(context)
    }

    fn validate(&self) -> Result<(), FormatError> {
        canonical::check_workflow_name(FORMAT, &self.workflow)?;
        if self.version != self.oldest_version() {
            return Err(FormatError::malformed(
                FORMAT,
                format!("its keys are those of version {}", self.oldest_version()),
            ));
        }
        match &self.ticket {
            Some(_) if self.repeat.is_some() => {
                return Err(FormatError::malformed(FORMAT, "a stage with a ticket cannot be a repeat"));
            }
            None if self.api.is_some() => {
                return Err(FormatError::malformed(FORMAT, "only a stage with a ticket names its API in its context"));
            }
            Some(ticket) if (ticket.workflow(), ticket.terms.stage) != (&*self.workflow, self.stage) => {
                return Err(FormatError::malformed(FORMAT, "its ticket is for another workflow or stage"));
            }
            Some(ticket) => ticket.validate()?,
            None if self.failure.is_some() => {
                return Err(FormatError::malformed(FORMAT, "only a stage with a ticket commits a failure"));
            }
            None => {}
        }
        if let Some((key, _)) = self.user.iter().find(|(_, value)| has_unsafe_integer(value)) {
            let reason = format!("the field {key:?} holds an integer beyond 2^53; write it as a string");
            return Err(FormatError::malformed(FORMAT, reason));
        }
        Ok(())
    }
}

/// Leaves a sealed ticket's stage key out, so that the key is in no artifact and in no printed context.
fn as_committed<S: Serializer>(ticket: &Option<Ticket>, serializer: S) -> Result<S::Ok, S::Error> {
    ticket.as_ref().map(Ticket::as_committed).serialize(serializer)
}

fn has_unsafe_integer(value: &Value) -> bool {
    match value {
        Value::Number(number) => number.as_i128().is_some_and(|n| n.unsigned_abs() > u128::from(MAX_SAFE_INTEGER)),
        Value::Array(items) => items.iter().any(has_unsafe_integer),
        Value::Object(fields) => fields.values().any(has_unsafe_integer),
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn refusal(text: &str) -> String {
        Context::from_bytes(text.as_bytes()).unwrap_err().to_string()
    }

    #[test]
    fn only_the_canonical_spelling_is_read() {
        let canonical = r#"{"parents":[],"stage":1,"version":1,"workflow":"w"}"#;
        assert_eq!(Context::from_bytes(canonical.as_bytes()).unwrap(), Context::new("w", 1));
        assert!(refusal(&format!("{canonical}\n")).contains("canonical"));
        assert!(refusal(r#"{"model":null,"parents":[],"stage":1,"version":1,"workflow":"w"}"#).contains("canonical"));
        assert!(refusal(r#"{"parents":[],"stage":1,"stage":2,"version":1,"workflow":"w"}"#).contains("duplicate"));
        assert!(refusal(r#"{"parents":[],"run":"x","stage":1,"version":1,"workflow":"w"}"#).contains("`run`"));
        assert!(refusal(r#"{"parents":[],"stage":1,"user":{},"version":1,"workflow":"w"}"#).contains("canonical"));
        let rounded = r#"{"parents":[],"stage":1,"user":{"n":9007199254740992},"version":1,"workflow":"w"}"#;
        assert!(refusal(rounded).contains("2^53"));
    }

    #[test]
    fn a_context_is_small_and_names_its_workflow() {
        for name in [String::new(), "w".repeat(1025)] {
            assert!(Context::new(name, 1).to_bytes().unwrap_err().to_string().contains("1 to 1024 bytes"));
        }
        assert!(refusal(&" ".repeat(2 << 20)).contains("larger than 1 MiB"));
    }

    #[test]
    fn a_newer_version_is_refused_by_name() {
        assert!(refusal(r#"{"novel":1,"version":3}"#).starts_with("context format version 3 is newer"));
    }

    #[test]
    fn a_repeat_is_another_execution_and_takes_version_2() {
        let first = Context::new("w", 1);
        let input = Digest::of(b"in");
        let mut again = first.clone();
        again.set_repeat(1);
        let canonical = r#"{"parents":[],"repeat":1,"stage":1,"version":2,"workflow":"w"}"#;
        assert_eq!(again.to_bytes().unwrap(), canonical.as_bytes());
        assert_ne!(again.execution_id(input), first.execution_id(input));
        assert!(refusal(&canonical.replace(":2", ":1")).contains("those of version 2"));
        assert!(refusal(&canonical.replace(r#""repeat":1,"#, "")).contains("those of version 1"));
        assert!(refusal(&canonical.replace(r#""repeat":1"#, r#""repeat":0"#)).contains("nonzero"));

        again.set_repeat(0);
        assert_eq!(again, first);
    }

    #[test]
    fn user_fields_that_would_not_survive_are_refused() {
        let mut context = Context::new("w", 1);
        context.user.insert("trace".into(), json!([MAX_SAFE_INTEGER]));
        assert_eq!(Context::from_bytes(&context.to_bytes().unwrap()).unwrap(), context);

        context.user.insert("trace".into(), json!([MAX_SAFE_INTEGER + 2]));
        assert!(context.to_bytes().unwrap_err().to_string().contains("\"trace\""));

        context.user.insert("trace".into(), (0..200).fold(json!(0), |inner, _| json!([inner])));
        assert!(context.to_bytes().is_err());
    }
}
