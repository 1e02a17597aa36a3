//! Versioned JSON formats, and their RFC 8785 canonical form.

use data_encoding::BASE64;
use serde::{
    Deserialize, Deserializer, Serialize, Serializer,
    de::{DeserializeOwned, Error as _},
};

/// The largest integer that RFC 8785, which treats every number as a double, keeps exact.
pub(crate) const MAX_SAFE_INTEGER: u64 = (1 << 53) - 1;

/// The longest name of a workflow or an embedding model. Names are short because an audit keeps one for each
/// commitment.
pub(crate) const MAX_NAME_BYTES: usize = 1024;

/// Bytes that JSON holds as a string of standard base64.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Base64(pub Vec<u8>);

impl Serialize for Base64 {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&BASE64.encode(&self.0))
    }
}

impl<'de> Deserialize<'de> for Base64 {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let decoded = BASE64.decode(String::deserialize(deserializer)?.as_bytes());
        decoded.map(Self).map_err(|error| D::Error::custom(format!("a value is not base64: {error}")))
    }
}

/// Why bytes are not a valid document of a stored format.
#[derive(Debug, thiserror::Error)]
pub enum FormatError {
    /// A later release wrote the document. That is no fault of the document's author.
    #[error("{format} format version {found} is newer than this program knows ({known}); upgrade reprove")]
    NewerVersion {
        /// The format's name.
        format: &'static str,
        /// The document's version.
        found: u64,
        /// The latest version that this program reads.
        known: u32,
    },
    /// The document breaks the format.
    #[error("malformed {format}: {reason}")]
    Malformed {
        /// The format's name.
        format: &'static str,
        /// What is wrong.
        reason: String,
    },
}

impl FormatError {
    /// A document of `format` that is wrong for `reason`.
    pub fn malformed(format: &'static str, reason: impl ToString) -> Self {
        Self::Malformed { format, reason: reason.to_string() }
    }

    /// Checks that `found` is a version of `format` from 1 to `known`.
    pub fn check_version(format: &'static str, found: u64, known: u32) -> Result<(), Self> {
        match found {
            0 => Err(Self::malformed(format, "versions start at 1")),
            _ if found > u64::from(known) => Err(Self::NewerVersion { format, found, known }),
            _ => Ok(()),
        }
    }
}

/// Serialises `value` as RFC 8785 canonical JSON.
///
/// # Errors
/// If the value has no JSON form, such as a NaN.
pub fn to_vec<T: Serialize>(format: &'static str, value: &T) -> Result<Vec<u8>, FormatError> {
    serde_json_canonicalizer::to_vec(value).map_err(|error| FormatError::malformed(format, error))
}

/// Parses a JSON document that has a `version` field.
///
/// # Errors
/// If the document is malformed or newer than `known`. The version is read first, so a newer document is refused for
/// its version and not for a field that this program lacks.
pub fn parse_versioned<T: DeserializeOwned>(format: &'static str, known: u32, bytes: &[u8]) -> Result<T, FormatError> {
    #[derive(Deserialize)]
    struct Versioned {
        version: u64,
    }
    let malformed = |error| FormatError::malformed(format, error);
    let Versioned { version } = serde_json::from_slice(bytes).map_err(malformed)?;
    FormatError::check_version(format, version, known)?;
    serde_json::from_slice(bytes).map_err(malformed)
}

/// Serialises `value` as a file for people to hand over.
pub(crate) fn pretty<T: Serialize>(format: &'static str, value: &T) -> Result<String, FormatError> {
    serde_json::to_string_pretty(value).map(|json| json + "\n").map_err(|error| FormatError::malformed(format, error))
}

/// As [`to_vec`], for a document that is stored under its digest, and so may be at most 1 MiB.
pub(crate) fn write<T: Serialize>(format: &'static str, value: &T) -> Result<Vec<u8>, FormatError> {
    let bytes = to_vec(format, value)?;
    check_length(format, &bytes).map(|()| bytes)
}

/// Checks the length of a workflow's name. Tickets and contexts share the check, since a ticket's workflow has to fit
/// into a context.
pub(crate) fn check_workflow_name(format: &'static str, name: &str) -> Result<(), FormatError> {
    if (1..=MAX_NAME_BYTES).contains(&name.len()) {
        return Ok(());
    }
    Err(FormatError::malformed(format, format!("a workflow's name must have 1 to {MAX_NAME_BYTES} bytes")))
}

fn check_length(format: &'static str, bytes: &[u8]) -> Result<(), FormatError> {
    const MOST_BYTES: usize = 1 << 20;
    if bytes.len() > MOST_BYTES { Err(FormatError::malformed(format, "it is larger than 1 MiB")) } else { Ok(()) }
}

/// As [`parse_versioned`], and the bytes must be exactly the canonical form of what they parse to. A digest then has
/// one meaning: no repeated or ignored key can tell two parsers different things.
pub(crate) fn parse<T>(format: &'static str, known: u32, bytes: &[u8]) -> Result<T, FormatError>
where
    T: DeserializeOwned + Serialize,
{
    check_length(format, bytes)?;
    let value = parse_versioned(format, known, bytes)?;
    if to_vec(format, &value)? != bytes {
        return Err(FormatError::malformed(format, "not in RFC 8785 canonical form"));
    }
    Ok(value)
}
