//! Holds what the binary prints under `--json` to the schema that the docs publish.

use std::sync::{LazyLock, Mutex};

use boon::{Compiler, Schemas};
use serde_json::Value;

pub(crate) const PUBLISHED: &str = include_str!("../../../../docs/json-output.schema.json");
const NAME: &str = "urn:reprove:json-output";

static SCHEMA: LazyLock<Value> = LazyLock::new(|| serde_json::from_str(PUBLISHED).unwrap());
static COMPILED: Mutex<Option<Schemas>> = Mutex::new(None);

/// Whether `word` names a command that has a schema.
pub(crate) fn is_a_command(word: &str) -> bool {
    word.starts_with(char::is_lowercase) && SCHEMA["$defs"].get(word).is_some()
}

/// Checks one line of what `command` printed.
pub(crate) fn validate(command: &str, line: &Value) -> Result<(), String> {
    let mut compiled = COMPILED.lock().unwrap();
    let schemas = compiled.get_or_insert_with(Schemas::new);
    let mut compiler = Compiler::new();
    compiler.add_resource(NAME, SCHEMA.clone()).unwrap();
    let index = compiler.compile(&format!("{NAME}#/$defs/{command}"), schemas).unwrap();
    schemas.validate(line, index).map_err(|error| format!("{error:#}"))
}
