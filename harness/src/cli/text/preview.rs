//! Shows what a recorder wrote, in a form that cannot pass for the program's own words.

use std::time::Duration;

use reprove::protocol::{Digest, Policy};
pub(in crate::cli) use reprove_host::count;

/// The most bytes of a text that are shown.
const LONGEST: usize = 400;
/// How many bytes are shown before the place that matters in a long text.
const LEAD: usize = 60;

/// `bytes` in quotes on one line. A long text is cut to its start.
pub(in crate::cli) fn quoted(bytes: impl AsRef<[u8]>) -> String {
    quoted_around(bytes.as_ref(), 0)
}

/// `bytes` in quotes on one line. A long text is cut to the part around the byte `focus`.
pub(super) fn quoted_around(bytes: &[u8], focus: usize) -> String {
    let Ok(text) = str::from_utf8(bytes) else {
        return format!("({} bytes that are not text, SHA-256 {})", bytes.len(), Digest::of(bytes).hex());
    };
    let start = text.floor_char_boundary(if focus + LEAD > LONGEST { focus - LEAD } else { 0 });
    let end = text.floor_char_boundary(start + LONGEST);
    let before = if start > 0 { "…" } else { "" };
    let after = if end < text.len() { format!("… ({} bytes in all)", text.len()) } else { String::new() };
    format!("{before}{:?}{after}", &text[start..end])
}

/// The first byte at which any of `samples` differs from `claim`, from which long texts are shown.
pub(super) fn first_difference<'a>(claim: &[u8], samples: impl Iterator<Item = &'a [u8]>) -> usize {
    let differing = samples.filter(|sample| *sample != claim);
    differing.map(|sample| sample.iter().zip(claim).take_while(|(a, b)| a == b).count()).min().unwrap_or(0)
}

/// The first few words of `text`, on one line.
pub(in crate::cli) fn start_of(text: &str) -> String {
    let line = Vec::from_iter(text.split_whitespace()).join(" ");
    match line.char_indices().nth(80) {
        Some((end, _)) => format!("{}…", &line[..end]),
        None => line,
    }
}

/// A stage's place, as in `stage 2 of "run-1"`.
pub(in crate::cli) fn position(workflow: &str, stage: u32) -> String {
    format!("stage {stage} of {}", quoted(workflow))
}

pub(in crate::cli) fn policy(policy: &Policy) -> String {
    let environment = serde_json::to_string(&policy.environment).unwrap_or_default();
    let environment = if environment == "{}" { String::new() } else { format!("; environment {environment}") };
    format!("{}; retention {}{environment}", rule(&policy.to_string()), interval(policy.retention_seconds))
}

/// A policy's rule by the name of the built-in policy that has it, if one does. `in_words` is the policy's `Display`.
pub(in crate::cli) fn rule(in_words: &str) -> String {
    let has_it = |name: &&str| Policy::built_in(name).is_some_and(|built_in| built_in.to_string() == in_words);
    match Policy::BUILT_IN.into_iter().find(has_it) {
        Some(name @ ("exact" | "standard" | "seeded")) => name.to_owned(),
        Some(name) => format!("{name} ({in_words})"),
        None => in_words.to_owned(),
    }
}

pub(super) fn interval(seconds: u64) -> String {
    match (seconds / 86_400, seconds % 86_400) {
        (days, 0) => count(days, "day"),
        _ => humantime::format_duration(Duration::from_secs(seconds)).to_string(),
    }
}
