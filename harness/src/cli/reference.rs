//! Writes `docs/commands.md` and `docs/json-fields.md` from the code. The test fails if either is out of date, and
//! `make reference` rewrites them.

use std::{env, fs, path::Path};

use clap::{Arg, Command, CommandFactory};
use serde_json::Value;

use super::{Arguments, help::GROUPS, schema};

const GENERATED: &str = "<!-- `make reference` writes this page from the code. -->";

/// `text` as one cell of a table.
fn cell(text: impl ToString) -> String {
    Vec::from_iter(text.to_string().split_whitespace()).join(" ").replace('|', "\\|")
}

fn row(argument: &Arg) -> String {
    let value =
        argument.get_value_names().filter(|_| argument.get_action().takes_values()).map(|names| names.join(" "));
    let flag = argument.get_long().map(|long| format!("--{long}"));
    let name = Vec::from_iter(flag.into_iter().chain(value)).join(" ");
    let mut meaning = argument.get_long_help().or(argument.get_help()).map(ToString::to_string).unwrap_or_default();
    if argument.get_action().takes_values() {
        let values =
            Vec::from_iter(argument.get_possible_values().iter().map(|value| format!("`{}`", value.get_name())));
        if !values.is_empty() {
            meaning += &format!(". One of {}", values.join(", "));
        }
        if let [default] = argument.get_default_values() {
            meaning += &format!(" [default: {}]", default.display());
        }
    }
    meaning.extend(argument.get_env().map(|variable| format!(" [variable: {}]", variable.display())));
    format!("| `{}` | {} |\n", cell(name), cell(meaning))
}

fn table<'a>(arguments: impl IntoIterator<Item = &'a Arg>) -> String {
    let rows: String = arguments.into_iter().map(row).collect();
    if rows.is_empty() { rows } else { format!("\n| Argument | Meaning |\n|---|---|\n{rows}") }
}

/// Rows that several commands have under one heading of their help, such as "Where to look". Each is listed once.
type Shared = Vec<(String, Vec<String>)>;

fn section(command: &Command, name: &str, shared: &mut Shared) -> String {
    let about = command.get_long_about().or(command.get_about()).map(ToString::to_string).unwrap_or_default();
    let examples = command.get_after_help().map(ToString::to_string).unwrap_or_default();
    let examples: String =
        examples.lines().skip(1).map(|line| format!("{}\n", line.strip_prefix("  ").unwrap_or(line))).collect();
    let mut text =
        format!("\n### {name}\n\n{}.\n\n```sh\n{examples}```\n", about.replacen("\n\n", ". ", 1).trim_end_matches('.'));
    let mut own = Vec::new();
    let mut also = Vec::new();
    for argument in command.get_arguments().filter(|argument| !argument.is_hide_set()) {
        let earlier = shared.iter().find(|(_, rows)| rows.contains(&row(argument)));
        match (argument.get_help_heading().and(earlier), argument.get_long()) {
            (Some((first, _)), Some(long)) => also.push(format!("[`--{long}`](#{})", first.replace(' ', "-"))),
            _ => own.push(argument),
        }
    }
    shared.push((name.to_owned(), own.iter().map(|argument| row(argument)).collect()));
    text += &table(own);
    if !also.is_empty() {
        text += &format!("\nIt also takes {}.\n", also.join(", "));
    }
    text + &command
        .get_subcommands()
        .map(|action| section(action, &format!("{name} {}", action.get_name()), shared))
        .collect::<String>()
}

fn commands() -> String {
    let program = Arguments::command();
    let mut page = format!(
        "# Commands\n\n{GENERATED}\n\n`reprove COMMAND --help` prints the same. A file named `-` is stdin, and an id may be shortened to \
         its first 4 digits or more.\nEvery command takes these:\n{}",
        table(program.get_arguments())
    );
    let mut shared = Shared::new();
    for (heading, names) in GROUPS {
        page += &format!("\n## {heading}\n");
        page.extend(names.iter().map(|name| section(program.find_subcommand(name).unwrap(), name, &mut shared)));
    }
    page
}

/// The type that `schema` describes, in a few words.
fn kind(schema: &Value) -> String {
    let any_of = |kinds: Vec<String>| kinds.join(" or ");
    if let Some(name) = schema["$ref"].as_str().and_then(|path| path.rsplit('/').next()) {
        return format!("[{name}](#{})", name.to_lowercase());
    }
    if let Some(values) = schema["enum"].as_array().cloned().or(schema.get("const").map(|value| vec![value.clone()])) {
        return any_of(values.iter().map(|value| format!("`{value}`")).collect());
    }
    if let Some(choices) = schema["anyOf"].as_array().or(schema["oneOf"].as_array()) {
        return any_of(choices.iter().map(kind).collect());
    }
    let names = schema["type"].as_array().cloned().unwrap_or_else(|| vec![schema["type"].clone()]);
    let in_words = |name: &Value| match name.as_str() {
        Some("array") => format!("list of {}", kind(&schema["items"])),
        Some("object") if schema["additionalProperties"].is_object() => {
            format!("map to {}", kind(&schema["additionalProperties"]))
        }
        name => name.unwrap_or("any").to_owned(),
    };
    any_of(names.iter().map(in_words).collect())
}

fn description(schema: &Value) -> String {
    cell(schema["description"].as_str().unwrap_or_default())
}

/// The fields of `schema`, and each form that it can take.
fn definition(schema: &Value) -> String {
    let fields = schema["properties"].as_object().into_iter().flatten();
    let fields: String =
        fields.map(|(name, field)| format!("| `{name}` | {} | {} |\n", kind(field), description(field))).collect();
    let mut text =
        if fields.is_empty() { fields } else { format!("\n| Field | Type | Meaning |\n|---|---|---|\n{fields}") };
    let forms = schema["anyOf"].as_array().or(schema["oneOf"].as_array());
    let (objects, plain): (Vec<_>, Vec<_>) =
        forms.into_iter().flatten().partition(|form| form["properties"].is_object());
    let items: String = plain
        .iter()
        .map(|form| format!("- {} {}", kind(form), description(form)).trim_end().to_owned() + "\n")
        .collect();
    if !items.is_empty() {
        text += &format!("\nIt is one of these:\n\n{items}");
    }
    text.extend(
        objects
            .iter()
            .map(|form| format!("\nOne form: {}", description(form)).trim_end().to_owned() + "\n" + &definition(form)),
    );
    if text.is_empty() { format!("\nIt is {}.\n", kind(schema)) } else { text }
}

fn json_fields() -> String {
    let schema = schema::of_commands(None);
    let definitions = schema["$defs"].as_object().unwrap();
    let mut page = format!(
        "# JSON fields\n\n{GENERATED}\n\nWhat each command prints under [`--json`](json.md).\n\n| Command | One line of its output |\n|---|---|\n"
    );
    for name in GROUPS.map(|(_, names)| names).concat() {
        page.extend(definitions.get(name).map(|line| format!("| `{name}` | {} |\n", kind(line))));
    }
    let mut types = Vec::from_iter(definitions.iter().filter(|(name, _)| name.starts_with(char::is_uppercase)));
    types.sort_by_key(|(name, _)| *name);
    for (name, schema) in types {
        page += &format!("\n## {name}\n\n{}\n{}", description(schema), definition(schema)).replace("\n\n\n\n", "\n\n");
    }
    page
}

#[test]
fn the_generated_pages_are_current() {
    for (name, page) in [("commands.md", commands()), ("json-fields.md", json_fields())] {
        let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../docs").join(name);
        if env::var_os("REPROVE_WRITE_REFERENCE").is_some() {
            fs::write(&path, &page).unwrap();
        }
        assert!(fs::read_to_string(path).unwrap() == page, "docs/{name} is out of date; run `make reference`");
    }
}
