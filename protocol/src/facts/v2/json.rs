//! Reads JSON by its structure, so that each value is bound to its whole path and keeps its type.
//!
//! These differences count for nothing: the order of an object's keys, white space outside strings, how a character
//! is escaped, zeros at the end of a decimal, and a Markdown code fence around the whole document.

use std::{collections::BTreeMap, fmt};

use serde::{
    Deserialize, Deserializer,
    de::{Error, MapAccess, Visitor},
};
use serde_json::value::RawValue;

use super::{
    reading::{Dictionary, Reading, Term},
    weights::Kind,
};

/// A document that nests deeper than this is read as text. Each level is parsed by itself, so the limit also bounds the
/// work.
const DEEPEST: usize = 32;
/// A string with no space is one value up to this many bytes. A longer one is also read as text.
const LONGEST_LABEL: usize = 64;

#[derive(Debug)]
pub(super) enum Json {
    /// A number with all its digits, `true`, `false` or `null`.
    Literal(String),
    String(String),
    Array(Vec<Json>),
    Object(BTreeMap<String, Json>),
}

/// Parses `text` as a JSON object or array. A document with two values for one key gives `None`, since parsers disagree
/// on which value counts.
pub(super) fn parse(text: &str) -> Option<Json> {
    let text = text.trim_matches([' ', '\t', '\r', '\n']);
    let fenced = text.strip_prefix("```").and_then(|rest| rest.strip_suffix("```"));
    let text = fenced.map_or(text, |inside| inside.strip_prefix("json").unwrap_or(inside));
    let document = Json::of(serde_json::from_str(text).ok()?, DEEPEST)?;
    matches!(document, Json::Array(_) | Json::Object(_)).then_some(document)
}

/// The value at a JSON pointer (RFC 6901) in `text`, as JSON in one spelling.
pub(in crate::facts) fn value_at(text: &str, pointer: &str) -> Option<String> {
    let document = parse(text)?;
    let value = pointer.split('/').skip(1).try_fold(&document, |value, step| match value {
        Json::Object(members) => members.get(&step.replace("~1", "/").replace("~0", "~")),
        Json::Array(items) => items.get(step.parse::<usize>().ok()?),
        _ => None,
    })?;
    Some(value.to_string())
}

impl Json {
    /// Parses `raw`, which may nest `depth` levels deep.
    fn of(raw: &RawValue, depth: usize) -> Option<Self> {
        let text = raw.get();
        let inner = |raw| Self::of(raw, depth.checked_sub(1)?);
        Some(match text.bytes().next()? {
            b'"' => Self::String(serde_json::from_str(text).ok()?),
            b'[' => {
                let items: Vec<&RawValue> = serde_json::from_str(text).ok()?;
                Self::Array(items.into_iter().map(inner).collect::<Option<_>>()?)
            }
            b'{' => {
                let Members(members) = serde_json::from_str(text).ok()?;
                Self::Object(members.into_iter().map(|(key, raw)| Some((key, inner(raw)?))).collect::<Option<_>>()?)
            }
            _ if text.contains('.') && !text.contains(['e', 'E']) => {
                Self::Literal(text.trim_end_matches('0').trim_end_matches('.').to_owned())
            }
            _ => Self::Literal(text.to_owned()),
        })
    }

    /// Gives `reading` the tokens and the identity of this document.
    pub(super) fn read_into(&self, reading: &mut Reading, root: Term, dictionary: &mut Dictionary) {
        reading.identity = format!("json {self}").into_bytes();
        let path = dictionary.term(root, "the document".to_owned());
        self.add_tokens(reading, path, dictionary);
    }

    fn add_tokens(&self, reading: &mut Reading, path: Term, dictionary: &mut Dictionary) {
        match self {
            Self::Literal(literal) => {
                let kind = if literal == "null" { Kind::Label } else { Kind::Quantity };
                reading.add(literal, dictionary.term(path, literal.clone()), kind, path);
            }
            Self::String(text) if text.len() <= LONGEST_LABEL && !text.contains(char::is_whitespace) => {
                reading.add(&self.to_string(), dictionary.term(path, format!("\"{text}")), Kind::Label, path);
            }
            // The whole string is a token too, so that any change counts where the re-executions agree on all of it.
            Self::String(text) => {
                reading.add("", dictionary.term(path, format!("\"{text}")), Kind::Sentence, path);
                reading.add_landmark("\"", dictionary.term(path, "'".to_owned()), Kind::Punctuation, path);
                reading.add_text(text, path, dictionary);
                reading.shown.push('"');
            }
            Self::Array(items) => {
                let inner = dictionary.term(path, "[".to_owned());
                for (index, item) in items.iter().enumerate() {
                    let kind =
                        if matches!(item, Self::Array(_) | Self::Object(_)) { Kind::Row } else { Kind::Punctuation };
                    reading.add_landmark(if index == 0 { "[" } else { ", " }, inner, kind, inner);
                    item.add_tokens(reading, inner, dictionary);
                }
                let end = if items.is_empty() { "[]" } else { "]" };
                reading.add_landmark(end, dictionary.term(path, "]".to_owned()), Kind::Punctuation, path);
            }
            Self::Object(members) => {
                for (index, (key, value)) in members.iter().enumerate() {
                    let inner = dictionary.term(path, format!("/{key}"));
                    let shown = format!("{}\"{key}\": ", if index == 0 { "{" } else { ", " });
                    reading.add_landmark(&shown, inner, Kind::Key, inner);
                    value.add_tokens(reading, inner, dictionary);
                }
                let end = if members.is_empty() { "{}" } else { "}" };
                reading.add_landmark(end, dictionary.term(path, "}".to_owned()), Kind::Punctuation, path);
            }
        }
    }
}

impl fmt::Display for Json {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let quoted = |text: &str| serde_json::to_string(text).map_err(|_| fmt::Error);
        let comma = |index: usize| if index == 0 { "" } else { "," };
        match self {
            Self::Literal(literal) => f.write_str(literal),
            Self::String(text) => f.write_str(&quoted(text)?),
            Self::Array(items) => {
                f.write_str("[")?;
                for (index, item) in items.iter().enumerate() {
                    write!(f, "{}{item}", comma(index))?;
                }
                f.write_str("]")
            }
            Self::Object(members) => {
                f.write_str("{")?;
                for (index, (key, value)) in members.iter().enumerate() {
                    write!(f, "{}{}:{value}", comma(index), quoted(key)?)?;
                }
                f.write_str("}")
            }
        }
    }
}

/// An object's members, not yet parsed. A repeated key is an error.
struct Members<'a>(BTreeMap<String, &'a RawValue>);

impl<'de> Deserialize<'de> for Members<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Members(BTreeMap::new()))
    }
}

impl<'de> Visitor<'de> for Members<'de> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some((key, value)) = map.next_entry()? {
            if self.0.insert(key, value).is_some() {
                return Err(A::Error::custom("a repeated key"));
            }
        }
        Ok(self)
    }
}
