//! Reads the files of `load` and `records`, with the readers and the threads of the main input.

use std::collections::VecDeque;
use std::ffi::OsStr;
use std::fs::File;
use std::os::unix::ffi::OsStrExt;
use std::sync::Arc;

use super::claims::Claim;
use super::files::Files;
use super::origins::Origins;
use super::records::Records;
use super::threads::Ahead;
use super::{Io, columnar, source::Source};
use crate::formats::{Column, Columnar, whole};
use crate::image::{Image, Sharing};
use crate::ops::State;
use crate::ops::data::joins::{Format, Relation, Request, fatal};
use crate::settings::{InputMode, Settings};
use crate::stop::cause;
use crate::value::{Fault, Value};

const BATCH: usize = 1024;

/// A file of records that is being read.
struct RecordFile {
    /// These borrow from the source, so they go first.
    rows: Vec<Value>,
    source: Source,
    origins: Origins,
    count: i64,
    /// Stands in for the program's own, whose prepared values belong to the main input.
    state: Box<State>,
}

/// The flags that say how the main input is laid out hold for another file of its format. One whose
/// columns are named has a header in any case.
fn settings_for(mode: InputMode, request: &Request, main: &Settings) -> Settings {
    let is_alike = main.input == Some(mode);
    let is_named = |column: &Column| matches!(column, Column::Named(_));
    Settings {
        input: Some(mode),
        separator: main.separator.clone().filter(|_| is_alike),
        no_header: main.no_header && is_alike && !request.columns.iter().any(is_named),
        comment: main.comment.clone().filter(|_| is_alike),
        quotes: main.quotes.filter(|_| is_alike),
        escapes: main.escapes.filter(|_| is_alike),
        encoding: main.encoding.clone().filter(|_| is_alike),
        drain: false,
        rows: None,
        log: None,
        tick: None,
        interface: Default::default(),
        ..main.clone()
    }
}

impl RecordFile {
    fn open(io: &Io, request: &Request) -> Result<RecordFile, Box<Fault>> {
        let name = String::from_utf8_lossy(&request.name);
        let name = name.escape_debug().to_string();
        let file = File::open(OsStr::from_bytes(&request.name)).map_err(|problem| {
            fatal(Fault::new(format!(
                "cannot open {name}: {}",
                cause(&problem)
            )))
        })?;
        let mode = match request.format {
            Format::Csv => InputMode::Csv,
            Format::Tsv => InputMode::Tsv,
            Format::Columnar(format) if columnar::reader(format).if_installed().is_none() => {
                return Err(columnar::not_carried(
                    format,
                    &request.name,
                    "`load` or `records`",
                ));
            }
            Format::Columnar(Columnar::Parquet) => InputMode::Parquet,
            Format::Columnar(Columnar::Arrow) => InputMode::Arrow,
            _ => InputMode::Json,
        };
        let mut columns = request.columns.clone();
        // The last column shows whether a row is too short to be whole.
        if request.is_whole() && request.format.is_delimited() || columns.is_empty() {
            columns.push(Column::Position(if columns.is_empty() { 0 } else { -1 }));
        }
        let image = Image {
            columns,
            ..Image::default()
        };
        let settings = settings_for(mode, request, &io.settings);
        let records = Records::new(mode, &image, &[], &settings);
        Ok(RecordFile {
            rows: Vec::new(),
            source: Source::of_records(Files::of(file, &name, true), mode, records)
                .heeding(&settings),
            origins: Origins::default(),
            count: 0,
            state: Box::default(),
        })
    }

    /// Lets other threads cut the rows, once the file has proved large.
    fn share(&mut self, settings: &Settings) {
        let (sharing, hire) = (Sharing::Rows { prepared: 0 }, Arc::new(|_, _| {}));
        let ahead = Ahead::new(
            sharing,
            false,
            hire,
            settings.threads,
            settings.shrink_thresholds,
        );
        self.source.ahead = Some(Box::new(ahead));
    }

    /// The next rows, of which there are none at the end. Gives nothing if the demand must be suspended.
    fn batch(&mut self, io: &Io) -> Option<&[Value]> {
        self.count += self.rows.drain(..).len() as i64;
        self.origins.retire(self.count);
        let (source, origins) = (&mut self.source, &mut self.origins);
        // SAFETY: the rows are dropped above before the source goes on, and the caller only borrows them.
        while !unsafe { source.lend_block(&mut self.rows, BATCH) } {
            source.release_block(&self.state);
            // SAFETY: as above.
            unsafe { source.take_values(&mut self.rows, BATCH, origins, self.count) };
            if !self.rows.is_empty() {
                self.rows.pop_if(|last| last.is_eod());
                break;
            } else if !source.take_block(io, origins, self.count, &self.state) {
                source.fill(io, source.unused())?;
            }
        }
        Some(&self.rows)
    }
}

/// The cells of a row, or why it cannot be read. In JSON a cell may be `error` on its own.
#[inline]
fn cells(row: &Value, format: Format) -> Result<&[Value], &Value> {
    let cells = row.as_row().ok_or(row)?;
    match cells.iter().find(|cell| cell.is_error()) {
        Some(lacking) if format.is_delimited() => Err(lacking),
        _ => Ok(cells),
    }
}

/// Fills a relation. Rows that cannot be read are reported and left out.
pub fn read(io: &Io, relation: &mut Relation, may_share: bool) -> Result<(), Box<Fault>> {
    let (mut file, format) = (
        RecordFile::open(io, &relation.request)?,
        relation.request.format,
    );
    if may_share {
        file.share(&io.settings);
    }
    io.waits.with_blocking(true, || {
        while let Some(rows @ [_, ..]) = file.batch(io) {
            for row in rows {
                match cells(row, format) {
                    Ok(cells) => relation.add(cells).map_err(fatal)?,
                    Err(bad) => bad
                        .as_fault()
                        .into_iter()
                        .for_each(|why| io.output.report_row(why)),
                }
            }
        }
        Ok(())
    })
}

/// The stream of `records`: tables if they are used whole, and otherwise rows of the wanted cells.
pub fn stream(io: &Io, description: &Value) -> Result<super::child::Stream, Box<Fault>> {
    let request = Request::new(description)?;
    let (mut file, mut ready) = (RecordFile::open(io, &request)?, VecDeque::new());
    let mut claim = Some(Claim::of(&request.name));
    let record = move |row: &Value| match (cells(row, request.format), request.is_whole()) {
        (Err(bad), _) => bad.clone(),
        (Ok(_), false) => row.owned(),
        (Ok(cells), true) => {
            let text = cells[request.columns.len() - 1]
                .as_string()
                .unwrap_or_default();
            whole::record(text, &cells[cells.len() - 1]).unwrap_or_else(Value::from)
        }
    };
    Ok(Box::new(move |io, _| {
        if ready.is_empty() {
            let Some(rows) = file.batch(io) else {
                return Value::SUSPENDED;
            };
            claim.take_if(|_| rows.is_empty());
            ready.extend(rows.iter().map(&record));
        }
        ready.pop_front().unwrap_or(Value::EOD)
    }))
}
