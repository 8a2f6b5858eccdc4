//! Eduction: values computed on demand and kept in a warehouse.
//!
//! A cell is a node whose values are kept. Its evaluator is code for the stack machine, a native
//! routine, an input or a subprocess, and each of those may demand any other cell, so native
//! subnets and the fallback mix freely.

mod context;
mod descent;
pub mod filter;
mod frame;
pub mod kernels;
mod keyed;
mod machine;
pub(crate) mod results;
mod retire;
mod space;
pub mod speculation;
mod stack;
mod stream;
pub mod trial;

use crate::image::{Cell, CellId, Evaluator, Main, Order, ROOT};
use crate::io::input::Inputs;
use crate::stop::{fatal, tell};
use crate::value::{Value, tag};

pub use context::{Code, Engine, MEMORY, Routine};
pub use frame::{Frame, frame_size, single_offset, stream_offset};
pub use keyed::report;
use space::{ORIGIN, Point};
pub use stack::{MARGIN, Stack};
pub use stream::PROGRESS_OFFSET;
use stream::Stream;

/// Where a value is wanted. The frame is that of the cell's own scope.
#[derive(Clone, Copy)]
struct At {
    frame: Frame,
    time: i64,
    point: Point,
}

impl Engine {
    /// Runs the program until its output ends.
    pub fn run(&self, shape: Option<&[u32]>) -> ! {
        match (self.image.main, shape) {
            (Main::Native(routine), None) => drop(self.call_native(routine, self.root, 0)),
            (Main::Native(_), Some(_)) => {
                fatal("--shape needs a program that was built with ferds")
            }
            (Main::Code(address), _) => {
                for time in 0.. {
                    self.cursors[0].set(time);
                    let frame = self.root;
                    let at = |point| {
                        let value = self.execute(address, At { frame, time, point });
                        self.space.borrow().select(value, point)
                    };
                    let value = shape.map_or_else(|| at(ORIGIN), |shape| self.window(shape, at));
                    self.io.output.emit(&value);
                }
            }
        }
        unreachable!("only the output can end a program")
    }

    #[inline(always)]
    fn cell(&self, id: CellId) -> &'static Cell {
        &self.image.cells[id as usize]
    }

    #[inline(always)]
    fn call_native(&self, routine: u32, frame: Frame, time: i64) -> Value {
        let mut result = Value::EMPTY;
        // SAFETY: the routine was generated for frames of this scope.
        unsafe { self.routines[routine as usize](self.address, &mut result, frame, time) };
        result
    }

    /// The place of a demand, cut down to the dimensions that the cell varies in.
    #[inline(always)]
    fn narrow(&self, cell: &Cell, wide: At) -> At {
        At {
            frame: if cell.scope == ROOT {
                self.root
            } else {
                wide.frame.find(cell.scope)
            },
            time: if cell.timed { wide.time } else { 0 },
            point: match cell.space {
                0 => ORIGIN,
                mask => self.space.borrow_mut().project(wide.point, mask),
            },
        }
    }

    /// The cell's value if it is there. Otherwise it is marked as being computed.
    #[inline(always)]
    fn claim(&self, id: CellId, cell: &Cell, at: At) -> Option<Value> {
        if !cell.stream {
            let slot = at.frame.single(cell.slot);
            return self.claimed(id, slot.get(), at.time, || slot.set(Value::PENDING));
        }
        self.claim_in(id, self.stream(cell, &at), at)
    }

    #[inline(always)]
    fn claim_in(&self, id: CellId, stream: &Stream, at: At) -> Option<Value> {
        let is_full = stream.is_full_at(at.time, self.crowded);
        let backlog = if is_full { self.retire(at.frame) } else { 0 };
        let claim = || stream.set(at.time, Value::PENDING);
        let kept = self.claimed(id, stream.get(at.time), at.time, claim);
        // Once it is claimed, nothing can run ahead past this time and let it retire.
        if is_full && kept.is_none() && at.frame == self.root {
            speculation::relieve(self, backlog);
        }
        kept
    }

    #[inline(always)]
    fn claimed(&self, id: CellId, kept: Value, time: i64, mark: impl FnOnce()) -> Option<Value> {
        if kept.is_present() {
            return Some(kept);
        } else if kept.tag() == tag::PENDING {
            return Some(self.already_claimed(id, time));
        }
        mark();
        None
    }

    #[cold]
    fn already_claimed(&self, id: CellId, time: i64) -> Value {
        if self.speculation.is_active() {
            return Value::SUSPENDED;
        }
        let cell = self.cell(id);
        let name = if cell.name.is_empty() {
            "this value".into()
        } else {
            format!("`{}`", cell.name)
        };
        let when = if cell.timed {
            format!(" at time {time}")
        } else {
            String::new()
        };
        fatal(format_args!(
            "{name} depends on itself{when}{}",
            self.image.located(cell.site)
        ))
    }

    /// Stores what a claim was waiting for, or withdraws the claim if the demand was suspended.
    #[inline(always)]
    fn settle(&self, cell: &Cell, at: At, value: &Value) {
        if cell.traced && value.is_present() {
            self.trace(cell, at.time, value);
        }
        let kept = if value.is_present() {
            value.clone()
        } else {
            Value::EMPTY
        };
        match cell.stream {
            true => self.stream(cell, &at).set(at.time, kept),
            false => at.frame.single(cell.slot).set(kept),
        }
    }

    #[cold]
    fn trace(&self, cell: &Cell, time: i64, value: &Value) {
        self.io.output.flush();
        let mut text = Vec::new();
        crate::pop::write(&mut text, value, crate::image::Style::Pop);
        let text = if value.is_eod() {
            "eod".into()
        } else {
            String::from_utf8_lossy(&text)
        };
        tell(format!("{}({time}) = {text}\n", cell.name));
    }

    /// The value of a cell at a time, for generated code.
    #[inline(always)]
    pub fn demand(&self, id: CellId, frame: Frame, time: i64) -> Value {
        let cell = self.cell(id);
        self.fetch(
            id,
            cell,
            self.narrow(
                cell,
                At {
                    frame,
                    time,
                    point: ORIGIN,
                },
            ),
        )
    }

    /// The value of a cell, for an evaluator that is written in Rust.
    fn operand(&self, id: CellId, at: At) -> Value {
        self.fetch(id, self.cell(id), self.narrow(self.cell(id), at))
    }

    #[inline(always)]
    fn fetch(&self, id: CellId, cell: &Cell, at: At) -> Value {
        let value = match self.is_provisional.get() {
            true => self.fetch_provisionally(id, cell, at),
            false => self.fetch_now(id, cell, at),
        };
        if cell.follows_rows {
            self.ops.last_read.set(at.time);
        }
        value
    }

    /// A demand from one that may yet be taken back.
    #[inline(never)]
    fn fetch_provisionally(&self, id: CellId, cell: &Cell, at: At) -> Value {
        if self.speculation.is_active() {
            return speculation::fetch(self, id, cell, at);
        } else if cell.restartable {
            return self.fetch_now(id, cell, at);
        }
        descent::within(self, None, || self.fetch_now(id, cell, at))
    }

    #[inline(always)]
    fn fetch_now(&self, id: CellId, cell: &Cell, at: At) -> Value {
        match cell.evaluator {
            Evaluator::Input { index, .. } => self.read(cell, index as usize, at.time),
            Evaluator::Filter { .. } => self.fill_forward(id, cell, at),
            Evaluator::Members => keyed::member(self, at),
            _ if cell.order == Order::AsDemanded => self.compute(id, cell, at),
            _ => self.fetch_recurrence(id, cell, at),
        }
    }

    #[inline(never)]
    fn fetch_recurrence(&self, id: CellId, cell: &Cell, at: At) -> Value {
        let (input, last_read) = (self.ops.last_input.get(), self.ops.last_read.get());
        let value = match cell.order {
            Order::Forward => self.fill_forward(id, cell, at),
            _ if cell.restartable => descent::descend(self, id, cell, at),
            _ => self.compute(id, cell, at),
        };
        // A report must not name a row that the cell has only caught up with.
        if self.ops.last_input.get() == input {
            self.ops.last_read.update(|time| time.max(last_read));
        }
        value
    }

    #[inline(always)]
    fn compute(&self, id: CellId, cell: &Cell, at: At) -> Value {
        if let Some(value) = self.claim(id, cell, at) {
            return value;
        }
        self.stack.check();
        let value = match cell.evaluator {
            // Its loops let go of input as they run, so it could not start again if suspended.
            Evaluator::Native(routine) if cell.scope == ROOT && !cell.stream => self
                .io
                .waits
                .with_blocking(true, || self.call_native(routine, at.frame, at.time)),
            Evaluator::Native(routine) => self.call_native(routine, at.frame, at.time),
            Evaluator::Code(address) => self.execute(address, at),
            Evaluator::Keyed { .. } | Evaluator::Neighbour { .. } => keyed::scanned(self, id, at),
            _ => self.ask_subprocess(cell, at),
        };
        self.settle(cell, at, &value);
        value
    }

    #[inline(never)]
    fn fill_forward(&self, id: CellId, cell: &Cell, at: At) -> Value {
        if let (Evaluator::Native(routine), false) = (cell.evaluator, cell.traced)
            && self.fill_natively(id, routine, at).is_none()
        {
            return Value::SUSPENDED;
        }
        loop {
            let time = self.stream(cell, &at).filled.get().min(at.time);
            let value = self.compute(id, cell, At { time, ..at });
            if value.is_present() {
                self.stream(cell, &at)
                    .filled
                    .update(|filled| filled.max(time + 1));
            }
            if time == at.time || !value.is_present() {
                return value;
            }
        }
    }

    /// The same for the times before the one demanded, with the stream looked up only once.
    #[inline(always)]
    fn fill_natively(&self, id: CellId, routine: u32, at: At) -> Option<()> {
        let (scope, slot) = (self.scope(self.cell(id).scope), self.cell(id).slot);
        let stream = at.frame.stream(scope, slot);
        self.stack.check();
        while stream.filled.get() < at.time {
            let time = stream.filled.get();
            match self.claim_in(id, stream, At { time, ..at }) {
                Some(kept) => kept.is_present().then_some(())?,
                None => {
                    let value = self.call_native(routine, at.frame, time);
                    if !value.is_present() {
                        stream.set(time, Value::EMPTY);
                        return None;
                    }
                    stream.set(time, value);
                }
            }
            stream.filled.update(|filled| filled.max(time + 1));
        }
        Some(())
    }

    #[inline(always)]
    fn read(&self, cell: &Cell, index: usize, time: i64) -> Value {
        self.ops.note_read(index, time);
        let known = self.inputs.borrow().get(index, time);
        known.unwrap_or_else(|| self.read_on(cell, index, time))
    }

    #[inline(never)]
    fn read_on(&self, cell: &Cell, index: usize, time: i64) -> Value {
        loop {
            if self.inputs.borrow().is_crowded(index) {
                speculation::relieve(self, self.retire(self.root));
            }
            let mut inputs = self.inputs.borrow_mut();
            let advanced = inputs.advance(&self.io, index, time, &self.ops);
            self.ops.forget_slices();
            self.show_input(cell, &inputs, index);
            if let Some(value) =
                advanced.map_or(Some(Value::SUSPENDED), |()| inputs.get(index, time))
            {
                return value;
            }
        }
    }

    /// Tells generated code where an input's values now are.
    #[inline]
    fn show_input(&self, cell: &Cell, inputs: &Inputs, index: usize) {
        let at = At {
            frame: self.root,
            time: 0,
            point: ORIGIN,
        };
        // SAFETY: the cell is an input's, and `fetch` asks the inputs for its values.
        unsafe { self.stream(cell, &at).show(inputs.window(index)) };
    }
}
