//! Shows what a recorder wrote, in a form that cannot pass for the program's own words.

use std::{fmt, time::Duration};

use data_encoding::BASE64;
use reprove::protocol::{Digest, Policy};
use serde_json::{Value, json};

const LONGEST: usize = 400;
/// How much is shown before the place where two texts part.
const LEAD: usize = 60;

/// Lines of a label and a value.
#[derive(Default)]
pub(super) struct Fields(String);

impl Fields {
    pub(super) fn add(&mut self, label: impl fmt::Display, value: impl fmt::Display) -> &mut Self {
        self.0 += &format!("{:<10} {value}\n", label.to_string());
        self
    }

    pub(super) fn add_some(&mut self, label: &str, value: Option<impl fmt::Display>) -> &mut Self {
        match value {
            Some(value) => self.add(label, value),
            None => self,
        }
    }
}

impl fmt::Display for Fields {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// Text in quotes on one line. A long one is cut to the part around byte `focus`.
pub(super) fn text(bytes: &[u8], focus: usize) -> String {
    let Ok(text) = str::from_utf8(bytes) else {
        return format!("({} bytes that are not text, SHA-256 {})", bytes.len(), Digest::of(bytes).hex());
    };
    let start = text.floor_char_boundary(if focus + LEAD > LONGEST { focus - LEAD } else { 0 });
    let end = text.floor_char_boundary(start + LONGEST);
    let before = if start > 0 { "…" } else { "" };
    let after = if end < text.len() { format!("… ({} bytes in all)", text.len()) } else { String::new() };
    format!("{before}{:?}{after}", &text[start..end])
}

pub(super) fn position(workflow: &str, stage: u32) -> String {
    format!("stage {stage} of {}", text(workflow.as_bytes(), 0))
}

pub(super) fn policy(policy: &Policy) -> String {
    let environment = serde_json::to_string(&policy.environment).unwrap_or_default();
    let environment = if environment == "{}" { String::new() } else { format!("; environment {environment}") };
    format!("{policy}; retention {}{environment}", interval(policy.retention_seconds))
}

pub(super) fn interval(seconds: u64) -> String {
    match (seconds / 86_400, seconds % 86_400) {
        (1, 0) => "1 day".to_owned(),
        (days, 0) => format!("{days} days"),
        _ => humantime::format_duration(Duration::from_secs(seconds)).to_string(),
    }
}

/// Bytes in JSON: a string if they are text.
pub(super) fn json(bytes: &[u8]) -> Value {
    str::from_utf8(bytes).map_or_else(|_| json!({"base64": BASE64.encode(bytes)}), Value::from)
}

/// Two JSON objects as one.
pub(super) fn merged(mut first: Value, second: Value) -> Value {
    if let (Some(first), Value::Object(second)) = (first.as_object_mut(), second) {
        first.extend(second);
    }
    first
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_text_is_shown_around_its_focus() {
        let long = format!("{}needle\n{}", "é".repeat(500), "x".repeat(1000));
        let shown = text(long.as_bytes(), 1001);
        assert!(shown.starts_with("…\"éé") && shown.contains("needle\\n") && shown.ends_with("… (2007 bytes in all)"));
        assert_eq!(text(b"short", 5000), "…\"\"");
        assert!(text(&[0xff], 0).starts_with("(1 bytes that are not text"));
    }
}
