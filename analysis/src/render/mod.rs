//! A table, and the formats that it is written in. Every format keeps a cell's text as text.

/// A titled grid of text.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Table {
    /// The stem of its file names.
    pub name: &'static str,
    /// Its caption.
    pub title: &'static str,
    /// How to read it.
    pub note: &'static str,
    /// The column headings.
    pub header: Vec<String>,
    /// The cells.
    pub rows: Vec<Vec<String>>,
}

impl Table {
    /// The table in aligned columns, for a terminal.
    pub fn to_text(&self) -> String {
        let lines: Vec<Vec<String>> =
            self.lines().map(|line| line.iter().map(|cell| one_line(cell)).collect()).collect();
        let width = |column: usize| lines.iter().filter_map(|line| line.get(column)).map(|c| c.chars().count()).max();
        let align = |line: &Vec<String>| {
            let cells = line.iter().enumerate().map(|(i, cell)| format!("  {cell:<0$}", width(i).unwrap_or(0)));
            format!("{}\n", cells.collect::<String>().trim_end())
        };
        format!("{}\n{}", self.title, lines.iter().map(align).collect::<String>())
    }

    fn lines(&self) -> impl Iterator<Item = &Vec<String>> {
        std::iter::once(&self.header).chain(&self.rows)
    }
}

/// Text with no line breaks, escape codes or other control characters.
pub fn one_line(text: &str) -> String {
    text.replace(char::is_control, " ")
}
