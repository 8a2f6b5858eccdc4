//! The bytes of an input that have been read, as UTF-8, and the waiting for more.

use std::time::Duration;

use super::clock::Timer;
use super::encodings::{self, Convert};
use super::files::Files;
use super::staggered::Staggered;
use super::{Decoder, Io, signals, unpack, wait};
use crate::formats::PADDING;
use crate::settings::InputMode;
use crate::stop::{complain, fatal};

const BLOCK: usize = 1 << 16;

pub struct Buffer {
    pub files: Files,
    mode: InputMode,
    decoder: Decoder,
    /// With `--encoding`, its name and what takes the decoder's place.
    encoding: Option<(String, Convert)>,
    has_lost_bytes: bool,
    /// The first bytes of the present file, until it is known to be text.
    start: Option<Vec<u8>>,
    /// At least [`PADDING`] bytes longer than `end`.
    pub bytes: Staggered,
    /// The bytes from `at` to `end` are read but not yet cut into values.
    pub at: usize,
    pub end: usize,
    /// Whether the present file has no more.
    pub is_exhausted: bool,
    /// Bytes that were read ahead, and come before the rest of the file.
    pub returned: Vec<u8>,
}

fn decoder(mode: InputMode) -> Decoder {
    match mode {
        InputMode::Chars | InputMode::Parquet | InputMode::Arrow => Decoder::plain(),
        InputMode::Csv | InputMode::Tsv | InputMode::Json => Decoder::guessing(),
        _ => Decoder::default(),
    }
}

impl Buffer {
    pub fn new(files: Files, mode: InputMode) -> Buffer {
        let mut bytes = Staggered::default();
        bytes.reserve(PADDING);
        Buffer {
            files,
            mode,
            decoder: decoder(mode),
            encoding: None,
            has_lost_bytes: false,
            start: Some(Vec::new()),
            bytes,
            at: 0,
            end: 0,
            is_exhausted: false,
            returned: Vec::new(),
        }
    }

    pub fn set_encoding(&mut self, name: &str) {
        self.encoding = Some((name.into(), encodings::converter(name)));
    }

    fn is_plain(&self) -> bool {
        self.decoder.is_plain() && self.encoding.is_none()
    }

    pub fn has_ended(&self) -> bool {
        self.is_exhausted && self.files.is_last()
    }

    /// Goes on to the next file if the present one is over, and says whether it did.
    pub fn turn_file(&mut self) -> bool {
        let turns = self.is_exhausted && !self.files.is_last();
        if turns {
            self.files.open_next();
            (self.decoder, self.start) = (decoder(self.mode), Some(Vec::new()));
            self.is_exhausted = false;
            if let Some((name, _)) = self.encoding.take() {
                self.set_encoding(&name);
            }
        }
        turns
    }

    /// Whether to read now. Gives nothing if the demand must be suspended.
    pub fn is_ready(&self, io: &Io, timer: Option<&Timer>) -> Option<bool> {
        if !self.files.may_block || !self.returned.is_empty() {
            return Some(true);
        } else if io.waits.may_block() && timer.is_none() || self.files.is_packed() {
            io.flush();
            return Some(true);
        }
        let event = self.files.event();
        let events = [Some(event), signals::event(), timer.map(Timer::event)];
        io.until_any(&Vec::from_iter(events.into_iter().flatten()))
            .then(|| signals::has_come() || wait::poll(&mut [event], false))
    }

    /// Whether more bytes come within this time.
    pub fn grows_within(&self, time: Duration) -> bool {
        let comes = || wait::poll_for(&mut [self.files.event()], time);
        // Another thread may take the bytes from the descriptor first.
        !self.is_exhausted && (self.files.is_flowing() || comes() || self.files.is_flowing())
    }

    /// Drops the first `count` bytes.
    pub fn discard(&mut self, count: usize) {
        self.bytes.copy_within(count..self.end, 0);
        (self.at, self.end) = (self.at - count, self.end - count);
    }

    fn make_room(&mut self, room: usize) {
        self.bytes.reserve(self.end + room + PADDING);
    }

    /// An archive is always read in the same pieces, since that decides how much of a damaged one
    /// is seen.
    pub fn size_of_read(&self, io: &Io, wanted: usize) -> usize {
        match (io.shrunk, self.files.is_packed()) {
            (true, _) => 7,
            (_, true) => BLOCK,
            _ => wanted,
        }
    }

    /// Whether the file has more bytes now, and they need no decoding.
    pub fn may_read_ahead(&self) -> bool {
        !self.is_exhausted && self.start.is_none() && self.is_plain() && self.files.is_flowing()
    }

    /// Reads once. The bytes may move.
    pub fn read(&mut self, io: &Io) {
        if !self.returned.is_empty() {
            self.make_room(self.returned.len());
            self.bytes[self.end..][..self.returned.len()].copy_from_slice(&self.returned);
            self.end += self.returned.len();
            return self.returned.clear();
        }
        let most = self.size_of_read(io, BLOCK);
        self.make_room(most);
        self.files.consider_relay(most, io.settings.threads);
        let length = self.files.read(&mut self.bytes[self.end..][..most]);
        self.is_exhausted = length.is_none();
        if self.is_exhausted {
            self.files.release();
        }
        let mut length = length.unwrap_or(0);
        if let Some(start) = &mut self.start {
            start.extend(
                self.bytes[self.end..][..length]
                    .iter()
                    .take(unpack::LONGEST_MARK),
            );
        }
        if !self.is_plain() {
            let text = self.decoded(length);
            length = text.len();
            self.make_room(length);
            self.bytes[self.end..][..length].copy_from_slice(&text);
        }
        self.end += length;
        self.check_start();
        if self.is_exhausted && self.files.is_cut_off() && self.mode.has_rows() {
            self.drop_unfinished_line();
        }
    }

    /// The text of the bytes that have just been read.
    fn decoded(&mut self, length: usize) -> Vec<u8> {
        let piece = &self.bytes[self.end..][..length];
        let Some((name, convert)) = &mut self.encoding else {
            return self.decoder.decode(piece, self.is_exhausted);
        };
        let (text, is_lossy) = convert(piece, self.is_exhausted);
        if is_lossy && !std::mem::replace(&mut self.has_lost_bytes, true) {
            complain(format_args!(
                "warning: {} has bytes that are not {name}, which become U+FFFD; is --encoding right?",
                self.files.name
            ));
        }
        text
    }

    /// A line that a signal has cut short would be misread.
    #[cold]
    fn drop_unfinished_line(&mut self) {
        let rest = &self.bytes[self.at..self.end];
        let whole = memchr::memrchr2(b'\n', b'\r', rest).map_or(0, |end| end + 1);
        if whole < rest.len() && self.files.may_block {
            let name = &self.files.name;
            complain(format_args!(
                "warning: the last line of {name} was unfinished at the signal, and is left out"
            ));
        }
        self.end = self.at + whole;
    }

    /// Records are refused where they could only be misread. Lines may be wanted as they are.
    fn check_start(&mut self) {
        let Some(start) = &self.start else { return };
        let utf32 = "in UTF-32; convert it with `iconv -f UTF-32 -t UTF-8`";
        let format = self.decoder.is_utf32().then_some(utf32);
        let format = format.or(unpack::foreign_format(start));
        if format.is_some() || start.len() >= unpack::LONGEST_MARK || start.contains(&b'\n') {
            self.start = None;
        }
        match (format, self.mode) {
            (None, _) | (_, InputMode::Chars | InputMode::Parquet | InputMode::Arrow) => {}
            (Some(format), InputMode::Lines | InputMode::Pop) => {
                complain(format_args!("warning: {} is {format}", self.files.name))
            }
            (Some(format), _) => fatal(format_args!("{} is {format}", self.files.name)),
        }
    }

    /// Leaves a seekable standard input just before the byte at `position`. `ahead` more
    /// bytes have been read than the buffer knows of.
    pub fn give_back(&self, position: usize, ahead: usize) {
        if self.files.can_give_back() && self.is_plain() {
            self.files
                .give_back(self.end - position + self.returned.len() + ahead);
        }
    }
}
