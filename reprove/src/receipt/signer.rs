//! The public key that signs receipts.

use std::{borrow::Cow, fmt, str::FromStr};

use alloy::primitives::B256;
use reprove_protocol::Address;
use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Error};

/// Who signs receipts. It is written as an account's address, or as `ed25519:` and 64 hexadecimal digits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Signer {
    /// A notary, or a provider that signs under EIP-191.
    Account(Address),
    /// A provider's key for ACI receipts.
    Ed25519(B256),
}

impl FromStr for Signer {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let key = || text.strip_prefix("ed25519:").unwrap_or(text).parse().map(Self::Ed25519);
        text.parse().map(Self::Account).or_else(|_| key()).map_err(
            |_| "expected an account's address (0x and 40 hexadecimal digits), or ed25519: and 64 hexadecimal digits",
        )
    }
}

impl fmt::Display for Signer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Account(address) => address.fmt(f),
            Self::Ed25519(key) => write!(f, "ed25519:{key:x}"),
        }
    }
}

impl Serialize for Signer {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Signer {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(D::Error::custom)
    }
}

impl JsonSchema for Signer {
    fn schema_name() -> Cow<'static, str> {
        "Signer".into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        String::json_schema(generator)
    }
}
