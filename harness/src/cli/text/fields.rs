//! Text in two columns: a label and a value on each line.

use std::{collections::BTreeMap, fmt::Display};

/// The most lines of one kind that a text lists. The JSON has them all.
pub(super) const MOST_LISTED: usize = 50;

/// Each line of `counts` with its count behind it.
pub(in crate::cli) fn with_counts(counts: &BTreeMap<String, usize>) -> impl Iterator<Item = String> {
    counts.iter().take(MOST_LISTED).map(|(line, count)| format!("{line} ({count})"))
}

#[derive(Default)]
pub(super) struct Fields(String);

impl Fields {
    pub(super) fn add(&mut self, label: impl Display, value: impl Display) -> &mut Self {
        self.0 += &format!("{:<10} {value}\n", label.to_string());
        self
    }

    pub(super) fn add_blank(&mut self) -> &mut Self {
        self.0.push('\n');
        self
    }

    /// Adds a line for each of `values`, all with one label. An `Option` gives one line or none.
    pub(super) fn add_each(&mut self, label: &str, values: impl IntoIterator<Item = impl Display>) -> &mut Self {
        for value in values {
            self.add(label, value);
        }
        self
    }

    pub(super) fn add_counts(&mut self, label: &str, counts: &BTreeMap<String, usize>) -> &mut Self {
        self.add_each(label, with_counts(counts))
    }

    pub(super) fn finish(self) -> String {
        self.0
    }
}
