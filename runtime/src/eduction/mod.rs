//! Eduction: values computed on demand and kept in a warehouse.
//!
//! A cell is a node whose values are kept. Its evaluator is code for the stack machine, a native
//! routine, an input or a subprocess, and each of those may demand any other cell, so native
//! subnets and the fallback mix freely.

mod filter;
mod frame;
mod machine;
mod retire;
mod space;
mod stream;

use std::cell::{Cell as Shared, RefCell};

use crate::abi::{Program, Routine};
use crate::image::{Cell, CellId, Evaluator, Image, Main, Order, ROOT};
use crate::io::{child::Child, input::Inputs, output, wait};
use crate::kernel::Prepared;
use crate::process::{Global, check_stack, fatal, located, tell};
use crate::value::{Value, tag};

pub use frame::{Frame, frame_size, single_offset, stream_offset};
use space::{ORIGIN, Point, Space};
pub use stream::PROGRESS_OFFSET;

/// How deep a stream may demand its own past before it is filled forward instead.
const DEEP: u32 = 1 << 16;

pub struct Engine {
    pub image: &'static Image,
    pub inputs: RefCell<Inputs>,
    pub kernels: Vec<RefCell<Prepared>>,
    constants: &'static [Value],
    routines: &'static [Routine],
    cursors: &'static [Shared<i64>],
    root: Frame,
    frames: Shared<usize>,
    space: RefCell<Space>,
    children: RefCell<Vec<Option<Box<Child>>>>,
    spare_stacks: RefCell<Vec<machine::Stacks>>,
    marks: RefCell<retire::Marks>,
}

/// Where a value is wanted. The frame is that of the cell's own scope.
#[derive(Clone, Copy)]
struct Context {
    frame: Frame,
    time: i64,
    point: Point,
}

static ENGINE: Global<Option<&'static Engine>> = Global::new(None);

#[inline(always)]
fn running() -> Option<&'static Engine> {
    // SAFETY: the borrow ends here.
    unsafe { *ENGINE.get() }
}

#[inline(always)]
pub fn engine() -> &'static Engine {
    running().expect("generated code runs only after the engine has started")
}

pub fn close_subprocesses() {
    let children = running().and_then(|engine| engine.children.try_borrow_mut().ok());
    let closed = children.map(|mut children| std::mem::take(&mut *children));
    drop(closed);
}

/// Runs the program until its output ends.
pub fn run(
    program: &'static Program,
    image: &'static Image,
    inputs: Inputs,
    shape: Option<&[u32]>,
) -> ! {
    let engine: &Engine = Box::leak(Box::new(Engine {
        image,
        inputs: inputs.into(),
        kernels: image
            .kernels
            .iter()
            .map(|kernel| Prepared::new(kernel).into())
            .collect(),
        constants: program.fill_constants(image),
        routines: program.routines(),
        cursors: program.cursors(),
        root: program.root(),
        frames: 0.into(),
        space: Space::new().into(),
        children: RefCell::default(),
        spare_stacks: RefCell::default(),
        marks: retire::Marks::new(image).into(),
    }));
    // SAFETY: the borrow ends here.
    unsafe { *ENGINE.get() = Some(engine) };
    match (image.main, shape) {
        (Main::Native(routine), None) => drop(engine.call_native(routine, engine.root, 0)),
        (Main::Native(_), Some(_)) => fatal("--shape needs a program that was built with ferds"),
        (Main::Code(address), _) => {
            for time in 0.. {
                engine.cursors[0].set(time);
                let at = |point| {
                    engine.execute(
                        address,
                        Context {
                            frame: engine.root,
                            time,
                            point,
                        },
                    )
                };
                output::emit(&shape.map_or_else(|| at(ORIGIN), |shape| engine.window(shape, at)));
            }
        }
    }
    unreachable!("only the output can end a program")
}

impl Engine {
    #[inline(always)]
    fn cell(&self, id: CellId) -> &'static Cell {
        &self.image.cells[id as usize]
    }

    /// The program's own copy of a word, which is the one that native code recognises.
    pub fn known(&self, value: &Value) -> Value {
        let same = |constant: &&Value| value.tag() == tag::WORD && constant.equals(value);
        self.constants.iter().find(same).unwrap_or(value).clone()
    }

    #[inline(always)]
    fn call_native(&self, routine: u32, frame: Frame, time: i64) -> Value {
        let mut result = Value::EMPTY;
        // SAFETY: the routine was generated for frames of this scope.
        unsafe { self.routines[routine as usize](&mut result, frame, time) };
        result
    }

    /// The context cut down to the dimensions that the cell varies in.
    #[inline(always)]
    fn narrow(&self, cell: &Cell, wide: Context) -> Context {
        Context {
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
    fn claim(&self, id: CellId, cell: &Cell, at: Context) -> Option<Value> {
        if cell.stream && self.stream(cell, at).is_full_at(at.time) {
            self.retire(at.frame);
        }
        self.claim_slot(id, self.slot(cell, at), at.time)
    }

    #[inline(always)]
    fn claim_slot(&self, id: CellId, slot: &mut Value, time: i64) -> Option<Value> {
        if slot.is_present() {
            return Some(slot.clone());
        } else if slot.tag() == tag::PENDING {
            self.depends_on_itself(id, time);
        }
        *slot = Value::PENDING;
        None
    }

    #[cold]
    fn depends_on_itself(&self, id: CellId, time: i64) -> ! {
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
            located(cell.site)
        ))
    }

    /// Stores what a claim was waiting for, or withdraws the claim if the demand was suspended.
    #[inline(always)]
    fn settle(&self, cell: &Cell, at: Context, value: &Value) {
        if cell.traced && value.is_present() {
            self.trace(cell, at.time, value);
        }
        *self.slot(cell, at) = if value.is_present() {
            value.clone()
        } else {
            Value::EMPTY
        };
    }

    #[cold]
    fn trace(&self, cell: &Cell, time: i64, value: &Value) {
        output::flush();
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
                Context {
                    frame,
                    time,
                    point: ORIGIN,
                },
            ),
        )
    }

    #[inline(always)]
    fn fetch(&self, id: CellId, cell: &Cell, at: Context) -> Value {
        match cell.evaluator {
            Evaluator::Input { index, .. } => self.read(cell, index as usize, at.time),
            Evaluator::Filter { .. } => self.fill_forward(id, cell, at),
            _ if cell.order == Order::Forward => self.fill_forward(id, cell, at),
            _ if cell.order == Order::ForwardWhenDeep => self.fill_carefully(id, cell, at),
            _ => self.compute(id, cell, at),
        }
    }

    #[inline(always)]
    fn compute(&self, id: CellId, cell: &Cell, at: Context) -> Value {
        if let Some(value) = self.claim(id, cell, at) {
            return value;
        }
        check_stack();
        let value = match cell.evaluator {
            // Its loops let go of input as they run, so it could not start again if suspended.
            Evaluator::Native(routine) if cell.scope == ROOT && !cell.stream => {
                wait::with_patience(true, || self.call_native(routine, at.frame, at.time))
            }
            Evaluator::Native(routine) => self.call_native(routine, at.frame, at.time),
            Evaluator::Code(address) => self.execute(address, at),
            _ => self.ask_subprocess(cell, at),
        };
        self.settle(cell, at, &value);
        value
    }

    #[inline(never)]
    fn fill_forward(&self, id: CellId, cell: &Cell, at: Context) -> Value {
        if let (Evaluator::Native(routine), false) = (cell.evaluator, cell.traced)
            && self.fill_natively(id, routine, at).is_none()
        {
            return Value::SUSPENDED;
        }
        loop {
            let time = self.stream(cell, at).filled.min(at.time);
            let value = self.compute(id, cell, Context { time, ..at });
            if value.is_present() {
                let stream = self.stream(cell, at);
                stream.filled = stream.filled.max(time + 1);
            }
            if time == at.time || !value.is_present() {
                return value;
            }
        }
    }

    /// The same for the times before the one demanded, with the stream looked up only once.
    #[inline(always)]
    fn fill_natively(&self, id: CellId, routine: u32, at: Context) -> Option<()> {
        let (scope, slot) = (self.scope(self.cell(id).scope), self.cell(id).slot);
        let place = at.frame.stream_place(scope, slot);
        check_stack();
        while place.get().filled < at.time {
            let time = place.get().filled;
            if place.get().is_full_at(time) {
                self.retire(at.frame);
            }
            if self.claim_slot(id, place.get().slot(time), time).is_none() {
                let value =
                    Some(self.call_native(routine, at.frame, time)).filter(Value::is_present);
                let slot = place.get().slot(time);
                *slot = Value::EMPTY;
                *slot = value?;
            }
            place.get().filled = place.get().filled.max(time + 1);
        }
        Some(())
    }

    #[inline(never)]
    fn fill_carefully(&self, id: CellId, cell: &Cell, at: Context) -> Value {
        let depth = self.stream(cell, at).depth;
        self.stream(cell, at).depth = depth + 1;
        let value = match depth {
            DEEP => self.fill_forward(id, cell, at),
            _ => self.compute(id, cell, at),
        };
        self.stream(cell, at).depth = depth;
        value
    }

    #[inline(always)]
    fn read(&self, cell: &Cell, index: usize, time: i64) -> Value {
        let known = self.inputs.borrow().get(index, time);
        known.unwrap_or_else(|| self.read_on(cell, index, time))
    }

    #[inline(never)]
    fn read_on(&self, cell: &Cell, index: usize, time: i64) -> Value {
        loop {
            if self.inputs.borrow().is_crowded(index) {
                self.retire(self.root);
            }
            let mut inputs = self.inputs.borrow_mut();
            let advanced = inputs.advance(index);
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
        let at = Context {
            frame: self.root,
            time: 0,
            point: ORIGIN,
        };
        self.stream(cell, at).window = inputs.window(index);
    }
}
