//! Offers an input's buffer to the reader of a record format, and hands its rows on.
//!
//! A row with a remark is held back until it is demanded. So what the user hears does not depend
//! on where a batch ends.

use std::time::Duration;

use super::buffer::Buffer;
use super::clock::{Now, Timer};
use super::files::Decode;
use super::{columnar, logs, unread};
use crate::formats::delimited::{Delimited, Syntax};
use crate::formats::json::{self, Json};
use crate::formats::whole::file_name;
use crate::formats::{Column, LONGEST_RECORD, PADDING, Reader, Remark, Request, Rows, Text};
use crate::image::Image;
use crate::linked::Linked;
use crate::settings::{InputMode, Settings};
use crate::stop::{complain, fatal};
use crate::value::Value;

/// Few enough bytes that they and their cells stay in the first-level cache.
const BATCH: usize = 1 << 13;
/// A record shorter than this is scanned again after every read.
const LONG_RECORD: usize = 1 << 17;
/// How long a reader may wait for more text only to be surer of how its lines end.
const PATIENCE: Duration = Duration::from_millis(250);

type NewReader = fn(InputMode, Request) -> Box<dyn Reader>;

/// The readers are reached only through this, so other programs do not carry them.
static NEW_READER: Linked<NewReader> = Linked::new();

pub fn install() {
    NEW_READER.install(|mode, request| match mode {
        InputMode::Json => Box::new(Json::new(request)),
        InputMode::Csv => Box::new(Delimited::new(Syntax::Csv, request)),
        InputMode::Tsv => Box::new(Delimited::new(Syntax::Tsv, request)),
        _ => Box::new(Delimited::new(Syntax::Fields, request)),
    });
}

pub struct Records {
    pub reader: Box<dyn Reader>,
    /// What makes the reader's bytes of a file, if they are not the file's own.
    pub decode: Option<Decode>,
    pub rows: Rows,
    /// How many bytes the reader last found too few.
    pub too_few: usize,
    /// How many of the rows have been handed on, and how many of their remarks heeded.
    lent: usize,
    heeded: usize,
    columns: Vec<Column>,
    now: Now,
    /// With `--tick`, it starts again at each row.
    pub timer: Option<Timer>,
}

impl Records {
    pub fn new(
        mode: InputMode,
        image: &Image,
        needles: &'static [Vec<u8>],
        settings: &Settings,
    ) -> Records {
        let is_same_format = settings
            .output
            .is_some_and(|style| style.name() == mode.name());
        let request = Request {
            columns: image.columns.clone(),
            needles,
            separator: settings.separator.clone(),
            no_header: settings.no_header,
            decimal_comma: settings.decimal_comma,
            missing: settings.missing.clone(),
            comment: settings.comment.clone(),
            quotes: settings.quotes,
            escapes: settings.escapes,
            rows: settings.rows.clone(),
            spelled: (image
                .usage
                .spelled
                .iter()
                .copied()
                .filter(|_| is_same_format))
            .collect(),
            built_in: settings.interface.built_in_names.clone(),
            batch: if settings.shrink_thresholds { 5 } else { BATCH },
        };
        let rows = Rows::new(request.width());
        let (decode, reader) = match (&settings.log, mode.columnar()) {
            (Some(format), _) => (None, logs::reader(format, request)),
            (_, Some(format)) => {
                let (decode, reader) = columnar::reader(format).get()(request, image, settings);
                (Some(decode), reader)
            }
            _ => (None, NEW_READER.get()(mode, request)),
        };
        Records {
            rows,
            columns: image.columns.clone(),
            reader,
            decode,
            too_few: 0,
            lent: 0,
            heeded: 0,
            now: Now::default(),
            timer: settings.tick.map(Timer::new),
        }
    }

    /// Whether some rows of the batch have not been handed on.
    #[inline]
    pub fn holds_rows(&self) -> bool {
        self.lent < self.rows.count()
    }

    /// Appends the next rows of the batch, up to one that has a remark.
    ///
    /// # Safety
    /// They must be dropped or owned before [`Self::take`] is called.
    pub unsafe fn lend(&mut self, values: &mut Vec<Value>, buffer: &Buffer) {
        let mut end = self.rows.count();
        for (row, remark) in &self.rows.remarks()[self.heeded..] {
            match *remark {
                _ if *row > self.lent => {
                    end = *row;
                    break;
                }
                Remark::Unreadable { line, lines } => unread::note(&buffer.files.name, line, lines),
                Remark::Warning(ref warning) => complain(format_args!("warning: {warning}")),
            }
            self.heeded += 1;
        }
        // SAFETY: the caller lets go of the rows in time.
        unsafe { self.rows.lend_some(self.lent..end, values) };
        self.lent = end;
    }

    /// Adds a tick if one is due, and tells the rows the time.
    fn heed_clock(&mut self, buffer: &Buffer, has_read: bool) {
        if let Some(timer) = &mut self.timer {
            let is_quiet = || !has_read && !buffer.is_exhausted && !buffer.files.is_flowing();
            if timer.is_due() && is_quiet() {
                let cell = |place| match self.columns.get(place) {
                    Some(Column::Tick) => Value::boolean(true),
                    Some(Column::File) => file_name(&buffer.files.name),
                    _ => json::null(),
                };
                let cells = (0..self.rows.width()).map(cell);
                self.rows.add_row(cells, self.reader.line());
            }
            if has_read || self.rows.count() > 0 {
                timer.restart();
            }
        }
        for (place, column) in self.columns.iter().enumerate() {
            if *column == Column::Now {
                self.rows.fill_column(place, &Value::real(self.now.read()));
            }
        }
    }

    /// Scanning a long record again after every read would take quadratic time. So it must double
    /// first, unless its writer pauses for about as long as a scan takes.
    fn is_worth_scanning(&self, buffer: &Buffer) -> bool {
        let length = buffer.end - buffer.at;
        self.too_few < LONG_RECORD
            || length >= (2 * self.too_few).min(LONGEST_RECORD + 1)
            || !buffer.grows_within(Duration::from_nanos(4 * length as u64))
    }

    /// Replaces the rows by the next batch, which is empty if more must be read first. Gives where
    /// the batch begins, and on which line.
    ///
    /// # Safety
    /// No value may still borrow the old rows, and the new ones must be cleared, and their cells
    /// dropped or owned, before the buffer changes.
    pub unsafe fn take(&mut self, buffer: &mut Buffer) -> (usize, u64) {
        self.rows.clear();
        (self.lent, self.heeded) = (0, 0);
        let start = (buffer.at, self.reader.line());
        while self.rows.count() == 0 && self.is_worth_scanning(buffer) {
            // SAFETY: the caller keeps the cells no longer than the bytes.
            let text = unsafe { Text::new(&buffer.bytes[buffer.at..buffer.end + PADDING]) };
            let used = self.reader.read(text, buffer.is_exhausted, &mut self.rows);
            let used = used.unwrap_or_else(|problem| fatal(problem));
            buffer.at += used;
            self.too_few = if used == 0 { buffer.end - buffer.at } else { 0 };
            if used > 0 {
                continue;
            } else if !self.reader.is_hesitant() || buffer.grows_within(PATIENCE) {
                break;
            }
            self.reader.decide();
        }
        self.heed_clock(buffer, buffer.at > start.0 || self.rows.count() > 0);
        if self.too_few > LONGEST_RECORD {
            let (name, line, limit) =
                (&buffer.files.name, self.reader.line(), LONGEST_RECORD >> 20);
            fatal(format_args!(
                "{name}, line {line}: this record is longer than the limit of {limit} MiB; is a quote or a bracket never closed?"
            ));
        }
        for warning in self
            .reader
            .warnings(buffer.has_ended() && self.rows.count() == 0)
        {
            complain(format_args!("warning: {warning}"));
        }
        start
    }
}
