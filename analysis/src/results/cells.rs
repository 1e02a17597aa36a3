//! CSV cells that a spreadsheet leaves alone, or changes in ways that can be undone.

use std::fmt;

use reprove_protocol::Millionths;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Error as _};

/// A distance or threshold, written as a decimal. It is read with a decimal comma too, which is never a thousands
/// separator in a number this small.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Decimal(pub Millionths);

impl Serialize for Decimal {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&self.0)
    }
}

impl<'de> Deserialize<'de> for Decimal {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.replace(',', ".").parse().map(Self).map_err(D::Error::custom)
    }
}

/// Text from a data set. One that a spreadsheet would run as a formula is written behind an apostrophe.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Deserialize)]
#[serde(transparent)]
pub struct Text(pub String);

impl Text {
    pub(crate) fn inert(text: &str) -> String {
        let is_formula = text.trim_start().starts_with(['=', '+', '-', '@']) && text.parse::<f64>().is_err();
        if is_formula { format!("'{text}") } else { text.to_owned() }
    }
}

impl Serialize for Text {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&Self::inert(&self.0))
    }
}

impl fmt::Display for Text {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
