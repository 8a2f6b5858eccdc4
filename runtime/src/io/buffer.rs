//! The bytes of an input that have been read, as UTF-8, and the waiting for more.

use std::time::Duration;

use super::files::Files;
use super::staggered::Staggered;
use super::{Decoder, Io, unpack, wait};
use crate::formats::PADDING;
use crate::settings::InputMode;
use crate::stop::{complain, fatal};

const BLOCK: usize = 1 << 16;

pub struct Buffer {
    pub files: Files,
    mode: InputMode,
    decoder: Decoder,
    /// Whether nothing of the present file has been looked at yet.
    is_at_start: bool,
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
        InputMode::Chars => Decoder::plain(),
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
            is_at_start: true,
            bytes,
            at: 0,
            end: 0,
            is_exhausted: false,
            returned: Vec::new(),
        }
    }

    pub fn has_ended(&self) -> bool {
        self.is_exhausted && self.files.is_last()
    }

    /// Goes on to the next file if the present one is over, and says whether it did.
    pub fn turn_file(&mut self) -> bool {
        let turns = self.is_exhausted && !self.files.is_last();
        if turns {
            self.files.open_next();
            (self.decoder, self.is_at_start, self.is_exhausted) = (decoder(self.mode), true, false);
        }
        turns
    }

    /// Whether to read now. Gives nothing if the demand must be suspended.
    pub fn is_ready(&self, io: &Io) -> Option<bool> {
        if !self.files.may_block || !self.returned.is_empty() {
            return Some(true);
        } else if io.waits.may_block() || self.files.is_packed() {
            io.flush();
            return Some(true);
        }
        let event = self.files.event();
        io.until_any(&[event])
            .then(|| wait::poll(&mut [event], false))
    }

    /// Whether more bytes come within this time.
    pub fn grows_within(&self, time: Duration) -> bool {
        !self.is_exhausted
            && (!self.files.may_block || wait::poll_for(&mut [self.files.event()], time))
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
        !self.is_exhausted
            && !self.is_at_start
            && self.decoder.is_plain()
            && self.files.is_flowing()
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
        let length = self.files.read(&mut self.bytes[self.end..][..most]);
        self.is_exhausted = length.is_none();
        if self.is_exhausted {
            self.files.release();
        }
        let mut length = length.unwrap_or(0);
        if !self.decoder.is_plain() {
            let text = (self.decoder).decode(&self.bytes[self.end..][..length], self.is_exhausted);
            length = text.len();
            self.make_room(length);
            self.bytes[self.end..][..length].copy_from_slice(&text);
        }
        self.end += length;
        if length > 0 && std::mem::take(&mut self.is_at_start) {
            self.check_start(&self.bytes[self.end - length..self.end]);
        }
    }

    /// Records are refused where they could only be misread. Lines may be wanted as they are.
    fn check_start(&self, start: &[u8]) {
        let utf32 = "in UTF-32; convert it with `iconv -f UTF-32 -t UTF-8`";
        let format = self.decoder.is_utf32().then_some(utf32);
        match (format.or(unpack::foreign_format(start)), self.mode) {
            (None, _) | (_, InputMode::Chars) => {}
            (Some(format), InputMode::Lines | InputMode::Pop) => {
                complain(format_args!("warning: {} is {format}", self.files.name))
            }
            (Some(format), _) => fatal(format_args!("{} is {format}", self.files.name)),
        }
    }

    /// Leaves a seekable standard input just before the byte at `position`. `ahead` more
    /// bytes have been read than the buffer knows of.
    pub fn give_back(&self, position: usize, ahead: usize) {
        if self.files.can_give_back() && self.decoder.is_plain() {
            self.files
                .give_back(self.end - position + self.returned.len() + ahead);
        }
    }
}
