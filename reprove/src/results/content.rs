//! A stage's input or output in JSON.

use std::borrow::Cow;

use data_encoding::BASE64;
use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde::{Serialize, Serializer};

/// The bytes of an input or an output. In JSON they are a string if they are UTF-8, and else `{"base64": "…"}`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Content(pub Vec<u8>);

/// The bytes of an input or an output.
#[derive(Serialize, JsonSchema)]
#[serde(untagged)]
enum Encoded<'a> {
    /// Bytes that are UTF-8 text.
    Text(&'a str),
    /// Any other bytes.
    Binary {
        /// The bytes in standard base64, with padding.
        base64: String,
    },
}

impl Serialize for Content {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match str::from_utf8(&self.0) {
            Ok(text) => Encoded::Text(text).serialize(serializer),
            Err(_) => Encoded::Binary { base64: BASE64.encode(&self.0) }.serialize(serializer),
        }
    }
}

impl JsonSchema for Content {
    fn schema_name() -> Cow<'static, str> {
        "Content".into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        Encoded::json_schema(generator)
    }
}
