//! CSV cells that a spreadsheet leaves alone, or changes in ways that can be undone.

use std::{fmt, time::Duration};

use reprove_protocol::Millionths;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Error as _};

/// A distance or threshold, written as a decimal. A comma is read as a decimal comma, since a number this small has no
/// thousands separator.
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

/// A time of up to a year, read with a decimal point or comma.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Seconds(pub Duration);

impl<'de> Deserialize<'de> for Seconds {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let cell = String::deserialize(deserializer)?;
        if is_ambiguous(&cell) {
            return Err(D::Error::custom(format!("{cell:?} {AMBIGUOUS}")));
        }
        let seconds = cell.replace(',', ".").parse().ok().filter(|seconds| (0.0..=366.0 * 86_400.0).contains(seconds));
        let seconds =
            seconds.ok_or_else(|| D::Error::custom(format!("{cell:?} is not a number of seconds from 0 to a year")))?;
        Ok(Self(Duration::from_secs_f64(seconds)))
    }
}

const AMBIGUOUS: &str =
    "could be a decimal or have a thousands separator; write it without one, or to other than 3 places";

/// Whether a cell such as `5,400` could be either a decimal or a number with a thousands separator.
fn is_ambiguous(cell: &str) -> bool {
    cell.split_once(['.', ',']).is_some_and(|(first, group)| is_grouped(&[first, group]))
}

/// Whether `groups` are the digits of a number split at thousands separators, such as `["1", "234", "567"]`.
fn is_grouped(groups: &[&str]) -> bool {
    let is_digits = |group: &&str| group.bytes().all(|byte| byte.is_ascii_digit());
    let [first, rest @ ..] = groups else { return false };
    let is_leading_group = (1..=3).contains(&first.len()) && !first.starts_with('0');
    is_leading_group && !rest.is_empty() && rest.iter().all(|group| group.len() == 3) && groups.iter().all(is_digits)
}

/// The digits of a count as a spreadsheet may have formatted it: `12.00`, `1,234,567` or `1.25E+02`.
///
/// # Errors
/// Says why the cell is not a whole number, or why its value cannot be known.
pub(super) fn whole_number(cell: &str) -> Result<String, String> {
    if is_ambiguous(cell) && cell.ends_with("000") {
        return Err(format!("{cell:?} {AMBIGUOUS}"));
    }
    let mut groupings =
        ['.', ',', ' ', '\u{a0}', '\u{202f}', '\''].into_iter().map(|separator| Vec::from_iter(cell.split(separator)));
    if let Some(groups) = groupings.find(|groups| is_grouped(groups)) {
        return Ok(groups.concat());
    }
    let number = cell
        .replace(',', ".")
        .parse::<f64>()
        .ok()
        .filter(|number| (0.0..1e15).contains(number) && number.fract() == 0.0);
    let digits = number.ok_or_else(|| format!("{cell:?} is not a whole number"))?.abs().to_string();
    match cell.split_once(['e', 'E']) {
        Some((shown, _)) if shown.bytes().filter(u8::is_ascii_digit).count() < digits.len() => {
            Err(format!("{cell:?} has been rounded; format the column as a number with all its digits"))
        }
        _ => Ok(digits),
    }
}

/// Text from a data set. Text that a spreadsheet would run as a formula is written behind an apostrophe.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Deserialize)]
#[serde(transparent)]
pub struct Text(pub String);

impl Text {
    /// `text`, behind an apostrophe if a spreadsheet would run it as a formula.
    pub(crate) fn escape_formula(text: &str) -> String {
        let is_formula = text.trim_start().starts_with(['=', '+', '-', '@']) && text.parse::<f64>().is_err();
        if is_formula { format!("'{text}") } else { text.to_owned() }
    }
}

impl Serialize for Text {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&Self::escape_formula(&self.0))
    }
}

impl fmt::Display for Text {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
