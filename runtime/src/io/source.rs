//! An input being read: its buffer, the cutting of its bytes into values, and where they are from.

use super::buffer::Buffer;
use super::constants::{self, Constants};
use super::files::Files;
use super::lines::Lines;
use super::origins::Origins;
use super::records::Records;
use super::threads::{Ahead, LentRows, Next};
use super::{Io, wait};
use crate::formats::Reader;
use crate::ops;
use crate::settings::{InputMode, Settings};
use crate::value::{FilePlace, Value};

enum Cutter {
    Bytes,
    Lines(Lines),
    Constants(Constants),
    Records(Records),
}

/// The values that were cut last, for as long as their bytes are in the buffer.
struct Batch {
    start: usize,
    line: u64,
    /// The time of its first value.
    time: i64,
    count: usize,
    /// The line of each constant. It is found only once an error asks.
    lines: Vec<u64>,
}

pub struct Source {
    pub mode: InputMode,
    buffer: Buffer,
    cutter: Cutter,
    /// How many values have been cut from the present file.
    count: u64,
    batch: Option<Batch>,
    pub ahead: Option<Box<Ahead>>,
    /// The block of a worker's rows that is being handed on. The batch is then the whole of it.
    block: Option<Box<LentRows>>,
}

fn place_of_row(mode: InputMode, number: u64) -> FilePlace {
    match mode.columnar() {
        Some(_) => FilePlace::Row(number),
        None => FilePlace::Line(number),
    }
}

impl Source {
    pub fn new(files: Files, mode: InputMode) -> Source {
        let cutter = match mode {
            InputMode::Chars => Cutter::Bytes,
            InputMode::Pop => Cutter::Constants(Constants::default()),
            _ => Cutter::Lines(Lines::default()),
        };
        Source {
            mode,
            buffer: Buffer::new(files, mode),
            cutter,
            count: 0,
            batch: None,
            ahead: None,
            block: None,
        }
    }

    /// Lets lines be skipped that hold none of the needles, if there are any.
    pub fn sifted(mut self, needles: &'static [Vec<u8>]) -> Source {
        if let Cutter::Lines(lines) = &mut self.cutter {
            *lines = Lines::new(needles);
        }
        self
    }

    pub fn of_records(mut files: Files, mode: InputMode, mut records: Records) -> Source {
        files.decode_by(records.decode.take());
        records.reader.begin_file(&files.name);
        Source {
            cutter: Cutter::Records(records),
            ..Source::new(files, mode)
        }
    }

    /// Applies the flags that hold for the program's own input in any mode.
    pub fn heeding(mut self, settings: &Settings) -> Source {
        if let Some(name) = &settings.encoding {
            self.buffer.set_encoding(name);
        }
        if settings.drain {
            self.buffer.files.end_on_signal();
        }
        self
    }

    /// The keys that `record` has, if the present file gives them before its rows.
    pub fn header(&self) -> Option<Vec<Vec<u8>>> {
        match &self.cutter {
            Cutter::Records(records) => records.reader.header(),
            _ => None,
        }
    }

    pub fn files(&self) -> &Files {
        &self.buffer.files
    }

    pub fn event(&self) -> wait::Event {
        self.buffer.files.event()
    }

    pub fn has_ended(&self) -> bool {
        self.buffer.has_ended()
    }

    /// On a terminal the end of input ends one variable, and typing goes on for the others.
    pub fn reopen(&mut self) {
        self.buffer.is_exhausted = false;
    }

    /// Where the first unused byte is. Bytes before it stay only as long as [`Self::fill`] is told.
    pub fn unused(&self) -> *const u8 {
        self.buffer.bytes[self.buffer.at..].as_ptr()
    }

    /// Reads once more, keeping the bytes from `keep` on. Gives how far those have moved, or
    /// nothing if the demand must be suspended. No whole value may be left uncut.
    pub fn fill(&mut self, io: &Io, keep: *const u8) -> Option<isize> {
        let buffer = &mut self.buffer;
        if buffer.turn_file() {
            (self.count, self.batch) = (0, None);
            match &mut self.cutter {
                Cutter::Constants(constants) => constants.begin_file(buffer.at),
                Cutter::Records(records) => records.reader.begin_file(&buffer.files.name),
                Cutter::Bytes | Cutter::Lines(_) => {}
            }
        }
        let timer = match &self.cutter {
            Cutter::Records(records) => records.timer.as_ref(),
            _ => None,
        };
        if !buffer.is_ready(io, timer)? {
            return Some(0);
        }
        let mut kept = keep.addr() - buffer.bytes.as_ptr().addr();
        if kept > 0 && kept >= buffer.end - kept {
            if let Cutter::Constants(constants) = &mut self.cutter {
                constants.before_discarding(buffer, kept);
            }
            buffer.discard(kept);
            (kept, self.batch) = (0, None);
        }
        let before = buffer.end;
        buffer.read(io);
        match (
            buffer.end.checked_sub(before),
            &mut self.ahead,
            &mut self.cutter,
        ) {
            (Some(length), Some(ahead), _) => ahead.pace.note_read(length),
            // `--drain` has dropped an unfinished line.
            (None, _, Cutter::Lines(lines)) => lines.searched = 0,
            _ => {}
        }
        Some(
            buffer.bytes[kept..]
                .as_ptr()
                .addr()
                .wrapping_sub(keep.addr()) as isize,
        )
    }

    /// Takes the next block that a worker has dealt with, and says whether there was one. If it has
    /// rows, the first is for `time`. No whole value may be left uncut.
    pub fn take_block(
        &mut self,
        io: &Io,
        origins: &mut Origins,
        time: i64,
        ops: &ops::State,
    ) -> bool {
        let (ahead, line, reader): (_, _, &mut dyn Reader) =
            match (&mut self.ahead, &mut self.cutter) {
                (Some(ahead), Cutter::Lines(lines)) => (ahead, self.count + 1, lines),
                (Some(ahead), Cutter::Records(records)) => {
                    (ahead, records.reader.line(), &mut *records.reader)
                }
                _ => return false,
            };
        let uncut = self.buffer.end;
        let next = ahead.next(io, ops, &mut self.buffer, reader);
        let reads_on = matches!(next, Next::Bytes) && self.buffer.returned.is_empty();
        assert!(!reads_on || ahead.unread() == 0, "a block would be skipped");
        match &mut self.cutter {
            Cutter::Lines(lines) if self.buffer.end != uncut => lines.searched = 0,
            Cutter::Records(records) if self.buffer.end != uncut => records.too_few = 0,
            _ => {}
        }
        self.count += match next {
            Next::Bytes => return false,
            Next::Done(lines) => lines,
            Next::Rows(block, lines) => {
                for &(row, own) in block.lines() {
                    origins.note(
                        time + row as i64,
                        &self.buffer.files.name,
                        place_of_row(self.mode, line + own - 1),
                    );
                }
                // SAFETY: `release_block` gives the rows back.
                unsafe { ahead.show(&block, time, ops) };
                self.batch = Some(Batch {
                    start: 0,
                    line,
                    time,
                    count: 0,
                    lines: Vec::new(),
                });
                self.block = Some(block);
                lines
            }
        };
        true
    }

    /// Offers the program the product of the block after the row at `time`, which is the last
    /// that has been cut, if a worker has one.
    pub fn offer_block(&mut self, time: i64, ops: &ops::State) {
        let (is_at_cut, line) = match &self.cutter {
            Cutter::Records(records) => (
                records.reader.is_at_cut() && !records.holds_rows(),
                records.reader.line() - 1,
            ),
            _ => (true, self.count),
        };
        if let (Some(ahead), true) = (&mut self.ahead, is_at_cut) {
            ahead.offer(time, place_of_row(self.mode, line), ops, &self.buffer);
        }
    }

    pub fn holds_block(&self) -> bool {
        self.block.is_some()
    }

    /// Appends up to `most` more rows of the block that is held, and says whether it had any.
    ///
    /// # Safety
    /// They must be dropped or owned before [`Self::release_block`] is called.
    pub unsafe fn lend_block(&mut self, values: &mut Vec<Value>, most: usize) -> bool {
        let block = self.block.as_mut().filter(|block| block.has_more());
        // SAFETY: the caller lets go of the rows in time.
        block
            .map(|block| unsafe { block.lend(values, most, self.mode == InputMode::Lines) })
            .is_some()
    }

    pub fn release_block(&mut self, ops: &ops::State) {
        if let (Some(block), Some(ahead)) = (self.block.take(), &mut self.ahead) {
            self.batch = None;
            ahead.release(*block, ops);
        }
    }

    /// The next value, owning its bytes, or nothing if more must be read first.
    #[inline]
    pub fn next(&mut self) -> Option<Value> {
        let buffer = &mut self.buffer;
        let value = match &mut self.cutter {
            Cutter::Bytes => (buffer.at < buffer.end).then(|| {
                buffer.at += 1;
                Value::char(buffer.bytes[buffer.at - 1])
            }),
            Cutter::Lines(lines) => lines.next(buffer, self.count == 0).map(|line| line.owned()),
            Cutter::Constants(constants) => constants.next(buffer),
            Cutter::Records(_) => unreachable!("rows are read only in batches"),
        };
        self.count += u64::from(value.is_some());
        value.or(buffer.has_ended().then_some(Value::EOD))
    }

    /// Notes the origin of the value that [`Self::next`] has just given.
    pub fn note_last(&mut self, origins: &mut Origins, time: i64) {
        let place = match &mut self.cutter {
            Cutter::Constants(constants) => {
                FilePlace::Line(constants.line_at(&self.buffer, self.buffer.at.saturating_sub(1)))
            }
            Cutter::Bytes => FilePlace::Byte(self.count),
            _ => FilePlace::Line(self.count),
        };
        origins.note(time, &self.buffer.files.name, place);
    }

    /// Hands over all the bytes that have been read. The first is for `time`.
    pub fn take_bytes(&mut self, origins: &mut Origins, time: i64) -> usize {
        origins.note(
            time,
            &self.buffer.files.name,
            FilePlace::Byte(self.count + 1),
        );
        let count = self.buffer.end - std::mem::replace(&mut self.buffer.at, self.buffer.end);
        self.count += count as u64;
        count
    }

    /// Appends up to about `most` values from what has been read, and stops after `eod`. The first
    /// is for `time`.
    ///
    /// # Safety
    /// Lines are slices, which must follow the buffer as [`Self::fill`] says. Rows must be dropped
    /// or owned before this or `fill` is called again.
    pub unsafe fn take_values(
        &mut self,
        values: &mut Vec<Value>,
        most: usize,
        origins: &mut Origins,
        time: i64,
    ) {
        let (buffer, before) = (&mut self.buffer, values.len());
        let (mut start, mut place) = (
            Some((buffer.at, self.count + 1)),
            Some(FilePlace::Line(self.count + 1)),
        );
        match &mut self.cutter {
            Cutter::Lines(lines) => {
                let (name, first, mut times) = (buffer.files.name.clone(), self.count + 1, time..);
                let note = |passed| {
                    origins.note(
                        times.next().unwrap_or(time),
                        &name,
                        FilePlace::Line(first + passed),
                    )
                };
                match lines.take_sifted(buffer, values, most, note) {
                    Some(passed) => {
                        self.count += passed - (values.len() - before) as u64;
                        place = None;
                    }
                    None => lines.take(buffer, values, before + most),
                }
                if values.len() == before {
                    place = Some(FilePlace::Line(self.count + 1));
                    values.extend(lines.next(buffer, self.count == 0));
                }
            }
            Cutter::Constants(constants) => {
                start = (!constants.is_in_list())
                    .then(|| (buffer.at, constants.line_at(buffer, buffer.at)));
                place = Some(FilePlace::Value(self.count + 1));
                constants.take(buffer, values, before + most);
                if values.len() == before {
                    values.extend(constants.next(buffer));
                }
            }
            Cutter::Records(records) if records.holds_rows() => {
                // SAFETY: the caller lets go of the rows in time.
                unsafe { records.lend(values, buffer) };
                let count = values.len() - before;
                self.batch.iter_mut().for_each(|batch| batch.count += count);
                return self.count += count as u64;
            }
            Cutter::Records(records) => {
                // SAFETY: the caller lets go of the rows in time. A batch with rows in it is
                // replaced by another before `fill` is needed.
                unsafe {
                    (start, place) = (Some(records.take(buffer)), None);
                    records.lend(values, buffer);
                }
                for &(row, line) in records.rows.lines() {
                    origins.note(
                        time + row as i64,
                        &buffer.files.name,
                        place_of_row(self.mode, line),
                    );
                }
            }
            Cutter::Bytes => unreachable!("bytes are handed over where they lie"),
        }
        let count = values.len() - before;
        if count == 0 {
            return values.extend(buffer.has_ended().then_some(Value::EOD));
        } else if let Some(place) = place {
            origins.note(time, &buffer.files.name, place);
        }
        self.count += count as u64;
        self.batch = start.map(|(start, line)| Batch {
            start,
            line,
            time,
            count,
            lines: Vec::new(),
        });
    }

    /// The line that the constant for `time` ends on, if its text is still here.
    pub fn line_of_constant(&mut self, time: i64) -> Option<u64> {
        let batch = self.batch.as_mut()?;
        let text = &self.buffer.bytes[batch.start..self.buffer.at];
        if batch.lines.is_empty() {
            let (mut line, mut counted) = (batch.line, 0);
            for end in constants::ends(text, batch.count) {
                line += memchr::memchr_iter(b'\n', &text[counted..end]).count() as u64;
                batch.lines.push(line);
                counted = end;
            }
        }
        batch
            .lines
            .get(usize::try_from(time - batch.time).ok()?)
            .copied()
    }

    /// Leaves a seekable standard input before the last `unused` values that were cut.
    pub fn give_back(&self, unused: usize, origins: &Origins) {
        let (mut position, mut ahead) = (
            self.buffer.at,
            self.ahead.as_ref().map_or(0, |ahead| ahead.unread()),
        );
        let holds_rows = matches!(&self.cutter, Cutter::Records(records) if records.holds_rows());
        match (&self.cutter, &self.batch, &self.block) {
            _ if !self.buffer.files.can_give_back() => return,
            (Cutter::Bytes, ..) => position = position.saturating_sub(unused),
            (_, Some(batch), Some(block)) => {
                let (text, used) = (block.text(), block.lent.saturating_sub(unused));
                ahead += text.len() - self.length_of(text, batch, used, origins);
            }
            (_, Some(batch), None) if unused > 0 || holds_rows => {
                let (text, used) = (
                    &self.buffer.bytes[batch.start..position],
                    batch.count.saturating_sub(unused),
                );
                position = batch.start + self.length_of(text, batch, used, origins);
            }
            _ => {}
        }
        self.buffer.give_back(position, ahead);
    }

    /// How many bytes of its text the first `count` values of a batch take, with their line end.
    fn length_of(&self, text: &[u8], batch: &Batch, count: usize, origins: &Origins) -> usize {
        let mut starts = [0]
            .into_iter()
            .chain(memchr::memchr_iter(b'\n', text).map(|at| at + 1));
        match (
            &self.cutter,
            origins
                .at(batch.time + count as i64 - 1)
                .map(|origin| origin.place),
        ) {
            (Cutter::Constants(_), _) => constants::ends(text, count).last().map_or(0, |&end| {
                let spaces = [&b"\r\n"[..], b"\n", b" "];
                end + spaces
                    .iter()
                    .find(|space| text[end..].starts_with(space))
                    .map_or(0, |space| space.len())
            }),
            (_, Some(FilePlace::Line(last))) if count > 0 => {
                let start = starts
                    .nth((last - batch.line) as usize)
                    .unwrap_or(text.len());
                let rest = &text[start..];
                start
                    + match &self.cutter {
                        Cutter::Records(records) => records.reader.length_of_first(rest),
                        _ => memchr::memchr(b'\n', rest).map_or(rest.len(), |end| end + 1),
                    }
            }
            _ => 0,
        }
    }
}
