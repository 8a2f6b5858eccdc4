//! Retires the values of a frame that can no longer be demanded.
//!
//! The compiler lists who reads each stream. From the output's time and the loops' cursors this
//! works out the earliest time at which each stream is still wanted. A value that is present
//! demands nothing, so a stream passes on only the first time at which it is wanted and missing.

use std::ops::Range;

use super::{Engine, Frame, stream::Stream};
use crate::image::{CellId, Evaluator, Image, Nearby, Order, Origin, Reader};
use crate::io::input::NEARBY;

const NEVER: i64 = i64::MAX;
/// A stream that is wanted earlier this many times over is walking back through a long gap, and
/// is taken to be computed from the start of that.
const MOST_REVISIONS: u32 = 48;

/// The times at which a stream may still be demanded.
#[derive(Clone, Copy)]
struct Mark {
    earliest: i64,
    /// The same, leaving out what the stream wants of its own past.
    asked: i64,
    /// The latest time that a reader stands at.
    latest: i64,
    /// How often `earliest` has moved.
    revisions: u32,
}

const UNWANTED: Mark = Mark {
    earliest: NEVER,
    asked: NEVER,
    latest: -1,
    revisions: 0,
};

pub struct Marks {
    marks: Vec<Mark>,
    /// The readers that start from each cell.
    readers: Vec<Vec<Reader>>,
    /// The streams of each scope.
    streams: Vec<Vec<CellId>>,
    waiting: Vec<CellId>,
}

impl Marks {
    pub fn new(image: &Image) -> Marks {
        let mut marks = Marks {
            marks: vec![UNWANTED; image.cells.len()],
            readers: vec![Vec::new(); image.cells.len()],
            streams: vec![Vec::new(); image.scopes.len()],
            waiting: Vec::new(),
        };
        for reader in image.scopes.iter().flat_map(|scope| &scope.readers) {
            if let Origin::Cell(from) | Origin::Progress(from) | Origin::Position(from) =
                reader.origin
            {
                marks.readers[from as usize].push(*reader);
            }
        }
        for (id, cell) in (0..).zip(&image.cells).filter(|(_, cell)| cell.stream) {
            marks.streams[cell.scope as usize].push(id);
        }
        marks
    }

    fn want(&mut self, reader: Reader, time: i64) {
        let time = time.saturating_add(reader.offset).max(0);
        let mark = &mut self.marks[reader.cell as usize];
        let is_own = reader.origin == Origin::Cell(reader.cell);
        if time < mark.earliest || time < mark.asked && !is_own {
            self.waiting.push(reader.cell);
        }
        mark.revisions += u32::from(time < mark.earliest);
        mark.earliest = mark.earliest.min(time);
        mark.asked = mark.asked.min(if is_own { NEVER } else { time });
        mark.latest = mark.latest.max(if time == NEVER { -1 } else { time });
    }
}

impl Engine {
    fn stream_of<'a>(&self, id: CellId, frame: &'a Frame) -> &'a Stream {
        let cell = self.cell(id);
        frame.stream(self.scope(cell.scope), cell.slot)
    }

    fn is_unfinished(&self, id: CellId, frame: Frame) -> bool {
        let cell = self.cell(id);
        !cell.stream && !frame.single(cell.slot).is_present()
    }

    /// The first time at which a stream may be computed.
    fn first_to_compute(&self, id: CellId, frame: Frame, mark: Mark) -> i64 {
        let stream = self.stream_of(id, &frame);
        match self.cell(id).order {
            Order::Forward => stream.filled.get(),
            _ if mark.revisions > MOST_REVISIONS => stream.first_missing(stream.filled.get()),
            _ => stream.first_missing(mark.earliest.max(stream.filled.get())),
        }
    }

    /// The times from the first that a stream lacks to the last that a reader stands at. Only just
    /// after `retire` is all that they need sure to be kept.
    pub(super) fn times_to_compute(&self, id: CellId, frame: Frame) -> Range<i64> {
        match self.marks.borrow().marks[id as usize] {
            mark if mark.earliest == NEVER => 0..0,
            mark => self.first_to_compute(id, frame, mark)..mark.latest + 1,
        }
    }

    /// The earliest time at which anything but the stream itself may demand it, as of `retire`.
    pub(super) fn first_asked(&self, id: CellId) -> i64 {
        self.marks.borrow().marks[id as usize].asked
    }

    /// Gives how many values the frame's streams still hold.
    #[inline(never)]
    pub(super) fn retire(&self, frame: Frame) -> usize {
        let marks = &mut *self.marks.borrow_mut();
        let streams = std::mem::take(&mut marks.streams[frame.scope() as usize]);
        (streams.iter()).for_each(|&id| marks.marks[id as usize] = UNWANTED);
        for &reader in &self.scope(frame.scope()).readers {
            let time = match reader.origin {
                Origin::Anytime => 0,
                Origin::Frame => frame.time(),
                Origin::Cursor { index, owner }
                    if owner.is_none_or(|id| self.is_unfinished(id, frame)) =>
                {
                    self.cursors[index as usize].get()
                }
                Origin::Cell(id) if self.is_unfinished(id, frame) => 0,
                _ => continue,
            };
            marks.want(reader, time);
        }
        while let Some(id) = marks.waiting.pop() {
            let mark = marks.marks[id as usize];
            for position in 0..marks.readers[id as usize].len() {
                let reader = marks.readers[id as usize][position];
                let time = match reader.origin {
                    Origin::Progress(_) => self.stream_of(id, &frame).progress.get(),
                    // The next row of a key comes after the row that it is wanted for.
                    Origin::Position(_) if self.cell(id).evaluator.looks_ahead() => mark.earliest,
                    Origin::Position(_) => {
                        // The progress of a recurrence says nothing about its values.
                        let is_search = self.cell(id).catch_up.is_none();
                        self.stream_of(id, &frame).least_from(mark.asked, is_search)
                    }
                    _ => self.first_to_compute(id, frame, mark),
                };
                marks.want(reader, time);
            }
        }
        let mut held = 0;
        for &id in &streams {
            self.trim(id, frame, marks.marks[id as usize]);
            held += self.stream_of(id, &frame).times().count();
        }
        marks.streams[frame.scope() as usize] = streams;
        held
    }

    fn trim(&self, id: CellId, frame: Frame, mark: Mark) {
        let (cell, stream) = (self.cell(id), self.stream_of(id, &frame));
        if let Evaluator::Input { index, .. } = cell.evaluator {
            let mut inputs = self.inputs.borrow_mut();
            // A report may look for its bad value in these.
            let searched = if self.image.nearby == Nearby::Read {
                NEARBY
            } else {
                0
            };
            inputs.retire(index as usize, mark.earliest - searched);
            self.ops.lanes.wanted.set(mark.earliest);
            self.ops.shards.retire(mark.earliest);
            self.ops.offers.retire(mark.earliest, &self.ops.prepared);
            return self.show_input(cell, &inputs, index as usize);
        }
        let wanted = match mark.earliest {
            NEVER if cell.order != Order::Forward => stream.times().end,
            earliest => earliest.min(self.first_to_compute(id, frame, mark)),
        };
        stream.retire(wanted);
        stream.filled.update(|filled| filled.max(wanted));
    }
}
