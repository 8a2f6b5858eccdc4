//! Retires the values of a frame that can no longer be demanded.
//!
//! The compiler lists who reads each stream. From the output's time and the loops' cursors this
//! works out the earliest time at which each stream is still wanted. A value that is present
//! demands nothing, so a stream passes on only the first time at which it is wanted and missing.

use super::{Engine, Frame, stream::Stream};
use crate::image::{CellId, Evaluator, Image, Order, Origin, Reader};

const NEVER: i64 = i64::MAX;
/// A stream that is wanted earlier this many times over is walking back through a long gap.
const MOST_REVISIONS: u32 = 48;

pub struct Marks {
    wanted: Vec<(i64, u32)>,
    /// The same, leaving out what a stream wants of its own past.
    asked: Vec<i64>,
    /// The readers that start from each cell.
    readers: Vec<Vec<Reader>>,
    /// The streams of each scope.
    streams: Vec<Vec<CellId>>,
    waiting: Vec<CellId>,
}

impl Marks {
    pub fn new(image: &Image) -> Marks {
        let mut marks = Marks {
            wanted: vec![(NEVER, 0); image.cells.len()],
            asked: vec![NEVER; image.cells.len()],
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
        let (wanted, revisions) = &mut self.wanted[reader.cell as usize];
        let asked = &mut self.asked[reader.cell as usize];
        if time < *asked && reader.origin != Origin::Cell(reader.cell) {
            *asked = time;
            self.waiting.push(reader.cell);
        }
        if time < *wanted {
            *revisions += 1;
            *wanted = if *revisions > MOST_REVISIONS { 0 } else { time };
            *asked = if *wanted == 0 && time > 0 { 0 } else { *asked };
            self.waiting.push(reader.cell);
        }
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

    /// The first time at which a stream that is wanted from `wanted` on may be computed.
    fn first_to_compute(&self, id: CellId, frame: Frame, wanted: i64) -> i64 {
        let (cell, stream) = (self.cell(id), self.stream_of(id, &frame));
        match cell.order {
            Order::AsDemanded => stream.first_missing(wanted),
            Order::Forward => stream.filled.get(),
            Order::ForwardWhenDeep if stream.depth.get() > 1 => stream.first_missing(0),
            Order::ForwardWhenDeep => stream.first_missing(wanted),
        }
    }

    #[inline(never)]
    pub(super) fn retire(&self, frame: Frame) {
        let marks = &mut *self.marks.borrow_mut();
        let streams = std::mem::take(&mut marks.streams[frame.scope() as usize]);
        streams.iter().for_each(|&id| {
            (marks.wanted[id as usize], marks.asked[id as usize]) = ((NEVER, 0), NEVER)
        });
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
            let wanted = marks.wanted[id as usize].0;
            for position in 0..marks.readers[id as usize].len() {
                let reader = marks.readers[id as usize][position];
                let time = match reader.origin {
                    Origin::Progress(_) => self.stream_of(id, &frame).progress.get(),
                    Origin::Position(_) => self
                        .stream_of(id, &frame)
                        .least_from(marks.asked[id as usize]),
                    _ => self.first_to_compute(id, frame, wanted),
                };
                marks.want(reader, time);
            }
        }
        for &id in &streams {
            self.trim(id, frame, marks.wanted[id as usize].0);
        }
        marks.streams[frame.scope() as usize] = streams;
    }

    fn trim(&self, id: CellId, frame: Frame, wanted: i64) {
        let (cell, stream) = (self.cell(id), self.stream_of(id, &frame));
        if let Evaluator::Input { index, .. } = cell.evaluator {
            let mut inputs = self.inputs.borrow_mut();
            inputs.retire(index as usize, wanted);
            return self.show_input(cell, &inputs, index as usize);
        }
        let end = stream.times().end;
        match cell.order {
            Order::Forward => stream.retire(wanted.min(stream.filled.get())),
            _ => stream.retire(if wanted == NEVER { end } else { wanted }),
        }
        stream
            .filled
            .update(|filled| filled.max(stream.times().start));
    }
}
