//! A table, and the formats that it is written in. Every format keeps a cell's text as text.

mod escape;

use std::io;

pub(crate) use escape::html;
pub use escape::one_line;
use schemars::JsonSchema;
use serde::Serialize;

use crate::results::write_csv;

/// A titled grid of text.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, JsonSchema)]
pub struct Table {
    /// The stem of the table's file names, such as `claims` for `claims.csv`.
    pub name: &'static str,
    /// The table's caption.
    pub title: &'static str,
    /// A note on how to read the table.
    pub note: &'static str,
    /// The column headings.
    pub header: Vec<String>,
    /// The cells, row by row.
    pub rows: Vec<Vec<String>>,
}

impl Table {
    /// The table in aligned columns, for a terminal, followed by a blank line.
    pub fn to_text(&self) -> String {
        let lines = self.lines(one_line);
        let width = |column: usize| lines.iter().filter_map(|line| line.get(column)).map(|c| c.chars().count()).max();
        let align = |line: &Vec<String>| {
            let cells = line.iter().enumerate().map(|(i, cell)| format!("  {cell:<0$}", width(i).unwrap_or(0)));
            format!("{}\n", cells.collect::<String>().trim_end())
        };
        format!("{}\n{}\n", self.title, lines.iter().map(align).collect::<String>())
    }

    pub(crate) fn to_csv(&self) -> io::Result<Vec<u8>> {
        write_csv(self.lines(escape::csv))
    }

    /// The table in Markdown. `provenance` says where the numbers came from, and is included so that a copy keeps it.
    pub(crate) fn to_markdown(&self, provenance: &str) -> String {
        let mut lines: Vec<String> =
            self.lines(escape::markdown).iter().map(|l| format!("| {} |\n", l.join(" | "))).collect();
        lines.insert(1, format!("|{}\n", "---|".repeat(self.header.len())));
        format!("### {}\n\n{}\n{} {}\n", self.title, lines.concat(), self.note, escape::markdown(provenance))
    }

    /// The table as a LaTeX `table` environment. The only package needed is `graphicx`, which shrinks a wide table.
    pub(crate) fn to_latex(&self, provenance: &str) -> String {
        // The braces keep a cell that starts with `[` or `*` from being read as an option of the `\\` before it.
        let mut lines: Vec<String> =
            self.lines(escape::latex).iter().map(|l| format!("{{}}{} \\\\\n", l.join(" & "))).collect();
        lines.insert(1, "\\hline\n".to_owned());
        let caption = escape::latex(&format!("{}. {} {provenance}", self.title, self.note));
        format!(
            "\\begin{{table}}[htbp]\n\\caption{{{caption}}}\n\\label{{tab:{}}}\n\\centering\\footnotesize\n\
             \\resizebox{{\\ifdim\\width>\\linewidth\\linewidth\\else\\width\\fi}}{{!}}{{%\n\
             \\begin{{tabular}}{{{}}}\n\\hline\n{}\\hline\n\\end{{tabular}}}}\n\\end{{table}}\n",
            self.name,
            "l".repeat(self.header.len()),
            lines.concat()
        )
    }

    /// The header and the rows, with each cell passed through `escape`.
    fn lines(&self, escape: fn(&str) -> String) -> Vec<Vec<String>> {
        let lines = std::iter::once(&self.header).chain(&self.rows);
        lines.map(|line| line.iter().map(|cell| escape(cell)).collect()).collect()
    }
}
