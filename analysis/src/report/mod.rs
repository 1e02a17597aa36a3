//! Turns a results folder into its tables and `report.html`.

mod chart;
mod figures;
mod page;

use std::{fmt, io, path::Path};

use schemars::JsonSchema;
use serde::Serialize;

use crate::{
    input::InputError,
    render::{Table, one_line},
    results::Results,
    tables, write_atomically,
};

const PAGE: &str = "report.html";
const TABLES: &str = "tables";

/// Why there is no report.
#[derive(Debug, thiserror::Error)]
pub enum ReportError {
    /// A file in the folder cannot be used.
    #[error(transparent)]
    Input(#[from] InputError),
    /// The report cannot be drawn or written.
    #[error(transparent)]
    Output(#[from] io::Error),
}

/// A report that has been written. As text, a report is a summary for a terminal.
#[derive(Debug, Serialize, JsonSchema)]
pub struct Report {
    /// The results folder, into which `report.html` and `tables/` were written.
    folder: String,
    /// One sentence on whether the answers were live or replayed, and where the claims were anchored.
    provenance: String,
    /// Every table that has rows, the paper's claims first.
    tables: Vec<Table>,
}

impl Report {
    /// Whether a report has been written into `folder`.
    pub fn exists(folder: &Path) -> bool {
        folder.join(PAGE).exists() || folder.join(TABLES).join("claims.csv").exists()
    }

    /// Reads the CSV files in `folder`, and writes `report.html` and `tables/` beside them. The same files always give
    /// the same bytes.
    ///
    /// # Errors
    /// If the folder has no results, a file is malformed or at odds with another, or the folder cannot be written.
    pub fn write(folder: &Path) -> Result<Self, ReportError> {
        let results = Results::load(folder)?;
        if tables::summary(&results).is_empty() {
            let cause = "there are no results here; `reprove experiment all --out DIR` writes some";
            return Err(InputError::new(folder.display(), cause).into());
        }
        let provenance = results.provenance();
        let mut files = Vec::new();
        for table in tables::each(&results) {
            let formats = [
                ("csv", table.to_csv()?),
                ("md", table.to_markdown(&provenance).into_bytes()),
                ("tex", table.to_latex(&provenance).into_bytes()),
            ];
            // Empty content makes `write_atomically` remove the file, which an earlier report may have left.
            let content = |bytes| if table.rows.is_empty() { Vec::new() } else { bytes };
            files.extend(formats.map(|(extension, bytes)| (format!("{}.{extension}", table.name), content(bytes))));
        }
        let tables = tables::all(&results);
        let page = page::render(&results, &tables, &figures::all(&results)?);
        write_atomically(&folder.join(TABLES), &files)?;
        write_atomically(folder, &[(PAGE.to_owned(), page.into_bytes())])?;
        Ok(Self { folder: folder.display().to_string(), provenance, tables })
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}", one_line(&self.provenance))?;
        if let Some(claims) = self.tables.first() {
            writeln!(f, "{}", page::tally(claims))?;
            for row in claims.rows.iter().filter(|row| page::has_outcome(row, tables::DID_NOT_HOLD)) {
                let claim = format!("{} (paper: {}; here: {})", row[0], row[1], row[2]);
                writeln!(f, "  did not hold: {}", one_line(&claim))?;
            }
        }
        let folder = one_line(self.folder.trim_end_matches('/'));
        write!(f, "Wrote {folder}/{PAGE}, and {} in {folder}/{TABLES}", reprove_host::count(self.tables.len(), "table"))
    }
}
