//! Text in two columns: a label and a value on each line.

use std::fmt::Display;

#[derive(Default)]
pub(super) struct Fields(String);

impl Fields {
    pub(super) fn add(&mut self, label: impl Display, value: impl Display) -> &mut Self {
        self.0 += &format!("{:<10} {value}\n", label.to_string());
        self
    }

    /// Adds a line for each of `values`, all with one label. An `Option` gives one line or none.
    pub(super) fn add_each(&mut self, label: &str, values: impl IntoIterator<Item = impl Display>) -> &mut Self {
        for value in values {
            self.add(label, value);
        }
        self
    }

    pub(super) fn finish(self) -> String {
        self.0
    }
}
