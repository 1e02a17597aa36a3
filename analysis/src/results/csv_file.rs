//! Reads CSV as spreadsheets save it, and writes it plainly.

use csv::{DeserializeErrorKind, ErrorKind, ReaderBuilder, StringRecord, Trim};
use serde::{Serialize, de::DeserializeOwned};

use super::cells::whole_number;
use crate::input::{InputError, TextFile};

/// Reads rows by column name, each with its line number.
///
/// The delimiter may be a comma, semicolon or tab. Empty rows, unknown columns, the case and spacing of the
/// header, the formatting of a count and Excel's `sep=` line make no difference.
///
/// # Errors
/// Names the line and column of the first cell that does not fit.
pub fn read_csv<T: DeserializeOwned>(file: &TextFile) -> Result<Vec<(usize, T)>, InputError> {
    let mut reader = ReaderBuilder::new();
    reader.delimiter(guess_delimiter(file.text())).has_headers(false).flexible(true).trim(Trim::All);

    let mut header = None::<(usize, StringRecord)>;
    let mut rows = Vec::new();
    for record in reader.from_reader(file.text().as_bytes()).into_records() {
        let mut record = record.map_err(|error| InputError::new(file.name(), error))?;
        let line = line_of(file.text(), &record);
        if record.iter().all(str::is_empty) || (header.is_none() && record.get(0) == Some("sep=")) {
            continue;
        }
        let Some((header_line, header)) = &header else {
            header = Some((line, record.iter().map(|name| name.to_lowercase().replace([' ', '-'], "_")).collect()));
            continue;
        };
        if record.iter().skip(header.len()).any(|cell| !cell.is_empty()) {
            return Err(
                file.error_at(line, format!("it has {} cells, and the header has {}", record.len(), header.len()))
            );
        }
        while record.len() < header.len() {
            record.push_field("");
        }
        let row = parse_row(header, record).map_err(|cause| {
            let faulty_line = if cause.starts_with(NO_COLUMN) { *header_line } else { line };
            file.error_at(faulty_line, cause)
        })?;
        rows.push((line, row));
    }
    Ok(rows)
}

/// The delimiter that is most common in the first line that is not blank.
fn guess_delimiter(text: &str) -> u8 {
    let first_line = text.lines().find(|line| !line.trim().is_empty()).unwrap_or_default();
    let count = |delimiter: &u8| first_line.bytes().filter(|byte| byte == delimiter).count();
    [b'\t', b';', b','].into_iter().max_by_key(count).unwrap_or(b',')
}

const NO_COLUMN: &str = "the header has no column";

/// Parses a record as a `T`. Only `T` knows which cells are counts, so when it refuses a cell as an integer, such as
/// `1,234`, the cell is rewritten as plain digits and the record is parsed again. So it is with a spreadsheet's `TRUE`.
fn parse_row<T: DeserializeOwned>(header: &StringRecord, mut record: StringRecord) -> Result<T, String> {
    loop {
        let error = match record.deserialize(Some(header)) {
            Ok(row) => return Ok(row),
            Err(error) => error,
        };
        let ErrorKind::Deserialize { err: error, .. } = error.kind() else { return Err(error.to_string()) };
        let Some(index) = error.field().map(|index| index as usize) else {
            return Err(explain(error, header, &record));
        };
        let cell = record.get(index).unwrap_or_default();
        let column = header.get(index).unwrap_or_default();
        let plain = match error.kind() {
            DeserializeErrorKind::ParseInt(_) => {
                whole_number(cell).map_err(|cause| format!("column `{column}`: {cause}"))?
            }
            DeserializeErrorKind::ParseBool(_) if cell.contains(char::is_uppercase) => cell.to_lowercase(),
            _ => return Err(explain(error, header, &record)),
        };
        if plain == cell {
            return Err(format!("column `{column}`: {cell} is too large"));
        }
        record = record.iter().enumerate().map(|(at, cell)| if at == index { &plain } else { cell }).collect();
    }
}

/// The line that a record starts on. The position from the `csv` crate points at any blank lines before the record.
fn line_of(text: &str, record: &StringRecord) -> usize {
    let Some(position) = record.position() else { return 1 };
    let blank = text.bytes().skip(position.byte() as usize).take_while(|byte| *byte == b'\n').count();
    position.line() as usize + blank
}

/// Why a record did not parse, with the name of the faulty column if that can be found.
fn explain(error: &csv::DeserializeError, header: &StringRecord, record: &StringRecord) -> String {
    let cause = error.kind().to_string();
    if let Some(column) = cause.strip_prefix("missing field") {
        return format!("{NO_COLUMN}{column}");
    }
    // If a cell was read as text and refused afterwards, the error has no field index. So look for the cell it quotes.
    let is_quoted = |cell: &str| {
        cause.contains(&format!("`{cell}`"))
            || [cell, &cell.replace(',', ".")].iter().any(|text| cause.starts_with(&format!("{text:?}")))
    };
    let index = error.field().map(|index| index as usize).or_else(|| record.iter().position(is_quoted));
    match index.and_then(|index| header.get(index)) {
        Some(column) => format!("column `{column}`: {cause}"),
        None => cause,
    }
}

/// Rows as CSV, under a header of their field names.
///
/// # Errors
/// If a row is not flat.
pub(crate) fn write_csv<T: Serialize>(rows: impl IntoIterator<Item = T>) -> std::io::Result<Vec<u8>> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    for row in rows {
        writer.serialize(row)?;
    }
    writer.into_inner().map_err(csv::IntoInnerError::into_error)
}

#[cfg(test)]
mod tests {
    use reprove_protocol::Millionths;
    use serde::Deserialize;

    use super::*;
    use crate::results::{Decimal, Text};

    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    struct Row {
        id: Text,
        count: u32,
        distance: Decimal,
    }

    fn read(text: &'static str) -> Result<Vec<Row>, String> {
        let rows = read_csv(&TextFile::built_in("f.csv", text)).map_err(|error| error.to_string())?;
        Ok(rows.into_iter().map(|(_, row)| row).collect())
    }

    #[test]
    fn a_spreadsheets_changes_make_no_difference() {
        for text in [
            "id,count,distance\nq,2,0.608000\n",
            "Distance;ID;note;count\n0,608;q;mine;2\n;;;\n",
            "sep=;\nid;count;distance;\n\n q ;2;6,08E-01;",
            "\nid\tcount\tdistance\tnote\n\"q\"\t2\t0.608",
        ] {
            let expected = Row { id: Text("q".into()), count: 2, distance: Decimal(Millionths(608_000)) };
            assert_eq!(read(text).unwrap(), [expected], "{text}");
        }
    }

    #[test]
    fn an_error_names_the_line_and_the_cause() {
        let error = |text| read(text).unwrap_err();
        assert_eq!(error("id,count,distance\n\n\nq,2,0,608"), "f.csv, line 4: it has 4 cells, and the header has 3");
        assert!(
            error("id,count,distance\nq,two,0.1").ends_with("line 2: column `count`: \"two\" is not a whole number")
        );
        assert!(error("id,count,distance\nq,2,far").starts_with("f.csv, line 2: column `distance`: \"far\""));
        assert_eq!(error("id,count\nq,2"), "f.csv, line 1: the header has no column `distance`");
    }

    #[test]
    fn a_formatted_count_is_read_only_where_its_value_is_certain() {
        let count = |cell: &str| {
            let file = TextFile::decode("f.csv".into(), format!("id;count;distance\nq;{cell};0").as_bytes()).unwrap();
            read_csv::<Row>(&file).map(|rows| rows[0].1.count).map_err(|error| error.to_string())
        };
        for cell in ["197956", "197,956", "197.956", "197 956", "197956,00", "1.97956E+05"] {
            assert_eq!(count(cell), Ok(197_956), "{cell}");
        }
        assert_eq!((count("1,000,000"), count("0.000"), count("0,00E+00")), (Ok(1_000_000), Ok(0), Ok(0)));
        for (cell, cause) in
            [("5,000", "could be"), ("1.98E+05", "rounded"), ("2,5", "whole"), ("-1", "whole"), ("9999999999", "large")]
        {
            assert!(count(cell).unwrap_err().contains(cause), "{cell}");
        }
    }

    #[test]
    fn a_formula_is_written_as_text() {
        let row = Row { id: Text("=1+1".into()), count: 2, distance: Decimal(Millionths(5)) };
        assert_eq!(write_csv([row]).unwrap(), b"id,count,distance\n'=1+1,2,0.000005\n");
    }
}
