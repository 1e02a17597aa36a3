//! Reads CSV as spreadsheets save it, and writes it plainly.

use csv::{ErrorKind, ReaderBuilder, StringRecord, Trim};
use serde::{Serialize, de::DeserializeOwned};

use crate::input::{InputError, TextFile};

/// Reads rows by column name, each with its line number.
///
/// The delimiter may be a comma, semicolon or tab. Empty rows, unknown columns, the case of the header and Excel's
/// `sep=` line make no difference.
///
/// # Errors
/// Names the line and column of the first cell that does not fit.
pub fn read_csv<T: DeserializeOwned>(file: &TextFile) -> Result<Vec<(usize, T)>, InputError> {
    let first_line = file.text().lines().find(|line| !line.trim().is_empty()).unwrap_or_default();
    let count = |delimiter: &u8| first_line.bytes().filter(|byte| byte == delimiter).count();
    let delimiter = [b'\t', b';', b','].into_iter().max_by_key(count).unwrap_or(b',');
    let mut reader = ReaderBuilder::new();
    reader.delimiter(delimiter).has_headers(false).flexible(true).trim(Trim::All);

    let (mut header, mut rows) = (None::<StringRecord>, Vec::new());
    for record in reader.from_reader(file.text().as_bytes()).into_records() {
        let mut record = record.map_err(|error| InputError::new(file.name(), error))?;
        let line = line_of(file.text(), &record);
        if record.iter().all(str::is_empty) || (header.is_none() && record.get(0) == Some("sep=")) {
            continue;
        }
        let Some(header) = &header else {
            header = Some(record.iter().map(str::to_lowercase).collect());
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
        rows.push((
            line,
            record.deserialize(Some(header)).map_err(|error| file.error_at(line, explain(&error, header, &record)))?,
        ));
    }
    Ok(rows)
}

/// A record's position is that of the blank lines before it, if there are any.
fn line_of(text: &str, record: &StringRecord) -> usize {
    let Some(position) = record.position() else { return 1 };
    let blank = text.bytes().skip(position.byte() as usize).take_while(|byte| *byte == b'\n').count();
    position.line() as usize + blank
}

fn explain(error: &csv::Error, header: &StringRecord, record: &StringRecord) -> String {
    let ErrorKind::Deserialize { err: error, .. } = error.kind() else { return error.to_string() };
    let cause = error.kind().to_string().replace("missing field", "the header has no column");
    // A cell that fails after it was read as text is only quoted in the message.
    let is_quoted = |cell: &str| {
        cause.contains(&format!("`{cell}`")) || cause.starts_with(&format!("{:?}", cell.replace(',', ".")))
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
pub fn write_csv<T: Serialize>(rows: impl IntoIterator<Item = T>) -> std::io::Result<Vec<u8>> {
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
        assert!(error("id,count,distance\nq,two,0.1").starts_with("f.csv, line 2: column `count`: invalid digit"));
        assert!(error("id,count,distance\nq,2,far").starts_with("f.csv, line 2: column `distance`: \"far\""));
        assert_eq!(error("id,count\nq,2"), "f.csv, line 2: the header has no column `distance`");
    }

    #[test]
    fn a_formula_is_written_as_text() {
        let row = Row { id: Text("=1+1".into()), count: 2, distance: Decimal(Millionths(5)) };
        assert_eq!(write_csv([row]).unwrap(), b"id,count,distance\n'=1+1,2,0.000005\n");
    }
}
