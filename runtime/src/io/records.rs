//! Offers an input's buffer to the reader of a record format.

use std::time::Duration;

use super::buffer::Buffer;
use crate::formats::delimited::{Delimited, Syntax};
use crate::formats::json::Json;
use crate::formats::{LONGEST_RECORD, PADDING, Reader, Request, Rows, Text};
use crate::image::Image;
use crate::linked::Linked;
use crate::settings::{InputMode, Settings};
use crate::stop::{complain, fatal};

/// Few enough bytes that they and their cells stay in the first-level cache.
const BATCH: usize = 1 << 13;
/// A record shorter than this is scanned again after every read.
const LONG_RECORD: usize = 1 << 17;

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
    pub rows: Rows,
    /// How many bytes the reader last found too few.
    pub too_few: usize,
}

impl Records {
    pub fn new(
        mode: InputMode,
        image: &Image,
        needles: &'static [Vec<u8>],
        settings: &Settings,
    ) -> Records {
        let request = Request {
            columns: image.columns.clone(),
            needles,
            separator: settings.separator.clone(),
            no_header: settings.no_header,
            decimal_comma: settings.decimal_comma,
            batch: if settings.shrink_thresholds { 5 } else { BATCH },
        };
        let new = NEW_READER.get();
        Records {
            rows: Rows::new(request.width()),
            reader: new(mode, request),
            too_few: 0,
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
        let start = (buffer.at, self.reader.line());
        while self.rows.count() == 0 && self.is_worth_scanning(buffer) {
            // SAFETY: the caller keeps the cells no longer than the bytes.
            let text = unsafe { Text::new(&buffer.bytes[buffer.at..buffer.end + PADDING]) };
            let used = self.reader.read(text, buffer.is_exhausted, &mut self.rows);
            let used = used.unwrap_or_else(|problem| fatal(problem));
            buffer.at += used;
            self.too_few = if used == 0 { buffer.end - buffer.at } else { 0 };
            if used == 0 {
                break;
            }
        }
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
