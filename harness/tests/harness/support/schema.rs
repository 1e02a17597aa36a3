//! Holds what the binary prints under `--json` to the schema that the docs publish.

use std::{collections::HashMap, sync::LazyLock};

use boon::{Compiler, SchemaIndex, Schemas};
use serde_json::Value;

pub(crate) const PUBLISHED: &str = include_str!("../../../../docs/json-output.schema.json");
const NAME: &str = "urn:reprove:json-output";

/// The compiled schemas, and each command's place among them.
static COMPILED: LazyLock<(Schemas, HashMap<String, SchemaIndex>)> = LazyLock::new(|| {
    let schema: Value = serde_json::from_str(PUBLISHED).unwrap();
    let mut compiler = Compiler::new();
    compiler.add_resource(NAME, schema.clone()).unwrap();
    let mut schemas = Schemas::new();
    let mut commands = HashMap::new();
    for command in schema["$defs"].as_object().unwrap().keys().filter(|name| name.starts_with(char::is_lowercase)) {
        commands.insert(command.clone(), compiler.compile(&format!("{NAME}#/$defs/{command}"), &mut schemas).unwrap());
    }
    (schemas, commands)
});

/// Whether `word` names a command that has a schema.
pub(crate) fn is_a_command(word: &str) -> bool {
    COMPILED.1.contains_key(word)
}

/// Checks one line of what `command` printed.
pub(crate) fn validate(command: &str, line: &Value) -> Result<(), String> {
    let (schemas, commands) = &*COMPILED;
    schemas.validate(line, commands[command]).map_err(|error| format!("{error:#}"))
}
