//! Which file is to be read or written, in which format, and which of its columns are wanted.

use crate::formats::{Column, Columnar};
use crate::value::{Fault, Value};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Format {
    Csv,
    Tsv,
    Json,
    Columnar(Columnar),
    Lines,
}

impl Format {
    fn named(name: &[u8]) -> Option<Format> {
        Some(match &name.to_ascii_lowercase()[..] {
            b"csv" => Format::Csv,
            b"tsv" => Format::Tsv,
            b"json" | b"jsonl" | b"ndjson" => Format::Json,
            b"lines" => Format::Lines,
            other => Format::Columnar(Columnar::named(other)?),
        })
    }

    /// Whether a row may be too short, since its cells lie between separators.
    pub fn is_delimited(self) -> bool {
        matches!(self, Format::Csv | Format::Tsv)
    }

    /// The format that is `given`, or if that is empty, the one that the file's name ends with.
    pub fn of(file: &[u8], given: &Value) -> Result<Format, Box<Fault>> {
        let name = given.as_string().or(given.as_word());
        if name != Some(b"") {
            let cause = "the format must be 'csv', 'tsv', 'json', 'parquet', 'arrow' or 'lines'";
            return (name.and_then(Format::named)).ok_or_else(|| fatal(Fault::about(cause, given)));
        }
        Ok(Format::of_name(file).unwrap_or(Format::Lines))
    }

    /// The format that a file's name ends with. The name of a format is its own ending.
    pub fn of_name(name: &[u8]) -> Option<Format> {
        let name = name.to_ascii_lowercase();
        let unpacked = name.strip_suffix(b".gz").or(name.strip_suffix(b".zst"));
        Format::named(
            unpacked
                .unwrap_or(&name)
                .rsplit(|&byte| byte == b'.')
                .next()?,
        )
    }
}

/// Makes an error end the program once it is reported. Until then it may not even have been demanded.
pub fn fatal(mut fault: Box<Fault>) -> Box<Fault> {
    fault.is_fatal = true;
    fault
}

pub fn file_name(name: &Value) -> Result<&[u8], Box<Fault>> {
    let fault = || Fault::about("the name of a file must be a string", name);
    name.as_string().ok_or_else(fault)
}

/// The names of the columns of a key, of which there may be one or a list.
pub fn key_parts(names: &Value) -> impl Iterator<Item = &Value> + Clone {
    let only = (!names.is_list()).then_some(names);
    names.as_list().into_iter().flatten().chain(only)
}

/// The column that a part of a key names. Its dots lead into JSON.
pub fn key_column(name: &Value) -> Result<Column, Box<Fault>> {
    let path = |name: &[u8]| name.split(|&byte| byte == b'.').map(Vec::from).collect();
    (name.as_string().map(|name| Column::Named(path(name))))
        .or(name.as_int().filter(|&n| n != 0).map(Column::Position))
        .ok_or_else(|| Fault::about("a column is named by a string", name))
}

#[derive(Clone, PartialEq)]
pub struct Request {
    pub name: Vec<u8>,
    pub format: Format,
    /// If whole records are wanted, the last is [`Column::Whole`].
    pub columns: Vec<Column>,
}

impl Request {
    /// Takes the list of the name, the format and what is wanted. That is a list of whether the
    /// records are used whole, of the paths that are read, and then of each key.
    pub fn new(description: &Value) -> Result<Request, Box<Fault>> {
        let parts = Vec::from_iter(description.as_list().into_iter().flatten());
        let [name, format, ref wanted @ ..] = parts[..] else {
            return Err(Fault::about(
                "a file needs a name and a format",
                description,
            ));
        };
        let name = file_name(name).map_err(fatal)?;
        let format = Format::of(name, format)?;
        if format == Format::Lines {
            let name = String::from_utf8_lossy(name);
            return Err(fatal(Fault::new(format!(
                "cannot tell what records {} holds; give 'csv', 'tsv', 'json', 'parquet' or 'arrow' as a last argument",
                name.escape_debug()
            ))));
        }
        let paths = wanted.get(1).and_then(|paths| paths.as_list());
        let named = |path| {
            Column::Named(
                key_parts(path)
                    .flat_map(Value::as_string)
                    .map(Vec::from)
                    .collect(),
            )
        };
        let mut columns: Vec<Column> = paths.into_iter().flatten().map(named).collect();
        for part in wanted.iter().skip(2).flat_map(|key| key_parts(key)) {
            let column = key_column(part)?;
            if !columns.contains(&column) {
                columns.push(column);
            }
        }
        if wanted.first().and_then(|whole| whole.as_bool()) != Some(false) {
            columns.push(Column::Whole);
        }
        Ok(Request {
            name: name.into(),
            format,
            columns,
        })
    }

    pub fn is_whole(&self) -> bool {
        self.columns.last() == Some(&Column::Whole)
    }
}
