//! Reads the prompts of a comparison: plain lines, JSON records with an `input`, or the bodies of requests.

use std::collections::{BTreeMap, HashSet};

use reprove_protocol::{Api, Digest};
use serde_json::{Value, value::RawValue};

use crate::{
    input::{InputError, TextFile},
    llm::Request,
};

/// The fields in which a record may have a plain prompt, each with the API that has a field of that name.
const PROMPT_FIELDS: [(&str, &[Api]); 3] =
    [("input", &[Api::OpenAiResponses]), ("prompt", &[Api::OpenAiCompletions]), ("question", &[])];

/// The distinct prompts of a file.
#[derive(Clone, Debug)]
pub struct Prompts {
    name: String,
    pub(super) distinct: Vec<Prompt>,
    /// How many prompts were left out because they repeat another. A cache could give both one answer.
    pub(super) repeats: usize,
}

#[derive(Clone, Debug)]
pub(super) struct Prompt {
    /// The line of the file on which the prompt starts. In a list of strings, its position in the list.
    pub(super) line: usize,
    /// The user's message, or the body of a request.
    pub(super) text: String,
    /// The APIs that the request may be for. Empty for a plain prompt.
    pub(super) apis: &'static [Api],
    /// A digest of what is asked.
    pub(super) question: Digest,
}

impl Prompts {
    /// Prompts with short answers, on which models tend to differ. They are public, so a candidate could know them.
    pub fn built_in() -> Self {
        Self::from_lines("the built-in set", include_str!("prompts.txt"))
    }

    /// Reads a file with one prompt on each line, or with JSON: records that have the prompt in `input`, `prompt` or
    /// `question`, strings, or the bodies of requests, bare or as lines of a batch.
    ///
    /// # Errors
    /// If the file has no prompt, is a table, mixes plain lines with JSON, or has a record that is none of the above.
    pub fn parse(file: &TextFile) -> Result<Self, InputError> {
        let (name, text) = (file.name(), file.text());
        if [".csv", ".tsv"].iter().any(|ending| name.to_lowercase().ends_with(ending)) {
            return Err(InputError::new(name, "a table is not read; save one prompt on each line, or JSON Lines"));
        }
        let on_lines = || text.lines().filter(|line| !line.trim().is_empty()).map(serde_json::from_str).collect();
        let prompts = if let Ok(strings) = serde_json::from_str::<Vec<String>>(text).or_else(|_| on_lines()) {
            Self::new(name, (1..).zip(strings).map(|(position, text)| Prompt::plain(position, text)))
        } else if starts_like_json(text) {
            let records = file.json_records::<Box<RawValue>>()?;
            let read = |(line, record): &(usize, Box<RawValue>)| {
                Prompt::from_record(*line, record.get()).map_err(|cause| file.error_at(*line, cause))
            };
            Self::new(name, records.iter().map(read).collect::<Result<Vec<_>, _>>()?)
        } else {
            let is_json = |line: &str| starts_like_json(line) || matches!(line.trim(), "{" | "[");
            if let Some((line, _)) = (1..).zip(text.lines()).find(|(_, line)| is_json(line)) {
                let cause =
                    "this line is JSON, and the file starts with plain text; write every prompt in the same way";
                return Err(file.error_at(line, cause));
            }
            if text.contains('\0') {
                return Err(InputError::new(name, "it is not a text file"));
            }
            Self::from_lines(name, text)
        };
        if prompts.distinct.is_empty() { Err(InputError::new(name, "it has no prompt")) } else { Ok(prompts) }
    }

    /// What messages call these prompts.
    pub fn name(&self) -> &str {
        &self.name
    }

    fn from_lines(name: &str, text: &str) -> Self {
        Self::new(name, (1..).zip(text.lines()).map(|(line, text)| Prompt::plain(line, text.trim().to_owned())))
    }

    fn new(name: &str, prompts: impl IntoIterator<Item = Prompt>) -> Self {
        let mut distinct = Vec::from_iter(prompts.into_iter().filter(|prompt| !prompt.text.trim().is_empty()));
        let all = distinct.len();
        let mut seen = HashSet::new();
        distinct.retain(|prompt| seen.insert(prompt.question));
        Self { name: name.to_owned(), repeats: all - distinct.len(), distinct }
    }
}

impl Prompt {
    fn plain(line: usize, text: String) -> Self {
        Self { line, question: Digest::of(text.as_bytes()), text, apis: &[] }
    }

    /// The prompt in the JSON object `record`, or why there is none. A request keeps its bytes.
    fn from_record(line: usize, record: &str) -> Result<Self, String> {
        let members: BTreeMap<String, &RawValue> = serde_json::from_str(record).map_err(|error| error.to_string())?;
        if let Some(body) =
            members.get("body").filter(|body| body.get().starts_with('{') && members.contains_key("url"))
        {
            return Self::from_record(line, body.get());
        }
        let value: Value = serde_json::from_str(record).map_err(|error| error.to_string())?;
        let request = |apis: &'static [Api]| {
            let request = Request::parse(apis[0], record.as_bytes()).map_err(|error| format!("the request {error}"))?;
            Ok(Self { line, text: record.to_owned(), apis, question: request.question() })
        };
        if value["messages"].is_array() {
            return request(&[Api::OpenAiChat, Api::AnthropicMessages]);
        }
        if value["contents"].is_array() {
            return request(&[Api::Gemini]);
        }
        let Some((field, apis)) = PROMPT_FIELDS.into_iter().find(|(field, _)| !value[field].is_null()) else {
            return Err("expected a prompt in `input`, or the body of a request to a model".to_owned());
        };
        // A row of a data set may name a model too, but it has fields that no API takes.
        let has_only_known_fields = |api: &Api| {
            Request::parse(*api, record.as_bytes()).is_ok_and(|request| request.unknown_fields().is_empty())
        };
        let is_a_request = value["model"].is_string() && apis.first().is_some_and(has_only_known_fields);
        let is_for_embeddings = value["model"].as_str().is_some_and(|model| model.contains("embed"))
            || ["encoding_format", "dimensions"].iter().any(|name| members.contains_key(*name));
        match &value[field] {
            _ if is_a_request && is_for_embeddings => {
                Err("a request for embeddings has no answer to compare".to_owned())
            }
            Value::String(text) if !is_a_request => Ok(Self::plain(line, text.clone())),
            Value::String(_) | Value::Array(_) if !apis.is_empty() => request(apis),
            _ => Err(format!("`{field}` must be a string")),
        }
    }
}

/// Whether `text` opens a JSON object or array. A prompt such as `[INST] …` does not.
fn starts_like_json(text: &str) -> bool {
    let mut marks = text.chars().filter(|character| !character.is_whitespace());
    matches!((marks.next(), marks.next()), (Some('{'), Some('"' | '}' | '\'')) | (Some('['), Some('{' | '"' | '[')))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> Result<Vec<(usize, String, Option<Api>)>, String> {
        let prompts = Prompts::parse(&TextFile::decode("f".into(), text.as_bytes()).unwrap());
        let prompts = prompts.map_err(|error| error.to_string())?.distinct.into_iter();
        Ok(prompts.map(|prompt| (prompt.line, prompt.text, prompt.apis.first().copied())).collect())
    }

    #[test]
    fn every_way_to_write_plain_prompts_reads_the_same() {
        for text in [
            "[INST] a\r\n b \r\n\r\n[INST] a",
            "[\"[INST] a\", \"b\"]",
            "\"[INST] a\"\n\"b\"\n",
            "{\"input\": \"[INST] a\", \"id\": 1}\n{\"question\": \"b\"}",
            "[{\"prompt\": \"[INST] a\"},\n{\"input\": \"b\", \"model\": \"m\", \"output\": \"c\"}]",
        ] {
            assert_eq!(read(text).unwrap(), [(1, "[INST] a".to_owned(), None), (2, "b".to_owned(), None)], "{text}");
        }
    }

    #[test]
    fn a_request_keeps_its_bytes_and_two_that_differ_in_their_seed_are_one() {
        let chat = r#"{"seed": 1, "messages": [{"role": "user", "content": "a"}]}"#;
        let batch = format!("{{\"url\": \"/v1/chat/completions\", \"body\": {chat}}}\n{}", chat.replace('1', "2"));
        assert_eq!(read(&batch).unwrap(), [(1, chat.to_owned(), Some(Api::OpenAiChat))]);
        for (body, api) in [
            (r#"{"model": "m", "prompt": "a"}"#, Api::OpenAiCompletions),
            (r#"{"model": "m", "input": "a"}"#, Api::OpenAiResponses),
            (r#"{"input": [{"role": "user", "content": "a"}]}"#, Api::OpenAiResponses),
            (r#"{"contents": [{"parts": [{"text": "a"}]}]}"#, Api::Gemini),
        ] {
            assert_eq!(read(body).unwrap(), [(1, body.to_owned(), Some(api))]);
        }
    }

    #[test]
    fn a_file_that_would_be_misread_is_refused() {
        for (text, cause) in [
            (" \n", "f: it has no prompt"),
            ("[]", "f: it has no prompt"),
            ("My prompts:\n{\"input\": \"a\"}", "f, line 2: this line is JSON"),
            ("{\"input\": \"a\"}\nb", "f, line 2: expected value"),
            ("{\"text\": \"a\"}", "f, line 1: expected a prompt in `input`"),
            ("{\"input\": 7}", "f, line 1: `input` must be a string"),
            ("{\"model\": \"text-embedding-3\", \"input\": \"a\"}", "f, line 1: a request for embeddings"),
        ] {
            let error = read(text).unwrap_err();
            assert!(error.starts_with(cause), "{text}: {error}");
        }
    }
}
