//! `reprove schema`.

use clap::{Args, builder::PossibleValuesParser};
use eyre::Result;
use reprove::results::{
    AuditResult, CalibrateResult, CaseResult, ChainResult, ChallengeResult, ComparePlan, CompareResult, DeliveryResult,
    DemandResult, DeployResult, DisputesResult, EraseResult, ExportResult, ForkResult, InitResult, JudgeResult,
    LogResult, NotaryResult, RecordResult, SamplingPlan, SeededCalibration, ShowResult, StatusResult, SyncResult,
    TicketResult, VerifyResult, VotesResult, WitnessResult, WorkflowResult,
};
use reprove_analysis::Report;
use reprove_experiments::ExperimentResult;
use schemars::{JsonSchema, SchemaGenerator, generate::SchemaSettings, transform::RecursiveTransform};
use serde_json::{Value, json};

use super::Console;

/// Adds a result's type to a generator's definitions, and gives a reference to the type.
type Describe = fn(&mut SchemaGenerator) -> schemars::Schema;

const fn of<T: JsonSchema>() -> Describe {
    SchemaGenerator::subschema_for::<T>
}

/// Each command that has a result, with the types that a line of its JSON can have.
const RESULTS: [(&str, &[Describe]); 25] = [
    ("init", &[of::<InitResult>()]),
    ("chain", &[of::<ChainResult>()]),
    ("deploy", &[of::<DeployResult>()]),
    ("record", &[of::<RecordResult>()]),
    ("run", &[of::<RecordResult>()]),
    ("proxy", &[of::<RecordResult>()]),
    ("sync", &[of::<SyncResult>()]),
    ("status", &[of::<StatusResult>()]),
    ("log", &[of::<LogResult>()]),
    ("show", &[of::<ShowResult>()]),
    ("export", &[of::<ExportResult>()]),
    ("erase", &[of::<EraseResult>()]),
    ("verify", &[of::<VerifyResult>(), of::<WorkflowResult>()]),
    ("challenge", &[of::<ChallengeResult>()]),
    ("audit", &[of::<AuditResult>()]),
    ("compare", &[of::<CompareResult>(), of::<ComparePlan>()]),
    ("ticket", &[of::<TicketResult>()]),
    ("dispute", &[of::<DemandResult>(), of::<ForkResult>(), of::<DisputesResult>()]),
    ("adjudicate", &[of::<CaseResult>(), of::<DeliveryResult>(), of::<VotesResult>()]),
    ("witness", &[of::<WitnessResult>()]),
    ("notary", &[of::<NotaryResult>()]),
    ("calibrate", &[of::<CalibrateResult>(), of::<SeededCalibration>(), of::<SamplingPlan>()]),
    ("judge", &[of::<JudgeResult>()]),
    ("experiment", &[of::<ExperimentResult>()]),
    ("report", &[of::<Report>()]),
];

/// Print the JSON Schema of what a command prints under --json
#[derive(Args)]
#[command(after_help = "Example:\n  reprove schema audit > audit.schema.json")]
pub(super) struct Schema {
    /// The command [default: all of them, each at #/$defs/COMMAND]
    #[arg(value_parser = PossibleValuesParser::new(RESULTS.map(|(command, _)| command)))]
    command: Option<String>,
}

impl Schema {
    pub(super) fn run(self, console: &Console) -> Result<()> {
        console.bytes((serde_json::to_string_pretty(&of_commands(self.command.as_deref()))? + "\n").as_bytes())
    }
}

/// The schema of the command that is `asked` for, or of all.
pub(super) fn of_commands(asked: Option<&str>) -> Value {
    let settings = SchemaSettings::draft2020_12()
        .for_serialize()
        .with_transform(RecursiveTransform(allow_new_fields))
        .with_transform(RecursiveTransform(describe_without_rust));
    let meta_schema = settings.meta_schema.clone();
    let mut generator = settings.into_generator();
    let mut commands = Vec::new();
    for (command, types) in RESULTS {
        if asked.is_none_or(|asked| asked == command) {
            let types: Vec<_> = types.iter().map(|describe| describe(&mut generator)).collect();
            let description = format!("One line that `reprove {command} --json` prints.");
            generator.definitions_mut().insert(command.to_owned(), json!({"description": description, "anyOf": types}));
            commands.push(json!({"$ref": format!("#/$defs/{command}")}));
        }
    }
    json!({
        "$schema": meta_schema,
        "title": "Reprove's JSON output",
        "description": "Later releases may add fields and values. Times are in seconds since 1970.",
        "anyOf": commands,
        "$defs": generator.take_definitions(true),
    })
}

/// A policy or a context refuses unknown fields when it is read, but a later release may print more of them.
fn allow_new_fields(schema: &mut schemars::Schema) {
    if schema.get("additionalProperties") == Some(&false.into()) {
        schema.remove("additionalProperties");
    }
}

/// A description is a Rust doc comment. This spells its `None` as JSON does, and takes the brackets off its links.
fn describe_without_rust(schema: &mut schemars::Schema) {
    if let Some(Value::String(text)) = schema.get_mut("description") {
        *text = text
            .replace("`None`", "Null")
            .replace("[`", "`")
            .replace("`]", "`")
            .replace("crate::", "")
            .replace("Self::", "");
    }
}
