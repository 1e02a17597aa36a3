//! JSON as model APIs send it, read so that nothing that a client would see is lost or guessed.
//!
//! `serde_json::Value` alone takes the last of two equal keys, rounds an integer beyond 64 bits, and refuses half of a
//! surrogate pair, which a stream sends when it cuts an emoji in two. So this module walks serde_json's raw values.

use std::{borrow::Cow, fmt};

use reprove_protocol::canonical;
use serde::{
    Deserializer as _,
    de::{MapAccess, Visitor},
};
use serde_json::{Map, Value, value::RawValue};

use crate::redact;

/// The deepest nesting of arrays and objects that is parsed.
const DEEPEST: usize = 127;
/// An integer beyond 64 bits is held as an object with the single key `BIG_INTEGER`, and the digits as the value. A
/// real key that starts with NUL gets a second NUL, so that it cannot pose as `BIG_INTEGER`.
const BIG_INTEGER: &str = "\0integer";
/// A Rust string cannot contain the lone surrogates U+D800 to U+DFFF. So until [`rejoin`] they are held as stand-ins:
/// the private-use characters U+10F800 to U+10FFFF. A real character in that private-use range is held as the stand-ins
/// for its two surrogates.
const FIRST_STAND_IN: u32 = 0x10_F800;
const FIRST_SURROGATE: u32 = 0xD800;

/// Why a text is not JSON with one meaning.
#[derive(Debug, thiserror::Error)]
pub(crate) enum JsonError {
    #[error("is not valid JSON: {0}")]
    Malformed(String),
    /// An object has two different values for this key. Some parsers take the first value, and others the last.
    #[error("can be read in two ways: an object has two values for the key {0:?}")]
    RepeatedKey(String),
}

fn malformed(cause: impl ToString) -> JsonError {
    JsonError::Malformed(cause.to_string())
}

/// One member of an object, with the exact text of its key and its value.
pub(super) struct Member<'a> {
    /// The key, decoded.
    pub(super) name: String,
    /// The key as it is written, with its quotes and escapes.
    key: &'a str,
    /// The value as it is written.
    pub(super) value: &'a str,
}

impl Member<'_> {
    /// The member as JSON text, with `value` as its value.
    pub(super) fn with_value(&self, value: &str) -> String {
        format!("{}:{value}", self.key)
    }
}

/// The members of the object in `text`, in their order.
pub(super) fn members(text: &str) -> Result<Vec<Member<'_>>, JsonError> {
    struct Pairs;
    impl<'a> Visitor<'a> for Pairs {
        type Value = Vec<(&'a RawValue, &'a RawValue)>;

        fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
            f.write_str("an object")
        }

        fn visit_map<A: MapAccess<'a>>(self, mut map: A) -> Result<Self::Value, A::Error> {
            std::iter::from_fn(|| map.next_entry().transpose()).collect()
        }
    }
    let mut parser = serde_json::Deserializer::from_str(text);
    let pairs = parser.deserialize_map(Pairs).map_err(malformed)?;
    parser.end().map_err(malformed)?;
    pairs
        .into_iter()
        .map(|(key, value)| Ok(Member { name: string(key.get())?, key: key.get(), value: value.get() }))
        .collect()
}

/// The exact text of each item of the array in `text`.
pub(super) fn items(text: &str) -> Result<Vec<&str>, JsonError> {
    let items: Vec<&RawValue> = serde_json::from_str(text).map_err(malformed)?;
    Ok(items.into_iter().map(RawValue::get).collect())
}

/// An object from the texts of its members.
pub(super) fn object_of(members: &[String]) -> String {
    format!("{{{}}}", members.join(","))
}

/// `object`, as [`object_of`] writes one that has a member, with `members` added at its end.
pub(super) fn with_more(object: &str, members: &str) -> String {
    format!("{},{members}}}", object.strip_suffix('}').unwrap_or(object))
}

/// Parses one JSON document.
pub(crate) fn parse(text: &str) -> Result<Value, JsonError> {
    value(text.trim_ascii(), 0)
}

fn value(text: &str, depth: usize) -> Result<Value, JsonError> {
    match text.as_bytes().first() {
        Some(b'{' | b'[') if depth == DEEPEST => Err(malformed(format!("it is nested over {DEEPEST} levels deep"))),
        Some(b'{') => {
            let mut fields = Map::new();
            for Member { name, value: text, .. } in members(text)? {
                let name = if name.starts_with('\0') { format!("\0{name}") } else { name };
                let value = value(text, depth + 1)?;
                if fields.get(&name).is_some_and(|earlier| *earlier != value) {
                    return Err(JsonError::RepeatedKey(redact::excerpt(&name)));
                }
                fields.insert(name, value);
            }
            Ok(fields.into())
        }
        Some(b'[') => items(text)?.into_iter().map(|item| value(item, depth + 1)).collect(),
        Some(b'"') => string(text).map(Value::String),
        _ => match serde_json::from_str::<Value>(text).map_err(malformed)? {
            // serde_json reads an integer beyond 64 bits as a float, and `-0` too.
            Value::Number(number) if number.is_f64() && text != "-0" && !text.contains(['.', 'e', 'E']) => {
                Ok(Map::from_iter([(BIG_INTEGER.to_owned(), text.into())]).into())
            }
            scalar => Ok(scalar),
        },
    }
}

/// Parses a string literal. Each lone surrogate in the literal becomes its stand-in: see [`FIRST_STAND_IN`].
fn string(literal: &str) -> Result<String, JsonError> {
    /// Asked for bytes, serde_json writes a lone surrogate as the three bytes that UTF-8 would use for its number.
    struct WithHalves;
    impl Visitor<'_> for WithHalves {
        type Value = String;

        fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
            f.write_str("a string")
        }

        fn visit_bytes<E>(self, mut bytes: &[u8]) -> Result<String, E> {
            let mut text = String::with_capacity(bytes.len());
            while let Some(chunk) = bytes.utf8_chunks().next() {
                text.push_str(&held(chunk.valid()));
                // The valid part ends at the end of the string, or at the three bytes of a lone surrogate.
                let [_, high, low, rest @ ..] = &bytes[chunk.valid().len()..] else { break };
                text.extend(char::from_u32(FIRST_STAND_IN + (u32::from(high & 0x1f) << 6 | u32::from(low & 0x3f))));
                bytes = rest;
            }
            Ok(text)
        }
    }
    let mut parser = serde_json::Deserializer::from_str(literal);
    let text = parser.deserialize_bytes(WithHalves).map_err(malformed)?;
    parser.end().map_err(malformed)?;
    Ok(text)
}

/// `text` in the form in which parsed strings are held: see [`FIRST_STAND_IN`]. [`rejoin`] is the inverse.
pub(super) fn held(text: &str) -> Cow<'_, str> {
    // In UTF-8, only the characters from U+100000 on have the byte 0xf4.
    if !text.as_bytes().contains(&0xf4) {
        return text.into();
    }
    let mut held = String::with_capacity(text.len());
    for character in text.chars() {
        if u32::from(character) < FIRST_STAND_IN {
            held.push(character);
        } else {
            let halves = character.encode_utf16(&mut [0; 2]).to_vec();
            held.extend(
                halves
                    .into_iter()
                    .filter_map(|half| char::from_u32(FIRST_STAND_IN + u32::from(half) - FIRST_SURROGATE)),
            );
        }
    }
    held.into()
}

/// The real text of a parsed string, or of several that were joined. A surrogate pair that a stream cut in two becomes
/// one character again, and a surrogate that stays alone becomes U+FFFD.
pub(super) fn rejoin(text: &str) -> String {
    if text.chars().all(|character| u32::from(character) < FIRST_STAND_IN) {
        return text.to_owned();
    }
    let mut units = Vec::with_capacity(text.len());
    for character in text.chars() {
        match u32::from(character).checked_sub(FIRST_STAND_IN) {
            Some(offset) => units.push((FIRST_SURROGATE + offset) as u16),
            None => units.extend_from_slice(character.encode_utf16(&mut [0; 2])),
        }
    }
    String::from_utf16_lossy(&units)
}

/// `value` with sorted keys and no white space, as RFC 8785 writes it, except that every integer keeps all its digits.
pub(super) fn canonical(value: &Value) -> String {
    let mut text = String::new();
    write(value, &mut text);
    text
}

fn write(value: &Value, text: &mut String) {
    let quoted = |string: &str| Value::from(rejoin(string)).to_string();
    match value {
        Value::Object(fields) if fields.contains_key(BIG_INTEGER) => text.extend(value[BIG_INTEGER].as_str()),
        Value::Object(fields) => {
            let mut fields: Vec<_> = fields.iter().collect();
            fields.sort_by(|(a, _), (b, _)| a.encode_utf16().cmp(b.encode_utf16()));
            text.push('{');
            for (position, (name, value)) in fields.into_iter().enumerate() {
                text.extend([if position > 0 { "," } else { "" }, &quoted(name), ":"]);
                write(value, text);
            }
            text.push('}');
        }
        Value::Array(items) => {
            text.push('[');
            for (position, item) in items.iter().enumerate() {
                text.push_str(if position > 0 { "," } else { "" });
                write(item, text);
            }
            text.push(']');
        }
        Value::String(string) => text.push_str(&quoted(string)),
        // A number that was parsed is finite, so it has a canonical form.
        Value::Number(number) if number.is_f64() => {
            text.push_str(&String::from_utf8_lossy(&canonical::to_vec("number", number).unwrap_or_default()));
        }
        scalar => text.push_str(&scalar.to_string()),
    }
}

/// Whether two documents are the same JSON, apart from spelling, the order of keys, and members that are `null`.
pub(crate) fn says_the_same(a: &[u8], b: &[u8]) -> bool {
    let [a, b] = [a, b].map(|document| {
        let mut value = parse(str::from_utf8(document).ok()?).ok()?;
        drop_nulls(&mut value);
        Some(canonical(&value))
    });
    a.is_some() && a == b
}

/// Removes the members that are `null`, at any depth.
pub(super) fn drop_nulls(value: &mut Value) {
    match value {
        Value::Object(fields) => {
            fields.retain(|_, value| !value.is_null());
            fields.values_mut().for_each(drop_nulls);
        }
        Value::Array(items) => items.iter_mut().for_each(drop_nulls),
        _ => {}
    }
}

/// Whether `value` says nothing. Servers differ on whether they write `null`, `""`, `[]` or `{}`, or leave the key out.
pub(super) fn is_blank(value: &Value) -> bool {
    match value {
        Value::Null => true,
        Value::String(text) => text.is_empty(),
        Value::Array(items) => items.is_empty(),
        Value::Object(fields) => fields.values().all(is_blank),
        Value::Bool(_) | Value::Number(_) => false,
    }
}

/// The members of `value` that are not [blank](is_blank). Anything but an object has no members.
pub(super) fn fields(value: &Value) -> impl Iterator<Item = (&str, &Value)> {
    value.as_object().into_iter().flatten().filter(|(_, value)| !is_blank(value)).map(|(name, value)| (&**name, value))
}

/// The items of `value`. Anything but an array has none.
pub(crate) fn list(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

/// The string in `value`. Anything but a string gives an empty one.
pub(super) fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rewritten(text: &str) -> String {
        parse(text).map_or_else(|error| error.to_string(), |value| canonical(&value))
    }

    #[test]
    fn integers_stay_whole_and_other_spellings_become_one() {
        let big = "[1234567890123456789,-123456789012345678901234567890]";
        assert_eq!(rewritten(big), big);
        assert_eq!(
            rewritten(r#" {"b": [1.0, 2.50, 1e2, -0], "\u0061": "\u00e9\/"} "#),
            r#"{"a":"é/","b":[1,2.5,100,0]}"#
        );
        assert_ne!(rewritten(r#"{"\u0000integer": "7"}"#), "7");
    }

    #[test]
    fn a_repeated_key_is_refused_at_any_depth_and_in_any_spelling() {
        assert!(rewritten(r#"[{"x": {"a": 1, "\u0061": 2}}]"#).ends_with("two values for the key \"a\""));
        assert_eq!(rewritten(r#"{"a": 1, "a": 1}"#), r#"{"a":1}"#);
    }

    #[test]
    fn halves_of_an_emoji_join_again() {
        let [start, end] = [r#""a\ud83d""#, r#""\ude00b""#].map(|half| text(&parse(half).unwrap()).to_owned());
        assert_eq!((rejoin(&(start.clone() + &end)), rejoin(&start)), ("a😀b".into(), "a\u{fffd}".into()));
    }

    #[test]
    fn the_characters_that_hold_halves_are_still_themselves() {
        let text = "\"\u{10f83d}\u{10fe00}\u{10ffff}\"";
        assert_eq!(rewritten(text), text);
    }

    #[test]
    fn what_is_not_json_is_refused() {
        for text in
            ["", "{} {}", "[1,]", "\"a\" b", "{\"a\": NaN}", &"[".repeat(9999), &("[".repeat(128) + &"]".repeat(128))]
        {
            assert!(matches!(parse(text), Err(JsonError::Malformed(_))), "{text}");
        }
    }
}
